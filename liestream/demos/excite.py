"""`liestream run excite`: the arm follows an excitation trajectory, whose recording `liestream train torque` takes."""

from typing import Any

import numpy as np

from liestream.config.setup import Setup
from liestream.demos.demo import Demo
from liestream.graphs.excite import excite
from liestream.messages import JointState
from liestream.sim import Arm

DEFAULTS = {"arm": "physics"}


def demo(setup: Setup, enable_motion: bool = False, duration: float = 60.0, reach: float = 0.3, seed: int = 0) -> Demo:
    """The results are the condition number of the motion's regressor, and how far the tool went."""
    robot = setup.robot
    arm, speed, enabled = setup.arm_device(enable_motion)
    if isinstance(arm, Arm):
        arm.torques = True
    graph = excite(robot, arm, duration=duration, reach=reach, seed=seed, speed=speed, enabled=enabled)
    plan: dict[str, Any] = {}
    farthest = 0.0

    def measure(state: JointState) -> None:
        nonlocal farthest
        if plan:
            farthest = max(farthest, float(np.linalg.norm(robot.pose(state.q)[:3, 3] - plan["tip"])))

    def results() -> dict[str, Any]:
        condition = plan.get("condition", np.inf)
        return {"condition": round(condition, 1) if np.isfinite(condition) else None, "farthest_m": round(farthest, 3)}

    graph["design"].subscribe(lambda design: plan.update(design, tip=robot.pose(design["start"])[:3, 3]))
    graph["joints"].subscribe(measure)
    return Demo(graph, duration=duration, results=results)
