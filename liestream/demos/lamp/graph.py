"""`liestream run lamp`: the light stays on its object while the beam dodges a person."""

from __future__ import annotations

from pathlib import Path

from liestream import behaviours as act
from liestream import tasks
from liestream.demos.common.person import UNHURRIED, watch_person
from liestream.demos.common.world import staged_demo
from liestream.demos.demo import Demo
from liestream.demos.lamp.scene import BEAM, BEAM_MIDDLE, DURATION, FOCUS, LampWorld
from liestream.runtime.graph import Graph


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The lamp's focus is a tool that is not there. Keeping it on the object leaves the lamp free to swing about it."""
    world, graph = LampWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    joints, scene = graph.joints(robot, arm), watch_person(graph, world.tracker)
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
            control=tasks.Hybrid(width=0.06, speed=0.15),  # slower than a hand, so the swing begins as it sets out
        ),
        tasks.Aim(name="from above", priority="cost", direction=(0, 0, -1), control=tasks.Follow(gain=3)),
    ]
    lighting = act.sequence(
        act.reach(stack).named("aim"), act.reach(stack, keep_active=True, patience=None).named("light")
    )
    guard = tasks.YieldToPeople(control=UNHURRIED)
    act.perform(graph, arm, act.during(act.wait(DURATION), lighting), joints, robot, scene=scene, safety=[guard])

    title = f"lamp, seed {seed}: the light stays on the object while the beam dodges a hand"
    colours = {"object": (220, 70, 60), "tool0": (70, 75, 85)}
    return staged_demo("lamp", graph, world, pictures, world.moments, title=title, colours=colours, view=(-1.35, 0.35))
