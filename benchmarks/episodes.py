"""Seeded episodes with random goals among obstacles and people, judged by MuJoCo: `python -m benchmarks.episodes [N]`.

MuJoCo reads the URDF's joints itself, and measures the distances at every command. Only the shapes' sizes, and the
choice of the robot's own pairs, are shared. The UR5e and the Panda take turns, with four kinds of goal. Of N = 1,000
static episodes none may collide or break a limit, and in N / 5 with a person the arm must rest at every touch. A tenth
as many run without the safety tasks, to show that the episodes are dangerous.
"""

import sys
import time
from collections import Counter
from dataclasses import replace
from functools import cache

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

import liestream as ls
from benchmarks.common import table
from liestream.lie import se3
from liestream.messages import Box, Capsule, Obstacle, Scene, Sphere
from liestream.motion.controller import Controller
from liestream.robots.body import Body

FOREVER = 10**15
LASTING = 1.6  # s
SEEN = 0.05  # m, up to which MuJoCo reports a distance
TABLE = Obstacle("table", Box((3, 3, 0.1)), (0, 0, -0.05))
KINDS = ("ToolTarget", "JointCommand", "FramePose", "relaxed")


@cache
def body_of(name):
    return Body(getattr(ls.Robot, name)())


def add_geom(parent, name, shape, pose):
    kinds = mujoco.mjtGeom
    match shape:
        case Sphere(radius):
            kind, size = kinds.mjGEOM_SPHERE, (radius, 0, 0)
        case Capsule(radius, length):
            kind, size = kinds.mjGEOM_CAPSULE, (radius, max(length / 2, 1e-6), 0)
        case Box(sides):
            kind, size = kinds.mjGEOM_BOX, np.divide(sides, 2)
    quat = Rotation.from_matrix(pose[:3, :3]).as_quat(scalar_first=True)
    parent.add_geom(name=name, type=kind, size=size, pos=pose[:3, 3], quat=quat, contype=0, conaffinity=0)


@cache
def bare_spec(body):
    """The robot in MuJoCo, and for each of its shapes the number of joints that move it."""
    spec = mujoco.MjSpec.from_string(body.robot.urdf)
    spec.compiler.fusestatic, spec.compiler.boundmass, spec.compiler.boundinertia = False, 1e-3, 1e-6
    for geom in list(spec.geoms):
        spec.delete(geom)
    model = spec.compile()
    mujoco.mj_kinematics(model, data := mujoco.MjData(model))
    body.place(np.zeros(body.robot.dof))
    depths = {}
    for each in body.shapes():
        link = each.name.rpartition("/")[0]
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = data.body(link).xmat.reshape(3, 3), data.body(link).xpos
        add_geom(spec.body(link), each.name, each.shape, np.linalg.inv(pose) @ each.pose)
        depths[each.name] = int(model.body_jntadr[model.body(link).weldid[0]]) + 1
    return spec, depths


class Judge:
    """MuJoCo's least distance, up to `SEEN`. The last obstacle can be moved."""

    def __init__(self, body, obstacles, itself=True):
        spec, depths = bare_spec(body)
        spec, names = spec.copy(), list(depths)
        for each in obstacles:
            holder = spec.worldbody.add_body(mocap=True, pos=each.pose[:3, 3])
            add_geom(holder, each.name, each.shape, se3.pose(-each.pose[:3, 3]) @ each.pose)
            for name, depth in depths.items():
                if each is not TABLE or depth > 1:  # the robot stands on it
                    spec.add_pair(geomname1=name, geomname2=each.name, margin=SEEN)
        for first, second in body._collision.pairs if itself else ():
            spec.add_pair(geomname1=names[first], geomname2=names[second], margin=SEEN)
        self.model = spec.compile()
        self.data = mujoco.MjData(self.model)

    def distance(self, q, position=None):
        self.data.qpos[:] = q
        if position is not None:
            self.data.mocap_pos[-1] = position
        mujoco.mj_kinematics(self.model, self.data)
        mujoco.mj_collision(self.model, self.data)
        return min(self.data.contact.dist.tolist()) if self.data.ncon else SEEN


