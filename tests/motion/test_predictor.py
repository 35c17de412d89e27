from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from liestream.errors import InputError
from liestream.messages import Array, MovingPose, Pose
from liestream.motion.estimation.predictor import Predictor

Motion = Callable[[float], Array]
FINE = np.array([4e-4, 4e-4, 1e-4, 5e-6, 5e-6, 3e-5])  # standard deviations: tilt, tilt, roll, x, y, depth
COARSE = np.array([5e-3, 5e-3, 1e-3, 1e-4, 1e-4, 1e-3])


def ns(seconds: float) -> int:
    return round(seconds * 1e9)


def pose(xyz=(0, 0, 0), rotvec=(0, 0, 0)) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = (Rotation.from_rotvec(rotvec) * Rotation.from_rotvec([2.0, -1.0, 0.5])).as_matrix()
    matrix[:3, 3] = np.add(xyz, (0.5, -0.2, 0.3))
    return matrix


def standing(_: float) -> Array:
    return pose()


def belt(t: float) -> Array:
    return pose((0.2 * t, 0, 0))


def circle(t: float) -> Array:
    return pose((0.06 * np.cos(2 * t), 0.06 * np.sin(2 * t), 0))


def millimetres(a: Array, b: Array) -> float:
    return 1000 * float(np.linalg.norm(a[:3, 3] - b[:3, 3]))


def rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


class Scene:
    """Shows an estimator noisy measurements of a known motion."""

    def __init__(self, motion: Motion, fps=30.0, latency=0.08, noise=FINE, stated: float | None = 1.0) -> None:
        self.estimator, self.motion, self.period, self.latency = Predictor(), motion, 1 / fps, latency
        self.time = 0.0  # of the next exposure
        self._noise, self._rng = noise, np.random.default_rng(7)
        self._covariance = None if stated is None else np.diag((stated * noise) ** 2)

    def measurement(self) -> Pose:
        seen, error = self.motion(self.time), self._rng.normal(size=6) * self._noise
        seen[:3, :3] = Rotation.from_rotvec(error[:3]).as_matrix() @ seen[:3, :3]
        seen[:3, 3] += error[3:]
        measured = Pose(stamp=ns(self.time), pose=seen, covariance=self._covariance)
        self.time += self.period
        return measured

    def show(self, measured: Pose | None = None) -> bool:
        measured = measured or self.measurement()
        self.now = measured.stamp + ns(self.latency)
        return self.estimator.update(measured, self.now)

    def guess(self) -> MovingPose:
        guess = self.estimator.predict(self.now)
        assert guess is not None
        return guess

    def run(self, seconds: float) -> list[MovingPose]:
        guesses = []
        for _ in range(round(seconds / self.period)):
            self.show()
            guesses.append(self.guess())
        return guesses

    def error(self, *guesses: MovingPose) -> float:
        return rms([millimetres(guess.pose, self.motion(guess.stamp / 1e9)) for guess in guesses])


def test_the_first_measurement_gives_an_estimate_at_rest():
    scene = Scene(belt)
    assert scene.estimator.predict(0) is None
    first = scene.measurement()
    assert scene.show(first)
    np.testing.assert_allclose(scene.guess().pose, first.pose, atol=1e-12)
    assert not scene.guess().velocity.any()
    assert not scene.guess().acceleration.any()


def test_a_target_that_already_moves_is_caught_within_a_third_of_a_second():
    scene = Scene(belt)
    assert scene.error(scene.run(0.33)[-1]) < 1.6  # a tenth of the way that it moves in the latency


