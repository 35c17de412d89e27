"""`ls.calibrate`: the arm moves in front of a still target, and identifies its cell."""

import os
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from liestream import operators as op
from liestream import sources
from liestream.errors import Fault, InputError
from liestream.identification.findings import Findings, findings_of
from liestream.identification.fit import check_geometry, identify
from liestream.identification.moves import CalibrationMoves
from liestream.identification.observations import Log, observations_of
from liestream.identification.report import page
from liestream.lie import rigid_pose
from liestream.messages import JointCommand, JointState, Sighting
from liestream.motion.cell.calibration import Calibration, with_findings
from liestream.operators.stage import Stage, operator
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.runtime.report import Report
from liestream.streams.clock import NS, nanoseconds
from liestream.streams.device_protocols import Arm, Camera, check_device
from liestream.vision import Target

_RENEWAL = nanoseconds(0.005)  # the least time between setpoints


def calibrate(
    robot: Robot,
    arm: Arm,
    camera: Camera,
    *,
    target: Target,
    mount: ArrayLike | None = None,
    clock: Literal["live", "virtual"] = "live",
    fixed: bool = False,
    reach: float = 0.1,
    speed: float = 0.25,
    record: str | os.PathLike[str] | None = None,
) -> Calibration:
    """Moves the arm for about 40 s with a still `target` in view, and returns the model of the cell that fits best.

    The tip moves at about 0.15 m/s at most, turns by up to 20 degrees, and ends where it began. Nothing avoids
    obstacles. Any failure stops the arm and raises a `Fault` that names the cause. Print the result for a report.

    Args:
        target: Any `ls.Target`, near the middle of the image.
        mount: A first guess at the camera in the tip frame, 4x4. It may be absent or wrong.
        fixed: Eye-to-hand: the camera stands still, the arm holds the target, and `mount` is in the base frame.
        reach: How far the tip and each joint may go from where they are, in metres, from 0.02 to 0.3.
        speed: The share of the robot's velocity limits that it may use.
        clock, record: As for `Graph.run`.

    Example: `found = ls.calibrate(robot, arm, camera, target=marker)`
    """
    job = SelfCalibration(robot, arm, camera, target=target, mount=mount, fixed=fixed, reach=reach, speed=speed)
    found = job.result(job.graph.run(None, clock, record=record))
    return with_findings(found.calibration, found.uncertainty, page(found))


class SelfCalibration:
    """Run its `graph`, and then ask for the `result`. The arguments are those of `calibrate`."""

    def __init__(
        self,
        robot: Robot,
        arm: Arm,
        camera: Camera,
        *,
        target: Target,
        mount: ArrayLike | None,
        fixed: bool,
        reach: float,
        speed: float,
    ) -> None:
        if not (isinstance(reach, int | float | np.floating) and 0.02 <= reach <= 0.3):
            raise InputError(f"the reach is in metres, from 0.02 to 0.3, not {reach!r}")
        if not isinstance(fixed, bool | np.bool_):
            raise InputError(
                f"fixed is True for a camera that stands still, or False for one on the wrist, not {fixed!r}"
            )
        check_device(camera, "camera")
        self._guess, self._camera = None if mount is None else rigid_pose(mount, "mount"), camera
        self.graph = graph = Graph()
        joints = graph.joints(robot, arm, speed=speed)
        if np.linalg.matrix_rank(robot.screws[:, :3], tol=1e-3) < 2:
            raise InputError(
                f"the tip of {robot.name} turns about one axis at most, so no image can tell the camera's position "
                "along it; measure the mount, and give it as ls.Calibration(mount=...)"
            )
        self._log = Log(robot, bool(fixed), arm.period, camera.period)
        self._moves = CalibrationMoves(self._log, self._guess, reach, speed)
        graph.stream("sightings", sources.camera(camera).pipe(op.markers(target)))
        graph.drive(arm, joints.pipe(operator(self._steer)))

    def result(self, report: Report) -> Findings:
        """Fits the model to the run that gave this report. Raises Fault if that failed, or no model fits."""
        moves = self._moves
        if report.faults or not moves.finished or moves.rough is None:
            causes = "; ".join(report.causes) or "the run was stopped before the moves had ended"
            raise Fault(f"nothing was calibrated: {causes}")
        found = identify(observations_of(self._log), moves.rough)
        check_geometry(found)
        warnings = list(report.warnings)
        if moves.turned_back:
            warnings.append(f"the arm turned back in {moves.turned_back} of its moves, to keep the target in view")
        return findings_of(found, self._log, self._guess, warnings)

    def _steer(self, stage: Stage[JointCommand]) -> Callable[[JointState], None]:
        log, moves, loop = self._log, self._moves, stage.loop
        sent, over = -_RENEWAL, False

        def note(sighting: Sighting) -> None:
            log.sightings.append(sighting)
            log.ages.append((loop.time - sighting.stamp) / NS)

        def take(state: JointState) -> None:
            nonlocal sent, over
            log.readings.append(state)
            if over or loop.time - sent < _RENEWAL:
                return
            sent, log.camera_period = loop.time, self._camera.period  # a driver may change it on opening
            try:
                setpoint = moves.step(sent / NS)
            except Fault as failure:
                loop.health.fail(str(failure))
                setpoint = None
            if setpoint is None:
                over = True
                stage.complete()
            else:
                stage.emit(JointCommand(stamp=sent + nanoseconds(moves.lead), q=setpoint[0], dq=setpoint[1]))

        stage.subscribe(self.graph["sightings"], note)
        stage.subscribe(self.graph["commands"], log.commands.append)
        return take
