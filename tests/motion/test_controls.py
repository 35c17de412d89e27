"""A task controller's `max_rate`, and its older name `speed`."""

import pickle
from dataclasses import FrozenInstanceError, asdict, replace
from pathlib import Path

import pytest

import liestream as ls
from liestream import tasks

DEFAULTS = {tasks.Follow: 0.5, tasks.Limit: 2.0, tasks.Hybrid: 0.5, tasks.Stopping: 2.0}
MAKERS = [*DEFAULTS, tasks.Follow.attractor]
RECORDING = Path(__file__).with_name("controls_with_speed.mcap")  # of `objectives(speed=0.3)`, by version 0.1.0


def objectives(**rate):
    graph = ls.Graph()
    stack = [tasks.FramePose(name=f"task {number}", control=make(**rate)) for number, make in enumerate(MAKERS)]
    graph.stream("objective", ls.op.objective(stack))
    return graph


@pytest.mark.parametrize("make", MAKERS)
def test_either_name_sets_both_attributes_and_max_rate_wins(make):
    assert make().max_rate == make().speed == DEFAULTS.get(make, 0.5)
    for control in make(max_rate=0.3), make(speed=0.3), make(speed=7.0, max_rate=0.3):
        assert control.max_rate == control.speed == 0.3
        assert control == make(speed=0.3)
        assert hash(control) == hash(make(speed=0.3))


@pytest.mark.parametrize(
    "control",
    [
        tasks.Follow(gain=2.0, lag=0.1, max_rate=9.0),
        tasks.Limit(width=0.3, max_rate=9.0),
        tasks.Hybrid(width=0.3, max_rate=9.0),
        tasks.Stopping(width=0.3, approach=1.0, max_rate=9.0),
    ],
)
def test_replace_takes_either_name_and_keeps_the_other_fields(control):
    assert replace(control) == pickle.loads(pickle.dumps(control)) == control
    for change in {"max_rate": 0.3}, {"speed": 0.3}, {"speed": 7.0, "max_rate": 0.3}:
        assert asdict(replace(control, **change)) == asdict(control) | {"speed": 0.3}
    with pytest.raises(FrozenInstanceError):
        control.max_rate = 1.0


def test_the_field_and_the_repr_stay_speed():
    assert [repr(kind(max_rate=0.3)) for kind in DEFAULTS] == [
        "Follow(gain=5.0, speed=0.3, lag=0.0)",
        "Limit(width=0.02, speed=0.3)",
        "Hybrid(width=0.1, speed=0.3)",
        "Stopping(width=0.1, speed=0.3, approach=0.0)",
    ]
    assert all("max_rate" not in asdict(kind()) | vars(kind(max_rate=0.3)) for kind in DEFAULTS)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("name", ["max_rate", "speed"])
@pytest.mark.parametrize("value", [0, -1.0, float("nan"), float("inf"), "fast"])
def test_a_bad_rate_is_refused_by_the_name_that_was_used(make, name, value):
    with pytest.raises(ls.InputError, match=f"{name} is a finite number"):
        make(**{name: value})


def test_a_recording_from_before_max_rate_replays_under_either_name():
    for name in ("max_rate", "speed"):
        report = objectives(**{name: 0.3}).replay(RECORDING, check=True)
        assert report.ok
        assert report.compared
    assert not objectives(max_rate=0.4).replay(RECORDING, check=True).ok
