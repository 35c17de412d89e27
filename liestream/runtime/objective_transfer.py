"""Objectives on their way to the motor's process. A scene, a task and a user's class of task each cross once."""

from __future__ import annotations

import pickle
from dataclasses import fields
from typing import Any

from liestream.messages import Scene
from liestream.messages.tagged_json import rebuilt
from liestream.motion.tasks import Objective, Task
from liestream.transport.ipc.child_process import by_value

_FIELDS = tuple(field.name for field in fields(Objective))


class Parcels:
    """One end. Every parcel that one end packs must be unpacked by the other, in order."""

    def __init__(self) -> None:
        self._kinds: list[type] = []
        self._tasks: list[Task] = []
        self._scene: Scene | None = None

    def pack(self, objective: Objective) -> bytes:
        """What has changed since the last one. It raises, and stays as it was, for what cannot be pickled."""
        kinds = list(dict.fromkeys((*self._kinds, *map(type, objective.tasks))))
        known = {id(task): index for index, task in enumerate(self._tasks)}
        values = {name: getattr(objective, name) for name in _FIELDS}
        values["tasks"] = [known.get(id(task), (kinds.index(type(task)), vars(task))) for task in objective.tasks]
        if objective.scene is self._scene:
            del values["scene"]
        parcel = by_value((kinds[len(self._kinds) :], values))
        self._kinds, self._tasks, self._scene = kinds, list(objective.tasks), objective.scene
        return parcel

    def unpack(self, parcel: bytes) -> Objective:
        """The objective that was packed. Parcels come only from this process's parent."""
        kinds, values = pickle.loads(parcel)
        self._kinds += kinds
        self._tasks = [self._task(each) for each in values["tasks"]]
        self._scene = values.get("scene", self._scene)
        objective: Objective = rebuilt(Objective, {**values, "tasks": tuple(self._tasks), "scene": self._scene})
        return objective

    def _task(self, packed: Any) -> Any:
        return self._tasks[packed] if isinstance(packed, int) else rebuilt(self._kinds[packed[0]], packed[1])
