import numpy as np
import pytest
from scipy import optimize, signal

import liestream as ls
from tests.bench import NS


def test_the_arm_is_a_delay_and_a_first_order_lag():
    robot = ls.Robot.ur5e()
    arm, times = ls.sim.Arm(robot, period=0.001, delay=0.01, lag=0.02), np.arange(100) / 1000
    positions = []
    for stamp in range(0, NS // 10, NS // 1000):
        positions.append(arm.read(stamp).q[0] - robot.home[0])
        arm.write(ls.JointCommand(stamp=stamp, q=robot.home + 1, dq=np.zeros(6)))
    assert positions == pytest.approx([0] * 10 + list(signal.step(([1], [0.02, 1]), T=times[:90])[1]), abs=1e-9)
    assert arm.joints_at(50_500_000)[0] - robot.home[0] == pytest.approx(np.mean(positions[50:52]))


def driven(command, seconds=1.0, robot=None, period=0.001, seed=0, **flaws):
    """The times, the readings and the links' true positions, less the start, under the command `command(seconds)`."""
    flaws = ls.sim.Flaws(**{"period": period, "delay": 0, "lag": 0, **flaws})
    arm, rows = ls.sim.Arm(robot or ls.Robot.ur5e(), flaws=flaws, seed=seed), []
    stamps = np.arange(0, round(seconds * NS), round(period * NS))
    for stamp in stamps.tolist():
        rows.append([arm.read(stamp).q - arm.start, arm.joints_at(stamp) - arm.start])
        arm.write(ls.JointCommand(stamp=stamp, q=arm.start + command(stamp / NS), dq=0 * arm.start))
    return stamps / NS, *np.swapaxes(rows, 0, 1)


def test_each_joint_has_its_own_lag():
    lags = np.array([0.01, 0.02, 0.03, 0.05, 0.08, 0.1])
    times, read, _ = driven(lambda _: 0.1, 0.2, lag=lags)
    assert read == pytest.approx(0.1 * (1 - np.exp(-times[:, None] / lags)), abs=1e-12)


def test_one_number_is_spread_over_the_joints_by_the_seed():
    def lags(seed):
        times, read, _ = driven(lambda _: 1.0, 0.01, seed=seed, lag=0.05, spread=0.2)
        return -times[-1] / np.log(1 - read[-1])

    assert np.abs(lags(0) - 0.05).max() <= 0.01 < 2 * np.ptp(lags(0))
    assert np.array_equal(lags(0), lags(0))
    assert not np.allclose(lags(0), lags(1))


@pytest.mark.parametrize("period", [0.001, 0.01])
def test_the_links_ring_as_a_mass_on_a_spring_and_the_encoders_do_not_see_it(period):
    hertz = [5, 7, 9, 12, 20, 0]
    times, read, links = driven(lambda t: min(t, 0.1), period=period, resonance=hertz, damping=0.07)
    assert read[:, 0] == pytest.approx(np.clip(times - period, 0, 0.1))
    for joint, rate in enumerate(2 * np.pi * np.array(hertz[:5])):
        system = [0.14 * rate, rate**2], [1, 0.14 * rate, rate**2]
        assert links[:, joint] == pytest.approx(signal.lsim(system, read[:, joint], times)[1], abs=1e-9)
    assert np.abs(links - read)[:, 0].max() > 0.02
    assert links[:, 5] == pytest.approx(read[:, 5])


def test_a_link_trails_its_motor_by_half_the_backlash_and_waits_when_it_turns_back():
    _, read, links = driven(lambda t: 0.1 - abs(0.2 * t - 0.1), backlash=0.02)
    turn = read[:, 0].argmax()
    assert links[:turn] == pytest.approx(np.maximum(read[:turn] - 0.01, 0))
    assert links[turn:] == pytest.approx(np.minimum(read[turn:] + 0.01, 0.09))


def test_readings_are_whole_counts_and_their_speed_is_their_difference():
    robot, count = ls.Robot.ur5e(), 2 * np.pi / 4096
    arm = ls.sim.Arm(robot, flaws=ls.sim.Flaws(counts=4096))
    arm.write(ls.JointCommand(stamp=0, q=robot.home + 0.1, dq=np.zeros(6)))
    before, after = arm.read(10_000_000), arm.read(12_000_000)
    assert after.q / count == pytest.approx(np.rint(after.q / count), abs=1e-9)
    assert 0 < np.abs(after.q - arm.joints_at(after.stamp)).max() <= count / 2
    assert after.dq == pytest.approx((after.q - before.q) / 0.002)


def test_a_zero_that_is_off_shifts_the_link_and_not_the_reading():
    errors = [0.01, -0.02, 0, 0.03, 0, -0.01]
    _, read, links = driven(lambda t: t, 0.01, zero_error=errors)
    assert links - read == pytest.approx(np.tile(errors, (10, 1)))
    mobile = ls.Robot.ur5e().on_base()
    drawn = driven(lambda _: 0, 0.002, mobile, zero_error=0.02)[2][0]
    assert list(drawn[:2]) == [0, 0]  # they slide
    assert 0 < np.abs(drawn[2:]).min() < np.abs(drawn).max() <= 0.02


PENDULUM = """<robot name="pendulum"><link name="base"/><link name="tip"/><link name="rod">{}</link>
<joint name="hinge" type="revolute"><parent link="base"/><child link="rod"/><axis xyz="0 1 0"/>
<limit lower="-1.5" upper="1.5" velocity="1" effort="9"/></joint>
<joint name="end" type="fixed"><parent link="rod"/><child link="tip"/><origin xyz="0.5 0 0"/></joint></robot>"""
MASS = """<inertial><origin xyz="0.2 0 0"/><mass value="3"/>
<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>"""


@pytest.mark.parametrize("mass", [MASS, ""], ids=["with masses", "without"])
@pytest.mark.parametrize("angle", [0.0, -1.0])
def test_a_motor_sags_with_the_torque_of_gravity(mass, angle):
    robot = ls.Robot(urdf=PENDULUM.format(mass), tip="tip", max_acceleration=10, max_jerk=100, home=[0])
    _, read, links = driven(lambda _: angle, 0.05, robot, sag=0.05)
    settled = optimize.brentq(lambda q: q - angle - 0.05 * np.cos(q), -2, 2)  # a positive angle is downwards
    assert [read[-1, 0], links[-1, 0]] == pytest.approx([settled] * 2, abs=1e-5)


def test_a_preset_sets_the_timing_unless_it_is_given():
    robot = ls.Robot.ur5e()
    assert ls.sim.Arm(robot, flaws="hobby").period == ls.sim.Flaws.preset("hobby").period == 0.01
    assert ls.sim.Arm(robot, flaws="hobby", period=0.002).period == 0.002
    assert ls.sim.Flaws.preset("perfect") == ls.sim.Flaws()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ls.sim.Flaws.preset("robot"), "one of perfect, cobot, webcam, hobby"),
        (lambda: ls.sim.Flaws.preset("hobby", play=1), "no flaw 'play'; there are .*backlash"),
        (lambda: ls.sim.Flaws(backlash=0.6), "backlash is radians from 0 to 0.2, or a list"),
        (lambda: ls.sim.Flaws(exposure=np.nan), "exposure is seconds"),
        (lambda: ls.sim.Flaws(exposure=[0.01, 0.02]), "exposure is seconds"),
        (lambda: ls.sim.Flaws(jpeg=0.7), "jpeg is a whole number"),
        (lambda: ls.sim.Flaws(sag="much"), "sag"),
        (lambda: ls.sim.Arm(ls.Robot.ur5e(), flaws=None), "flaws is an ls.sim.Flaws or one of"),
        (lambda: ls.sim.Arm(ls.Robot.ur5e(), flaws=ls.sim.Flaws(sag=[0.1, 0])), "sag has 2 numbers.*each of 6"),
        (lambda: ls.sim.Camera({}, np.eye(4), flaws="webcam", latency=0.01), "latency from 0.0265 s"),
    ],
)
def test_bad_flaws_are_refused(make, message):
    with pytest.raises(ls.InputError, match=message):
        make()
