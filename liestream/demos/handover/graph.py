"""`liestream run handover`: fetch a torch, bring it to a person, and let go when they pull."""

from collections import deque
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops

from liestream import behaviours as act
from liestream import operators as op
from liestream import sources, tasks
from liestream.demos.common import room
from liestream.demos.common.gripper import PALM
from liestream.demos.common.person import CHEST, SLOW_APPROACH, TRUNK, standing, track_person
from liestream.demos.common.world import world_demo
from liestream.demos.demo import Demo
from liestream.demos.handover.world import FOLDED, HANDLE, HandoverWorld
from liestream.lie import se3
from liestream.messages import Array, MovingPose
from liestream.robots import Robot
from liestream.runtime.graph import Graph

# The default stops for every part of a person. The torso and the head get more room than a hand can be given.
GUARDS = (
    tasks.YieldToPeople(control=SLOW_APPROACH),
    tasks.YieldToPeople(name="torso", obstacles=TRUNK, margin=0.25, control=SLOW_APPROACH),
)
_OFFERING = (0.0, -1.95, 2.05, -3.24, -np.pi / 2, 0.0)
_BASE_IN_CHEST = se3.pose((1.35, 0, -CHEST), (0, 0, np.pi))  # where the base is to stand
_PULL, _AT_THE_HANDLE = 8.0, 0.08  # N, m
_TIMEOUT, _PLANNING = 2.0, 6.0  # s


def demo(seed: int = 0, scenario: str = "willing", pictures: Path | None = None) -> Demo:
    """The handover in the world of this seed and scenario."""
    return demo_in(HandoverWorld(seed, scenario), seed, pictures, f"handover, seed {seed}, scenario {scenario}")


def demo_in(world: HandoverWorld, seed: int = 0, pictures: Path | None = None, title: str = "") -> Demo:
    """The behaviour tree. After any failure with the torch, the robot keeps it, folds its arm and gives the reason."""
    graph, arm, robot = Graph(), world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), track_person(graph, world.tracker, world.furniture, standing)
    grasp = graph.stream("grasp", sources.sensor(world.torch_tracker, "torch").pipe(ops.map(itemgetter(0))))
    torques = graph.stream("torques", joints.pipe(op.torque(None, robot)))

    def parked(state: Any) -> tasks.Task:
        return tasks.JointPosition(name="parked", priority="path", target=state.q, weights=room.BASE, tolerance=0.02)

    def posture(name: str, angles: tuple[float, ...]) -> act.Action:
        return act.given(joints, lambda state: act.reach([parked(state), _arm_at(angles)], patience=None)).named(name)

    def pick(state: Any) -> act.Action:
        return act.pick(grasp, torques, tool=(0, 0, PALM), hover=0.04, lift=0.05, grip_time=0.3, tasks=[parked(state)])

    def approach(chest: MovingPose) -> act.Action:
        place = chest.pose @ _BASE_IN_CHEST
        there = tasks.FramePose(
            name="before the person",
            frame="platform",
            target=place,
            weights=(0, 0, 1, 1, 1, 0),
            tolerance=0.05,
            control=tasks.Follow(gain=3, max_rate=0.8),
        )
        stack = [replace(_arm_at(FOLDED), priority="path"), there]
        return act.reach(stack, mode="automatic", patience=0.4, seed=seed, time_limit=_PLANNING, speed=0.8)

    def give(state: Any) -> act.Action:
        return _give(robot, joints, torques, graph["chest"], graph["right"], parked(state))

    fold = act.timeout(posture("fold", FOLDED), 10)
    deliver = act.sequence(
        act.given(graph["chest"], approach).named("approach"),
        act.first_success(posture("offer", _OFFERING), act.wait(4)),
        act.given(joints, give),
    )
    behaviour = act.sequence(
        *([] if world.holder == "robot" else [act.timeout(act.given(joints, pick), 10), fold]),
        act.recover(act.timeout(deliver, 60), lambda failure: act.sequence(fold, rx.throw(failure))),
        fold,
    )
    endings = act.perform(graph, arm, behaviour, joints, robot, scene=scene, safety=GUARDS)

    last: deque[act.Ending] = deque(maxlen=1)  # The last to end is the whole behaviour.
    endings.subscribe(last.append)
    graph["grip"].subscribe(world.gripper.command)
    judged = world_demo("handover", graph, world, pictures, title)
    return judged.extended(lambda: {"reason": (last[0].reason or None) if last else None})


def _arm_at(angles: tuple[float, ...]) -> tasks.Task:
    control = tasks.Follow(gain=6, max_rate=2)
    return tasks.JointPosition(name="arm", target=(0, 0, 0, *angles), weights=room.ARM, tolerance=0.03, control=control)


def _give(
    robot: Robot,
    joints: Observable[Any],
    torques: Observable[Any],
    chest: Observable[MovingPose],
    hand: Observable[MovingPose],
    parked: tasks.Task,
) -> act.Action:
    """Meets a hand that is held out, and opens only for a pull while that hand is at the handle."""

    def held_out(seen: tuple[MovingPose, MovingPose]) -> bool:
        return bool((se3.inverse(seen[1].pose) @ seen[0].pose)[0, 3] > 0.22)

    def in_tip(seen: tuple[MovingPose, Any, Any]) -> tuple[Array, float]:
        """The hand's position in the tip frame, and the force along the torch in newtons."""
        tip = robot.pose(seen[1].q)
        return (se3.inverse(tip) @ seen[0].pose)[:3, 3], float(seen[2].wrench[3:] @ tip[:3, 2])

    def position(seen: MovingPose) -> Array:
        return seen.pose[:3, 3]

    def pulled(touch: tuple[Array, float]) -> bool:
        return bool(np.linalg.norm(touch[0] - HANDLE) < _AT_THE_HANDLE and touch[1] > _PULL)

    def within(seconds: float, action: act.Action, reason: str) -> act.Action:
        return act.recover(act.timeout(action, seconds), act.fail(f"{reason} within {seconds:g} s"), on=act.TimedOut)

    touches = hand.pipe(ops.with_latest_from(joints, torques), ops.map(in_tip))
    meeting = tasks.FramePose(
        name="at the hand",
        target=hand.pipe(ops.map(position)),
        offset=np.add(HANDLE, (0, 0, 0.12)),
        weights=(0, 0, 0, 1, 1, 1),
        control=tasks.Follow(gain=4, max_rate=0.25),
    )
    level = tasks.JointPosition(name="posture", priority="cost", target=(0, 0, 0, *_OFFERING), weights=room.ARM)
    meet = act.reach([parked, meeting, level], keep_active=True, patience=None).named("meet the hand")
    passed = act.wait_for(touches, lambda touch: touch[0][2] < PALM, hold=0.1)
    refuse = act.sequence(passed, act.fail("the hand passed behind the gripper"))
    raised = act.wait_for(hand.pipe(ops.with_latest_from(chest)), held_out)
    taken = act.during(act.wait_for(touches, pulled, hold=0.1), refuse, meet)
    gone = act.wait_for(touches, lambda touch: touch[0][2] > HANDLE[2] + 0.1)
    return act.sequence(
        within(_TIMEOUT, raised, "the person held out no hand").named("wait for a hand"),
        within(2 * _TIMEOUT, taken, "the person did not pull"),
        act.sequence(act.grip(1, seconds=0.3), gone).named("let go"),
    )
