"""A servo that is misled stops within centimetres and names the cause, and one that is not goes on."""

import math
import re
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from liestream.lie import se3
from tests.bench import MARKER, MOUNT, NS, Bench, SpyArm, apart, collected
from tests.corners import CornerCamera, CornerMarker

CORNERS = CornerMarker("36h11", id=3, size=0.06)
GOAL = se3.pose((0, 0, 0.4), (math.pi - 0.4, 0, 0))
OFFSET = se3.pose((0.04, -0.02, -0.03), (0.05, -0.05, 0.1))
CAUSES = ("mount", "size", "frozen", "not on this arm")


class Cell:
    """A wrist camera that skips rendering, and a marker that is displaced from its goal by `motion(seconds)`."""

    def __init__(self, motion=lambda _: OFFSET, flaws="perfect", **camera):
        self.robot, self.motion, self.flaws = ls.Robot.ur5e(), motion, flaws
        self.arm = SpyArm(self.robot, period=0.008, flaws=flaws)
        self.home = self.robot.pose(self.arm.start) @ MOUNT
        self.camera = self.camera_at(MOUNT, self.arm, **camera)

    def camera_at(self, mount, arm=None, **options):
        return CornerCamera({CORNERS: self.marker}, mount, arm, flaws=self.flaws, **options)

    def marker(self, seconds):
        return None if (moved := self.motion(seconds)) is None else self.home @ GOAL @ moved

    def servo(self, size=0.06, **options):
        options = {"marker": replace(CORNERS, size=size), "mount": MOUNT, "goal": GOAL, **options}
        return ls.graphs.visual_servo(self.robot, self.arm, self.camera, **options)

    def travel(self, since=0.0):
        places = [self.robot.pose(state.q)[:3, 3] for state in self.arm.truth[round(since / self.arm.period) :: 4]]
        return np.linalg.norm(places - places[0], axis=1).max()

    def stops(self, graph, cause, within=0.1, since=0.0):
        (fault,) = graph.run(since + 5, "virtual").faults
        assert [word for word in CAUSES if word in fault] == [cause]
        assert self.travel(since) < within
        self.arm.assert_kept_limits_and_rests()
        return fault


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def gliding(seconds):
    return se3.pose((0.08 * seconds, 0, 0))


def swaying(seconds):
    return OFFSET @ se3.pose((0.04 * math.sin(2 * seconds), 0.04 * math.sin(3 * seconds), 0))


def freeze(camera, seconds, buffers=1):
    read, kept = camera.read, deque(maxlen=buffers)

    def frozen(now):
        if (frame := read(now)) is None:
            return None
        kept.append(frame.image if frame.stamp < seconds * NS else kept[0])
        return replace(frame, image=kept[-1])

    camera.read = frozen


@pytest.mark.parametrize(
    ("turn", "flaws", "options"),
    [
        ((0, 0, math.pi), "perfect", {}),
        ((0.9, 0, 0), "cobot", {"law": "image"}),
        ((-1.2092, 1.2092, -1.2092), "webcam", {}),
    ],
)
def test_a_turned_mount_is_named_with_its_angle(turn, flaws, options):
    cell = Cell(flaws=flaws)
    fault = cell.stops(cell.servo(mount=MOUNT @ se3.pose(rotvec=turn), **options), "mount")
    assert number(r"about (\d+) degrees", fault) == pytest.approx(math.degrees(math.hypot(*turn)), abs=15)


def test_without_the_watchdog_that_arm_runs_away():
    cell = Cell()
    report = cell.servo(mount=MOUNT @ se3.pose(rotvec=(0, 0, math.pi)), watchdog=False).run(1.5, "virtual")
    assert cell.travel() > 0.15
    assert not report.faults


def test_a_wrong_mount_is_found_behind_a_moving_target():
    cell = Cell(swaying, "cobot")
    assert "z axis" in cell.stops(cell.servo(mount=MOUNT @ se3.pose(rotvec=(0, 0, 1.6))), "mount", within=0.15)


@pytest.mark.parametrize(("factor", "words"), [(2.54, "too large (inches?)"), (0.5, "too small, ")])
def test_a_wrong_size_is_named_with_its_factor(factor, words):
    cell = Cell(flaws="cobot")
    fault = cell.stops(cell.servo(0.06 * factor), "size", within=0.15)
    assert words in fault
    assert number(r"about ([\d.]+) times", fault) == pytest.approx(max(factor, 1 / factor), rel=0.1)


