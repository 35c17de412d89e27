import os
import pty
import struct
import sys
import termios
from types import SimpleNamespace

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream.demos.common.hand_control import connect_gripper
from liestream.demos.loader import load_demo
from liestream.devices.hand_controllers import Keyboard, SpaceMouse
from tests.bench import GOAL, MOUNT, NS, Bench, SpyArm, collected


@pytest.fixture
def terminal():
    typist, terminal = pty.openpty()
    yield typist, terminal
    os.close(typist)
    os.close(terminal)


def typing(graph, typist, key, start, end):
    def stroke(_):
        os.write(typist, key)
        termios.tcdrain(typist)

    strokes = rx.interval(0.03).pipe(ops.skip_with_time(start), ops.take_with_time(end), ops.do_action(stroke))
    graph.stream(f"typing_{key.hex()}", strokes)


def test_keys_jog_the_arm_work_the_gripper_and_replay(terminal, tmp_path):
    typist, descriptor = terminal
    before, arm = termios.tcgetattr(descriptor), SpyArm(ls.Robot.ur5e())
    graph = ls.graphs.jog(arm.robot, arm, intentions=[ls.sources.hand(Keyboard(descriptor), "keyboard")])
    connect_gripper(graph, ["keyboard"])
    typing(graph, typist, b"R", 0.1, 1.0)
    typing(graph, typist, b"c", 1.5, 1.6)
    typing(graph, typist, b"\x1b[A", 1.7, 1.9)
    assert graph.run(2.5, "virtual", record=tmp_path / "run.mcap").ok
    assert (arm.tool(2.5) - arm.tool(0))[:3, 3] == pytest.approx([0, 0, 0.1], abs=0.015)
    assert (arm.speed(1.6), arm.speed(2.0), arm.opening) == pytest.approx((0, 0, 0), abs=1e-12)
    arm.assert_kept_limits_and_rests()
    assert termios.tcgetattr(descriptor) == before
    assert ls.graphs.recorded(tmp_path / "run.mcap").replay(tmp_path / "run.mcap", check=True).ok


def test_a_key_corrects_a_running_servo_and_expires_when_let_go(terminal):
    bench = Bench(arm_options={"period": 0.008})
    graph = bench.servo(intentions=[ls.sources.hand(Keyboard(terminal[1]), "keyboard", max_speed=0.03)])
    typing(graph, terminal[0], b"a", 1, 2)
    assert graph.run(3.2, "virtual").ok
    offset = (bench.arm.tool(2) @ MOUNT @ GOAL - bench.marker(2))[:3, 3]
    assert offset == pytest.approx([0, 0.029, 0], abs=0.003)
    assert bench.error(3.2)[0] < 1


def test_the_keyboard_needs_a_terminal(tmp_path):
    with (tmp_path / "file").open("w") as file, pytest.raises(ls.InputError, match="needs a terminal"):
        Keyboard(file.fileno()).open()


def test_a_spacemouse_is_read_from_its_reports_and_falls_silent_safely(monkeypatch):
    pytest.importorskip("pyspacemouse")
    reports = []
    puck = SimpleNamespace(vendor_id=0x256F, product_id=0xC635, read=lambda _: reports.pop(0) if reports else b"")
    vars(puck).update(dict.fromkeys(("product_string", "manufacturer_string", "release_number", "serial_number"), ""))
    vars(puck).update(dict.fromkeys(("open", "close", "set_nonblocking"), lambda *_: None))
    monkeypatch.setattr(sys.modules["pyspacemouse.api"], "Enumeration", lambda: SimpleNamespace(find=lambda: [puck]))
    mouse = SpaceMouse()
    mouse.open()
    assert mouse.read(0) is None
    # HID's axes are right, towards the user, and down. Only the last of the queued reports counts.
    reports += [
        struct.pack("<B3h", 1, 350, 0, 0),
        struct.pack("<B3h", 1, 5, -350, 0),
        struct.pack("<B3h", 2, 0, 0, -350),
    ]
    assert mouse.read(NS // 10).axes == pytest.approx([0, 0, 1, 1, 0, 0])
    reports.append(b"\x03\x01\x00")
    assert mouse.read(NS // 5).grip == 0
    assert not mouse.read(2 * NS).axes.any()
    assert mouse.read(3 * NS) is None

    def unplugged(_):
        raise sys.modules["easyhid"].HIDException("Failed to read from HID device: -1")

    puck.read = unplugged
    with pytest.raises(ls.Fault, match="SpaceMouse has gone"):
        mouse.read(4 * NS)


def test_a_missing_hidapi_is_named(monkeypatch):
    def fail(_):
        raise OSError("cannot load library 'hidapi-hidraw'")

    with monkeypatch.context() as patch:
        patch.setattr("liestream.errors.importlib.import_module", fail)
        with pytest.raises(ls.InputError, match="apt install libhidapi-hidraw0"):
            SpaceMouse().open()


def test_a_script_steers_over_zeromq_for_at_most_a_second_at_a_time():
    with ls.transport.Publisher("tcp://127.0.0.1:*") as script:
        graph = load_demo("jog", {"hand": [script.address]}).graph

        def send(_):
            script.send(ls.Feature(stamp=script.now(), until=script.now() + 3600 * NS, twist=[0, 0, 0, 0, 0, 0.02]))

        robot, joints, intentions = ls.Robot.ur5e(), collected(graph["joints"]), collected(graph["intention1"])
        graph.stream("sending", rx.interval(0.1).pipe(ops.do_action(send)))
        graph["intention1"].pipe(ops.skip(8)).subscribe(lambda _: graph.stop())
        assert graph.run(30).ok
    assert (robot.pose(joints[-1].q) - robot.pose(robot.home))[:3, 3] == pytest.approx([0, 0, 0.02], abs=1e-3)
    assert np.all([intention.until - intention.stamp == NS for intention in intentions])
