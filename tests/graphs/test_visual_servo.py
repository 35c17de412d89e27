import math
from dataclasses import replace

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from liestream.lie import se3
from tests.bench import GOAL, MARKER, MOUNT, NS, SMALL_LENS, Bench, SpyArm, apart, collected
from tests.data import ARMS, shared

OFFSET = se3.pose((0.04, -0.02, -0.05), (0.1, -0.1, 0.5))
SLOW_ARM = {"period": 0.008}


def finish(graph, duration):
    report = graph.run(duration, "virtual")
    assert report.ok, report
    return report


def still_bench():
    return Bench(lambda _: OFFSET, arm_options=SLOW_ARM, camera_options={"fps": 20})


@pytest.fixture(scope="module")
def followed():
    """The bench, the report, and each frame with the activation that was expected in it."""
    bench = Bench()
    graph = bench.servo()
    mirror = op.expect(graph["activation"], MOUNT, graph["joints"], bench.robot)
    pairs = collected(graph.stream("expected", graph["camera"].pipe(mirror)))
    return bench, finish(graph, 4), pairs


def test_it_follows_far_closer_than_its_latency_would_allow(followed):
    bench, report, _ = followed
    late = [apart(bench.marker(t), bench.marker(t - 0.072))[0] for t in np.arange(2, 4, 0.02)]
    assert bench.rms_mm(2, 4) < math.sqrt(np.mean(np.square(late))) / 10
    assert report.streams["camera"].rate == pytest.approx(30, abs=0.3)
    assert report.streams["camera"].latency == pytest.approx(0.065, abs=0.005)
    assert report.arms["arm"].lag == pytest.approx(0.012, abs=0.003)
    bench.arm.assert_kept_limits_and_rests()
    assert bench.arm.calls == ["open", "stop", "close"]


def test_the_virtual_clock_gives_the_same_bits_every_time():
    benches = [still_bench() for _ in range(2)]
    for bench in benches:
        finish(bench.servo(), 0.5)
    first, second = (np.array([command.q for command in bench.arm.commands]) for bench in benches)
    assert first.tobytes() == second.tobytes()
    assert np.ptp(first, axis=0).max() > 0.1


@pytest.mark.parametrize(
    ("arm", "camera", "most_mm"),
    [
        ({"period": 0.004, "delay": 0.02, "lag": 0.03}, {}, 1.0),
        ({"period": 0.008, "noise": 2e-5}, {"fps": 60, "latency": 0.02}, 0.5),
        ({"period": 0.01}, {"fps": 12, "latency": 0.15}, 3.0),
    ],
)
def test_other_rates_and_delays_need_no_tuning(arm, camera, most_mm):
    bench = Bench(arm_options=arm, camera_options=camera)
    finish(bench.servo(), 3.5)
    assert bench.rms_mm(2.5, 3.5) < most_mm
    bench.arm.assert_kept_limits_and_rests()


@pytest.mark.parametrize("name", ARMS)
def test_other_arms_need_no_tuning(name):
    urdf, tip = ARMS[name]
    robot = ls.Robot.from_urdf(shared("robots") / urdf, tip=tip)
    sway = ls.sim.wander(np.eye(4), reach=0.015, turn=0.02)
    bench = Bench(sway, robot, SLOW_ARM, {"fps": 20})
    finish(bench.servo(), 3)
    assert bench.rms_mm(2, 3) < 1
    bench.arm.assert_kept_limits_and_rests()


@pytest.mark.parametrize("law", ["position", "image"])
def test_a_wrist_camera_reaches_its_goal(law):
    bench = still_bench()
    finish(bench.servo(law=law), 1.6)
    assert max(bench.error(1.6)) < 0.3
    bench.arm.assert_kept_limits_and_rests()