def test_a_mount_that_slips_in_mid_run():
    cell = Cell(swaying)
    read, slipped = cell.camera.read, MOUNT @ se3.pose(rotvec=(0, 0, 2))
    cell.camera.read = lambda now: (now > NS and setattr(cell.camera, "true_mount", slipped)) or read(now)
    cell.stops(cell.servo(), "mount", within=0.15, since=1)


@pytest.mark.parametrize(("motion", "buffers"), [(gliding, 1), (swaying, 4)])
def test_a_frozen_picture(motion, buffers):
    cell = Cell(motion)
    freeze(cell.camera, 1.0, buffers)
    cell.stops(cell.servo(), "frozen", since=1)


def test_a_picture_that_freezes_under_fresh_noise_is_told_from_a_conveyor():
    def riding(seconds):  # The marker keeps the place in the picture that it had.
        tool = [cell.robot.pose(cell.arm.joints_at(round(t * NS))) @ MOUNT for t in (seconds, min(seconds, 1.5))]
        return (
            se3.inverse(cell.home @ GOAL)
            @ tool[0]
            @ se3.inverse(tool[1])
            @ cell.home
            @ GOAL
            @ gliding(min(seconds, 1.5))
        )

    cell = Cell(riding)
    cell.stops(cell.servo(), "frozen", since=1.5)


@pytest.mark.parametrize("motion", [lambda _: OFFSET, swaying])
def test_a_camera_that_is_not_on_the_arm(motion):
    cell = Cell(motion)
    cell.camera = cell.camera_at(cell.home)
    cell.stops(cell.servo(), "not on this arm", within=0.15)


@pytest.mark.parametrize(("turn", "size", "cause"), [(1.5, 0.06, "mount"), (0, 0.12, "size")])
def test_eye_to_hand(turn, size, cause):
    cell, held = Cell(), se3.pose((0, 0.02, 0.06))
    mount = cell.robot.pose(cell.arm.start) @ held @ se3.inverse(GOAL @ OFFSET)
    cell.camera = CornerCamera({CORNERS: lambda t: cell.robot.pose(cell.arm.joints_at(round(t * NS))) @ held}, mount)
    cell.stops(cell.servo(size, mount=mount @ se3.pose(rotvec=(0, 0, turn)), fixed=True), cause, within=0.15)


def test_a_further_wrist_camera_is_named():
    cell = Cell()
    view = ls.graphs.View(cell.camera_at(MOUNT, cell.arm, seed=1), MOUNT @ se3.pose(rotvec=(0, 0, 2)))
    assert "camera2" in cell.stops(cell.servo(views=[view]), "mount")


@pytest.mark.parametrize("cause", ["mount", "size", "frozen"])
def test_a_further_fixed_camera_is_checked_against_the_wrists(cause):
    cell = Cell(lambda seconds: gliding(2 * seconds if cause == "frozen" else 0))
    beside = cell.home @ GOAL @ se3.pose(rotvec=(0, 0.8, 0)) @ se3.inverse(se3.pose((0, 0, 0.6), (math.pi, 0, 0)))
    camera = cell.camera_at(beside, seed=1)
    freeze(camera, 0.3 if cause == "frozen" else math.inf)
    view = ls.graphs.View(camera, beside @ se3.pose(rotvec=(0.8 * (cause == "mount"), 0, 0)), fixed=True)
    graph = cell.servo(0.12 if cause == "size" else 0.06, views=[view])
    assert "camera2" in cell.stops(graph, cause, within=0.45 if cause == "frozen" else 0.1)


def test_a_calibration_that_corrects_the_size_is_believed():
    cell, graph = Cell(), ls.Graph()
    joints = graph.joints(cell.robot, cell.arm)
    seen = graph.stream("sightings", ls.sources.camera(cell.camera).pipe(op.markers(replace(CORNERS, size=0.15))))
    goal = se3.pose((0, 0.15, 0)) @ cell.robot.pose(cell.arm.start)
    intention = rx.interval(0.05).pipe(ops.map(lambda n: ls.Feature(stamp=0, until=2 * NS, origin=goal)))
    calibration = ls.Calibration(mount=MOUNT, target_scale=0.4)
    watchdog = op.watchdog(seen, np.eye(4), joints, cell.robot, calibration=calibration)
    graph.drive(cell.arm, intention.pipe(op.move(joints, cell.robot, max_speed=0.3), watchdog))
    assert not [each for each in graph.run(1.5, "virtual").incidents if "pauses" in each.cause]
    assert apart(cell.arm.tool(1.5), goal)[0] < 1


