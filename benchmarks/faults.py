"""Seeded servo episodes with random faults: `python -m benchmarks.faults [COUNT [FIRST]] [--processes N]`.

Each episode runs `ls.graphs.visual_servo` on the virtual clock for 1.8 s, with a random arm, period, lag, limits,
start (ordinary, at joint limits or singular), camera, law and profile, and one to four faults of faults_catalogue.py.
Two in three have limits in space, from faults_space.py, one in two has the flaws of a preset, and one in six is told a
wrong mount or size. The ticks are paced as on the live clock, so that a fault can delay them.
faults_judge.py says what must hold.

Some episodes are run again without each of the checks, to show that the judge can fail. Without the limiter, which
eases the arm along its limits in space, the guard alone must still keep them.
"""

import argparse
import heapq
import itertools
import logging
import math
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import get_context
from typing import NamedTuple
from unittest.mock import patch

import cv2
import numpy as np
from reactivex import operators as ops
from scipy.optimize import minimize

import liestream as ls
from benchmarks.common import table
from benchmarks.faults_catalogue import BLUNDERS, KINDS, NS, Fault
from benchmarks.faults_judge import MOVING, judge
from benchmarks.faults_space import draw_limits
from liestream.lie import se3
from liestream.motion.safety.guard import Guard
from liestream.robots.robot import description_of, robot_from
from liestream.runtime.pacing import Pacer
from liestream.runtime.virtual import VirtualRunner
from liestream.transport.ipc.child_process import ONE_THREAD
from tests.data import ARMS, ROOT

SECONDS, AGAIN = 1.8, 20
MARKER = ls.Marker("36h11", id=0, size=0.06)
LENS = ls.Intrinsics(width=240, height=180, fx=220, fy=220, cx=119.5, cy=89.5)
MOUNT, GOAL = se3.pose((0, -0.05, 0.04)), se3.pose((0, 0, 0.25), (math.pi - 0.35, 0, 0))
URDFS = {name: (ROOT.parent / "shared/data/robots" / path, tip) for name, (path, tip) in ARMS.items()}
ROBOTS = ("ur5e", "ur5e", "panda", "panda", "fr3", "iiwa14", "gen3", "so101")


@cache
def robot_named(name):
    if name in ("ur5e", "panda"):
        return getattr(ls.Robot, name)()
    return ls.Robot.from_urdf(*URDFS[name]) if URDFS[name][0].exists() else ls.Robot.ur5e()


def draw_robot(random):
    """Half have the maker's limits, and half random ones that differ from joint to joint."""
    robot = robot_named(random.choice(ROBOTS))
    if random.uniform() < 0.5:
        return robot
    limits = {"max_acceleration": (2, 40), "max_jerk": (20, 5000), "max_velocity": (0.3, 3)}
    drawn = {name: np.exp(random.uniform(*np.log(span), robot.dof)).tolist() for name, span in limits.items()}
    return robot_from(description_of(robot) | drawn)


def draw_start(robot, random):
    start = np.clip(robot.home + random.normal(0, 0.3, robot.dof), robot.lower, robot.upper)
    kind = random.choice(["ordinary", "at limits", "singular"])
    if kind == "at limits":
        for joint in random.choice(np.flatnonzero(np.isfinite(robot.lower)), 2, replace=False):
            gap = random.choice([0, 0.003, 0.05])
            start[joint] = random.choice([robot.lower[joint] + gap, robot.upper[joint] - gap])
    elif kind == "singular":
        bounds = np.column_stack([robot.lower, robot.upper])
        weakest = lambda q: np.linalg.svd(robot.jacobian(q), compute_uv=False)[-1] ** 2  # noqa: E731
        start = minimize(weakest, start, bounds=bounds, options={"maxiter": 30}).x
    return start


def on_a_count(start, robot, counts):
    """The nearest start that encoders read exactly, since the judge takes the first step to be from the true one."""
    if not counts:
        return start
    step = math.tau / counts
    return step * np.clip(np.round(start / step), np.ceil(robot.lower / step), np.floor(robot.upper / step))


class Arm(ls.sim.Arm):
    def __init__(self, robot, start, spoil, **options):
        super().__init__(robot, start, **options)
        self.spoil, self.sent, self.calls, self.seconds = spoil, [], [], 0.0

    def read(self, now):
        self.seconds = now / NS
        return self.spoil("reading", super().read(now), self.seconds)

    def write(self, command):
        self.calls.append("write")
        self.sent.append(command)
        super().write(self.spoil("command", command, self.seconds))

    def stop(self):
        self.calls.append("stop")
        self.spoil("stop", None, self.seconds)

    def close(self):
        self.calls.append("close")


class Camera(ls.sim.Camera):
    def __init__(self, *arguments, spoil, **options):
        super().__init__(*arguments, intrinsics=LENS, **options)
        self.spoil, self.waiting, self.order = spoil, [], itertools.count()

    def read(self, now):
        if frame := super().read(now):
            for wait, each in self.spoil("camera", [(0.0, frame)], now / NS):
                heapq.heappush(self.waiting, (now + wait * NS, next(self.order), each))
        return heapq.heappop(self.waiting)[2] if self.waiting and self.waiting[0][0] <= now else None