def test_ibvs_steers_by_pixels_and_so_tolerates_a_wrong_pose():
    sighting = MARKER.finder().find(
        ls.Frame(stamp=0, image=ls.sim.Renderer(SMALL_LENS).draw([(MARKER, GOAL)]), intrinsics=SMALL_LENS)
    )
    misjudged = ls.Sighting(**{**vars(sighting), "pose": se3.pose((0.01, 0, 0.05)) @ GOAL})
    [implied] = collected(rx.of(misjudged).pipe(op.image_based(GOAL)))
    assert max(apart(implied.pose, GOAL)) < 0.3


def test_a_stream_of_joint_setpoints_is_followed_with_its_acceleration():
    graph, arm = ls.Graph(), SpyArm(ls.Robot.ur5e())
    graph.joints(arm.robot, arm)

    def swing(seconds):
        q, dq = arm.start + 0.3 * (1 - math.cos(4 * seconds)), np.full(6, 1.2 * math.sin(4 * seconds))
        return ls.JointCommand(stamp=round(seconds * NS), q=q, dq=dq)

    graph.drive(arm, rx.interval(0.01).pipe(ops.map(lambda n: swing((n + 1) / 100))))
    finish(graph, 2)
    assert max(np.abs(state.q - swing(state.stamp / NS).q).max() for state in arm.truth[750:1000]) < 0.005


