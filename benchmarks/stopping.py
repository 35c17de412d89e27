"""How soon an arm rests after its graph, its perception or its link is gone: `python -m benchmarks.stopping`.

A simulated UR5e turns its base at nearly its velocity limit, and notes the machine's time of every command. Then the
graph's process gets SIGKILL; or a placed stage's worker does; or, for an arm behind `liestream serve`, the link between
two new network namespaces goes down, which needs root and `ip`. The time runs from just before that to the last command
that moves. Each is done three times, and every command must keep the limits of velocity, acceleration and jerk.
"""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import table
from tests.bench import assert_kept_limits_and_rests
from tests.transport.served import PERIOD, ROBOT, NoNamespaces, cut_link, killed

ROUNDS, WANTED = 3, 0.7
CASES = {
    "The graph's process is killed": partial(killed, victim="graph"),
    "A placed stage's process is killed": partial(killed, victim="worker"),
    "A served arm's link is cut": cut_link,
}


def measured(case):
    with tempfile.TemporaryDirectory() as folder:
        speed, seconds, commands, stamps = case(Path(folder))
    assert_kept_limits_and_rests(commands, ROBOT, PERIOD, stamps)
    return speed, seconds


def main():
    rows, worst = [], 0
    for name, case in CASES.items():
        try:
            speeds, times = zip(*(measured(case) for _ in range(ROUNDS)), strict=True)
        except NoNamespaces as why:
            print(f"{name}: left out; {why}.\n")
            continue
        rows.append((name, f"{min(speeds):.2f}", f"{max(times):.2f}"))
        worst = max(worst, *times)
    table(("What happens", "From at least, rad/s", "At rest after at most, s"), rows)
    raise SystemExit(0 if worst < WANTED else f"an arm took more than {WANTED} s")


if __name__ == "__main__":
    main()
