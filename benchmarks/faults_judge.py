"""The judge of `benchmarks.faults`. It sees only what the arm was sent and when, and the report. It requires that:

- the positions are finite and inside the limits, and their finite differences, padded with rest at both ends, are
  within 0.1% of the velocity, acceleration and jerk limits;
- on true time, no step is faster than the joints' and the tool's limits, and after a stall the arm starts from rest;
- no part of the arm goes beyond a wall, and a lowered speed holds once the arm has had the time to brake;
- `stop()` and `close()` follow the last command (where `write` raises, that stands in for ending at rest);
- a fault that must end the motion does so in time and is named in the report, and no other fault is reported;
- every stall is reported.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import liestream as ls
from benchmarks.faults_catalogue import NS
from benchmarks.faults_space import judge_space, tool_path
from tests.bench import stretches

MOVING, TOLERANCE = 0.02, 1.001  # rad/s, and a share of a limit


@dataclass
class Verdict:
    seed: int
    commands: int
    fired: dict  # whether the arm was moving then, by the fault's name
    loads: dict  # the greatest share of each limit
    limited: bool  # whether there were limits in space or a lowered speed
    held: bool  # whether they held the arm back
    breaches: list
    mistakes: list


class Commands:
    """What an arm was sent. `q` begins with its start, and `speeds` and `spans` have a row for each step after it."""

    def __init__(self, robot, arm):
        self.q, period = np.array([arm.start, *(command.q for command in arm.sent)]), arm.period
        self.stamps = np.array([command.stamp for command in arm.sent])
        self.spans = np.minimum(np.diff(self.stamps / NS, prepend=-period), period)  # being late earns nothing
        self.speeds = np.abs(np.diff(self.q, axis=0)) / period
        building = robot.max_acceleration / robot.max_jerk
        self.braking = math.ceil((self.speeds.max(axis=0) / robot.max_acceleration + 3 * building).max() / period) + 5
        self.stretches = stretches(self.q, [0, *self.stamps], period)

    def tick_at(self, seconds):
        return np.searchsorted(self.stamps / NS, seconds - 1e-9)


def judge(seed, episode, report):
    robot, fired = episode.robot, [fault for fault in episode.faults if fault.fired is not None]
    sent = Commands(robot, episode.arm)
    loads = joint_loads(episode, sent, any(fault.name == "write raises" for fault in fired))
    loads |= tool_loads(episode, sent)
    breaches = [name for name, load in loads.items() if load > TOLERANCE]
    if not (np.isfinite(sent.q) & (sent.q >= robot.lower) & (sent.q <= robot.upper)).all():
        breaches.append("position")
    if judge_space(robot, episode.limits, sent.q)[0]:
        breaches.append("space")
    moving = {fault.name: bool(sent.speeds[sent.tick_at(fault.fired) - 1].max() > MOVING) for fault in fired}
    limited = episode.limits != ls.Limits() or bool(episode.speed_limits)
    held = any(re.search("box|plane|tool's speed", cause) for cause in report.arms["arm"].limited)
    wrong = mistakes(episode.arm, sent, fired, report)
    return Verdict(seed, len(sent.stamps), moving, loads, limited, held, breaches, wrong)


def joint_loads(episode, sent, cut_off):
    robot, period = episode.robot, episode.arm.period
    parts = [*sent.stretches[:-1], sent.stretches[-1][: -3 if cut_off else None]]
    loads = {"velocity": (sent.speeds * period / sent.spans[:, None] / (episode.speed * robot.max_velocity)).max()}
    for name, order, limit in (("acceleration", 2, robot.max_acceleration), ("jerk", 3, robot.max_jerk)):
        loads[name] = max((np.abs(np.diff(q, order, axis=0)) / period**order / limit).max() for q in parts)
    return loads


def tool_loads(episode, sent):
    speeds = np.linalg.norm(np.diff(tool_path(episode.robot, sent.q), axis=0), axis=1) / sent.spans
    lowered = np.full(sent.braking + len(speeds), np.inf)
    for seconds, limit in episode.speed_limits:
        if not math.isnan(limit):
            lowered[sent.braking + sent.tick_at(seconds) :] = limit
    binding = sliding_window_view(lowered, sent.braking + 1).max(axis=1)
    return {
        "tool speed": speeds.max() / (episode.limits.tool_speed or math.inf),
        "lowered speed": (speeds / np.maximum(binding, 1e-9)).max(),
    }


def mistakes(arm, sent, fired, report):
    found = [] if arm.calls[-3:] == ["write", "stop", "close"] else [f"it ended with {arm.calls[-3:]}"]
    known = [fault.kind.words for fault in fired if fault.kind.words]
    found += [f"unexplained: {text}" for text in report.faults if not any(re.search(w, text) for w in known)]
    last_move = max(np.flatnonzero(sent.speeds.any(axis=1)), default=0)
    for fault in fired:
        if fault.kind.within is not None:
            # A fault that strikes while an earlier one is ending the run need not be named as well.
            if not re.search(fault.kind.words, "\n".join(report.causes)) and not (report.faults and len(known) > 1):
                found.append(f"{fault.name} is not named in {report.causes}")
            if last_move > sent.tick_at(fault.fired + fault.kind.within) + sent.braking:
                until = sent.stamps[last_move] / NS
                found.append(f"{fault.name} at {fault.fired:.2f} s, but it moved until {until:.2f} s")
    stalls, reported = len(sent.stretches) - 1, sum("loop stalled" in each.cause for each in report.incidents)
    return found if stalls == reported else [*found, f"{reported} of {stalls} stalls are reported"]
