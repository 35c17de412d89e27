"""Our planners beside OMPL's RRTConnect, over 20 seeds, with one checker, one resolution and one time limit.

    python -m benchmarks.planning [--seeds 20] [--first 0] [--limit 6] [--scenes shelf ...] [--planners eet ...]

Times are CPU seconds, and the runs share the machine's cores. A run that reaches the limit is unsolved, and enters the
medians with what it had spent by then: a median with ">" is a lower bound. RRTConnect's goal configurations are found
beforehand, free of charge. The wavefront's point queries are in EET's time, and are no checks of the robot. MuJoCo
judges every path at ten times the resolution. The two plain trees run on the open scene and the shelf, and on the
others if `--planners` names them.

It exits 1 if MuJoCo rejects a path; if at a wall or in the maze EET leaves a seed unsolved, or does not take less time
than RRTConnect and a fifth of its checks; or if on the shelf the task-space tree needs the joint-space tree's checks.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.common import table
from benchmarks.planning_scenes import SCENES, Judge
from liestream.planning import ompl_planners
from liestream.planning.collision_checker import Checker
from liestream.planning.goals import sample_goals
from liestream.planning.problem import Budget, OutOfTime
from liestream.planning.route import PLANNERS
from liestream.planning.search import Search
from liestream.planning.task_tree import goal_biased


def joint_tree(problem, checker, seed, budget):
    """The baseline: an RRT (LaValle, 1998) in joint space, with the same goal bias as the task-space tree."""
    search = Search(problem, checker, seed, budget, relax=1.0)
    return goal_biased(search, lambda: search.extend_joints(search.uniform()))


VARIANTS = PLANNERS | {
    "joint-tree": joint_tree,
    "eet/plain": partial(PLANNERS["eet"], repel=False),
    "task-tree/strict": partial(PLANNERS["task-tree"], relax=0.0),
    "task-tree/edges": partial(PLANNERS["task-tree"], weights="edges"),
}
PEER = "rrt-connect"
ROOMY = ("open", "shelf")
HEADER = "scene", "planner", "solved", "verified", "checks", "s", "worst s", "peer's checks / ours", "time, likewise"


class Cell(NamedTuple):
    """One planner in one scene. `checks` and `seconds` are medians."""

    unsolved: int
    rejected: int
    checks: float
    seconds: float


@cache
def judge_of(scene):
    return Judge(SCENES[scene]())


def run(scene, name, seed, limit):
    """Whether it found a path, whether MuJoCo accepts that, the checks, and the seconds."""
    judge = judge_of(scene)
    problem, checker = judge.problem, Checker(judge.problem)
    goals = sample_goals(problem, Checker(problem), seed, Budget()) if name in (PEER, "trrt") else None
    with patch.object(ompl_planners, "sample_goals", lambda *_: goals):
        began = time.process_time()
        try:
            path = VARIANTS[name](problem, checker, seed, Budget(cancelled=lambda: time.process_time() - began > limit))
        except OutOfTime:
            return False, False, checker.checks, time.process_time() - began
    seconds = time.process_time() - began
    return True, judge.accepts(path, checker.resolution), checker.checks, seconds


def measured(options):
    """Prints a row as soon as it is complete, and gives the cells by scene and planner."""
    seeds, cells = range(options.first, options.first + options.seeds), {}
    with ProcessPoolExecutor() as pool:
        runs = {
            (scene, name): [pool.submit(run, scene, name, seed, options.limit) for seed in seeds]
            for scene in options.scenes
            for name in options.planners or [PEER, "eet", *(("task-tree", "joint-tree") * (scene in ROOMY))]
        }
        for (scene, name), futures in runs.items():
            found, accepted, checks, seconds = np.transpose([future.result() for future in futures])
            solved, verified = int(found.sum()), int(accepted.sum())
            cell = cells[scene, name] = Cell(len(seeds) - solved, solved - verified, *np.median([checks, seconds], 1))
            bound, peer = ">" * (2 * solved <= len(seeds)), cells.get((scene, PEER))
            figures = f"{bound}{cell.checks:.0f}", f"{bound}{cell.seconds:.3f}", f"{max(seconds):.2f}"
            ratios = (f"{peer.checks / cell.checks:.1f}", f"{peer.seconds / cell.seconds:.1f}") if peer else ("", "")
            row = scene, name, f"{solved}/{len(seeds)}", str(verified), *figures, *ratios
            print("|", " | ".join(row), "|", flush=True)
    return cells


def misses(cells):
    for (scene, name), cell in cells.items():
        if cell.rejected:
            yield f"{scene}: MuJoCo rejects {cell.rejected} paths of {name}"
        if name == "eet" and scene not in ROOMY:
            if cell.unsolved:
                yield f"{scene}: EET leaves {cell.unsolved} seeds unsolved"
            if (peer := cells.get((scene, PEER))) and (5 * cell.checks > peer.checks or cell.seconds >= peer.seconds):
                yield f"{scene}: EET does not take less time than RRTConnect and a fifth of its checks"
    task, joint = cells.get(("shelf", "task-tree")), cells.get(("shelf", "joint-tree"))
    if task and joint and task.checks >= joint.checks:
        yield "shelf: the task-space tree does not beat the joint-space tree"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed; tune on those from 100 on")
    parser.add_argument("--limit", type=float, default=6.0, help="CPU seconds a run")
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--planners", nargs="+", choices=VARIANTS)
    options = parser.parse_args()
    table(HEADER, [])
    if missed := list(misses(measured(options))):
        raise SystemExit("\n".join(missed))


if __name__ == "__main__":
    main()