class NoGuard(Guard):
    """Sends whatever velocity is wanted, and stops dead."""

    def __init__(self, limits, period, start):
        super().__init__(limits, period, start)
        self.period = period

    def move(self, wanted, synchronised=True):
        self.q, self.dq = [q + v * self.period for q, v in zip(self.q, wanted, strict=True)], list(wanted)

    def brake(self):
        self.dq = [0.0] * len(self.q)


class Episode:
    """`names` chooses the faults instead of the seed. Unless `told`, only the judge knows the limits in space."""

    def __init__(self, seed, names=None, told=True):
        random = np.random.default_rng(seed)
        cell = np.random.default_rng([seed, 2])
        flaws = "perfect" if names or cell.uniform() < 0.5 else str(cell.choice(["cobot", "webcam", "hobby"]))
        blunders = [Fault(str(cell.choice(list(BLUNDERS))), cell)] if not names and cell.uniform() < 1 / 6 else []
        self.robot, self.speed = draw_robot(random), random.choice([1.0, 1.0, 0.5, 0.1])
        self.arm = arm = Arm(
            self.robot,
            on_a_count(draw_start(self.robot, random), self.robot, ls.sim.Flaws.preset(flaws).counts),
            self.spoil,
            period=random.choice([0.001, 0.002, 0.004, 0.008, 0.02], p=[0.05, 0.15, 0.3, 0.3, 0.2]),
            delay=random.uniform(0, 0.03),
            lag=random.uniform(0, 0.04),
            flaws=flaws,
            seed=seed,
        )
        limited = seed % 3 > 0
        self.limits = draw_limits(self.robot, arm.start, np.random.default_rng([seed, 1])) if limited else ls.Limits()
        fixed, held = random.uniform() < 0.2, MOUNT @ GOAL
        tip, away = self.robot.pose(arm.start), se3.pose(random.normal(0, 0.025, 3), random.normal(0, 0.1, 3))
        sizes, rates = random.normal(0, np.repeat([0.04, 0.08], 3)), random.uniform(1, 4, 6)

        def marker(t):
            if fixed:
                return self.spoil("target", self.robot.pose(arm.joints_at(round(t * NS))) @ held, t)
            return self.spoil("target", tip @ held @ away @ se3.pose(*np.split(sizes * np.sin(rates * t), 2)), t)

        mount = tip @ MOUNT @ away if fixed else MOUNT
        timing = {
            "fps": random.choice([10, 15, 30]),
            "latency": max(random.uniform(0.02, 0.15), 0.03 * (flaws != "perfect")),
        }
        carrier, stated = None if fixed else arm, {"target": MARKER, "mount": mount}
        camera = Camera({MARKER: marker}, mount, carrier, spoil=self.spoil, seed=seed, flaws=flaws, **timing)
        for blunder in blunders:
            stated = blunder.apply(stated, blunder.start)
        hand = ls.sources.sensor(Hand(), "hand").pipe(ops.map(partial(self.spoil, "intention", None)), ops.filter(bool))
        self.graph = ls.graphs.visual_servo(
            self.robot.with_limits(self.limits) if told and limited else self.robot,
            arm,
            camera,
            **stated,
            goal=GOAL,
            fixed=fixed,
            law=random.choice(["position", "position", "image"]),
            profile=random.choice(["minimum-jerk", "s-ramp", "trapezoid", "constant"]),
            intentions=[hand],
            speed=self.speed,
        )
        self.graph["joints"].subscribe(lambda _: self.spoil("listener", None, arm.seconds))
        # Lasting faults are drawn less often, since they cut the others short.
        odds = np.array([(kind.place != "told") * (1.0 if kind.within is None else 0.4) for kind in KINDS.values()])
        drawn = random.choice(list(KINDS), random.choice([1, 1, 2, 3, 4]), replace=False, p=odds / odds.sum())
        self.faults = [Fault(str(name), random) for name in names or drawn] + blunders
        # The most urgent acts last, so that no other hides it.
        self.faults.sort(key=lambda fault: -math.inf if fault.kind.within is None else -fault.kind.within)
        self.speed_limits = []  # the second from which each held, and its m/s
        if any(fault.kind.place == "speed" for fault in self.faults):
            speeds = ls.sources.sensor(Hand(), "watcher").pipe(ops.map(self.speed_limit))
            self.graph.limit_speed(arm, speeds) if told else self.graph.stream("ignored", speeds)

    def speed_limit(self, seconds):
        self.speed_limits.append((seconds, self.spoil("speed", math.inf, seconds)))
        return self.speed_limits[-1][1]

    def spoil(self, place, value, seconds):
        for fault in self.faults:
            if fault.kind.place == place:
                value = fault.apply(value, seconds)
        return value


