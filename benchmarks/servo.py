"""The servo beside two baselines at their best, in perfect and flawed simulated cells.

    python -m benchmarks.servo [tuning] [held-out] [smooth] [--only WORD] [--fast]

The groups are the recorded hands of servo_hands.py, and sums of sines. Without any, all are run. The servo has its
defaults, and a calibrated one first had `ls.calibrate` move the same cell before a still marker. The baselines of
servo_baselines.py have their knobs swept on the very case that is scored, which at first takes a minute or two each.

The error is the true marker's distance from its goal, and the shake is the commanded acceleration, both from 2 s on.
The target is to be as close as the better baseline, with no greater a worst error and no more shake than the textbook
law, and never to stop. On sines in a perfect cell it is to be six times closer than the textbook law as well.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np

import liestream as ls
from benchmarks.common import table
from benchmarks.servo_baselines import Kalman, Textbook, best
from benchmarks.servo_cell import Case, Cell
from benchmarks.servo_hands import GROUPS
from liestream.sim.flaws import PRESETS

HEADER = "Case", "Law", "RMS, mm", "Worst, mm", "RMS, degrees", "Shake, rad/s²", "Textbook's error over it", "Target"
FLAWED = [name for name in PRESETS if name != "perfect"]
OTHER_ARMS = {"panda": "cobot", "iiwa14": "webcam", "gen3": "hobby"}
SMOOTH_LEAD = 6


def cases(group):
    """Each case's name, the case, and how many times closer than the textbook law it should be."""
    if group == "smooth":
        sway = Case(ls.sim.Flaws(), ls.sim.wander(np.eye(4)), 5)
        perfect = {
            "30 Hz camera, 60 ms late": sway,
            "swaying twice as fast": replace(sway, motion=ls.sim.wander(np.eye(4), hertz=0.7)),
            "15 Hz camera, 150 ms late": replace(sway, flaws=ls.sim.Flaws(latency=0.15), fps=15),
            "an arm that lags by 50 ms": replace(sway, flaws=ls.sim.Flaws(delay=0.02, lag=0.03)),
        }
        yield from ((f"perfect, ur5e, {name}", case, SMOOTH_LEAD) for name, case in perfect.items())
        yield from ((f"{cell}, ur5e", replace(sway, flaws=PRESETS[cell], seconds=8), 1) for cell in FLAWED)
        return
    for number, clip in enumerate(GROUPS[group]):
        others = [] if number else OTHER_ARMS.items()
        for robot, cell in [*(("ur5e", cell) for cell in PRESETS), *others]:
            yield f"{cell}, {robot}, {clip}", Case(PRESETS[cell], clip.motion(), clip.seconds, robot), 1


def rows(name, case, lead, calibrate):
    """Ours, and then the baselines."""
    (textbook, textbook_knobs), (kalman, kalman_knobs) = best(case, Textbook), best(case, Kalman)

    def figures(score):
        return *(f"{value:.2f}" for value in score), f"{textbook.mm / score.mm:.1f}"

    for calibrated in (False, True) if calibrate and case.flaws in map(PRESETS.get, FLAWED) else (False,):
        cell = Cell(case)
        report, ours = cell.servo(calibrated), cell.score()
        misses = {
            "error": ours.mm > min(textbook.mm / lead, kalman.mm),
            "worst": ours.worst > textbook.worst,
            "shake": ours.shake > textbook.shake,
            **dict.fromkeys(report.causes, True),
        }
        verdict = "MISSED: " + "; ".join(filter(misses.get, misses)) if any(misses.values()) else "met"
        yield "" if calibrated else name, "Ours, calibrated" if calibrated else "Ours", *figures(ours), verdict
    for law, score, knobs in (("Kalman", kalman, kalman_knobs), ("Textbook", textbook, textbook_knobs)):
        yield "", f"{law} ({', '.join(f'{knob} {value}' for knob, value in knobs.items())})", *figures(score), ""


def main():
    groups = [*GROUPS, "smooth"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(groups))
    parser.add_argument("--only", default="", metavar="WORD", help="only the cases whose names have this in them")
    parser.add_argument("--fast", action="store_true", help="project the marker's corners instead of rendering it")
    parser.add_argument("--uncalibrated", action="store_true", help="leave out the rows with a calibration")
    asked, missed = parser.parse_args(), []
    if not set(asked.groups) <= set(groups):
        parser.error(f"the groups are {', '.join(groups)}")

    def measured(group):
        for name, case, lead in cases(group):
            if asked.only in name:
                for row in rows(name, replace(case, rendered=not asked.fast), lead, not asked.uncalibrated):
                    missed.append(row[-1].startswith("MISSED"))
                    yield row

    for group in asked.groups or groups:
        print(f"\n{group}\n")
        table(HEADER, measured(group))
    return any(missed) if missed else f"no case has {asked.only!r} in its name"


if __name__ == "__main__":
    sys.exit(main())
