"""Your own message: it is recorded, sent, plotted and viewed like the built-in ones.

liestream run examples/own_message.py --record reach.mcap    (add --view to watch it)
liestream plot reach.mcap --out reach.png
"""

from dataclasses import dataclass

import numpy as np
import reactivex as rx
from reactivex import operators as ops

import liestream as ls


@ls.register_message(draw={"distance": "curve", "tool": "axes"})
@dataclass(frozen=True)
class Reach:
    stamp: int  # nanoseconds
    distance: float  # metres from the base to the tool
    tool: np.ndarray  # 4x4, in the base frame


def reach_of(state: ls.JointState) -> Reach:
    tool = robot.pose(state.q)
    return Reach(state.stamp, float(np.linalg.norm(tool[:3, 3])), tool)


if __name__ == "__main__":
    robot = ls.Robot.ur5e()
    graph, arm = ls.Graph(), ls.sim.Arm(robot)
    joints = graph.joints(robot, arm)
    lift = rx.of(ls.Feature(stamp=0, until=2 * 10**9, twist=[0, 0, 0, 0, 0, 0.1]))
    graph.drive(arm, lift.pipe(ls.op.move(joints, robot, max_speed=0.1)))
    reach = graph.stream("reach", joints.pipe(ops.sample(0.02), ops.map(reach_of)))
    graph.stream("sent", ls.sinks.publish(reach, "tcp://127.0.0.1:5610"))
    print(graph.run(duration=2))
