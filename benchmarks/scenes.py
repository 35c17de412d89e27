"""Runs the simulated demos over many seeds on the virtual clock: `python -m benchmarks.scenes [SEEDS [GRAPH...]]`.

Each run is judged from the simulator's ground truth, as `liestream run` judges it, and every one must end well. By
default there are three seeds of each demo.
"""

import sys
import time

from liestream.demos.handover.world import SCENARIOS
from liestream.demos.loader import load_demo

DEMOS = (("pick", {}), ("pick", {"conveyor": True}), ("carry", {}), ("lamp", {}), ("follow-light", {}))
HANDOVERS = tuple(("handover", {"scenario": scenario}) for scenario in SCENARIOS)
REFUSALS = {"blocked": "no path", "ignoring": "no hand", "behind": "behind the gripper"}


def ended_well(options: dict, ok: bool, results: dict) -> bool:
    """A handover that cannot succeed is to end safely, with the object kept and the right reason."""
    if (words := REFUSALS.get(options.get("scenario"))) is None:
        return ok and results["success"]
    return results["safe"] and results["object_with"] == "robot" and words in (results["reason"] or "")


def main(seeds: int = 3, *only: str) -> int:
    """Prints each figure's range, and returns 1 if a run failed."""
    failures = 0
    for name, options in (*DEMOS, *HANDOVERS):
        if only and name not in only:
            continue
        runs, failed, began = [], [], time.process_time()
        for seed in range(seeds):
            demo = load_demo(name, {"seed": seed, **options})
            report = demo.graph.run(demo.duration, "virtual")
            if report.interrupted:
                return 1
            runs.append(demo.results() | {"seconds": round(report.duration, 2)})
            if not ended_well(options, report.ok, runs[-1]):
                failed.append(f"  seed {seed} FAILED: {report.causes} {runs[-1]}")
        each = (time.process_time() - began) / seeds
        print(f"{name} {options or ''}: {seeds - len(failed)} of {seeds} ended well, in {each:.1f} CPU s each")
        for figure in runs[0]:
            if values := [run[figure] for run in runs if isinstance(run[figure], float)]:
                print(f"  {figure}: {min(values)} to {max(values)}")
        print(*failed, sep="\n", flush=True)
        failures += len(failed)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2]), *sys.argv[2:]))
