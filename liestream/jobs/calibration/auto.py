"""`liestream calibrate auto`: the arm moves in front of a target, and finds its camera's mount and latency."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from liestream import operators as op
from liestream import sources
from liestream.config.setup import Devices, Setup
from liestream.errors import Fault, InputError
from liestream.messages import JointState, ToolTarget
from liestream.operators.stage import Stage, operator
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS, nanoseconds
from liestream.vision.calibration.hand_eye import HandEye, hand_eye
from liestream.vision.calibration.moves import MAX_SPEED, CalibrationMoves, Move

_EVERY = nanoseconds(0.01)  # between the readings that are kept
_RENEWAL, _LIFE = nanoseconds(0.05), nanoseconds(0.2)  # of a setpoint


class SelfCalibration:
    """Run its `graph`, and then ask for the `result`. The tip stays within `reach` metres of where it starts."""

    def __init__(
        self, setup: Setup, devices: Devices | None = None, *, enable_motion: bool = False, reach: float = 0.1
    ) -> None:
        # With the stamps as the camera gives them, the whole latency is found.
        devices = devices or replace(setup, latency=0.0).devices(enable_motion)
        self.clock: Literal["live", "virtual"] = "live" if devices.truth is None else "virtual"
        if not devices.enabled:
            raise InputError(
                f"this moves the arm by up to {reach:g} m and 20 degrees; clear the space around the tool, keep the "
                "emergency stop at hand, and give --enable-motion"
            )
        if not 0.02 <= reach <= 0.3:
            raise InputError(f"the reach is in metres, from 0.02 to 0.3, not {reach:g}")
        self._setup, self._moves = setup, CalibrationMoves(setup.fixed, reach)
        self.graph = graph = Graph()
        joints = graph.joints(setup.robot, devices.arm, speed=devices.speed)
        self._sightings = graph.stream("sightings", sources.camera(devices.camera).pipe(op.markers(setup.marker)))
        graph.drive(devices.arm, joints.pipe(operator(self._steer)))

    def result(self) -> tuple[HandEye, float]:
        """The calibration and the camera's latency in seconds. Raises Fault if the moves did not suffice."""
        moves = self._moves
        if not moves.finished:
            raise Fault("the run ended before the moves did, so nothing was calibrated")
        times = [sighting.stamp / NS for sighting in moves.sightings]
        try:
            found = hand_eye(
                moves.tips, moves.sightings, fixed=self._setup.fixed, tip_times=moves.tip_times, target_times=times
            )
        except InputError as error:
            raise Fault(f"the moves gave no calibration: {error}") from None
        if found.latency is None or abs(found.latency) > 1:
            raise Fault("the moves gave no latency of a second or less; check how the camera's frames are stamped")
        return found, found.latency

    def _steer(self, stage: Stage[ToolTarget]) -> Callable[[JointState], None]:
        moves, still = self._moves, np.zeros(6)
        kept, sent = -_EVERY, 0
        current: Move | None = None

        def take(state: JointState) -> None:
            nonlocal kept, sent, current
            if moves.finished or state.stamp - kept < _EVERY:
                return
            kept, now = state.stamp, stage.loop.time
            move = moves.step(now / NS, state.stamp / NS, self._setup.robot.pose(state.q))
            if move is not None and (move is not current or now - sent >= _RENEWAL):
                sent, current = now, move
                target = ToolTarget(
                    stamp=now, until=now + _LIFE, pose=move.pose, pivot=move.pivot, velocity=still, acceleration=still
                )
                stage.emit(replace(target, max_speed=MAX_SPEED, max_turn=move.max_turn))
            if moves.finished:
                stage.complete()

        stage.subscribe(self._sightings, moves.add_sighting)
        return take
