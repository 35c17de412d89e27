"""`liestream run carry`: a level box follows a person's hand, and gives way to the person."""

from dataclasses import replace
from pathlib import Path

from reactivex import operators as ops

from liestream import behaviours as act
from liestream import tasks
from liestream.demos.carry.world import BESIDE, BOX_MIDDLE, DURATION, CarryWorld
from liestream.demos.common.person import SLOW_APPROACH, track_person
from liestream.demos.common.world import DOWN, world_demo
from liestream.demos.demo import Demo
from liestream.messages import MovingPose
from liestream.runtime.graph import Graph


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The task priorities are, from the highest: keep the box level, give way, and follow the hand."""
    world, graph = CarryWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), track_person(graph, world.tracker)
    place = graph["right"].pipe(ops.map(_beside))
    stack = [
        tasks.Aim(name="level", priority="path", direction=(0, 0, -1), tolerance=0.02, control=tasks.Follow(gain=10)),
        tasks.AvoidObstacles(
            name="give way", priority="path", kinds=["person"], margin=0.22, control=tasks.Hybrid(max_rate=0.3)
        ),
        tasks.FramePose(
            name="beside the hand", target=place, offset=BOX_MIDDLE, weights=(0, 0, 0, 1, 1, 1), tolerance=0.02
        ),
        tasks.FramePose(name="heading", priority="cost", target=DOWN, weights=(0, 0, 1, 0, 0, 0)),
    ]
    following = act.reach(stack, keep_active=True, patience=None, strict=True).named("follow the hand")
    guard = tasks.YieldToPeople(control=SLOW_APPROACH)
    act.perform(graph, arm, act.during(act.wait(DURATION), following), joints, robot, scene=scene, safety=[guard])

    title = f"carry, seed {seed}: the box stays level, follows the right hand, and gives way to the left"
    return world_demo("carry", graph, world, pictures, title)


def _beside(hand: MovingPose) -> MovingPose:
    return replace(hand, pose=BESIDE @ hand.pose)
