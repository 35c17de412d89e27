"""`op.attend`, and what `op.people` shares with it: the rate budget, the side streams and the `Attended` message."""

import math
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from reactivex import Observable

from liestream.attention.boxes import clipped, stacked
from liestream.attention.regions import SWEEP_PERIOD, Region, sweep_tiles
from liestream.attention.saliency import Saliency
from liestream.errors import InputError
from liestream.lie import Feature
from liestream.messages import Array, Attended, Frame, Pose
from liestream.operators.regions import boxes_of, inhibition_of
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.streams.clock import NS
from liestream.vision.projection import project

Seen = Frame | tuple[Frame, Feature | Pose | None]


def attend(
    *,
    rate: float = 25.0,
    excite: Observable[Any] | None = None,
    inhibit: Observable[Any] | None = None,
    sweep: bool = True,
) -> Operator[Seen, tuple[Frame, Attended]]:
    """Pairs every frame with the regions worth analysing, strongest first. Each is then inhibited until it changes.

    It takes frames, or the pairs of `op.expect` or `op.ego_motion`. Boxes are left, top, right, bottom, in pixels.

    Args:
        rate: The budget: how many regions a second the analyser can take.
        excite: Boxes to analyse, even if nothing moves there. Each message replaces the last.
        inhibit: Boxes, or a boolean mask that spans the frame, to leave alone. Each message replaces the last.
        sweep: Whether to offer the whole frame and its parts in turn, two a second.

    Example: `frames.pipe(op.attend(rate=10), ops.map(analyse))`
    """
    check_rate(rate)

    def start(stage: Stage[tuple[Frame, Attended]]) -> Callable[[Seen], None]:
        saliency, budget, swept = Saliency(), Budget(rate, max(1.0, rate / 5)), -SWEEP_PERIOD
        unpack = follow_side_streams(stage, saliency, excite, inhibit, "op.attend")
        tiles: Iterator[Array] = iter(())

        def take(message: Seen) -> None:
            nonlocal swept, tiles
            (frame, camera), size = unpack(message), saliency.size
            regions = saliency.regions(saliency.update(frame, camera), np.empty((0, 4)))
            if size != saliency.size:
                tiles = sweep_tiles(saliency.size, (saliency.size[0] // 2 + 1, saliency.size[1] // 2 + 1))
            inhibited, allowed = saliency.inhibition(), budget.allows(frame.stamp)
            # The sweep takes what is left of the budget, or a turn of its own once it is long overdue.
            overdue = (frame.stamp - swept) / SWEEP_PERIOD
            sweeping = sweep and allowed > 0 and overdue >= (1 if len(regions) < allowed else max(4, 8 / rate))
            chosen = regions[: allowed - sweeping]
            for region in chosen:
                saliency.analysed(region)
            if sweeping:
                swept, tile = frame.stamp, next(tiles)
                chosen += [] if saliency.forbids(tile) else [Region(tile, 0.0, "sweep")]
            budget.spend(len(chosen))
            stage.emit((frame, attended_message(frame, chosen, inhibited)))

        return take

    return operator(start)


class Budget:
    """A token bucket. It fills by the frames' stamps, not by how long a call took, so that a replay decides alike."""

    def __init__(self, rate: float, capacity: float) -> None:
        self._rate, self._capacity, self._left = rate, capacity, capacity
        self._stamp: int | None = None

    def allows(self, stamp: int) -> int:
        passed = 0 if self._stamp is None else max(stamp - self._stamp, 0)
        earned = self._rate * passed / NS
        self._stamp, self._left = stamp, min(self._left + earned, max(self._capacity, earned))
        return int(self._left + 1e-6)

    def spend(self, count: int) -> None:
        self._left -= count


def check_rate(rate: object) -> None:
    if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise InputError(f"rate is a number of analyses a second, above 0, not {rate!r}")


def follow_side_streams(
    stage: Stage[Any], saliency: Saliency, excite: Observable[Any] | None, inhibit: Observable[Any] | None, user: str
) -> Callable[[Seen], tuple[Frame, Array | None]]:
    """Subscribes to the side streams. Returns a function that splits a message into its frame and its camera's pose."""
    wanted = np.empty((0, 4))

    def excited(message: Any) -> None:
        nonlocal wanted
        wanted = boxes_of(message, f"excite of {user} takes")

    def inhibited(message: Any) -> None:
        saliency.inhibited = inhibition_of(message, user)

    def unpack(message: Seen) -> tuple[Frame, Array | None]:
        frame, beside = message if isinstance(message, tuple) and len(message) == 2 else (message, None)
        expect_kind(frame, Frame, user)
        saliency.excited = np.vstack([wanted, _expected(frame, beside)]) if isinstance(beside, Feature) else wanted
        return frame, beside.pose if isinstance(beside, Pose) else None

    for stream, take in ((excite, excited), (inhibit, inhibited)):
        if stream is not None:
            stage.subscribe(stream, take)
    return unpack


def _expected(frame: Frame, feature: Feature) -> Array:
    """A box of one metre about the expected stimulus, if that is in front of the camera."""
    if feature.pose is None or frame.intrinsics is None or feature.pose[2, 3] <= 0.05:
        return np.empty((0, 4))
    pixel, half = project(feature.pose[None, :3, 3], frame.intrinsics), frame.intrinsics.fy / feature.pose[2, 3] / 2
    return np.hstack([pixel - half, pixel + half])


def attended_message(frame: Frame, regions: list[Region], inhibited: Array) -> Attended:
    return Attended(
        stamp=frame.stamp,
        boxes=clipped(stacked(region.box for region in regions), frame.image.shape[1::-1]),
        activations=np.array([region.activation for region in regions]),
        causes=tuple(region.cause for region in regions),
        inhibited=inhibited,
    )
