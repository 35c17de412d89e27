"""Tasks with priorities, known as `ls.tasks`. Each gives an error and its Jacobian; `controls` has their control laws.

An `Objective` carries tasks to an arm's controller, which solves them with the hierarchical QP in `motion/ik/`.
"""

from liestream.motion.tasks.aim import Aim, FieldOfView
from liestream.motion.tasks.avoidance import AvoidObstacles, AvoidSelf, KeepClear, YieldToPeople
from liestream.motion.tasks.controls import Follow, Hybrid, Limit, Stopping
from liestream.motion.tasks.distance import MaxDistance, MinDistance
from liestream.motion.tasks.joints import JointLimits, JointPosition
from liestream.motion.tasks.objective import Objective, errors, unmet
from liestream.motion.tasks.pose import FramePose
from liestream.motion.tasks.situation import Situation
from liestream.motion.tasks.task import Rows, Task

__all__ = [
    "Aim",
    "AvoidObstacles",
    "AvoidSelf",
    "FieldOfView",
    "Follow",
    "FramePose",
    "Hybrid",
    "JointLimits",
    "JointPosition",
    "KeepClear",
    "Limit",
    "MaxDistance",
    "MinDistance",
    "Objective",
    "Rows",
    "Situation",
    "Stopping",
    "Task",
    "YieldToPeople",
    "errors",
    "unmet",
]
