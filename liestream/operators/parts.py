"""`op.parts`: recognises and tracks the parts on a table, from above."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from reactivex import Observable, Subject
from reactivex import operators as ops

from liestream.errors import InputError
from liestream.lie import rigid_pose
from liestream.messages import Array, Frame, Part, Parts
from liestream.operators.place import Where, place
from liestream.operators.regions import inhibition_of
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.vision.parts.inventory import Inventory, TrackedPart
from liestream.vision.parts.regions import RegionQuery, analyse
from liestream.vision.parts.templates import Picture, templates_of
from liestream.vision.projection import pose_on_table

Mask = NDArray[np.bool_]


def parts(
    taught: Mapping[str, Picture],
    *,
    teach: Observable[tuple[str, Picture]] | None = None,
    mount: ArrayLike | None = None,
    table_height: float = 0.0,
    inhibit: Observable[Any] | None = None,
    stretch: float = 1.0,
    where: Where = "thread",
    workers: int = 1,
) -> Operator[Frame, Parts]:
    """Emits for every frame of a fixed camera the parts on the table. Only regions that changed are analysed.

    Args:
        taught: For each name a picture, or its file, at the size at which the camera sees the part.
        teach: Pairs of a name and a picture, to learn while running.
        mount: The camera in the base frame, 4x4. With it, and the frames' intrinsics, each part has a pose.
        table_height: The z, in metres in the base frame, of the parts' faces.
        inhibit: Boxes, or a boolean mask that spans the frame, to ignore. Each message replaces the last.
        stretch: How many times larger or smaller than taught a part may look, up to 2. Above 1 it may tilt, too.
        where, workers: Of the analysis of regions, as in `op.place`.

    Example: `frames.pipe(op.parts({"bracket": "bracket.png"}, mount=camera_in_base))`
    """
    if not isinstance(taught, Mapping):
        raise InputError(f"op.parts takes a dict from names to pictures, not a {type(taught).__name__}")
    if not isinstance(table_height, Real) or not math.isfinite(table_height):
        raise InputError(f"table_height is a finite number of metres, not {table_height!r}")
    if not isinstance(stretch, Real) or not 1 <= stretch <= 2:
        raise InputError(f"stretch is a factor from 1 to 2, not {stretch!r}")
    camera = None if mount is None else rigid_pose(mount, "mount")
    classes = [templates_of(name, picture, stretch) for name, picture in taught.items()]
    pool = place(ops.map(analyse), where, name="parts analyser", keep="all", workers=workers)

    def start(stage: Stage[Parts]) -> Callable[[Frame], None]:
        inventory, inhibited = Inventory(), None
        queries: Subject[RegionQuery] = Subject()
        for templates in classes:
            inventory.teach(templates)

        def learn(example: tuple[str, Picture]) -> None:
            if not isinstance(example, tuple | list) or len(example) != 2:
                raise InputError(f"teach of op.parts takes pairs of a name and a picture, not {example!r:.60}")
            inventory.teach(templates_of(*example, stretch))

        def set_inhibition(message: Any) -> None:
            nonlocal inhibited
            inhibited = inhibition_of(message, "op.parts")

        def take(frame: Frame) -> None:
            expect_kind(frame, Frame, "op.parts")
            if camera is not None and frame.intrinsics is None:
                raise InputError("op.parts has a mount, but the frames have no intrinsics; calibrate the camera")
            for query in inventory.update(frame.stamp, frame.image, _mask(inhibited, frame)):
                queries.on_next(query)
            stage.emit(Parts(stamp=frame.stamp, parts=tuple(_part(item, frame) for item in inventory.items)))

        stage.subscribe(queries.pipe(pool), inventory.merge)
        if teach is not None:
            stage.subscribe(teach, learn)
        if inhibit is not None:
            stage.subscribe(inhibit, set_inhibition)
        return take

    def _part(item: TrackedPart, frame: Frame) -> Part:
        found, pose = item.detection, None
        if camera is not None and frame.intrinsics is not None:
            pose = pose_on_table(found.centre, found.angle, frame.intrinsics, camera, table_height)
        return Part(
            id=item.id,
            name=found.name,
            centre=found.centre.copy(),
            angle=found.angle,
            score=found.score,
            pose=pose,
            visible=item.visible,
        )

    return operator(start)


def _mask(inhibited: Array | Mask | None, frame: Frame) -> NDArray[Any] | None:
    if inhibited is None or inhibited.dtype == bool:
        return inhibited
    mask = np.zeros(frame.image.shape[:2], bool)
    for left, top, right, bottom in np.clip(inhibited, 0, max(mask.shape)).round().astype(int):
        mask[top:bottom, left:right] = True
    return mask
