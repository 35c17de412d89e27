"""The truth is a two-link arm in a vertical plane with point masses, by the textbook's equations."""

import json
from dataclasses import replace

import numpy as np
import pytest
from reactivex import Subject
from typer.testing import CliRunner

import liestream as ls
from liestream.cli import predict, train
from liestream.errors import InputError
from liestream.jobs.torque.logs import LogFormat, read_log
from liestream.jobs.torque.predict import predict_torque
from liestream.jobs.torque.train import train_torque
from liestream.models.torque.estimator import TorqueEstimator
from liestream.models.torque.logs import TorqueLog
from liestream.models.torque.model import read_model
from tests.bench import collected
from tests.data import shared

pytest.importorskip("onnx")
pytest.importorskip("torch")

LINK = 0.5
URDF = """<robot name="two"><link name="base"/><link name="upper"/><link name="lower"/><link name="tip"/>
<joint name="shoulder" type="revolute"><parent link="base"/><child link="upper"/><axis xyz="0 -1 0"/>
<limit lower="-3" upper="3" velocity="5" effort="99"/></joint>
<joint name="elbow" type="revolute"><parent link="upper"/><child link="lower"/><axis xyz="0 -1 0"/>
<origin xyz="0.5 0 0"/><limit lower="-3" upper="3" velocity="5" effort="99"/></joint>
<joint name="tool" type="fixed"><parent link="lower"/><child link="tip"/><origin xyz="0.5 0 0"/></joint></robot>"""
ROBOT = ls.Robot(urdf=URDF, tip="tip", max_acceleration=10, max_jerk=1000)


def motion(seconds=12.0, rate=100, pace=1.0, size=1.0, tip_mass=1.0, push=(np.inf, np.inf), ripple=0.0):
    """`push` is when 10 N press the tip down."""
    random = np.random.default_rng(0)
    t = np.cumsum(random.uniform(0.8, 1.2, round(seconds * rate)) / rate)
    speeds = pace * np.array([[1.1, 1.7], [2.9, 2.3]])
    phases = t[:, None, None] * speeds
    q = [0.0, 1.4] + size * 0.4 * np.sin(phases).sum(axis=1)
    dq, ddq = size * 0.4 * (speeds * np.cos(phases)).sum(axis=1), -size * 0.4 * (speeds**2 * np.sin(phases)).sum(axis=1)
    angles, rates, turns = (np.cumsum(each, axis=1) for each in (q, dq, ddq))
    along, across = LINK * np.exp(1j * angles), 1j * LINK * np.exp(1j * angles)
    forces = [2.0, tip_mass] * (np.cumsum(across * turns - along * rates**2, axis=1) + 9.81j)
    forces[:, 1] += 10j * ((t > push[0]) & (t < push[1]))
    elbow = (along[:, 1].conj() * forces[:, 1]).imag
    tau = np.column_stack([elbow + (along[:, 0].conj() * forces.sum(axis=1)).imag, elbow])
    tau += 0.4 * np.tanh(dq / 0.02) + 0.3 * dq + ripple * np.sin(5 * q) + random.normal(0, 0.02, q.shape)
    return TorqueLog(stamps=np.rint(t * 1e9).astype(np.int64), q=q, dq=dq, tau=tau)


def states(log):
    return [ls.JointState(stamp=int(s), q=log.q[k], dq=log.dq[k], tau=log.tau[k]) for k, s in enumerate(log.stamps)]


def estimator_of(path, robot=None):
    return TorqueEstimator(read_model(path), robot)


def estimates_of(path, log):
    return list(map(estimator_of(path).step, states(log)))


def error(path, log):
    return np.sqrt(np.mean((np.array([each.expected for each in estimates_of(path, log)]) - log.tau)[20:] ** 2))


def write(path, log, torque="tau", **more):
    header = ",".join(["t", *(f"{kind}{joint}" for kind in ("q", "dq", torque) for joint in (0, 1)), *more])
    rows = np.column_stack([log.stamps / 1e9, log.q, log.dq, log.tau, *more.values()])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("torque")
    names = ("default", "rigid", "observer")
    return {name: train_torque(motion(), ROBOT, folder / f"{name}.onnx", name, epochs=1).model for name in names}


@pytest.mark.parametrize(("name", "rate"), [("default", 1000), ("default", 60), ("rigid", 250), ("observer", 250)])
def test_a_push_is_detected_at_once_in_new_motion_without_false_alarms(models, name, rate):
    estimates = estimates_of(models[name], log := motion(3, rate, pace=1.4, push=(2.0, 2.4)))
    touched = [each.stamp / 1e9 for each in estimates if each.contact]
    assert 2.0 < touched[0] < 2.05
    assert 2.4 < touched[-1] < 2.5
    during = next(each for each in estimates if each.stamp > 2.3e9)
    q = log.q[estimates.index(during)]
    np.testing.assert_allclose(ROBOT.jacobian(q).T @ during.wrench, ROBOT.jacobian(q)[5] * -10, atol=0.5)
    assert during.wrench[5] < 0