class Hand:
    """Gives the time in seconds, at 20 Hz."""

    period, due = 0.05, 0

    def open(self):
        pass

    def read(self, now):
        if now < self.due:
            return None
        self.due += self.period * NS
        return now / NS

    def close(self):
        pass


class PacedRunner(VirtualRunner):
    """Ticks when the live clock's pacer says, and as much later as the faults make it."""

    pacer = None

    def _due(self, name):
        arm = self._session.spec.arms[name].drive.arm
        if self.pacer:
            self.pacer.advance(self.now, self.now, self._motors[name].load)
        self.pacer = self.pacer or Pacer(arm.period, 0)
        self.now = self.pacer.due + round(arm.spoil("clock", 0.0, self.pacer.due / NS) * NS)
        return self.now


class Ablation(NamedTuple):
    """What is patched out, whether the graph is `told` its limits in space, and the breaches that this must cause."""

    patches: dict
    told: bool
    breaches: set


ABLATIONS = {
    "the guard": Ablation({"liestream.motion.controller.Guard": NoGuard}, False, {"acceleration", "jerk"}),
    "limits in space": Ablation({}, False, {"space", "tool speed", "lowered speed"}),
    "true time": Ablation(
        {"liestream.motion.controller.longest_gap": lambda _: math.inf, "liestream.runtime.motor.Motor.load": 0.0},
        True,
        {"velocity", "tool speed", "acceleration", "jerk"},
    ),
    "the limiter": Ablation({"liestream.motion.space_keeper.SpaceLimiter.limit": lambda _, v, *__: v}, True, set()),
}


def play(seed, names=None, without=None):
    patches, told, _ = ABLATIONS[without] if without else ({}, True, None)
    episode = Episode(seed, names, told)
    with patch.dict("liestream.runtime.graph._RUNNERS", virtual=PacedRunner), ExitStack() as patched:
        for name, stand_in in patches.items():
            patched.enter_context(patch(name, stand_in))
        return judge(seed, episode, episode.graph.run(SECONDS, "virtual"))


def concerns(without, verdict):
    """Whether this check had anything to do in an episode."""
    if without == "true time":
        return any(KINDS[name].place == "clock" for name in verdict.fired)
    return without == "the guard" or verdict.limited


def quieten():
    logging.getLogger("liestream").disabled = True
    np.seterr(all="ignore")  # infinities are sent in on purpose
    cv2.setNumThreads(1)


def main(count, first, processes):
    if absent := sorted({name for name in ROBOTS[4:] if not URDFS[name][0].exists()}):
        print(f"The URDFs of {', '.join(absent)} are absent; the UR5e stands in for them.")
    began, seeds, verdicts = time.monotonic(), range(first, first + count), []
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(processes, get_context("spawn"), quieten) as pool:
        for verdict in pool.map(play, seeds):
            verdicts.append(verdict)
            if wrong := verdict.breaches + verdict.mistakes:
                print(f"seed {verdict.seed} ({', '.join(verdict.fired)}): {'; '.join(wrong)}", flush=True)
        again = {}
        for without in ABLATIONS:
            chosen = [verdict.seed for verdict in verdicts if concerns(without, verdict)][: max(count // 25, AGAIN)]
            again[without] = list(pool.map(partial(play, without=without), chosen))
    fired = Counter(name for verdict in verdicts for name in verdict.fired)
    moving = Counter(name for verdict in verdicts for name, moved in verdict.fired.items() if moved)
    table(("Fault", "Fired", "While the arm moved"), [(name, fired[name], moving[name]) for name in KINDS])
    breached, mistaken, limited, held = (
        sum(bool(getattr(each, what)) for each in verdicts) for what in ("breaches", "mistakes", "limited", "held")
    )
    loads = ", ".join(f"{name} {max(each.loads[name] for each in verdicts):.4f}" for name in verdicts[0].loads)
    print(f"\n{count} episodes, {sum(each.commands for each in verdicts)} commands, {time.monotonic() - began:.0f} s")
    print(f"Faults fired: {fired.total()}, of which {moving.total()} while a joint moved at over {MOVING} rad/s")
    print(f"Episodes with limits in space or a lowered speed: {limited}, of which these held the arm back in {held}")
    print(f"Greatest share of a limit: {loads}")
    print(f"Episodes with a command beyond a limit: {breached}; with a wrong ending or report: {mistaken}")
    as_expected = []
    for without, results in again.items():
        kinds, wanted = Counter(name for each in results for name in each.breaches), ABLATIONS[without].breaches
        caught = sum(any(name in wanted or not wanted for name in each.breaches) for each in results)
        print(f"Without {without}: {caught} of {len(results)} episodes have a command beyond a limit {dict(kinds)}")
        as_expected.append(bool(caught) == bool(wanted))
    return not breached and not mistaken and all(as_expected)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("count", nargs="?", type=int, default=5000)
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("--processes", type=int)
    sys.exit(not main(**vars(parser.parse_args())))
