import json
import math
import pickle

import numpy as np
import pytest
from reactivex import operators as ops

import liestream as ls
from liestream.devices.so101.arm import SO101
from tests.data import shared
from tests.devices.feetech_emulator import CALIBRATION, NAMES, Emulator

pytest.importorskip("serial")
PERIOD = 0.05  # also the time that the emulator has to answer on a busy machine
MIDDLES = [2025, 1998, 2000, 2040, 2047, 2730]


@pytest.fixture
def bus():
    emulator = Emulator()
    yield emulator
    emulator.unplug()


@pytest.fixture
def arm(bus):
    arm = pickle.loads(pickle.dumps(SO101(bus.port, period=PERIOD)))
    arm.open()
    yield arm
    arm.close()


def send(arm, q):
    arm.write(ls.JointCommand(stamp=0, q=np.array(q, float), dq=np.zeros(5)))
    return arm.read(0)


def calibration_file(folder, **changes):
    entries = {
        name: {"id": number, "drive_mode": 0, "homing_offset": offset, "range_min": low, "range_max": high}
        for number, (name, (offset, low, high)) in enumerate(zip(NAMES, CALIBRATION, strict=True), 1)
    }
    entries["elbow_flex"] |= changes
    (path := folder / "arm.json").write_text(json.dumps(entries))
    return path


def test_reading_writes_nothing_and_has_lerobots_zero_and_signs(bus, arm):
    bus.servos[1][56], bus.servos[2][56] = 2025 + 1024, 1998 - 512
    bus.servos[1][58], bus.servos[2][58] = 2048, 0x8000 | 1024
    state = arm.read(7)
    arm.stop()
    assert state.stamp == 7
    assert state.q == pytest.approx([math.pi / 2, -math.pi / 4, 0, 0, 0], abs=1e-3)
    assert state.dq == pytest.approx([math.pi, -math.pi / 2, 0, 0, 0])
    assert {packet[4] for packet in bus.packets} == {0x82}
    assert bytes.fromhex("ff ff fe 0a 82 38 04 01 02 03 04 05 06 24") in bus.packets


def test_torque_comes_on_without_a_jump_to_the_old_goal(bus, arm):
    arm.enable()
    assert [set(servo.visited) for servo in bus.servos.values()] == [{middle} for middle in MIDDLES]


def test_writes_are_byte_for_byte_those_of_feetechs_sdk(bus, arm):
    send(arm, np.zeros(5))
    # What ftservo-python-sdk 2.0.1 sends for WritePosEx(1, 2025, 0, 254), and for a GroupSyncWrite of these goals.
    assert bytes.fromhex("ff ff 01 0a 03 29 fe e9 07 00 00 00 00 da") in bus.packets
    assert bytes.fromhex("ff ff fe 16 83 2a 02 01 e9 07 02 ce 07 03 d0 07 04 f8 07 05 00 08 06 aa 0a d0") in bus.packets
    assert all(packet[5] >= 40 for packet in bus.packets if packet[4] in (0x03, 0x83))  # none to lasting memory


def test_a_servo_with_coarse_speeds_for_which_zero_means_a_stop(bus):
    bus.servos[1][18], bus.servos[1][58] = 0, 0x8000 | 20
    arm = SO101(bus.port, period=PERIOD)
    arm.open()
    state = send(arm, [math.pi / 4, 0, 0, 0, 0])
    arm.close()
    assert (state.q[0], state.dq[0]) == pytest.approx((math.pi / 4, -1000 / 4096 * 2 * math.pi))


@pytest.mark.parametrize("position", [4096 + 2025, 0x8000 | 2071])
def test_a_servo_that_counts_whole_turns_is_named(bus, arm, position):
    bus.servos[1][56] = position
    with pytest.raises(ls.Fault, match=r"shoulder_pan .* counts whole turns"):
        arm.read(0)


def test_a_joint_outside_its_range_gets_no_torque(bus, arm):
    bus.servos[3][56] = 700
    with pytest.raises(ls.Fault, match=r"elbow_flex .* outside its calibrated range"):
        arm.enable()
    assert not any(servo.table[40] for servo in bus.servos.values())


def test_goals_stay_in_range_and_the_gripper_is_limited(bus, arm):
    arm.grip(0.25)
    send(arm, [math.pi / 4, -math.pi / 2, 3, -4, 1e-4])
    assert [servo[42] for servo in bus.servos.values()] == [2537, 974, 3100, 880, 2048, 2380]
    assert [servo[48] for servo in bus.servos.values()] == [1000] * 5 + [250]


