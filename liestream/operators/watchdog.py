"""`op.watchdog`: stops a visual servo whose picture does not change as the arm's motion predicts."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from reactivex import Observable

from liestream.errors import Fault, InputError
from liestream.lie import rigid_pose
from liestream.messages import Array, JointState, Sighting, ToolTarget
from liestream.motion.cell.calibration import Calibration
from liestream.motion.safety.glimpse import DELAYS
from liestream.motion.safety.loop_watchdog import BLIND_AFTER, LoopWatchdog
from liestream.motion.safety.view_agreement import ViewAgreement
from liestream.operators.robot_poses import OLDEST_FRAME, camera_pose_function, check_robot
from liestream.operators.stage import Operator, Stage, expect_kind, operator
from liestream.robots import Robot
from liestream.streams.clock import NS, nanoseconds
from liestream.streams.history import History

_MOST_WAITING = 8


def watchdog(
    sightings: Observable[Sighting],
    mount: ArrayLike,
    joints: Observable[JointState],
    robot: Robot,
    *,
    fixed: bool = False,
    camera: str = "the camera",
    calibration: Calibration | None = None,
) -> Operator[ToolTarget, ToolTarget]:
    """Passes setpoints on for as long as the `sightings` change as the arm's own motion predicts.

    If they do not, the arm brakes and steps back by at most 8 cm. If the target seems to follow that too, the run ends
    with a fault that names the cause: a wrong mount, a wrong size of the target, a frozen picture, or a camera that is
    not on this arm. Until the picture has borne the mount out, setpoints stay within 8 cm of the last sighting's tool.

    `mount` is the camera in the tip frame, or in the base frame if it is `fixed` and the arm holds the target.
    `camera` is its name in messages. For several cameras, put one watchdog after another. Give the `calibration` that
    the servo uses, if any, so that the errors that it corrects are not held against the loop; it overrides `mount`.

    Example: `activation.pipe(op.move(joints, robot), op.watchdog(sightings, mount, joints, robot))`
    """
    if not isinstance(sightings, Observable):
        raise InputError("op.watchdog takes the stream of sightings first, then the mount, the joints and the robot")
    if not isinstance(calibration, Calibration | None):
        raise InputError(f"calibration is what ls.calibrate returns, not a {type(calibration).__name__}")
    check_robot(robot)
    mount = mount if calibration is None else calibration.mount
    camera_pose_function(mount, joints, robot, fixed)
    backlash = 0.0 if calibration is None else float(calibration.backlash.max())
    make = partial(LoopWatchdog, robot, rigid_pose(mount, "mount"), fixed=fixed, camera=camera, backlash=backlash)
    pausing = f"the servo pauses, to check that {camera} sees the arm move as it should"

    def start(stage: Stage[ToolTarget]) -> Callable[[ToolTarget], None]:
        dog, loop = make(), stage.loop
        newest: deque[ToolTarget] = deque(maxlen=1)

        def take(target: ToolTarget) -> None:
            expect_kind(target, ToolTarget, "op.watchdog")
            newest.append(target)
            stage.emit(dog.restrain(target, loop.time / NS))

        def judge(step: Callable[[float], None]) -> None:
            health, was_paused, doubt = loop.health, dog.paused, dog.doubt
            if health.faults:
                return
            try:
                step(loop.time / NS)
            except Fault as fault:
                health.fail(str(fault))
            paused = dog.paused and not health.faults
            (health.begin_incident if paused else health.end_incident)(pausing, loop.time)
            if doubt is not None:
                health.end_incident(doubt, loop.time)
            if dog.doubt is not None:
                health.begin_incident(dog.doubt, loop.time)
            if paused and not was_paused and newest:
                take(newest[0])

        def see(sighting: Sighting, positions: list[Array]) -> None:
            blind.set(loop.time + nanoseconds(BLIND_AFTER))
            judge(partial(dog.see, sighting, positions))

        blind = stage.alarm(partial(judge, dog.go_blind))
        _with_joints(stage, sightings, joints, calibration, see)
        return take

    return operator(start, "op.watchdog")


def agreeing(
    wrist: Observable[Sighting],
    mounts: tuple[ArrayLike, ArrayLike],
    joints: Observable[JointState],
    robot: Robot,
    names: tuple[str, str],
    calibration: Calibration | None = None,
) -> Operator[Sighting, Sighting]:
    """Passes on those of a fixed camera's sightings that agree with the `wrist` camera's, and fails if none do.

    `mounts` and `names` are the wrist camera's and then the fixed one's. `calibration` is the wrist camera's.
    """
    on_wrist, in_base = (rigid_pose(mount, "mount") for mount in mounts)

    def start(stage: Stage[Sighting]) -> Callable[[Sighting], None]:
        agreement = ViewAgreement(*names)

        def see(seen: Sighting, positions: list[Array]) -> None:
            agreement.see_from_wrist(seen.stamp / NS, robot.pose(positions[1]) @ on_wrist, seen.pose)

        def take(seen: Sighting) -> None:
            try:
                if agreement.agrees(seen.stamp / NS, in_base, seen.pose):
                    stage.emit(seen)
            except Fault as fault:
                if not stage.loop.health.faults:
                    stage.loop.health.fail(str(fault))

        _with_joints(stage, wrist, joints, calibration, see)
        return take

    return operator(start)


def _with_joints(
    stage: Stage[ToolTarget] | Stage[Sighting],
    sightings: Observable[Sighting],
    joints: Observable[JointState],
    calibration: Calibration | None,
    see: Callable[[Sighting, list[Array]], None],
) -> None:
    """Calls `see` with each sighting and the joint positions at `DELAYS` before it, as soon as those are known."""
    history: History[JointState] = History(OLDEST_FRAME)
    waiting: deque[Sighting] = deque(maxlen=_MOST_WAITING)

    def release() -> None:
        while waiting and history.newest is not None and waiting[0].stamp <= history.newest.stamp:
            seen = waiting.popleft()
            states = [history.at(seen.stamp - nanoseconds(delay)) for delay in DELAYS]
            if (last := states[-1]) is not None:
                see(seen, [(state or last).q for state in states])

    def take(sighting: Sighting) -> None:
        expect_kind(sighting, Sighting, "op.watchdog, as its first argument,")
        if math.isfinite(sighting.pose.sum() + sighting.covariance.sum()):  # op.predict refuses the others
            if waiting and sighting.stamp < waiting[-1].stamp:  # One stamped far ahead must not hold up the rest.
                waiting.clear()
            waiting.append(sighting if calibration is None else _corrected(sighting, calibration))
            release()

    def remember(state: JointState) -> None:
        history.add(state)
        if waiting:
            release()

    stage.subscribe(joints, remember)
    stage.subscribe(sightings, take)


def _corrected(sighting: Sighting, calibration: Calibration) -> Sighting:
    """To first order, which is all that a check for gross errors needs."""
    scales = np.array([1, 1, 1, *calibration.target_scale * np.array([1, 1, calibration.focal_scale])])
    pose = sighting.pose.copy()
    pose[:3, 3] *= scales[3:]
    stamp = sighting.stamp + nanoseconds(DELAYS[1] - calibration.stamp_offset)
    return replace(sighting, stamp=stamp, pose=pose, covariance=sighting.covariance * np.outer(scales, scales))