def test_the_network_learns_the_residual_and_fades_out_far_from_the_data(tmp_path):
    log, far = motion(ripple=0.5), motion(3, ripple=0.5)
    far = replace(far, q=far.q - 2)
    both = [train_torque(log, ROBOT, tmp_path / f"{name}.onnx", name, epochs=8).model for name in ("default", "rigid")]
    assert error(both[0], log) < 0.8 * error(both[1], log)
    np.testing.assert_allclose(*([each.expected for each in estimates_of(path, far)] for path in both))


def test_the_plain_lstm_uses_the_bases_velocity(tmp_path):
    log = motion(size=0)
    base = np.sin(log.stamps[:, None] / 2e8)
    log = replace(log, base_velocity=base, tau=log.tau + 2 * base)
    done = train_torque(log, out=tmp_path / "m.onnx", estimator="lstm", epochs=3)
    assert max(done.noise) < 0.4
    estimator = estimator_of(done.model)
    assert estimator.step(states(log)[0], base[0]).wrench is None
    with pytest.raises(InputError, match="velocities of the base"):
        estimator.step(states(log)[1])

    with pytest.raises(InputError, match="base_velocity="):
        ls.op.torque(done.model)
    joints, velocities = Subject(), Subject()
    estimates = collected(joints.pipe(ls.op.torque(done.model, base_velocity=velocities)))
    for state, velocity in zip(states(log)[:200], base, strict=False):
        velocities.on_next(velocity)
        joints.on_next(state)
    assert np.std([each.expected for each in estimates] - log.tau[:200]) < 0.4


def test_the_expected_torque_ignores_the_measured_one_and_the_future(models):
    log = motion(2)
    other = replace(log, tau=log.tau + 5, q=log.q + (np.arange(200) >= 150)[:, None])
    first, second = ([each.expected for each in estimates_of(models["default"], each)[:150]] for each in (log, other))
    np.testing.assert_array_equal(first, second)


def test_a_tare_carries_a_new_payload_to_other_poses(models):
    estimator, readings = estimator_of(models["rigid"], ROBOT), states(motion(tip_mass=1.3, pace=0.5))
    assert [estimator.step(state) for state in readings[:100]][-1].contact
    estimator.tare()
    assert not any([estimator.step(state).contact for state in readings[100:]][10:])


def test_a_seed_gives_the_same_file_and_ctrl_c_keeps_the_best(tmp_path):
    def interrupt(epoch, _):
        if epoch == 1:
            raise KeyboardInterrupt

    paths = [tmp_path / f"{k}.onnx" for k in range(3)]
    for path, seed in zip(paths, (1, 1, 2), strict=True):
        done = train_torque(motion(4, ripple=0.5), ROBOT, path, seed=seed, progress=interrupt)
        assert (done.interrupted, done.epochs) == (True, 1)
    assert paths[0].read_bytes() == paths[1].read_bytes() != paths[2].read_bytes()
    assert error(paths[0], motion(3, ripple=0.5)) < 0.5


@pytest.mark.parametrize("robot", [ROBOT, None])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: {"tau": np.where(np.arange(400)[:, None] == 7, np.nan, log.tau)}, "tau0 is nan in row 7"),
        (lambda log: {"q": np.degrees(log.q), "dq": np.degrees(log.dq)}, "degrees"),
        (lambda log: {"dq": np.degrees(log.dq) / 4}, "degrees"),
        (lambda log: {"stamps": log.stamps[::-1]}, "backwards"),
        (lambda log: {"skip": np.ones(400, bool)}, "free of contact"),
        (lambda log: {"tau": 0 * log.tau}, "every torque is 0"),
    ],
)
def test_a_bad_log_is_refused_and_nothing_is_written(tmp_path, robot, change, cause):
    with pytest.raises(InputError, match=cause):
        train_torque(replace(motion(4), **change(motion(4))), robot, tmp_path / "m.onnx")
    assert not list(tmp_path.iterdir())


