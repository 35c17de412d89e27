"""Delta encoding of Objectives for the motor's process: a scene, a task and a user's task class each cross once."""

import pickle

from liestream.messages import Scene
from liestream.messages.tagged_json import fields_of, rebuilt
from liestream.motion.tasks import Objective, Task
from liestream.transport.ipc.child_process import pickle_by_value


class ObjectivePickler:
    """One end. Everything that one end packs must be unpacked by the other, in order."""

    def __init__(self) -> None:
        self._kinds: list[type] = []
        self._tasks: list[Task] = []
        self._scene: Scene | None = None

    def pack(self, objective: Objective) -> bytes:
        """What has changed since the last call. If that cannot be pickled, it raises and keeps its state."""
        kinds = list(dict.fromkeys((*self._kinds, *map(type, objective.tasks))))
        known = {id(task): index for index, task in enumerate(self._tasks)}
        values = fields_of(objective) or {}
        values["tasks"] = [known.get(id(task), (kinds.index(type(task)), vars(task))) for task in objective.tasks]
        if objective.scene is self._scene:
            del values["scene"]
        packed = pickle_by_value((kinds[len(self._kinds) :], values))
        self._kinds, self._tasks, self._scene = kinds, list(objective.tasks), objective.scene
        return packed

    def unpack(self, packed: bytes) -> Objective:
        """The Objective that was packed. The bytes must come from this process's parent."""
        kinds, values = pickle.loads(packed)
        self._kinds += kinds
        self._tasks = [
            self._tasks[task] if isinstance(task, int) else rebuilt(self._kinds[task[0]], task[1])
            for task in values["tasks"]
        ]
        self._scene = values.get("scene", self._scene)
        objective: Objective = rebuilt(Objective, {**values, "tasks": tuple(self._tasks), "scene": self._scene})
        return objective
