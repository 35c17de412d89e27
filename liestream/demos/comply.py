"""`liestream run comply`: admittance control. A push guides the arm, also while it servos, and a hard one stops it."""

import shutil
import tempfile
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops

from liestream import operators as op
from liestream import sim
from liestream.config.setup import Setup
from liestream.demos.demo import Demo, make_folder
from liestream.demos.servo import servo_graph
from liestream.errors import InputError
from liestream.graphs.excite import torque_regressor
from liestream.graphs.jog import jog
from liestream.lie import Feature, se3
from liestream.messages import Array, JointCommand, TorqueEstimate
from liestream.models.torque.logs import TorqueLog
from liestream.models.torque.training import train
from liestream.motion.admittance import HardContact
from liestream.motion.trajectory.excitation import Excitation, ExcitationDesigner
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS, nanoseconds

DURATION = 10.0  # s
_GENTLE, _HARD = 15.0, 100.0  # N
_SETTLED, _RETURN = 1.5, 2.0  # s that the servo has at the start, and after a push
_LEAST_YIELD, _MOST_STRAY = 15.0, 5.0  # mm
_LATEST_STOP = 0.3  # s
_STEP = NS // 100


class ComplyWorld:
    """Pushes `arm`, and compares its true tip with `wanted(seconds)`, where the servo alone would have it."""

    def __init__(self, arm: sim.Arm, wanted: Callable[[float], Array], seed: int) -> None:
        directions = np.random.default_rng([seed, 7]).normal(size=(3, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        self._gentle = [sim.Push(start, 1.0, _GENTLE * directions[n], rise=0.1) for n, start in enumerate((2.0, 5.5))]
        self._knock = sim.Push(9.0, 0.3, _HARD * directions[2])
        arm.pushes = (*self._gentle, self._knock)
        self._arm, self._wanted, self._due = arm, wanted, 0
        self._rows: deque[list[float]] = deque(maxlen=round(2 * DURATION * NS / _STEP))
        self._stop: tuple[float, str] | None = None

    def update(self, estimate: TorqueEstimate) -> None:
        """Logs the true deflection beside the estimated force, 100 times a second."""
        if estimate.stamp < self._due or estimate.wrench is None:
            return
        self._due, seconds = estimate.stamp + _STEP, estimate.stamp / NS
        tip = self._arm.robot.pose(self._arm.joints_at(estimate.stamp))[:3, 3]
        self._rows.append([seconds, *1000 * (tip - self._wanted(seconds)[:3, 3]), *estimate.wrench[3:]])

    def stopped(self, cause: str) -> None:
        """Notes that a hard contact has ended the run."""
        self._stop = (self._rows[-1][0] if self._rows else 0.0, cause)

    def results(self) -> dict[str, Any]:
        """`success` needs the whole run, up to the stop."""
        table = np.array(self._rows).reshape(-1, 7)
        seconds, offsets = table[:, 0], table[:, 1:4]
        free, yielded, straight = seconds >= _SETTLED, [], True
        for push in self._gentle:
            end = push.start + push.duration
            free &= (seconds < push.start) | (seconds > end + _RETURN)
            if (after := np.flatnonzero(seconds >= end)).size:
                yielded.append(round(float(offsets[after[0]] @ np.asarray(push.force)) / _GENTLE, 1))
                straight &= bool(yielded[-1] > 0.85 * np.linalg.norm(offsets[after[0]]))
        free &= seconds < self._knock.start
        stray = round(float(np.linalg.norm(offsets[free], axis=1).max()), 2) if free.any() else None
        figures = {"yielded_mm": yielded, "stray_mm": stray}
        if self._stop is None:
            return {"success": False, **figures}
        took = float(seconds[-1]) - self._knock.start  # the run goes on until the arm rests
        in_time = self._stop[0] >= self._knock.start - _STEP / NS and took <= _LATEST_STOP
        success = in_time and straight and min(yielded) >= _LEAST_YIELD and stray is not None and stray <= _MOST_STRAY
        return {"success": success, **figures, "stopped_by": self._stop[1], "stopped_after_ms": round(1000 * took)}

    def plot(self, path: Path) -> list[str]:
        """Plots the true and the estimated force, and the tool's deflection."""
        from liestream.viz.plots import Curve, save_plot

        if not self._rows:
            return []
        table = np.array(self._rows)
        seconds, pushes = table[:, 0], (*self._gentle, self._knock)
        true = np.array([sum((w[3:] for p in pushes if (w := p(t)) is not None), np.zeros(3)) for t in seconds])
        forces = {"true": true, "estimated": table[:, 4:7]}.items()
        panels = {
            "force, N": [
                Curve(seconds, np.clip(force[:, n], -25, 25), f"{axis} {who}", n, dashed=who == "true")
                for who, force in forces
                for n, axis in enumerate("xyz")
            ],
            "size of force, N": [Curve(seconds, np.linalg.norm(f, axis=1), who, 3, who == "true") for who, f in forces],
            "off the servo's goal, mm": [Curve(seconds, table[:, 1 + n], axis, n) for n, axis in enumerate("xyz")],
        }
        save_plot(path, "Two pushes guide the arm while it servos, and a knock stops it", panels)
        return [str(path)]


DEFAULTS = {"arm": "physics"}
_EXCITATION = 23.0  # seconds: a quick round and a slow one


def demo(
    setup: Setup,
    enable_motion: bool = False,
    intentions: Sequence[Observable[Feature]] = (),
    model: str | Path | None = None,
    seed: int = 0,
    pictures: Path | None = None,
) -> Demo:
    """A simulated arm with a simulated wrist camera is pushed by a script. Any other servos only if it has a camera."""
    if model is None and not setup.has_simulated_arm:
        raise InputError(
            "a real arm needs a --model, or its friction would pass for a push; "
            "make one with `liestream run excite --record F.mcap` and `liestream train torque F.mcap --robot NAME`"
        )
    robot, world = setup.robot, None
    # The graph is built around this intention, which in turn subscribes to the graph.
    pushed: Observable[Feature] = rx.defer(lambda _: graph["torques"].pipe(op.comply(), ops.catch(knocked)))
    intentions = [pushed, *intentions]
    graph: Graph
    if setup.camera.partition(":")[0] == "sim" and (setup.fixed or not setup.has_simulated_arm):
        arm, speed, enabled = setup.arm_device(enable_motion)
        graph = jog(robot, arm, intentions=intentions, speed=speed, enabled=enabled)
    else:
        devices = setup.devices(enable_motion, still=False, seed=seed)
        arm, truth = devices.arm, devices.truth
        graph, goal = servo_graph(setup, devices, intentions)
        if truth is not None and goal is not None and isinstance(arm, sim.Arm):
            tip_in_marker = se3.inverse(truth.mount @ goal)
            world = ComplyWorld(arm, lambda seconds: truth.marker(seconds) @ tip_in_marker, seed)

    def knocked(error: Exception, _: object) -> Observable[Feature]:
        if world is None or not isinstance(error, HardContact):
            return rx.throw(error)
        world.stopped(str(error))  # the script's knock is the planned end, and no failure of the run
        graph.stop()
        return rx.empty()

    if pictures is not None and world is None:
        raise InputError("--pictures shows the simulated scene; for this set-up use --record and `liestream plot`")
    make_folder(pictures)
    if setup.arm == "sim" and isinstance(arm, sim.Arm):
        arm.torques = True
    elif model is None:
        folder = tempfile.mkdtemp(prefix="liestream-")
        weakref.finalize(graph, shutil.rmtree, folder, ignore_errors=True)
        model = quick_model(robot, Path(folder) / "arm.onnx", seed)
    torques = graph.stream("torques", graph["joints"].pipe(op.torque(model, robot)))
    graph.stream("contacts", torques.pipe(op.contacts()))
    if world is None:
        return Demo(graph)
    torques.subscribe(world.update)
    finish = list if pictures is None else partial(world.plot, pictures / "comply.png")
    return Demo(graph, duration=DURATION, results=world.results, finish=finish)


def quick_model(robot: Robot, out: Path, seed: int) -> Path:
    """Identifies the rigid-body estimator on a second physics arm, which takes seconds and no torch."""
    arm = sim.PhysicsArm(robot, seed=seed + 1)
    series = ExcitationDesigner(robot, torque_regressor(robot), arm.start, 1.0, 0.3, seed).design(tries=10)
    motion, states = Excitation(arm.start, series, _EXCITATION), []
    arm.open()
    for now in range(0, nanoseconds(_EXCITATION), nanoseconds(arm.period)):
        states.append(arm.read(now))
        q, dq = motion.at(now / NS)
        arm.write(JointCommand(stamp=now, q=q, dq=dq))
    stamps, q, dq, tau = (np.array([getattr(state, name) for state in states]) for name in ("stamp", "q", "dq", "tau"))
    train([TorqueLog(stamps=stamps, q=q, dq=dq, tau=tau)], robot, out, estimator="rigid")
    return out
