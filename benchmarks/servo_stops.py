"""False stops in ten simulated minutes of real hands' motion in each preset.

    python -m benchmarks.servo_stops [tuning] [held-out] [--only PRESET] [--seconds S] [--render]

The recordings of servo_hands.py are played forwards and backwards, at 0.15 to 0.5 of their size, in random axes and
within the arm's reach. Nothing is wrong but the preset's flaws, so every fault and every incident is a false stop,
except that the marker may really be lost from sight, which is counted apart. After a fault a new run plays the
remaining time. The marker's corners are projected unless you ask for rendering, which takes several times longer.

The target is no false stop, with the marker in sight for 99% of the time, since an arm that has lost it proves nothing.
"""

import argparse
import sys
from collections import Counter

from benchmarks.common import table
from benchmarks.servo_cell import Case, Cell
from benchmarks.servo_hands import GROUPS, round_trips
from liestream.sim.flaws import PRESETS

HEADER = "Cell", "Seconds", "False stops", "Marker lost, times", "For seconds", "Warnings", "Target"
LOST, MOST_LOST = "is lost from sight", 0.01


def row(preset, calibrated, clips, seconds, rendered):
    stops, warnings, losses, played, runs = Counter(), set(), [], 0.0, 0
    while (left := seconds - played) > 1:
        case = Case(PRESETS[preset], round_trips(clips, left, seed=runs), left, rendered=rendered)
        report = Cell(case).servo(calibrated)
        lost = [incident for incident in report.incidents if LOST in incident.cause]
        losses += [(report.duration if incident.end is None else incident.end) - incident.start for incident in lost]
        stops.update([*report.faults[:1], *(incident.cause for incident in report.incidents if incident not in lost)])
        warnings.update(report.warnings)
        played, runs = played + max(report.duration, 1), runs + 1
    name = preset + ", calibrated" * calibrated
    for text in [*(f"{count} x {cause}" for cause, count in stops.items()), *sorted(warnings)]:
        print(f"{name}: {text}", file=sys.stderr)
    met = not stops and sum(losses) <= MOST_LOST * seconds
    figures = f"{played:.0f}", stops.total(), len(losses), f"{sum(losses):.1f}", len(warnings)
    return name, *figures, "met" if met else "MISSED"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--only", choices=list(PRESETS))
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--render", action="store_true")
    parser.add_argument("--uncalibrated", action="store_true", help="leave out the rows with a calibration")
    asked, missed = parser.parse_args(), []
    if not set(asked.groups) <= set(GROUPS) or not asked.seconds > 1:
        parser.error(f"the groups are {', '.join(GROUPS)}, and the seconds are more than 1")
    clips = [clip for group in asked.groups or GROUPS for clip in GROUPS[group]]

    def measured():
        for preset in [asked.only] if asked.only else PRESETS:
            for calibrated in (False,) if preset == "perfect" or asked.uncalibrated else (False, True):
                cells = row(preset, calibrated, clips, asked.seconds, asked.render)
                missed.append(cells[-1] != "met")
                yield cells

    table(HEADER, measured())
    return any(missed)


if __name__ == "__main__":
    sys.exit(main())
