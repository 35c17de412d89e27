"""A step of a nine-joint robot with nine safety tasks and three others, beside Pink: `python -m benchmarks.tasks`.

Both solve at the same configurations of one reach among obstacles, in turns, with the same shapes, pairs and DAQP.
Our step includes the check of the stop and the guard, which Pink does not have. Times are the thread's CPU time, over
three rounds. A 500 Hz loop solves at every second step. The targets: a step that solves takes at most half of Pink's
with 8 pairs, in the mean, and 99% of the steps at 500 Hz fit their 2 ms. It needs an idle machine.
"""

import sys
import time

import numpy as np
import pink
import pinocchio as pin
from pink.barriers import SelfCollisionBarrier
from pink.tasks import FrameTask, PostureTask

import liestream as ls
from benchmarks.common import table
from liestream.lie import se3
from liestream.messages import Box, Capsule, Obstacle, Scene, Sphere
from liestream.motion.controller import Controller
from liestream.robots.body import Body
from liestream.robots.coal_shapes import solid

SECONDS, ROUNDS = 4.0, 3
ROBOT = ls.Robot.ur5e().on_base()
BODY = Body(ROBOT)
START = ROBOT.pose(ROBOT.home)
GOAL = se3.pose((0.7, 0.6, -0.1)) @ START
SCENE = Scene(
    0,
    [
        Obstacle("table", Box((0.6, 1.2, 0.6)), (1.5, 0.6, 0.3)),
        Obstacle("pillar", Capsule(0.1, 2.0), (0.0, 1.0, 1.0)),
        Obstacle("lamp", Sphere(0.1), START[:3, 3] + (0.4, 0.25, -0.1)),
        Obstacle("crate", Box((0.4, 0.4, 0.4)), (0.5, -0.7, 0.2)),
    ],
)


def our_objective():
    """Joint limits, four tasks on obstacles and four on the robot itself; a level tool, a position and a posture."""
    tasks, links = ls.tasks, list(dict.fromkeys(piece.link for piece in BODY._collision.pieces))
    groups = [group.tolist() for group in np.array_split(links, 4)]
    safety = [
        kind(name=f"{kind.__name__} {number}", links=group)
        for kind in (tasks.AvoidObstacles, tasks.AvoidSelf)
        for number, group in enumerate(groups)
    ]
    others = [
        tasks.Aim(direction=START[:3, 2], priority="path"),
        tasks.FramePose(target=GOAL, weights=(0, 0, 0, 1, 1, 1)),
        tasks.JointPosition(target=ROBOT.home, weights=[0] * 3 + [1] * 6, priority="cost"),
    ]
    without = ["AvoidObstacles", "AvoidSelf", "YieldToPeople"]
    objective = ls.tasks.Objective(stamp=0, until=10**12, tasks=safety + others, scene=SCENE, without=without)
    assert len(objective.all_tasks) == 12
    return objective


def pink_step(rows):
    """Pink has one barrier for all pairs, which bounds the `rows` nearest."""
    anatomy = BODY._collision
    model, geometry = anatomy.model.copy(), anatomy.geometry.copy()
    model.lowerPositionLimit = np.maximum(ROBOT.lower, -1e3)
    model.upperPositionLimit = np.minimum(ROBOT.upper, 1e3)
    tip = model.frames[anatomy.frames[ROBOT.tip]]
    model.addFrame(pin.Frame("tool", tip.parentJoint, 0, tip.placement, pin.FrameType.OP_FRAME))
    model.velocityLimit = ROBOT.max_velocity.copy()
    for pair in anatomy.pairs:
        geometry.addCollisionPair(pin.CollisionPair(*pair))
    for each in SCENE.obstacles:
        shape = pin.GeometryObject(each.name, 0, pin.SE3(each.pose.copy()), solid(each.shape).geometry)
        index = geometry.addGeometryObject(shape)
        for piece in range(len(anatomy.pieces)):
            geometry.addCollisionPair(pin.CollisionPair(piece, index))
    configuration = pink.Configuration(model, model.createData(), ROBOT.home.copy(), collision_model=geometry)
    level, place = FrameTask("tool", 0.0, [10.0, 10.0, 0.0]), FrameTask("tool", 1.0, 0.0)
    posture = PostureTask(0.01)
    level.set_target(pin.SE3(GOAL))
    place.set_target(pin.SE3(GOAL))
    posture.set_target(ROBOT.home)
    barriers = [SelfCollisionBarrier(rows, gain=10.0, d_min=0.015)]

    def step(q):
        configuration.update(q)
        return pink.solve_ik(configuration, [level, place, posture], 0.004, "daqp", barriers=barriers)

    return step


def run(period):
    """Our microseconds for each step in motion, and the configurations."""
    objective, reading = our_objective(), ls.JointState(stamp=0, q=ROBOT.home, dq=0 * ROBOT.home)
    controller, times, path = Controller(ROBOT, period, reading), [], []
    for now in range(0, round(SECONDS * 1e9), round(period * 1e9)):
        took, command = timed(controller.step, now, reading, objective)
        reading = ls.JointState(stamp=now, q=command.q, dq=command.dq)
        if now and not controller.at_rest:
            times.append(took)
            path.append(command.q)
    assert not ls.tasks.unmet(objective, BODY, reading.q)
    return times, path


def timed(call, *arguments):
    start = time.thread_time()
    result = call(*arguments)
    return 1e6 * (time.thread_time() - start), result


def main():
    rounds = []
    for _ in range(ROUNDS):
        ours, path = run(0.004)
        theirs = [[timed(step, q)[0] for q in path] for step in (pink_step(8), pink_step(16))]
        rounds.append([run(0.002)[0], ours, *theirs])
    names = "liestream at 500 Hz", "liestream, solving at every step", "Pink, 8 nearest pairs", "Pink, 16 nearest pairs"
    named = {name: np.concatenate(times) for name, *times in zip(names, *rounds, strict=True)}
    peer = named[names[2]].mean()
    rows = [
        [name, *(f"{x:.0f}" for x in (t.mean(), *np.percentile(t, (50, 99, 100)))), f"{t.mean() / peer:.2f}"]
        for name, t in named.items()
    ]
    table(["Step, µs of CPU", "Mean", "Median", "99%", "Most", "Mean over Pink's with 8"], rows)
    ratio, slow = named[names[1]].mean() / peer, np.percentile(named[names[0]], 99)
    missed = [f"{ratio:.3f} of Pink's time"] * int(ratio > 0.5) + [f"{slow:.0f} µs at 500 Hz"] * int(slow > 2000)
    print(f"\nMISSED: {', '.join(missed)}" if missed else "\nBoth targets are met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
