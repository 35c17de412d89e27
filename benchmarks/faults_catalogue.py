"""The faults of `benchmarks.faults`. Each spoils what passes one place in the loop, for a while or for good."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import liestream as ls
from liestream.lie import se3

NS = 10**9
LATEST = 0.8  # seconds for which other faults can hold a spoilt frame back
MISLED = "the mount of|stated size is|is not on this arm"  # The blunders benchmark judges which of these is named.
NOT_FOLLOWING = "the arm is not following"


@dataclass(frozen=True)
class Kind:
    """`spoil(value, fault)` changes what passes `place`. If it ends the run, the report must match the pattern `words`.

    With `within` it lasts for good, must be in the report, and braking must begin at most that many seconds after it.
    """

    place: str
    spoil: Callable
    words: str | None = None
    within: float | None = None


class Fault:
    """One fault of an episode. `size` is from 0 to 1, and `fired` the second at which it first had an effect."""

    def __init__(self, name, random):
        self.name, self.kind, self.random = name, KINDS[name], np.random.default_rng(random.integers(2**32))
        self.start, self.size = random.uniform(0.5, 1.0), random.uniform()
        self.end = self.start + random.uniform(0.15, 0.8) if self.kind.within is None else math.inf
        self.direction = random.normal(size=6) / 6**0.5
        self.not_finite = random.choice([math.nan, math.inf, -math.inf])
        self.fired = self.first = self.now = None

    def apply(self, value, seconds):
        if not self.start <= seconds < self.end or (self.kind.place == "camera" and not value):
            return value
        self.now = seconds
        if self.fired is None:
            self.fired, self.first = seconds, value
        return self.kind.spoil(value, self)

    def one_of(self, values, value):
        """A copy with one entry replaced."""
        return np.where(np.arange(len(values)) == int(self.size * len(values)), value, values)


def raising(place, words, within=0.0):
    def spoil(*_):
        raise OSError(f"{place} broke")

    return Kind(place, spoil, words, within)


def frames(change, *ending):
    """Frames pass as a list of (seconds to wait, frame). `change` gives the fields to replace."""
    return Kind("camera", lambda due, f: [(wait, replace(frame, **change(frame, f))) for wait, frame in due], *ending)


def readings(change, *ending):
    return Kind("reading", lambda state, f: replace(state, **change(state, f)), *ending)


def delayed(seconds):
    return lambda due, f: [(wait + seconds(f), frame) for wait, frame in due]


def intention(f, size, field="twist"):
    now = round(f.now * NS)
    return ls.Feature(stamp=now, until=now + NS // 5, **{field: size * f.direction})


def overwritten(_, f):
    feature = intention(f, 0.01)
    feature.twist[int(6 * f.size)] = f.not_finite  # after the Feature's own check
    return feature


def displaced(share):
    return lambda pose, f: None if pose is None else pose @ se3.pose(*np.split(share(f) * f.direction, 2))


def lens(frame, **fields):
    return {"intrinsics": replace(frame.intrinsics, **fields)}


def turned_mount(told, f):
    turn = f.direction[:3] / np.linalg.norm(f.direction[:3]) * math.pi * (0.25 + 0.75 * f.size)
    return told | {"mount": told["mount"] @ se3.pose(rotvec=turn)}


def wrong_size(told, f):
    factor = (1.5 + 2 * f.size) ** np.sign(f.direction[0])
    return told | {"target": replace(told["target"], size=told["target"].size * factor)}


# What the servo is told wrongly from the start. An episode has one of these at most.
BLUNDERS = {
    "mount turned": Kind("told", turned_mount, MISLED),
    "mount inverted": Kind("told", lambda told, f: told | {"mount": se3.inverse(told["mount"])}, MISLED),
    "size wrong": Kind("told", wrong_size, MISLED),
}
KINDS = {
    "frames dropped": Kind("camera", lambda due, f: [each for each in due if f.random.uniform() > 0.3 + 0.7 * f.size]),
    "frames late": Kind("camera", delayed(lambda f: 0.05 + 0.5 * f.size)),
    "frames reordered": Kind("camera", delayed(lambda f: f.random.uniform(0, 0.25))),
    "frames repeated": Kind("camera", lambda due, f: due + delayed(lambda f: f.random.uniform(0, 0.2))(due, f)),
    "picture frozen, stamps fresh": frames(lambda frame, f: {"image": f.first[0][1].image}, "is frozen"),
    "picture is noise": frames(lambda frame, f: {"image": f.random.integers(256, size=(180, 240), dtype=np.uint8)}),
    "stamps shifted": frames(lambda frame, f: {"stamp": frame.stamp + round((f.size - 0.5) * 0.6 * NS)}),
    "stamps scattered": frames(lambda frame, f: {"stamp": frame.stamp + round(f.random.normal(0, 0.05) * NS)}),
    "stamps seconds off": frames(lambda frame, f: {"stamp": frame.stamp + round(f.direction[0] * 5 * NS)}),
    "stamps of the calendar": frames(lambda frame, f: {"stamp": 1_700_000_000 * NS}, "in the future", LATEST),
    "stamp not finite": frames(lambda frame, f: {"stamp": f.not_finite}, "whole nanoseconds", LATEST),
    "picture not finite": frames(lambda frame, f: {"image": np.full((180, 240), f.not_finite)}, "uint8", LATEST),
    "intrinsics not finite": frames(lambda frame, f: lens(frame, fx=f.not_finite), "intrinsics must be finite", 0.0),
    "intrinsics wrong": frames(lambda frame, f: lens(frame, fx=260 * 30 ** f.direction[0], distortion=f.direction[2:])),
    "camera stalls": Kind("camera", lambda due, f: []),
    "camera dies": Kind("camera", lambda due, f: [], "the camera has fallen silent", 1.0),
    "camera raises": raising("camera", "the camera failed: OSError: camera broke"),
    "target jumps": Kind("target", displaced(lambda f: 0.02 + 0.2 * f.size)),
    "target shakes": Kind("target", displaced(lambda f: f.random.normal(0, 0.03))),
    "target flees": Kind("target", displaced(lambda f: 2 * f.size * (f.now - f.start))),
    "target hidden": Kind("target", lambda pose, f: None),
    "q not finite": readings(lambda state, f: {"q": f.one_of(state.q, f.not_finite)}, "the joint reading's q", 0.0),
    "dq not finite": readings(lambda state, f: {"dq": f.one_of(state.dq, f.not_finite)}, "joint reading's dq", 0.0),
    "q too short": readings(lambda state, f: {"q": state.q[1:]}, "the joint reading's q has shape", 0.0),
    "q jumps": readings(lambda state, f: {"q": state.q + f.one_of(0 * state.q, 4.0)}, NOT_FOLLOWING, 0.04),
    "q noisy": readings(lambda state, f: {"q": state.q + f.random.uniform(-0.02, 0.02, len(state.q))}),
    "dq wild": readings(lambda state, f: {"dq": f.random.normal(0, 10 ** (6 * f.size), len(state.q))}),
    "reading's stamp not finite": readings(lambda state, f: {"stamp": f.not_finite}, "joint reading's stamp", 0.0),
    "reading from the future": readings(lambda state, f: {"stamp": state.stamp + NS}, "in the future", 0.0),
    "readings stutter": Kind("reading", lambda state, f: f.first if f.now < f.fired + 0.04 else state),
    "readings stall": Kind("reading", lambda state, f: f.first, "the joint reading is stale", 0.15),
    "readings frozen, stamps fresh": readings(lambda state, f: {"q": f.first.q}, NOT_FOLLOWING),
    "read raises": raising("reading", "reading the arm failed: OSError: reading broke"),
    "arm stalls": Kind("command", lambda command, f: f.first, NOT_FOLLOWING),
    "write raises": raising("command", "could not be braked: OSError: command broke"),
    "stop raises": raising("stop", "failed: OSError: stop broke", math.inf),
    "intention wild": Kind("intention", lambda _, f: intention(f, f.random.normal(0, 1))),
    "intention races": Kind("intention", lambda _, f: intention(f, 10 ** (4 * f.size), "velocity")),
    "intention huge": Kind(
        "intention", lambda _, f: intention(f, 10 ** (300 * f.size**4)), "too large|infinity|millimetres"
    ),
    "intention not finite": Kind("intention", lambda _, f: intention(f, f.not_finite), "NaN or infinity", 0.0),
    "intention overwritten": Kind("intention", overwritten, "NaN or infinity", 0.0),
    "operator raises": raising("intention", "failed: OSError: intention broke"),
    "ticks late": Kind("clock", lambda late, f: late + (f.random.uniform() < 0.2) * f.random.uniform(0, 0.019)),
    "loop stalls": Kind("clock", lambda late, f: late + (f.now == f.fired) * 0.025 * 20**f.size),
    "loop stalls often": Kind("clock", lambda late, f: late + (f.random.uniform() < 0.05) * f.random.uniform(0, 0.06)),
    "speed lowered": Kind("speed", lambda speed, f: min(speed, 0.005 * 30**f.size)),
    "speed zero": Kind("speed", lambda speed, f: min(speed, 0.0)),
    "speed flickers": Kind("speed", lambda speed, f: min(speed, f.random.uniform(0, 0.1))),
    "speed not a number": Kind("speed", lambda speed, f: math.nan, "a speed limit is a number", 0.0),
    "listener raises": raising("listener", "OSError: listener broke"),
    **BLUNDERS,
}
