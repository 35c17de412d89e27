"""`liestream run reach`: a wall traps the reflex, so the arm plans its way over it."""

from __future__ import annotations

from pathlib import Path

from liestream import behaviours as act
from liestream import tasks
from liestream.demos.common.world import staged_demo
from liestream.demos.demo import Demo
from liestream.demos.reach.scene import FINGERS, ReachWorld
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The goal is stated once, for the controller and the planner alike."""
    world, graph = ReachWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    goal = tasks.FramePose(name="goal", target=world.goal, offset=FINGERS)
    reaching = act.reach(goal, mode="automatic", seed=seed, patience=0.3, speed=0.35)
    endings = act.perform(graph, arm, reaching, graph.joints(robot, arm), robot, scene=world.scene)

    ended: list[act.Ending] = []
    endings.subscribe(ended.append)

    def moments() -> list[float]:
        """The start, the trap, the middle of the way round, and the end."""
        ways = [(each.started / NS, each.stamp / NS) for each in ended if each.action.endswith("travel")]
        return [
            0.0,
            *(at for begun, over in ways[-1:] for at in (begun, (begun + over) / 2)),
            *(e.stamp / NS for e in ended[-1:]),
        ]

    title = f"reach, seed {seed}: the reflex is trapped at the wall, and a plan leads over it"
    colours = {"wall": (225, 150, 110)}
    return staged_demo(
        "reach", graph, world, pictures, moments, title=title, colours=colours, point=FINGERS, view=(-0.3, 0.45)
    )
