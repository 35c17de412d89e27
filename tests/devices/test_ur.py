import pickle
import socket
import threading
import time

import numpy as np
import pytest

import liestream as ls
from liestream.devices.ur import arm as ur
from liestream.devices.ur import grippers as ur_grippers
from liestream.devices.ur import rtde
from liestream.devices.ur.arm import UniversalRobot
from tests.devices.ur_fakes import CURRENTS, QD, Controller, Q, RobotiqCap, Rtde, own_socket

CLASSES = {
    "rtde_receive": "RTDEReceiveInterface",
    "rtde_control": "RTDEControlInterface",
    "rtde_io": "RTDEIOInterface",
    "dashboard_client": "DashboardClient",
}
MODULES = {name: pytest.importorskip(name) for name in CLASSES}
COMMAND = ls.JointCommand(stamp=0, q=np.array(Q), dq=np.zeros(6))


@pytest.fixture
def server(request):
    server = Rtde(apart=getattr(request, "param", False))
    yield server
    server.end()


@pytest.fixture
def controller(monkeypatch):
    controller = Controller()
    for module, name in CLASSES.items():
        monkeypatch.setattr(MODULES[module], name, controller.fake(getattr(MODULES[module], name)))
    return controller


def opened(server, **options):
    arm = pickle.loads(pickle.dumps(UniversalRobot(server.host, **{"period": 0.02, **options})))
    arm.open()
    return arm


def until(condition):
    for _ in range(2000):
        if condition():
            return
        time.sleep(0.002)
    pytest.fail("it never happened")


def fault_of(arm, words):
    """Reads until a fault has these words."""

    def found():
        try:
            arm.read(0)
        except ls.Fault as fault:
            return words in str(fault)

    until(found)


@pytest.mark.parametrize("server", [True], indirect=True)
def test_the_real_library_reads_and_notices_a_stop_a_frozen_link_and_a_closed_one(server):
    arm = opened(server)
    state = arm.read(10**9)
    assert (state.q.tolist(), state.dq.tolist(), state.tau.tolist()) == (Q, QD, CURRENTS)
    assert state.stamp <= 10**9
    assert server.state.frequency == 500
    assert not server.state.inputs
    server.state.safety = 1 << 2 | 1 << 10
    fault_of(arm, "protective stop")
    server.state.frozen = True
    fault_of(arm, "is lost: its newest reading is")
    server.end()
    fault_of(arm, "is lost: the connection was closed")
    arm.close()


@pytest.mark.parametrize("listening", [False, True])
def test_a_closed_or_silent_port_is_refused(listening, monkeypatch):
    monkeypatch.setattr(rtde, "_TIMEOUT", 0.1)
    with own_socket(30004) as port:
        if not listening:
            port.shutdown(socket.SHUT_RD)
        with pytest.raises(ls.InputError, match=f"no Universal Robot .*{'timed out' if listening else 'refused'}"):
            UniversalRobot(port.getsockname()[0]).open()


def test_a_cb3_cannot_run_at_500_hz(server):
    server.state.major = 3
    with pytest.raises(ls.InputError, match=r"CB3.*period=0.008"):
        opened(server, period=0.002)


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_ages_are_true_under_jitter_and_drift_and_grow_when_frozen(drift):
    ages, delays = rtde.AgeEstimator(), np.random.default_rng(0).uniform(0, 0.004, 20_000)
    told = [ages.age(5000 + k * 0.008 * (1 + drift), round((k * 0.008 + d) * 1e9)) for k, d in enumerate(delays)]
    assert np.abs(np.array(told) / 1e9 - delays)[500:].max() < 0.001
    assert ages.age(5000 + 19_999 * 0.008 * (1 + drift), round(160.992e9)) == pytest.approx(1e9, abs=1e6)


def test_a_dry_run_takes_no_control(server, controller):
    arm = opened(server, gripper="output0")
    arm.read(0)
    arm.close()
    assert controller.names() == ["RTDEReceiveInterface", "disconnect"]


