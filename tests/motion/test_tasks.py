"""Each task's Jacobian and drift against finite differences, and what tasks refuse."""

import numpy as np
import pytest

import liestream as ls
from liestream import tasks
from liestream.lie import se3

ROBOT = ls.Robot.ur5e().on_base()
BODY = ls.Body(ROBOT)
POSE = se3.pose((0.4, -0.3, 0.8), (0.5, -1.0, 0.3))
MOVING = ls.MovingPose(stamp=0, until=10**9, pose=POSE, velocity=np.linspace(-0.3, 0.4, 6), acceleration=np.zeros(6))
ON = {"target": MOVING, "frame": "link5", "offset": se3.pose((0.1, 0, 0.2), (0.3, 0.2, 0)), "relative_to": "link1"}
SCENE = ls.Scene(
    0,
    [
        ls.Obstacle("ball", ls.Sphere(0.1), (1.8, 0.3, 0.9), stamp=0, velocity=(0.1, 0.2, 0), growth=0.05),
        ls.Obstacle("bar", ls.Capsule(0.05, 0.4), se3.pose((-1.8, 0, 1), (1, 0.3, 0))),
        ls.Obstacle("hand", ls.Sphere(0.1), (0.3, 1.9, 0.9), kind="person"),
    ],
)
EVERY = [
    tasks.JointPosition(target=ls.JointCommand(stamp=0, q=ROBOT.home, dq=np.arange(9.0))),
    tasks.JointLimits(),
    tasks.FramePose(target=POSE),
    tasks.FramePose(**ON),
    tasks.MinDistance(distance=0.3, **ON),
    tasks.MaxDistance(distance=0.3, **ON),
    tasks.Aim(axis=(1, 2, 3), **ON),
    tasks.Aim(direction=(0, 1, 1)),
    tasks.FieldOfView(opening=0.5, near=0.1, far=1.0, **ON),
    tasks.AvoidSelf(within=2.0, links=["link6", "link5"]),
    tasks.AvoidObstacles(within=9.0),
    tasks.YieldToPeople(within=9.0),
    tasks.KeepClear(shape=ls.Capsule(0.02, 0.3), offset=(0, 0, 0.2), within=9.0),
]


@pytest.mark.parametrize("task", EVERY, ids=lambda task: task.name)
def test_jacobian_and_drift_match_finite_differences(task):
    def rows(q, now=10**8):
        return task.rows(tasks.Situation(BODY, q, SCENE, now))

    for q in ROBOT.home + np.random.default_rng(1).uniform(-0.6, 0.6, (4, 9)):
        _, jacobian, drift, _ = rows(q)
        slopes = [(rows(q + step).error - rows(q - step).error) / 2e-4 for step in 1e-4 * np.eye(9)]
        assert jacobian.any()
        np.testing.assert_allclose(jacobian, np.transpose(slopes), atol=3e-3 if hasattr(task, "within") else 1e-5)
        change = (rows(q, 10**8 + 10**5).error - rows(q, 10**8 - 10**5).error) / 2e-4
        np.testing.assert_allclose(0.0 if drift is None else drift, change, atol=1e-4)


def test_errors_are_by_name_and_unmet_leaves_out_costs():
    tip = ROBOT.pose(ROBOT.home)
    objective = tasks.Objective(
        stamp=0,
        until=1,
        tasks=[
            tasks.FramePose(name="height", target=tip[:3, 3] + (1, 1, 0.1), weights=(0, 0, 0, 0, 0, 1)),
            tasks.MaxDistance(target=tip, distance=0.1),
            tasks.Aim(target=(tip @ (0, 1, 1, 1))[:3], priority="cost"),
        ],
    )
    errors = tasks.errors(objective, BODY, ROBOT.home)
    assert errors["height"] == pytest.approx([-0.1])
    assert errors["MaxDistance"] == [0]
    assert np.linalg.norm(errors["Aim"]) == pytest.approx(np.pi / 4)
    assert tasks.unmet(objective, BODY, ROBOT.home) == ["height"]


def test_a_scene_adds_safety_tasks_that_only_a_safety_task_replaces():
    def hard(*given, **options):
        objective = tasks.Objective(stamp=0, until=1, scene=SCENE, tasks=given, **options)
        return {task.name: task for task in objective.all_tasks}

    assert list(hard()) == ["JointLimits", "AvoidSelf", "AvoidObstacles", "YieldToPeople"]
    assert hard(tasks.AvoidObstacles(margin=0.2))["AvoidObstacles"].margin == 0.2
    assert "AvoidSelf" not in hard(without=["AvoidSelf"])
    with pytest.raises(ls.InputError, match="taken"):
        hard(tasks.AvoidObstacles(priority="cost"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: tasks.FramePose(target=(1, 2)), "point"),
        (lambda: tasks.FramePose(target=2 * np.eye(4)), "rigid"),
        (lambda: tasks.FramePose(priority="high"), "safety, path"),
        (lambda: tasks.FramePose(weights=-1), "0 or from"),
        (lambda: tasks.FramePose(weights=1e200), "0 or from"),
        (lambda: tasks.FramePose(until=2.5), "nanoseconds"),
        (lambda: tasks.Objective(stamp=0, until=None), "nanoseconds"),
        (lambda: tasks.Aim(axis=(0, 0, 0)), "direction"),
        (lambda: tasks.FieldOfView(opening=60), "radians"),
        (lambda: tasks.Follow(gain=float("nan")), "gain"),
        (lambda: tasks.AvoidObstacles(ignore="cup"), "list of names"),
        (lambda: ls.op.objective(tasks.Aim()), "list"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(ls.InputError, match=words):
        make()
