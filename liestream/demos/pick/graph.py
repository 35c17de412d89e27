"""`liestream run pick`: hover, descend until contact, close and lift, from a table or a conveyor."""

from operator import itemgetter
from pathlib import Path

from reactivex import operators as ops

from liestream import behaviours as act
from liestream import operators as op
from liestream import sources, tasks
from liestream.demos.common.gripper import PALM
from liestream.demos.common.world import world_demo
from liestream.demos.demo import Demo
from liestream.demos.pick.world import PickWorld
from liestream.runtime.graph import Graph


def demo(seed: int = 0, conveyor: bool = False, pictures: Path | None = None) -> Demo:
    """The tracker is wrong about the part's height by up to a centimetre, so only the touch tells when to close."""
    world, graph = PickWorld(seed, conveyor), Graph()
    arm, robot = world.arm, world.arm.robot
    joints = graph.joints(robot, arm)
    grasp = graph.stream("grasp", sources.sensor(world.tracker, "tracker").pipe(ops.map(itemgetter(0)), op.predict()))
    torques = graph.stream("torques", joints.pipe(op.torque(None, robot)))
    skill = act.retry(act.pick(grasp, torques, tool=(0, 0, PALM), hover=0.07, grip_time=0.3), 2)
    close_to_the_table = tasks.AvoidObstacles(margin=0.01)
    act.perform(graph, arm, act.timeout(skill, 12), joints, robot, scene=world.scene, safety=[close_to_the_table])

    graph["grip"].subscribe(world.gripper.command)
    return world_demo("pick", graph, world, pictures, f"pick{' from a conveyor' * conveyor}, seed {seed}")