def test_the_watchdog_starts_with_the_stream_and_the_script_ends_with_it(server, controller):
    arm = opened(server)
    arm.enable()
    assert controller.names() == ["RTDEReceiveInterface", "RTDEControlInterface"]
    arm.write(COMMAND)
    arm.write(COMMAND)
    arm.stop()
    arm.close()
    assert controller.names()[2:] == ["setWatchdog", *["servoJ"] * 2, "servoStop", "stopScript", *["disconnect"] * 2]
    _, q, _, _, seconds, lookahead, gain = controller.calls[3]
    assert (q, seconds) == (Q, 0.02)
    assert 0.03 <= lookahead <= 0.2
    assert 100 <= gain <= 2000


@pytest.mark.parametrize(
    ("safety", "script", "words"),
    [
        (0b10000000100, 4, "protective stop"),
        (0b10000000100, 2, "protective stop"),
        (0b10011000000, 4, "emergency stop"),
        (0b10000010000, 4, "safeguard stop"),
        (0b10000010000, 2, "safeguard stop"),
        (1, 1, "script was stopped"),
        (2, 4, "script was paused"),
    ],
)
def test_a_stop_is_named_and_leaves_no_script_to_resume(server, controller, safety, script, words):
    arm = opened(server)
    arm.write(COMMAND)
    controller.safety, controller.script = safety, script
    with pytest.raises(ls.Fault, match=words):
        arm.read(0)
    arm.write(COMMAND)
    arm.close()
    assert controller.names().count("servoJ") == 1
    assert controller.script == 1


def test_a_script_that_cannot_be_ended_is_named(server, controller):
    arm = opened(server)
    arm.write(COMMAND)
    controller.script, controller.remote = 4, False
    with pytest.raises(ls.Fault, match=r"may resume .* stop the program on the pendant"):
        arm.stop()


def test_a_lowered_speed_slider_is_named(server, controller, caplog):
    controller.slider = 0.3
    opened(server).enable()
    assert "speed slider is at 30%" in caplog.text


def test_a_refused_command_names_the_stop(server, controller):
    arm = opened(server)
    arm.write(COMMAND)
    controller.safety, controller.script = 4, 4
    with pytest.raises(ls.Fault, match="protective stop"):
        arm.write(COMMAND)


@pytest.mark.parametrize(
    ("name", "value", "words"), [("remote", False, "local mode"), ("mode", 5, "brakes"), ("safety", 128, "emergency")]
)
def test_a_robot_that_is_not_ready_says_why(server, controller, name, value, words):
    setattr(controller, name, value)
    with pytest.raises(ls.Fault, match=words):
        opened(server).enable()
    assert "RTDEControlInterface" not in controller.names()


def test_nothing_is_sent_on_a_lost_link_since_that_would_restart_the_script(server, controller):
    arm = opened(server)
    arm.write(COMMAND)
    controller.connected, controller.calls = False, []
    for call in (lambda: arm.write(COMMAND), arm.close):
        with pytest.raises(ls.Fault, match="is lost"):
            call()
    assert controller.names() == ["disconnect"] * 2


def test_stop_gives_up_on_a_frozen_link(server, controller, monkeypatch):
    arm = opened(server)
    arm.write(COMMAND)
    monkeypatch.setattr(ur, "_TIMEOUT", 0.05)
    controller.hang = threading.Event()
    with pytest.raises(ls.Fault, match="stopping the arm was not confirmed"):
        arm.stop()
    controller.hang.set()


def test_a_tool_output_is_high_to_close(server, controller):
    arm = opened(server, gripper="output1")
    arm.grip(0.0)
    arm.grip(1.0)
    assert controller.calls[-2:] == [("setToolDigitalOut", 1, True), ("setToolDigitalOut", 1, False)]


def test_a_robotiq_is_activated_gets_the_newest_opening_and_names_its_fault(server, controller, monkeypatch):
    cap = RobotiqCap()
    monkeypatch.setattr(ur_grippers, "ROBOTIQ_PORT", cap.port)
    monkeypatch.setattr(ur_grippers, "_BETWEEN_CHECKS", 10**7)
    arm = opened(server, gripper="robotiq")
    arm.enable()
    assert cap.values["STA"] == 3
    cap.answering.clear()
    for opening in (1.0, 0.5, 0.0):
        arm.grip(opening)
    cap.answering.set()
    until(lambda: arm.read(0) and len(cap.positions) == 2)
    assert (cap.positions, cap.values["GTO"]) == ([0, 255], 1)
    cap.values["FLT"] = 8
    fault_of(arm, "fault 8: overheating")
    arm.close()
    cap.end()