def test_bad_readings_and_other_robots_are_refused(models):
    estimator, state = estimator_of(models["default"]), states(motion(1))[0]
    for change, cause in [
        ({"tau": None}, "no torques"),
        ({"dq": np.array([0, np.nan])}, "dq1 is nan"),
        ({"q": np.degrees(state.q)}, "degrees"),
        ({"q": np.zeros(6)}, "2 joints"),
    ]:
        with pytest.raises(InputError, match=cause):
            estimator.step(replace(state, **change))
    assert np.isfinite(estimator.step(state).external).all()
    for other in (ls.Robot.ur5e(), ls.Robot.from_dh([(0.5, 0, 0, 0)] * 2)):
        with pytest.raises(InputError, match="another robot"):
            ls.op.torque(models["default"], other)


def test_a_log_of_another_arm_is_refused_unless_its_poses_or_its_torques_fit(models, tmp_path):
    def warnings(log):
        table = write(tmp_path / "log.csv", log)
        return predict_torque(models["rigid"], table, tmp_path / "p.csv", force=True).warnings

    log = motion(1)
    with pytest.raises(InputError, match=r"another robot.*elbow was learnt from 0\.\d+ to 2"):
        warnings(replace(log, q=log.q - [0, 3], tau=log.tau / 5))
    assert not (tmp_path / "p.csv").exists()
    assert "another robot" in warnings(replace(log, tau=log.tau / 5))[0]
    warnings(replace(log, q=log.q - [0, 3], tau=0 * log.tau))
    assert warnings(log) == []
    assert "--time-unit" in warnings(replace(log, stamps=log.stamps * 1000, dq=log.dq / 1000))[-1]
    (tmp_path / "one.csv").write_text("t,q0,tau0\n0,1,2\n")
    with pytest.raises(InputError, match="another robot: it has 2 joints"):
        predict_torque(models["rigid"], tmp_path / "one.csv", tmp_path / "q.csv")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: {"stamps": log.stamps * 50, "dq": log.dq / 50}, "--time-unit"),
        (lambda log: {"q": log.q + 1.5}, "elbow goes"),
    ],
)
def test_a_log_that_may_be_misread_trains_with_a_warning(tmp_path, change, cause):
    done = train_torque(replace(motion(2), **change(motion(2))), ROBOT, tmp_path / "m.onnx", "rigid")
    assert any(cause in warning for warning in done.warnings)
    assert not any("gaps" in warning for warning in done.warnings)


@pytest.mark.parametrize("robot", [ROBOT, None])
def test_poor_logs_train_and_say_where_the_model_holds(tmp_path, robot):
    whole = motion(6)
    gappy = replace(
        whole, **{key: np.delete(getattr(whole, key), range(300, 400), 0) for key in ("stamps", "q", "dq", "tau")}
    )
    for log, cause in [(motion(2), "s to learn from"), (gappy, "gaps"), (motion(4, size=0), "never moved")]:
        done = train_torque(log, robot, tmp_path / "m.onnx", epochs=1, force=True)
        assert any(cause in warning and "holds" in warning for warning in done.warnings)
        assert not any(each.contact for each in estimates_of(done.model, log))


def test_the_commands_take_currents_and_skip_contact(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = motion(push=(3, 4))
    touched = (log.stamps > 3e9) & (log.stamps < 4e9)
    table = write(tmp_path / "log.csv", replace(log, tau=log.tau / [10, 4]), "current", label=touched)
    (tmp_path / "two.urdf").write_text(URDF)
    with pytest.raises(InputError, match="--gains"):
        read_log(table, None, LogFormat())
    flags = "--urdf two.urdf --tip tip --estimator rigid --gains 10,4 --skip label --out m.onnx --json"
    trained = json.loads(CliRunner().invoke(train.app, ["torque", str(table), *flags.split()]).stdout)
    assert max(trained["noise"]) < 0.1
    assert (tmp_path / trained["report"]).read_bytes().startswith(b"\x89PNG")
    assert CliRunner().invoke(predict.app, ["m.onnx", str(table), "--out", "p.csv"]).exit_code == 0
    rows = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    assert rows.dtype.names == ("t", "tau0", "tau1", "external0", "external1", "contact")
    np.testing.assert_allclose(rows["t"], log.stamps / 1e9)
    assert np.median(np.abs(rows["tau0"] + rows["external0"] - log.tau[:, 0])[touched]) < 0.2
    assert np.mean(rows["contact"] == touched) > 0.98


def test_identification_carries_over_to_a_faster_motion_of_a_real_arm(tmp_path):
    folder = shared("kuka-lwr4")
    robot = ls.Robot.from_urdf(folder / "kuka_lwr4.urdf", "lwr_7_link")
    train_torque(folder / "run1.csv", robot, tmp_path / "m.onnx", "rigid")
    assert predict_torque(tmp_path / "m.onnx", folder / "run3.csv", tmp_path / "p.csv").rms < 0.9
