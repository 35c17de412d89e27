"""The watchdog on the loop, in seeded cells: `python -m benchmarks.blunders [PART ...] [--count N] [--first SEED]`.

- `blunders`: the servo is told or shown something wrong. It should stop, and name that cause and no other. An
  arm that carries the target out of sight holds instead. The target is a travel of at most 15 cm in nine runs of ten.
- `honest`: nothing is wrong, and the target moves in ways that might mislead the watchdog. Nothing may stop.
- `hands`: ten minutes of a recorded hand in each cell. Nothing may stop.

The arm, the cell's flaws, the frame rate and the layout are drawn too; see blunders_catalogue.py. Corners are
projected, and not rendered. Travel is the greatest distance of the tip from where it was when the blunder began.
"""

import argparse
import logging
import re
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.blunders_catalogue import BLUNDERS, CELLS, MOTIONS, NS, WORDS, Episode, Recording
from benchmarks.common import table

ROBOTS = ("ur5e", "ur5e", "panda", "fr3", "iiwa14", "gen3", "so101")
ENDS = ("Fault, right cause", "Fault, other cause", "Lost sight, right cause", "Lost sight", "Still running")
MOST_TRAVEL = 0.15  # metres, in nine runs of ten


@dataclass(frozen=True)
class Outcome:
    what: tuple
    truth: float
    fault: str
    travel: float
    pauses: tuple[tuple[float, float], ...]
    seconds: float
    lost: bool
    doubt: str

    @property
    def named(self):
        return {cause for cause, word in WORDS.items() if word in (self.fault or self.doubt)}

    @property
    def end(self):
        right = self.named == {BLUNDERS[self.what[3]]}
        return ENDS[not right] if self.fault else ENDS[2 + (not right)] if self.lost else ENDS[4]


def run(what, seconds, recording, **options):
    episode, places = Episode(*what, recording=recording), []
    graph = episode.build(**options)
    graph["joints"].subscribe(lambda state: places.append(state.q) if state.stamp >= episode.onset * NS else None)
    report = graph.run(episode.onset + seconds, "virtual")
    tips = np.array([episode.robot.pose(q)[:3, 3] for q in places[::3] or [episode.arm.start]])
    pauses = tuple((each.start, each.end or report.duration) for each in report.incidents if "pauses" in each.cause)
    travel = np.linalg.norm(tips - tips[0], axis=1).max()
    lost = any("lost" in cause for cause in report.causes)
    doubt = "; ".join(cause for cause in report.causes if "perhaps" in cause)
    return Outcome(what, episode.truth, "; ".join(report.faults), travel, pauses, report.duration, lost, doubt)


def draw(seed, misled):
    """The arguments of an Episode."""
    random = np.random.default_rng([seed, misled])
    cell, robot = str(random.choice(list(CELLS))), str(random.choice(ROBOTS))
    layout = str(random.choice(["wrist", "wrist", "wrist", "image", "views", "fixed"]))
    if not misled:
        return seed, cell, MOTIONS[seed % len(MOTIONS)], None, layout, robot
    blunder = list(BLUNDERS)[seed % len(BLUNDERS)]
    later = blunder.startswith(("frozen", "slips"))  # which matters only while the arm moves
    motion = str(random.choice(["sway", "hand", "conveyor", *([] if later else ["still"] * 3)]))
    return seed, cell, motion, blunder, "wrist" if later and layout == "fixed" else layout, robot


def blunders(seeds, recording):
    groups = defaultdict(list)
    for seed in seeds:
        outcome = run(draw(seed, True), 5.0, recording)
        groups[outcome.what[3]].append(outcome)
    everything = [each for outcomes in groups.values() for each in outcomes]
    cells = {f"all, {cell}": [each for each in everything if each.what[1] == cell] for cell in CELLS}
    rows = []
    for name, outcomes in (groups | cells | {"all": everything}).items():
        ends = Counter(each.end for each in outcomes)
        travel = np.percentile([100 * each.travel for each in outcomes] or [0], [50, 90, 100]).round().astype(int)
        error = misjudged([each for each in outcomes if each.end == ENDS[0]]) if name in groups else ""
        rows.append([name, len(outcomes), *(ends[end] for end in ENDS), ", ".join(map(str, travel)), error])
    table(["Blunder", "Runs", *ENDS, "Travel, cm: median, 90%, worst", "Median error of the figure"], rows)
    return np.percentile([each.travel for each in everything], 90) <= MOST_TRAVEL


def misjudged(outcomes):
    """How far the angle or the factor in the message is from the truth."""
    angles = [abs(int(m[1]) - each.truth) for each in outcomes if (m := re.search(r"(\d+) degrees", each.fault))]
    sizes = [float(m[1]) / each.truth for each in outcomes if (m := re.search(r"move ([\d.e+]+) times", each.fault))]
    if sizes:
        return f"{np.median(np.abs(np.subtract(sizes, 1))):.0%}"
    return f"{np.median(angles):.0f} degrees" if angles else ""


def false_alarms(title, groups):
    rows = []
    for name, outcomes in groups.items():
        pauses = [end - start for each in outcomes for start, end in each.pauses]
        seconds, stops = sum(each.seconds for each in outcomes), sum(bool(each.fault) for each in outcomes)
        rows.append([name, len(outcomes), round(seconds), stops, len(pauses), f"{sum(pauses) / seconds:.2%}"])
    table([title, "Runs", "Seconds", "Stops", "Pauses", "Share of the time paused"], rows)
    stopped = [each for outcomes in groups.values() for each in outcomes if each.fault]
    for each in stopped:
        print(each.what, each.fault)
    return not stopped


def honest(seeds, recording):
    groups = defaultdict(list)
    for seed in seeds:
        outcome = run(draw(seed, False), 5.0, recording)
        groups[outcome.what[2]].append(outcome)
    return false_alarms("The target", groups)


def hands(seeds, recording):
    groups = {cell: [run((seed, cell, "hand"), 60.0, recording) for seed in seeds[:10]] for cell in CELLS}
    return false_alarms("Cell", groups)


def main():
    parts = {"blunders": blunders, "honest": honest, "hands": hands}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts), help=", ".join(parts))
    parser.add_argument("--count", type=int, default=160, help="episodes of blunders, and of honest cells")
    parser.add_argument(
        "--first", type=int, default=20_000, help="the first seed; the lower ones have been used for tuning"
    )
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    logging.disable(logging.ERROR)
    seeds = range(given.first, given.first + given.count)
    results = [parts[name](seeds, Recording()) for name in given.parts]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
