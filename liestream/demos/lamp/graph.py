"""`liestream run lamp`: the light stays on its object while the beam dodges a person."""

from pathlib import Path

from liestream import behaviours as act
from liestream import tasks
from liestream.demos.common.person import SLOW_APPROACH, track_person
from liestream.demos.common.world import world_demo
from liestream.demos.demo import Demo
from liestream.demos.lamp.world import BEAM, BEAM_MIDDLE, DURATION, FOCUS, LampWorld
from liestream.runtime.graph import Graph


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The lamp's focus is a virtual tool point. With it held on the object, the lamp is free to swing about it."""
    world, graph = LampWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), track_person(graph, world.tracker)
    stack = [
        tasks.FramePose(
            name="focus",
            priority="path",
            target=world.spot,
            offset=FOCUS,
            weights=(0, 0, 0, 1, 1, 1),
            tolerance=0.005,
            control=tasks.Follow(gain=10),
        ),
        tasks.KeepClear(
            name="beam",
            priority="goal",
            shape=BEAM,
            offset=BEAM_MIDDLE,
            kinds=["person"],
            margin=0.02,
            control=tasks.Hybrid(width=0.06, max_rate=0.15),  # slower than a hand, so the swing begins as it sets out
        ),
        tasks.Aim(name="from above", priority="cost", direction=(0, 0, -1), control=tasks.Follow(gain=3)),
    ]
    lighting = act.sequence(
        act.reach(stack).named("aim"), act.reach(stack, keep_active=True, patience=None).named("light")
    )
    guard = tasks.YieldToPeople(control=SLOW_APPROACH)
    act.perform(graph, arm, act.during(act.wait(DURATION), lighting), joints, robot, scene=scene, safety=[guard])

    title = f"lamp, seed {seed}: the light stays on the object while the beam dodges a hand"
    return world_demo("lamp", graph, world, pictures, title)
