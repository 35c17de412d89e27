"""Plays an excitation trajectory, so that a recording of the arm serves to identify its dynamics."""

from collections.abc import Callable
from typing import Any

import numpy as np
from reactivex import Observable
from reactivex import operators as ops

from liestream import operators as op
from liestream.errors import Fault, InputError
from liestream.graphs.recipes import rebuildable
from liestream.messages import JointCommand, JointState
from liestream.motion.trajectory.excitation import Excitation, ExcitationDesigner, Regressor, checked_reach
from liestream.operators.stage import Stage, operator
from liestream.planning.problem import check_seed
from liestream.robots import Robot
from liestream.robots.dynamics import Dynamics
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS, nanoseconds
from liestream.streams.device_protocols import Arm

_INTERVAL = NS // 100


def torque_regressor(robot: Robot) -> Regressor:
    """The regressor Y of tau = Y(q, dq, ddq) p: rigid bodies, rotor inertia, and viscous and Coulomb friction."""
    bodies, diagonals = Dynamics(robot).regressor, np.tile(np.eye(robot.dof), 3)
    return lambda q, dq, ddq: np.concatenate(
        [bodies(q, dq, ddq), diagonals * np.concatenate([ddq, dq, np.sign(dq)])], axis=1
    )


@rebuildable
def excite(
    robot: Robot,
    arm: Arm,
    *,
    duration: float = 60.0,
    reach: float = 0.3,
    seed: int = 0,
    speed: float = 1.0,
    enabled: bool = True,
) -> Graph:
    """The graph that moves the arm along Fourier series for `duration` seconds, starting and ending at rest.

    It avoids no obstacles. No joint's origin, nor the tip, goes further than `reach` metres from its start, and no
    joint turns by more than a radian. `speed` and `enabled` are as for `Graph.joints`.
    """
    checked_reach(reach)
    check_seed(seed)
    if not 3 <= duration <= 36_000:
        raise InputError(f"an excitation's duration is from 3 seconds to 10 hours, not {duration!r} s")

    def design(first: JointState) -> dict[str, Any]:
        designer = ExcitationDesigner(robot, torque_regressor(robot), first.q, speed, reach, seed)
        series = designer.design()
        return {"start": first.q, "series": series, "condition": designer.condition(series)}

    def play(stage: Stage[JointCommand]) -> Callable[[dict[str, Any]], None]:
        def begin(plan: dict[str, Any]) -> None:
            began, end = stage.loop.time, nanoseconds(duration)
            if end - began < 2 * NS:
                raise Fault(f"designing the motion took {began / NS:.1f} s of the run; give a longer duration")
            motion = Excitation(plan["start"], plan["series"], (end - began) / NS)

            def send() -> None:
                now = stage.loop.time
                if now >= end:
                    return stage.complete()
                q, dq = motion.at((now - began) / NS)
                alarm.set(now + _INTERVAL)
                return stage.emit(JointCommand(stamp=now, q=q, dq=dq))

            alarm = stage.alarm(send)
            send()

        stage.on_end = lambda: None
        return begin

    graph = Graph()
    joints = graph.joints(robot, arm, speed=speed, enabled=enabled)
    designs: Observable[Any] = joints.pipe(ops.take(1), op.place(ops.map(design), "thread", name="designer"))
    graph.drive(arm, graph.stream("design", designs).pipe(operator(play, "excite")))
    return graph
