"""`liestream run reach`: a wall traps the reactive controller in a local minimum, so the arm plans a path over it."""

from pathlib import Path

from liestream import behaviours as act
from liestream import tasks
from liestream.demos.common.world import world_demo
from liestream.demos.demo import Demo
from liestream.demos.reach.world import FINGERS, ReachWorld
from liestream.runtime.graph import Graph


def demo(seed: int = 0, pictures: Path | None = None) -> Demo:
    """The goal is stated once, for the controller and the planner alike."""
    world, graph = ReachWorld(seed), Graph()
    arm, robot = world.arm, world.arm.robot
    goal = tasks.FramePose(name="goal", target=world.goal, offset=FINGERS)
    reaching = act.reach(goal, mode="automatic", seed=seed, patience=0.3, speed=0.35)
    endings = act.perform(graph, arm, reaching, graph.joints(robot, arm), robot, scene=world.scene)
    endings.subscribe(world.endings.append)

    title = f"reach, seed {seed}: the reflex is trapped at the wall, and a plan leads over it"
    return world_demo("reach", graph, world, pictures, title)
