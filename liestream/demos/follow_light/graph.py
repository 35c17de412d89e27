"""`liestream run follow-light`: follow a person at a distance, and keep a light on their hand."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from reactivex import operators as ops

from liestream import behaviours as act
from liestream import tasks
from liestream.demos.common.person import SLOW_APPROACH, standing, track_person
from liestream.demos.common.world import world_demo
from liestream.demos.demo import Demo
from liestream.demos.follow_light.world import DURATION, RAISED, FollowLightWorld
from liestream.messages import MovingPose
from liestream.runtime.graph import Graph

GUARDS = (tasks.YieldToPeople(margin=0.35, control=SLOW_APPROACH), tasks.AvoidObstacles(margin=0.05))
_WRIST_FREE = (0, 0, 0, 1, 1, 1, 0, 0, 1)


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """One action in the automatic mode. The light is a path task, so it stays on the hand along a planned path too."""
    world, graph = FollowLightWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), track_person(graph, world.tracker, world.furniture, standing)
    feet: dict[str, Any] = {"frame": "platform", "target": graph["chest"].pipe(ops.map(_on_the_floor))}
    stack = [
        tasks.Aim(
            name="light", priority="path", target=graph["right"], tolerance=0.05, control=tasks.Follow(max_rate=2)
        ),
        tasks.MaxDistance(
            name="near", distance=1.5, tolerance=0.05, control=tasks.Follow(gain=3, max_rate=0.8), **feet
        ),
        tasks.MinDistance(name="apart", distance=1.3, tolerance=0.05, control=tasks.Follow(max_rate=0.1), **feet),
        tasks.Aim(name="facing", priority="cost", axis=(1, 0, 0), control=tasks.Follow(gain=2), **feet),
        tasks.JointPosition(name="posture", priority="cost", target=(0, 0, 0, *RAISED), weights=_WRIST_FREE),
    ]
    following = act.reach(stack, mode="automatic", keep_active=True, patience=0.5, seed=seed, speed=0.8)
    # No plan can start while the person is close, so it waits for them to leave.
    patient = act.retry(following.named("follow"), 10, between=act.wait(0.5).named("stand still"))
    act.perform(graph, arm, act.during(act.wait(DURATION), patient), joints, robot, scene=scene, safety=GUARDS)

    title = f"follow-light, seed {seed}: it follows, is trapped, plans a way round, and stops for the person"
    return world_demo("follow-light", graph, world, pictures, title)


def _on_the_floor(chest: MovingPose) -> MovingPose:
    pose, level = chest.pose.copy(), (0, 0, 0, 1, 1, 0)
    pose[2, 3] = 0.0
    return replace(chest, pose=pose, velocity=chest.velocity * level, acceleration=chest.acceleration * level)