@pytest.mark.parametrize(("fps", "latency"), [(10, 0.2), (15, 0.15), (30, 0.06), (90, 0.02)])
def test_a_circle_is_predicted_across_the_latency(fps, latency):
    scene = Scene(circle, fps, latency)
    scene.run(2.5)
    guesses = scene.run(1)
    assert scene.error(*guesses) < millimetres(circle(0), circle(latency)) / 30
    angle = 2 * guesses[-1].stamp / 1e9
    np.testing.assert_allclose(guesses[-1].velocity[3:], [-0.12 * np.sin(angle), 0.12 * np.cos(angle), 0], atol=0.008)
    np.testing.assert_allclose(
        guesses[-1].acceleration[3:], [-0.24 * np.cos(angle), -0.24 * np.sin(angle), 0], atol=0.05
    )


def test_a_spin_is_followed_through_whole_turns_in_base_axes():
    spin = np.array([1.0, -2.0, 2.0])
    scene = Scene(lambda t: pose(rotvec=spin * t))
    guess = scene.run(5)[-1]
    error = Rotation.from_matrix(guess.pose[:3, :3] @ scene.motion(guess.stamp / 1e9)[:3, :3].T)
    assert error.magnitude() < 2e-3
    np.testing.assert_allclose(guess.velocity, [*spin, 0, 0, 0], atol=0.01)


@pytest.mark.parametrize("stated", [1.0, 0.01, 30.0, 0.0, None])
def test_a_standing_target_is_smoothed_whatever_covariance_the_detector_states(stated):
    scene = Scene(standing, noise=COARSE, stated=stated)
    scene.run(2)
    guesses = scene.run(2)
    assert scene.error(*guesses) < 0.6  # one measurement is off by 1 mm
    assert rms([guess.velocity[3:] for guess in guesses]) < 0.001
    assert rms([guess.acceleration[3:] for guess in guesses]) < 0.005


def test_noisy_depth_is_smoothed_while_a_quick_sideways_swing_is_followed():
    scene = Scene(lambda t: pose((0.03 * np.sin(5 * t), 0, 0)), noise=COARSE)
    scene.run(2)
    errors = np.array([guess.pose[:3, 3] - scene.motion(guess.stamp / 1e9)[:3, 3] for guess in scene.run(2)])
    assert rms(errors[:, 0]) < 0.0006
    assert rms(errors[:, 2]) < 0.0006


@pytest.mark.parametrize("after", [0.0, -0.3], ids=["stop", "reversal"])
def test_a_sharp_turn_is_followed_within_six_frames(after):
    scene = Scene(lambda t: pose((0.3 * min(t, 2) + after * max(t - 2, 0), 0, 0)))
    scene.run(2.2)
    assert max(scene.error(guess) for guess in scene.run(0.5)) < 2


@pytest.mark.parametrize("wrong", [{"xyz": (0.01, 0, 0)}, {"rotvec": (0.6, 0, 0)}], ids=["shifted", "flipped"])
def test_an_outlier_leaves_no_trace(wrong):
    scene = Scene(standing)
    scene.run(1)
    before = scene.estimator.predict(ns(1.2))
    assert not scene.show(replace(scene.measurement(), pose=pose(**wrong)))
    after = scene.estimator.predict(ns(1.2))
    assert after.until == before.until
    np.testing.assert_array_equal(after.pose, before.pose)
    assert scene.show()
    assert scene.error(*scene.run(0.3)) < 0.05


@pytest.mark.parametrize("speed", [0.0, 0.1])
def test_a_jump_is_accepted_at_the_third_measurement_and_is_not_taken_for_velocity(speed):
    scene = Scene(lambda t: pose((speed * t, 0.05 * (t > 0.99), 0)))
    scene.run(1)
    assert [scene.show() for _ in range(3)] == [False, False, True]
    assert scene.error(scene.guess()) < 0.2
    np.testing.assert_allclose(scene.guess().velocity[3:], [speed, 0, 0], atol=0.002)


def test_noise_that_grows_a_thousandfold_is_learnt_and_not_rejected_for_ever():
    scene, rng = Scene(standing, stated=None), np.random.default_rng(1)
    scene.run(1)
    scene.motion = lambda _: pose(rng.normal(0, 0.01, 3))
    taken = [scene.show() for _ in range(60)]
    assert all(taken[20:])
    assert millimetres(scene.guess().pose, pose()) < 10