def broken_limits(positions, robot, period):
    q = np.array([positions[0]] * 3 + positions + [positions[-1]] * 3)
    loads = [
        (np.abs(np.diff(q, order, axis=0)) / period**order / limit).max()
        for order, limit in enumerate((robot.max_velocity, robot.max_acceleration, robot.max_jerk), 1)
    ]
    return max(loads) > 1.001 or not ((q >= robot.lower) & (q <= robot.upper)).all()


def random_goal(rng, robot, kind, stamp):
    """An Objective's fields. The goal may lie in an obstacle, under the table or in the robot itself."""
    q = np.clip(robot.home + rng.uniform(-1.5, 1.5, robot.dof), robot.lower, robot.upper)
    if kind == "JointCommand":  # stamped ahead, so that it lasts
        return q, {"motion": ls.JointCommand(stamp=stamp + 10**10, q=q, dq=0 * q)}
    pose, still = robot.pose(q), np.zeros(6)
    if kind == "ToolTarget":
        target = ls.ToolTarget(
            stamp=stamp, until=FOREVER, pose=pose, pivot=np.zeros(3), velocity=still, acceleration=still
        )
        return q, {"motion": target}
    tasks = [ls.tasks.FramePose(target=pose, control=ls.tasks.Follow(gain=8.0, max_rate=3.0))]
    return q, {"tasks": tasks, "relax": float(kind == "relaxed")}


def random_obstacles(rng, body, goals):
    """Up to four, some of them thin, on the tool's way to the goals."""
    robot, obstacles = body.robot, [TABLE]
    for number in range(12):
        on_way = robot.home + rng.uniform(0.3, 1) * (goals[number % len(goals)] - robot.home)
        pose = se3.pose(robot.pose(on_way)[:3, 3] + rng.normal(0, 0.08, 3), rng.normal(0, 1, 3))
        shapes = Sphere(rng.uniform(0.01, 0.12)), Capsule(rng.uniform(0.005, 0.05), 0.5), Box(rng.uniform(0.01, 0.3, 3))
        obstacle = Obstacle(f"obstacle {number}", shapes[rng.integers(3)], pose)
        stamped = replace(obstacle, stamp=0)  # so that it is measured against the robot's foot too
        if len(obstacles) < 5 and body.clearance(robot.home, Scene(0, [stamped])) > 0.035:
            obstacles.append(obstacle)
    return obstacles