def test_the_offset_of_late_camera_stamps_is_estimated():
    bench = Bench(arm_options=SLOW_ARM)
    read = bench.camera.read
    bench.camera.read = lambda now: (frame := read(now)) and replace(frame, stamp=frame.stamp + NS // 100)
    finish(bench.servo(), 5)
    assert bench.rms_mm(4, 5) < 1


def test_a_wrong_mount_still_converges():
    bench = still_bench()
    finish(bench.servo(mount=MOUNT @ se3.pose((0.006, -0.006, 0.005), (0.02, 0.02, -0.02))), 3)
    assert max(bench.error(3)) < 0.5
    assert bench.arm.speed(2.9) < 0.02


@pytest.mark.parametrize("law", ["position", "image"])
def test_a_fixed_camera_places_a_marker_that_the_arm_holds_despite_a_wrong_mount(law):
    robot, held = ls.Robot.ur5e(), se3.pose((0, 0.02, 0.06))
    arm = SpyArm(robot, **SLOW_ARM)
    mount = robot.pose(robot.home) @ held @ se3.inverse(OFFSET) @ se3.inverse(GOAL)
    scene = {MARKER: lambda t: robot.pose(arm.joints_at(round(t * NS))) @ held}
    camera = ls.sim.Camera(scene, mount, intrinsics=SMALL_LENS, fps=20)
    believed = mount @ se3.pose((0.01, 0, 0), (0, 0.03, 0))
    finish(
        ls.graphs.visual_servo(robot, arm, camera, marker=MARKER, mount=believed, goal=GOAL, fixed=True, law=law), 2.5
    )
    assert max(apart(arm.tool(2.5) @ held, mount @ GOAL)) < 0.5
    arm.assert_kept_limits_and_rests()


def test_a_second_camera_carries_the_servo_while_the_first_is_blind():
    bench = Bench(arm_options=SLOW_ARM)
    beside = bench.start @ se3.inverse(se3.pose((0, 0, 0.35), (math.pi, 0, 0)) @ se3.pose(rotvec=(0, 0.5, 0)))
    second = ls.graphs.View(bench.camera_at(beside, fps=25, seed=1), beside, fixed=True)
    scene = {MARKER: lambda t: None if 1.5 < t < 2.5 else bench.marker(t)}
    bench.camera = ls.sim.Camera(scene, MOUNT, bench.arm, intrinsics=SMALL_LENS)
    report = finish(bench.servo(views=[second]), 3)
    assert bench.rms_mm(1.5, 3) < 1.5
    assert [incident.cause for incident in report.incidents] == ["marker 36h11 id 3 is lost from sight of camera"]
    bench.arm.assert_kept_limits_and_rests()


def test_an_intention_shifts_a_running_servo_until_it_expires():
    bench = Bench(arm_options=SLOW_ARM)
    nudge = ls.Feature(stamp=NS, until=2 * NS, twist=[0, 0, 0, 0, 0.03, 0])
    finish(bench.servo(intentions=[rx.timer(1).pipe(ops.map(lambda _: nudge))]), 3)
    for seconds, shift in ((0.9, 0), (1.7, 0.03), (1.95, 0.03), (2.9, 0)):
        offset = (bench.arm.tool(seconds) @ MOUNT @ GOAL - bench.marker(seconds))[:3, 3]
        assert offset == pytest.approx([0, shift, 0], abs=0.001)
    assert apart(bench.marker(1.7), bench.marker(2.9))[0] > 10
    bench.arm.assert_kept_limits_and_rests()


def test_an_anti_feature_cancels_one_of_two_running_reflexes():
    bench = Bench(arm_options=SLOW_ARM)
    graph = ls.Graph()
    joints = graph.joints(bench.robot, bench.arm)
    start = bench.robot.pose(bench.arm.start)

    def reflex(name, side):
        pose, still = se3.pose((0, side, 0)) @ start, np.zeros(6)
        target = ls.MovingPose(stamp=0, until=9 * NS, pose=pose, velocity=still, acceleration=still)
        targets = rx.interval(0.1).pipe(ops.map(lambda _: target))
        return graph.stream(name, targets.pipe(op.attract(np.eye(4), joints, bench.robot)))

    left, right = reflex("left", 0.1), reflex("right", -0.06)
    ignore_left = left.pipe(ops.skip_with_time(1), ops.map(ls.Feature.anti))
    graph.drive(bench.arm, op.associate(left, right, intentions=[ignore_left]).pipe(op.move(joints, bench.robot)))
    finish(graph, 2)
    assert (bench.arm.tool(0.95) - start)[:3, 3] == pytest.approx([0, 0.02, 0], abs=1e-4)
    assert (bench.arm.tool(2) - start)[:3, 3] == pytest.approx([0, -0.06, 0], abs=1e-4)


def test_the_activation_is_fed_back_to_the_camera(followed):
    bench, _, pairs = followed
    assert pairs[0][1] is None
    for frame, expected in pairs[-10:]:
        seconds = frame.stamp / NS
        assert apart(expected.pose, se3.inverse(bench.arm.tool(seconds) @ MOUNT) @ bench.marker(seconds))[0] < 1


def test_guide_mirrors_the_target():
    bench = Bench(ls.sim.wander(np.eye(4), reach=0.02, turn=0.05), arm_options=SLOW_ARM)
    mount = bench.start @ se3.inverse(GOAL)
    finish(ls.graphs.guide(bench.robot, bench.arm, bench.camera_at(mount), marker=MARKER, mount=mount, scale=2), 3)
    moved = (bench.marker(2.9) - bench.start)[:3, 3]
    assert np.linalg.norm(moved) > 0.01
    assert (bench.arm.tool(2.9) - bench.arm.tool(0))[:3, 3] == pytest.approx(2 * moved, abs=0.002)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mount": 2 * MOUNT}, "mount is not rigid"),
        ({"goal": se3.pose((0, 0, 280))}, "goal .* looks like millimetres"),
        ({"goal": se3.pose((0, 0, 0.3))}, "face it"),
        ({"law": "hybrid"}, "'position' or 'image'"),
        ({"marker": "36h11"}, "ls.Marker"),
        ({"profile": "smooth"}, "minimum-jerk"),
        ({"views": [object()]}, "ls.graphs.View"),
        ({"speed": 50}, "at most 1"),
    ],
)
def test_bad_settings_are_refused_before_anything_opens(options, words):
    with pytest.raises(ls.InputError, match=words):
        Bench().servo(**options)