def test_unusable_measurements_are_refused():
    scene = Scene(belt)
    scene.run(1)
    last, good = scene.measurement(), scene.measurement()
    scene.show(last)
    before = scene.guess()
    for bad in (
        last,
        replace(last, stamp=last.stamp - 1),
        replace(good, pose=np.full((4, 4), np.nan)),
        replace(good, covariance=np.full((6, 6), np.inf)),
    ):
        assert not scene.estimator.update(bad, scene.now)
    np.testing.assert_array_equal(scene.guess().pose, before.pose)
    with pytest.raises(InputError, match="4x4"):
        scene.show(replace(good, pose=np.eye(3)))
    with pytest.raises(InputError, match="6x6"):
        scene.show(replace(good, covariance=np.eye(3)))
    assert scene.show(good)


def test_it_coasts_through_a_short_gap_with_falling_confidence():
    scene = Scene(circle)
    fresh = scene.run(3)[-1]
    coasted = scene.estimator.predict(scene.now + ns(0.28))
    assert scene.error(coasted) < 2
    assert coasted.confidence < fresh.confidence
    scene.time += 0.25
    assert scene.show()
    assert scene.error(*scene.run(0.3)) < 0.3


@pytest.mark.parametrize(("fps", "latency", "trusted"), [(50, 0.03, 0.35), (20, 0.15, 0.5), (10, 0.2, 0.55)])
def test_an_estimate_expires_by_the_learnt_period_and_latency(fps, latency, trusted):
    scene = Scene(belt, fps, latency)
    until = scene.run(1)[-1].until
    assert until / 1e9 - (scene.time - scene.period) == pytest.approx(trusted)
    assert scene.estimator.predict(until) is not None
    assert scene.estimator.predict(until + 1) is None


def test_after_a_long_gap_it_starts_again_at_rest():
    scene = Scene(belt)
    scene.run(1)
    for _ in range(12):
        scene.time += 10
        assert scene.show()
        assert not scene.guess().velocity.any()
        assert scene.guess().until - scene.now < ns(0.7)


def test_predicting_changes_nothing_and_reaches_into_the_past():
    asked, left = Scene(circle), Scene(circle)
    for _ in range(60):
        asked.show()
        left.show()
        past = asked.estimator.predict(ns(asked.time - 0.05))
        asked.guess().pose[:] = 0
    assert asked.error(past) < 0.1
    np.testing.assert_array_equal(asked.guess().pose, left.guess().pose)


@pytest.mark.parametrize("stamp_error", [-0.005, 0.005])
def test_a_wrist_camera_with_a_wrong_mount_and_wrong_stamps_settles(stamp_error):
    """The camera chases the prediction through a stiff spring, and its own motion leaks into each measurement."""
    estimator, tick, leak = Predictor(), 0.005, Rotation.from_rotvec([0, 0, np.radians(2)]).as_matrix()
    path, velocity, guess = [np.array([0.1, -0.05, 0.05])], np.zeros(3), None
    for step in range(800):
        if step % 6 == 0 and step > 14:
            exposure = step - 14
            seen = path[exposure + round(stamp_error / tick)] + leak @ -path[exposure] + (0.01, 0, 0)
            estimator.update(Pose(stamp=ns(exposure * tick), pose=pose(seen)), ns(step * tick))
        if guess := estimator.predict(ns(step * tick)):
            gap = guess.pose[:3, 3] - pose()[:3, 3] - path[-1]
            push = guess.acceleration[3:] + 40 * (guess.velocity[3:] - velocity) + 400 * gap
            velocity = velocity + tick * np.clip(push, -3, 3)
        path.append(path[-1] + tick * velocity)
    assert np.ptp(path[-200:], axis=0).max() < 1e-4
    assert np.linalg.norm(path[-1]) == pytest.approx(0.01, abs=2e-4)
