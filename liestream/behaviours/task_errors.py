"""The errors of an objective's tasks, as the actions that move the arm report them."""

from dataclasses import replace

from liestream.messages import Array
from liestream.motion.tasks import Objective, errors
from liestream.planning.collision_checker import with_short_range
from liestream.robots.body import Body


def for_evaluation(wanted: Objective, now: int) -> Objective:
    """An objective with the same errors at the stamp `now`, which is quicker to evaluate."""
    if wanted.scene is None:
        return wanted
    return replace(wanted, tasks=[with_short_range(task, wanted.scene, now) for task in wanted.all_tasks])


def error_sizes(wanted: Objective, body: Body, q: Array, now: int) -> dict[str, float]:
    """The largest row of each task's error, by its name."""
    return {name: max(map(abs, error.tolist()), default=0.0) for name, error in errors(wanted, body, q, now).items()}


def stale_reasons(wanted: Objective, now: int) -> dict[str, str]:
    """Why each safety, path or goal task with stale data is stale, by its name."""
    binding = (task for task in wanted.all_tasks if task.priority != "cost")
    return {task.name: why for task in binding if (why := task._stale_reason(wanted.scene, now))}
