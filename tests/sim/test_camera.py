import cv2
import numpy as np
import pytest
from reactivex import operators as ops
from scipy import ndimage

import liestream as ls
from liestream.lie import se3
from liestream.sim.camera import LENS, true_pose
from tests.bench import GOAL, MARKER, MOUNT, NS, SMALL_LENS, Bench, apart, collected
from tests.corners import CornerCamera, CornerMarker

FAST_MARKER = CornerMarker("36h11", id=3, size=0.06)
BOTH = pytest.mark.parametrize(
    ("kind", "marker"), [(ls.sim.Camera, MARKER), (CornerCamera, FAST_MARKER)], ids=["rendered", "projected"]
)
PINHOLE = ls.Intrinsics(width=320, height=240, fx=300, fy=300, cx=159.5, cy=119.5)


def test_frames_come_late_once_each_and_by_their_seed():
    def frames(seed):
        camera = Bench().camera_at(Bench().robot.pose(Bench().robot.home) @ MOUNT, seed=seed)
        camera.open()
        return [(now, frame) for now in range(0, NS // 4, NS // 1000) if (frame := camera.read(now))]

    first, again, other = frames(1), frames(1), frames(2)
    assert np.diff([frame.stamp for _, frame in first]) == pytest.approx(NS / 30, abs=1)
    assert all(0.06 <= (now - frame.stamp) / NS <= 0.069 for now, frame in first)
    assert np.array_equal(first[-1][1].image, again[-1][1].image)
    assert not np.array_equal(first[-1][1].image, other[-1][1].image)
    assert MARKER.finder().find(first[0][1]) is not None


def frames_of(camera, seconds):
    camera.open()
    return [frame for now in range(0, round(seconds * NS), NS // 200) if (frame := camera.read(now))]


def first_frame(place, kind=ls.sim.Camera, marker=MARKER, lens=PINHOLE, noise=0, **flaws):
    """It is exposed at half a second."""
    camera = kind({marker: place}, np.eye(4), intrinsics=lens, fps=1, noise=noise, flaws=ls.sim.Flaws(**flaws))
    return frames_of(camera, 0.6)[0]


def test_stamps_are_late_and_jitter_and_frames_are_dropped():
    flaws = ls.sim.Flaws(stamp_error=0.007, stamp_jitter=0.002, dropped=0.2)
    tiny = ls.Intrinsics(width=8, height=8, fx=8, fy=8, cx=4, cy=4)
    stamps = np.array([f.stamp for f in frames_of(ls.sim.Camera({}, np.eye(4), intrinsics=tiny, flaws=flaws), 40)]) / NS
    errors = stamps - (np.rint((stamps - 0.007) * 30 - 0.5) + 0.5) / 30
    assert len(stamps) == pytest.approx(0.8 * 1200, abs=45)  # three standard deviations of the binomial
    assert (errors.mean(), errors.std()) == pytest.approx((0.007, 0.002), abs=2e-4)


def test_motion_blur_is_the_mean_of_sharp_images_over_the_exposure():
    def path(t):
        return se3.pose((0.4 * (t - 0.5), 0, 0.3 * (t - 0.5)), (0, 0, 5 * (t - 0.5))) @ GOAL

    instants = 0.5 + 0.03 * (np.arange(20) - 9.5) / 20
    mean = np.mean([first_frame(path(t)).image for t in instants], axis=0)
    blurred, sharp = first_frame(path, exposure=0.03).image, first_frame(path).image
    assert np.abs(sharp - mean).max() > 100
    assert np.abs(blurred - mean).max() < 12
    assert np.abs(blurred - mean).sum() < 0.08 * np.abs(sharp - mean).sum()


@BOTH
def test_a_rolling_shutter_sees_each_row_at_its_own_time(kind, marker):
    def path(t):
        return se3.pose((0.5 * (t - 0.5), 0.03, 0.25), (np.pi, 0, 0))

    rows = 119.5 + 300 / 0.25 * (0.03 - marker.points[:, 1])
    columns = 159.5 + 300 / 0.25 * (marker.points[:, 0] + 0.5 * 0.03 * (rows / 239 - 0.5))
    seen = marker.finder().find(first_frame(path, kind, marker, readout=0.03))
    assert seen.pixels == pytest.approx(np.column_stack([columns, rows]), abs=0.05)


def test_the_tone_curve_the_sharpening_and_the_compression():
    def image(**flaws):
        return first_frame(GOAL, noise=2, **flaws).image[..., 0].astype(float)

    plain = image()
    assert image(gamma=2.0) == pytest.approx(np.sqrt(255 * plain), abs=0.5)
    sharpened = np.clip(1.5 * plain - 0.5 * ndimage.gaussian_filter(plain, 1.0, mode="mirror"), 0, 255)
    assert np.abs(image(sharpening=0.5) - sharpened).max() < 1.5 < 10 < np.abs(plain - sharpened).max()

    def finest(grey):
        """The size of the highest cosine in each block of 8 x 8, which JPEG quantises to nothing."""
        wave = np.cos(np.pi * 7 * (np.arange(8) + 0.5) / 8) / 2
        return np.median(np.abs(np.einsum("aibj,i,j->ab", grey.reshape(30, 8, 40, 8), wave, wave)))

    assert finest(image(jpeg=70)) < 0.25 * finest(plain)
    assert np.std(image(jpeg=70) - plain) < np.std(image(jpeg=20) - plain) < 6


@BOTH
def test_the_stated_focal_length_and_mount_are_off_from_the_true_ones(kind, marker):
    flaws = ls.sim.Flaws(focal_error=0.04, mount_shift=0.008, mount_turn=0.02)
    camera = kind({marker: MOUNT @ GOAL}, MOUNT, flaws=flaws)
    assert apart(camera.true_mount, MOUNT) == pytest.approx((8, np.degrees(0.02)))
    seen, pose = marker.finder().find(frames_of(camera, 0.1)[0]), np.linalg.inv(camera.true_mount) @ MOUNT @ GOAL
    matrix = np.array([[600 / 1.04, 0, 319.5], [0, 600 / 1.04, 239.5], [0, 0, 1]])
    pixels = cv2.projectPoints(marker.points, cv2.Rodrigues(pose[:3, :3])[0], pose[:3, 3], matrix, LENS.distortion)[0]
    assert seen.intrinsics == LENS
    assert seen.pixels == pytest.approx(pixels[:, 0], abs=0.03)
    assert apart(seen.pose, pose)[0] > 8
    assert apart(true_pose(seen.pose, marker, LENS, camera.true_intrinsics), pose) == pytest.approx((0, 0), abs=0.15)


@pytest.mark.parametrize("flaws", ["perfect", "cobot", "webcam"])
def test_projected_corners_are_where_the_finder_puts_them_and_about_as_noisy(flaws):
    def pixels(kind, marker, noise=2.0):
        def path(t):
            return se3.pose((0.06 * t, 0.04 * t, 0)) @ GOAL

        camera, finder = (
            kind({marker: path}, np.eye(4), intrinsics=SMALL_LENS, noise=noise, flaws=flaws),
            marker.finder(),
        )
        return np.array([finder.find(frame).pixels for frame in frames_of(camera, 0.6)])

    exact = pixels(CornerCamera, FAST_MARKER, noise=0)
    rendered, projected = pixels(ls.sim.Camera, MARKER) - exact, pixels(CornerCamera, FAST_MARKER) - exact
    assert np.abs(rendered).max() < 0.06
    assert 0.5 < projected.std(axis=0).mean() / rendered.std(axis=0).mean() < 2


@pytest.mark.parametrize("fixed", [False, True])
def test_the_camera_sees_the_flaws_of_an_arm_in_another_process(fixed):
    robot, errors = ls.Robot.ur5e(), np.array([0.02, 0, 0, 0.01, 0, 0])
    arm = ls.sim.Arm(robot, flaws=ls.sim.Flaws.preset("hobby", zero_error=errors, backlash=0, counts=0))
    stated = robot.pose(robot.home) @ MOUNT
    if fixed:
        mount, place = stated, lambda t: robot.pose(arm.joints_at(round(t * NS))) @ MOUNT @ GOAL
    else:
        mount, place = MOUNT, stated @ GOAL
    camera = ls.sim.Camera({MARKER: place}, mount, None if fixed else arm, fps=10, flaws=ls.sim.Flaws(exposure=0.02))
    graph = ls.Graph()
    joints = graph.joints(robot, arm)
    graph.drive(arm, joints.pipe(ops.map(lambda s: ls.JointCommand(stamp=s.stamp, q=robot.home, dq=np.zeros(6)))))
    states, frames = collected(joints), collected(graph.stream("frames", ls.sources.camera(camera)))
    graph.run(1.5, "live")
    assert np.abs(states[-1].q - robot.home).max() > 0.01  # it has sagged, in the other process
    moved = robot.pose(states[-1].q + errors) @ MOUNT
    expected = np.linalg.inv(stated) @ moved @ GOAL if fixed else np.linalg.inv(moved) @ stated @ GOAL
    assert apart(MARKER.finder().find(frames[-1]).pose, expected)[0] < 1 < 10 < apart(GOAL, expected)[0]