def test_a_grip_outlasts_a_new_run_and_its_overload_is_no_fault(bus, arm):
    gripper = bus.servos[6]
    gripper.blocked, gripper.errors, gripper.table[40], gripper[42] = True, 32, 1, 2030
    send(arm, np.zeros(5))
    assert gripper[42] == 2030


def test_stop_holds_a_blocked_joint_where_it_is_and_adds_no_sag(bus, arm):
    bus.servos[1].blocked, bus.servos[2].sag = True, 15
    send(arm, [0.5, 0, 0, 0, 0])
    arm.stop()
    arm.close()
    assert (bus.servos[1][42], bus.servos[2][42]) == (2025, 1998)
    assert all(servo.table[40] for servo in bus.servos.values())


@pytest.mark.parametrize(
    "spoil",
    [lambda _: b"", lambda a: a[:15] + bytes([a[15] ^ 4]) + a[16:], lambda a: a[:-3], lambda a: b"\xff\xff\xff" + a],
    ids=["lost", "corrupt", "cut", "noise"],
)
def test_one_bad_packet_is_asked_for_again(bus, arm, spoil):
    arm.read(0)
    bus.servos[2][56] += 1024
    bus.spoil.append(spoil)
    state = arm.read(1)
    assert state.stamp == 1
    assert state.q == pytest.approx([0, math.pi / 2, 0, 0, 0], abs=1e-3)


def test_a_silent_servo_ages_the_reading_and_is_then_named(bus, arm):
    arm.read(1)
    del bus.servos[4]
    assert [arm.read(now).stamp for now in (2, 3)] == [1, 1]
    with pytest.raises(ls.Fault, match=r"lost: no answer from wrist_flex \(servo 4\);"):
        arm.read(4)


def test_a_pulled_cable_is_a_lost_link(bus, arm):
    bus.unplug()
    with pytest.raises(ls.Fault, match=r"link .* is lost"):
        arm.read(0)


@pytest.mark.parametrize(("bits", "words"), [(1, "voltage"), (4, "overheating"), (40, "current and an overload")])
def test_errors_are_named(bus, arm, bits, words):
    bus.servos[2].errors = bits
    with pytest.raises(ls.Fault, match=f"shoulder_lift .*{words}"):
        arm.read(0)


@pytest.mark.parametrize(
    ("changes", "words"), [({3: 2825}, "model 2825"), ({33: 1}, "position mode"), ({9: 0, 11: 4095}, "no calibration")]
)
def test_unfit_servos_are_refused(bus, changes, words):
    for address, value in changes.items():
        bus.servos[1][address] = value
    with pytest.raises(ls.InputError, match=f"shoulder_pan .*{words}"):
        SO101(bus.port, period=PERIOD).open()


def test_the_file_must_match_the_servos_and_the_port_is_ours_alone(bus, tmp_path):
    with pytest.raises(ls.InputError, match=r"elbow_flex .*=-35.*arm.json has .*=35"):
        SO101(bus.port, calibration=calibration_file(tmp_path, homing_offset=35), period=PERIOD).open()
    arm = SO101(bus.port, calibration=calibration_file(tmp_path), period=PERIOD)
    arm.open()
    with pytest.raises(ls.InputError, match="cannot open"):
        SO101(bus.port).open()
    arm.close()


@pytest.mark.parametrize("changes", [{"range_min": "1"}, {"drive_mode": 1}, {"id": 9}])
def test_a_bad_file_is_refused_at_once(tmp_path, changes):
    with pytest.raises(ls.InputError, match=r"arm.json: .*elbow_flex"):
        SO101("unused", calibration=calibration_file(tmp_path, **changes))


def test_a_live_graph_moves_the_arm_and_leaves_it_holding(bus):
    robot = ls.Robot.from_urdf(shared("robots/so101/so101_new_calib.urdf"), tip="gripper_frame_link")
    arm, graph = SO101(bus.port, period=PERIOD), ls.Graph()
    goal = np.array([1, -1, 1, -1, 0]) * math.pi / 32
    joints = graph.joints(robot, arm)
    there = joints.pipe(ops.filter(lambda state: abs(state.q - goal).max() < 1e-3), ops.take(1))
    commands = joints.pipe(ops.map(lambda state: ls.JointCommand(stamp=state.stamp, q=goal, dq=np.zeros(5))))
    graph.drive(arm, commands.pipe(ops.take_until(there)))
    report = graph.run(duration=5)
    assert report.ok, report.causes
    assert [servo[56] for servo in bus.servos.values()] == pytest.approx([2089, 1934, 2064, 1976, 2047, 2730], abs=1)
    assert np.abs(np.diff([2025, *bus.servos[1].visited])).max() < 32
    assert all(servo.table[40] for servo in bus.servos.values())
