"""`liestream run comply`: admittance control. A push guides the arm, also while it servos, and a hard one stops it."""

import shutil
import tempfile
import weakref
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops

from liestream import operators as op
from liestream import sim
from liestream.config.setup import Setup
from liestream.demos.comply.world import DURATION, ComplyWorld
from liestream.demos.demo import Demo, make_folder
from liestream.demos.servo import servo_graph
from liestream.errors import InputError
from liestream.graphs.excite import torque_regressor
from liestream.graphs.jog import jog
from liestream.lie import Feature, se3
from liestream.messages import JointCommand
from liestream.models.torque.logs import TorqueLog
from liestream.models.torque.training import train
from liestream.motion.admittance import HardContact
from liestream.motion.trajectory.excitation import Excitation, ExcitationDesigner
from liestream.robots import Robot
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS, nanoseconds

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