def static_episode(seed, safe=True):
    """One goal, replaced by another in full flight, and then a stop."""
    rng = np.random.default_rng(seed)
    body, kind = body_of(("ur5e", "panda")[seed // 4 % 2]), KINDS[seed % 4]
    robot, period, switch = (
        body.robot,
        rng.choice((0.002, 0.008, 0.01, 0.02), p=(0.1, 0.2, 0.4, 0.3)),
        rng.uniform(0.4, 0.9),
    )
    goals = [random_goal(rng, robot, kind, round(t * 1e9)) for t in (0, switch)]
    obstacles = random_obstacles(rng, body, [q for q, _ in goals])
    scene = Scene(0, obstacles) if safe else None
    first, second = (
        ls.tasks.Objective(stamp=0, until=round(LASTING * 1e9), scene=scene, **fields) for _, fields in goals
    )
    reading = ls.JointState(stamp=0, q=robot.home, dq=0 * robot.home)
    controller, positions, held = Controller(robot, period, reading), [robot.home], False
    while (t := len(positions) * period) < LASTING or not controller.at_rest:
        command = controller.step(now := round(t * 1e9), reading, first if t < switch else second)
        reading = ls.JointState(stamp=now, q=command.q, dq=command.dq)
        positions.append(command.q)
        held |= "Avoid" in (controller.limited or "")
    judge = Judge(body, obstacles)
    least = min(map(judge.distance, positions))
    travel = float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())
    return least, {
        "collided": least <= 0,
        "limits": broken_limits(positions, robot, period),
        "held": held,
        "travel": travel,
    }


def people_episode(seed, safe=True):
    """A hand or a torso comes at the tool at up to 1.6 m/s. It is seen at 30 Hz, 40 ms late, and the arm lags."""
    rng = np.random.default_rng(seed)
    body, kind, period = body_of(("ur5e", "panda")[seed // 4 % 2]), KINDS[seed % 4], 0.008
    robot, shape = body.robot, (Sphere(0.06), Capsule(0.2, 1.2))[rng.integers(2)]
    bearing, speed = rng.uniform(0, 2 * np.pi), min(rng.uniform(0.8, 2.0), 1.6)
    places = [np.array([2 * np.cos(bearing), 2 * np.sin(bearing), rng.uniform(0.2, 0.8)])]
    arm = ls.sim.Arm(robot, period=period)
    arm.open()
    judge = Judge(body, [Obstacle("person", shape)], itself=False)
    controller, positions, truth = Controller(robot, period, arm.read(0)), [robot.home], [robot.home]
    outcome = {"touched": False, "moving": False, "speed": 0.0}
    for tick in range(round(2.6 / speed / period) + 60):
        now = round(tick * period * 1e9)
        if tick % 70 == 0:
            fields = random_goal(rng, robot, kind, now)[1]
        if tick % 4 == 0 or tick % 70 == 0:
            seen = max(tick - tick % 4 - 5, 0)
            person = Obstacle("person", shape, places[seen], stamp=round(seen * period * 1e9), kind="person")
            scene = Scene(now, [TABLE, person] if safe else [TABLE], people_until=now + 10**8)
            objective = ls.tasks.Objective(stamp=now, until=FOREVER, scene=scene, **fields)
        arm.write(command := controller.step(now, reading := arm.read(now), objective))
        positions.append(command.q)
        truth.append(reading.q)
        if judge.distance(reading.q, places[-1]) <= 0:
            true_speed = np.abs(truth[-1] - truth[-2]).max() / period
            outcome["touched"], outcome["speed"] = True, max(outcome["speed"], true_speed)
            outcome["moving"] |= not controller.at_rest or true_speed > 1e-3
        travel = robot.pose(reading.q)[:3, 3] - places[-1]
        places.append(places[-1] + travel * min(speed * period / (np.linalg.norm(travel) + 1e-9), 1))
    while not controller.at_rest:
        positions.append(controller.brake(now).q)
    travel = float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())
    return outcome.pop("speed"), {**outcome, "limits": broken_limits(positions, robot, period), "travel": travel}


def summed(episode, count, safe):
    figures, total = [], Counter()
    for seed in range(count):
        figure, outcome = episode(seed, safe)
        figures.append(figure)
        total.update({key: float(value) for key, value in outcome.items()})
    return np.array(figures), total


def main(count):
    started, failures, rows = time.process_time(), 0, []
    for safe, n in ((True, count), (False, count // 10)):
        least, total = summed(static_episode, n, safe)
        failures += safe * (total["collided"] + total["limits"])
        counts = (int(total[key]) for key in ("collided", "limits", "held"))
        nearest = f"{1000 * least.min():.1f} (seed {least.argmin()})"
        rows.append(["on" if safe else "off", n, *counts, nearest, f"{total['travel'] / n:.2f}"])
    table(["Safety", "Episodes", "Collided", "Broke a limit", "Held back", "Nearest, mm", "Mean way, rad"], rows)
    rows = []
    for safe, n in ((True, count // 5), (False, count // 50)):
        speeds, total = summed(people_episode, n, safe)
        failures += safe * (total["moving"] + total["limits"])
        counts = (int(total[key]) for key in ("touched", "moving", "limits"))
        rows.append(["on" if safe else "off", n, *counts, f"{speeds.max():.1e}", f"{total['travel'] / n:.2f}"])
    print()
    table(["People", "Episodes", "Touched", "In motion", "Broke a limit", "Fastest, rad/s", "Mean way, rad"], rows)
    print(f"\n{time.process_time() - started:.0f} CPU seconds")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(max(int(sys.argv[1]), 50) if sys.argv[1:] else 1000))
