"""A few episodes of the campaign in benchmarks/faults.py, and proof that its judge can fail."""

from dataclasses import replace

import pytest

from benchmarks import faults
from benchmarks.faults_catalogue import KINDS

EPISODES = {
    1: ["frames dropped", "frames reordered", "frames repeated", "frames late"],
    14: ["stamps shifted", "stamps scattered", "dq wild", "target shakes"],
    15: ["camera dies", "target jumps"],
    17: ["picture frozen, stamps fresh", "readings stutter", "q noisy"],
    21: ["q not finite", "intention wild"],
    23: ["q too short", "target flees"],
    24: ["q jumps", "intrinsics wrong"],
    27: ["reading's stamp not finite"],
    30: ["readings stall", "stop raises"],
    33: ["arm stalls", "picture is noise"],
    34: ["write raises"],
    37: ["intention races"],
    40: ["intention overwritten"],
    45: ["operator raises"],
    42: ["listener raises"],
    43: ["loop stalls often", "speed flickers", "target flees"],
    44: ["ticks late", "loop stalls", "speed not a number"],
}


@pytest.mark.filterwarnings("ignore:invalid value")  # of an infinity on its way to the check that names it
@pytest.mark.parametrize("seed", EPISODES)
def test_no_fault_makes_a_command_exceed_a_limit(seed):
    verdict = faults.play(seed, EPISODES[seed])
    assert verdict.breaches + verdict.mistakes == []
    assert any(verdict.fired.values())


def test_without_the_guard_the_judge_finds_breaches():
    assert {"acceleration", "jerk"} <= set(faults.play(42, ["listener raises"], without="the guard").breaches)


@pytest.mark.parametrize(
    ("seed", "names", "without", "breaches"),
    [
        (214, ["target flees", "speed zero"], "limits in space", {"space", "tool speed", "lowered speed"}),
        (214, ["target flees", "speed zero"], "the limiter", set()),
        (214, ["ticks late", "loop stalls"], "true time", {"tool speed"}),
    ],
)
def test_the_checks_in_space_and_time_are_needed_and_the_guard_alone_suffices(seed, names, without, breaches):
    found = set(faults.play(seed, names, without).breaches)
    assert found >= breaches if breaches else not found


def test_the_judge_finds_a_fault_that_is_neither_named_nor_stopped(monkeypatch):
    monkeypatch.setitem(KINDS, "q not finite", replace(KINDS["q not finite"], spoil=lambda state, _: state))
    unnamed, unstopped = faults.play(21, ["q not finite"]).mistakes
    assert "is not named" in unnamed
    assert "moved until" in unstopped
