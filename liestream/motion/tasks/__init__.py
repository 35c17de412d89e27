"""Tasks with priorities, known as `ls.tasks`. Each gives an error and its Jacobian; `controls` has their control laws.

An `Objective` carries tasks to an arm's controller, which solves them with the hierarchical QP in `motion/ik/`.
"""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream.motion.tasks.aim import Aim as Aim, FieldOfView as FieldOfView
    from liestream.motion.tasks.avoidance import (
        AvoidObstacles as AvoidObstacles,
        AvoidSelf as AvoidSelf,
        KeepClear as KeepClear,
        YieldToPeople as YieldToPeople,
    )
    from liestream.motion.tasks.controls import Follow as Follow, Hybrid as Hybrid, Limit as Limit, Stopping as Stopping
    from liestream.motion.tasks.distance import MaxDistance as MaxDistance, MinDistance as MinDistance
    from liestream.motion.tasks.joints import JointLimits as JointLimits, JointPosition as JointPosition
    from liestream.motion.tasks.objective import Objective as Objective, errors as errors, unmet as unmet
    from liestream.motion.tasks.pose import FramePose as FramePose
    from liestream.motion.tasks.situation import Situation as Situation
    from liestream.motion.tasks.task import Rows as Rows, Task as Task
else:
    load_on_first_use(__name__)