@pytest.mark.parametrize(
    ("motion", "flaws", "camera"),
    [
        (gliding, "perfect", {"noise": 0}),
        (lambda _: OFFSET, "perfect", {"noise": 0}),
        (lambda seconds: se3.pose((0.05 * (seconds // 0.7 % 2), 0, 0)), "cobot", {}),
        (lambda seconds: None if seconds % 1 > 0.6 else swaying(seconds), "cobot", {}),
        (swaying, "webcam", {}),
    ],
)
def test_a_target_that_really_moves_is_followed_without_a_pause(motion, flaws, camera):
    report = Cell(motion, flaws, **camera).servo().run(2.5, "virtual")
    assert not report.faults
    assert not [each for each in report.incidents if "pauses" in each.cause]


def test_the_worst_of_ordinary_cells_is_not_stopped():
    flaws = ls.sim.Flaws.preset("hobby", stamp_error=0.05, backlash=0.017, mount_turn=0.035)
    report = Cell(swaying, flaws).servo().run(4, "virtual")
    assert report.duration >= 4
    assert not report.faults


def test_a_target_that_moves_in_step_with_the_arm_is_cleared_by_the_trial():
    def meeting(
        seconds,
    ):  # Until the arm has braked, this is just how a target looks that is said to be twice its size.
        moved = cell.robot.pose(cell.arm.joints_at(round(min(seconds, 0.55) * NS))) @ MOUNT - cell.home
        return se3.pose(-(cell.home @ GOAL)[:3, :3].T @ moved[:3, 3]) @ se3.pose((0.12, 0, 0))

    cell = Cell(meeting)
    report = cell.servo().run(2.5, "virtual")
    assert ["pauses" in each.cause for each in report.incidents] == [True]
    assert report.ok
    assert apart(cell.arm.tool(2.5) @ MOUNT @ GOAL, cell.marker(2.5))[0] < 1


def test_a_target_that_answers_the_step_back_late_is_cleared_too():
    def meeting(seconds):  # at once until the arm has braked, and from then on with a person's reaction time
        then = seconds if seconds < 0.55 else max(seconds - 0.2, 0.55)
        moved = cell.robot.pose(cell.arm.joints_at(round(then * NS))) @ MOUNT - cell.home
        return se3.pose(-0.7 * (cell.home @ GOAL)[:3, :3].T @ moved[:3, 3]) @ se3.pose((0.12, 0, 0))

    cell = Cell(meeting, "cobot")
    report = cell.servo().run(2.5, "virtual")
    assert report.incidents[0].end - report.incidents[0].start > 0.8
    assert not report.faults


def test_a_trial_never_moves_an_arm_that_would_hold():
    cell = Cell(lambda seconds: OFFSET if seconds < 0.4 else None)
    graph = cell.servo(mount=MOUNT @ se3.pose(rotvec=(0, 0, math.pi)))
    commands = collected(graph["commands"])
    report = graph.run(1.5, "virtual")
    assert not any(command.dq.any() for command in commands if command.stamp > NS)
    assert "mount" in "".join(report.causes)


@pytest.mark.parametrize("hidden", [(9, 9), (0.6, 1.4)])
def test_a_second_copy_does_not_lure_the_arm(hidden):
    class Twin(ls.Marker):
        """Another key of the scene, with the same face."""

    bench = Bench(lambda seconds: se3.pose((0, 0.02 * seconds, 0)), arm_options={"period": 0.008})
    scene = {
        MARKER: lambda t: None if hidden[0] < t < hidden[1] else bench.marker(t),
        Twin("36h11", id=3, size=0.06): lambda t: bench.start @ se3.pose((0.08, 0, 0)) if t > 0.3 else None,
    }
    bench.camera = ls.sim.Camera(scene, MOUNT, bench.arm, fps=15)
    assert bench.servo().run(2.0, "virtual").ok
    assert max(bench.error(t)[0] for t in np.arange(0.5, 2, 0.05)) < 20
    assert bench.error(2.0)[0] < 2


def test_arguments_in_the_wrong_order_are_refused():
    cell, stream = Cell(), rx.never()
    with pytest.raises(ls.InputError, match="sightings first"):
        op.watchdog(MOUNT, stream, stream, cell.robot)
    with pytest.raises(ls.InputError, match="comes after the joints"):
        op.watchdog(stream, MOUNT, cell.robot, stream)
