"""`liestream serve`, on sockets and in network namespaces of the test's own."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream.cli.serve import serve
from liestream.motion.relay_controller import RelayController
from liestream.streams.clock import LiveClock
from liestream.transport.network.arm_gate import ArmGate
from liestream.transport.network.keys import make_keys
from liestream.transport.network.zmq_socket import Link, control, parse_control
from tests.bench import assert_kept_limits_and_rests
from tests.transport.served import NOTING, PERIOD, ROBOT, NoNamespaces, cut_link, serving

HOME, STILL = ROBOT.home.tolist(), [0.0] * 6
AWAY = [HOME[0] + 0.5, *HOME[1:]]


def test_bad_commands_are_counted_and_move_nothing(tmp_path):
    address, (server, client) = f"ipc://{tmp_path}/s", make_keys(tmp_path)
    unlisted = make_keys(tmp_path, "former")[1]
    (server / "clients/former.key").unlink()
    with serving(*NOTING, "--enable-motion", "--address", address, "--keys", server, folder=tmp_path) as result:
        stranger, link = (Link(address, keys, bind=False, max_bytes=9999, queue=999) for keys in (unlisted, client))

        def server_time():
            assert link.socket.poll(5000, 2)
            link.send([control("ping", 0)])
            while (words := parse_control(link.receive(5)[0]))[0] != "pong":
                pass
            return words[2]

        server_time()
        now = server_time()
        for part in (
            control("command", "a", 5, now, HOME, STILL),
            control("command", "a", 5, now, AWAY, STILL),
            control("command", "a", 4, now, AWAY, STILL),
            control("command", "a", 6, now - 10**9, AWAY, STILL),
            control("command", "a", 6, now + 10**9, AWAY, STILL),
            control("command", "b", 7, now, AWAY, STILL),
            control("command", "a", 7, now, [99.0] * 6, STILL),
            control("command", "a", 7, now, AWAY, [float("nan")] * 6),
            control("command", "a", 7, now, AWAY[:5], STILL),
            b"\xff noise",
            control("command", "a", 7, now, AWAY, STILL) + b" " * 10_000,
        ):
            link.send([part])
        stranger.send([control("command", "a", 8, now, AWAY, STILL)])
        time.sleep(0.3)
        link.send([control("command", "a", 9, server_time(), AWAY, STILL)])
        server_time()
        link.send([bytes(2 << 20)])
        while link.socket.poll(0, 2):  # until the server has hung up
            link.receive(0.01)
        time.sleep(0.1)
        link.close()
        stranger.close()
    assert result["refused"].pop("keys") >= 1
    once = ("repeated", "out of order", "stale", "from the future", "busy", "beyond limits", "oversized", "watchdog")
    assert result["refused"] == dict.fromkeys(once, 1) | {"malformed": 3, "cut": 1}
    assert (result["commands"], result["watchdog_stops"]) == (1, 1)
    assert (np.load(tmp_path / "notes.npy")[:, 2:] == ROBOT.home).all()


def test_the_arm_changes_owner_only_at_rest_and_moves_only_if_enabled():
    def gate(enabled):
        return ArmGate(ROBOT.lower, ROBOT.upper, ROBOT.max_velocity, enabled)

    first, second, free = ["command", "a", 1, 0, HOME, STILL], ["command", "b", 1, 0, HOME, STILL], gate(True)
    assert gate(False).offer(first, 0, True) == "motion not enabled"
    assert free.offer(first, 0, True) is None
    free.release("a")
    assert [free.offer(second, 0, at_rest) for at_rest in (False, True)] == ["busy", None]


def test_commands_within_the_limits_pass_without_lag_despite_jitter():
    def path(stamp):
        return ROBOT.home + 0.3 * (1 - np.cos(3e-9 * max(stamp, 0)))

    step, delays, errors, sent = 2_000_000, np.random.default_rng(0), [], []
    state = ls.JointState(stamp=0, q=ROBOT.home, dq=np.zeros(6))
    relay = RelayController(ROBOT, 0.002, state, speed=1.0, follows=False)
    for now in range(0, 1000 * step, step):
        stamp = now - int(delays.integers(0, 3)) * step
        newest = ls.JointCommand(stamp=stamp, q=path(stamp), dq=(path(stamp) - path(stamp - step)) / 0.002)
        sent.append(relay.step(now, ls.JointState(stamp=now, q=state.q, dq=state.dq), newest).q)
        errors.append(np.abs(sent[-1] - path(now)).max())
    assert max(errors) < 0.9 * 0.001  # less than one millisecond at the top speed of 0.9 rad/s


def test_a_served_camera_is_seen_and_its_loss_is_named(tmp_path, monkeypatch):
    address, clock, frames = f"ipc://{tmp_path}/s", LiveClock(origin=0), []
    camera = ls.transport.RemoteCamera(address)
    with serving("--camera", "sim", "--compression", "jpeg", "--address", address, folder=tmp_path):
        camera.open()
        while len(frames) < 3:
            frames += filter(None, [camera.read(clock.now())])
        assert 0.05e9 < clock.now() - frames[-1].stamp < 1e9  # the simulated camera is 60 ms late
    assert (frames[-1].image.shape[:2], frames[-1].intrinsics.fx) == ((480, 640), 600)
    monkeypatch.setattr("liestream.transport.network.subscriber._CAMERA_TIMEOUT", 0.1)
    with pytest.raises(ls.Fault, match=f"the link to the camera at {address} is lost"):
        [camera.read(clock.now()) for _ in range(100)]
    camera.close()


def test_a_cut_link_leaves_the_arm_at_rest_within_its_limits(tmp_path):
    try:
        speed, seconds, commands, stamps = cut_link(tmp_path)
    except NoNamespaces as why:
        pytest.skip(str(why))
    assert speed > 2.7
    assert seconds < 0.7
    assert_kept_limits_and_rests(commands, ROBOT, PERIOD, stamps)


def test_a_non_numeric_reading_is_a_fault(tmp_path):
    server = Link(address := f"ipc://{tmp_path}/s", None, bind=True, max_bytes=9999, queue=9)
    with ThreadPoolExecutor() as pool:
        opening = pool.submit(ls.transport.RemoteArm(address).open)
        server.send([server.receive(5)[0].bytes, control("joints", 0, [{}], [0], None)])
        with pytest.raises(ls.Fault, match="not a number a joint"):
            opening.result()
    server.close()


def test_a_served_camera_tells_the_port_that_it_took(capsys):
    assert serve(camera="sim", address="tcp://127.0.0.1:*", duration=0.01).ok
    assert capsys.readouterr().out.strip().rpartition(":")[2].isdecimal()


@pytest.mark.parametrize("options", [{"arm": "sim", "compression": "png"}, {"camera": "sim", "robot": "ur5e"}])
def test_a_flag_for_the_other_device_is_refused(options):
    with pytest.raises(ls.InputError, match="leave"):
        serve(**options)


def test_a_served_arm_keeps_the_limits_in_space_of_its_own_set_up(tmp_path):
    address, tip, down = f"ipc://{tmp_path}/s", ROBOT.pose(ROBOT.home), np.array([0, 0, 0, 0, 0, -0.2])
    floor = tip[2, 3] - 0.02
    (tmp_path / "cell.toml").write_text(f"version = 1\n[limits]\ntool_box = [[-1, -1, {floor}], [1, 1, 1]]")
    with serving(*NOTING, "--setup", "cell.toml", "--enable-motion", "--address", address, folder=tmp_path):
        graph, arm = ls.Graph(), ls.transport.RemoteArm(address, period=0.02)
        graph.joints(ROBOT, arm)
        target = ls.ToolTarget(stamp=0, until=10**10, pose=tip, pivot=down[:3], velocity=down, acceleration=0 * down)
        graph.drive(arm, rx.of(target))
        assert "not following" in graph.run(10).faults[0]
    lowest = min(ROBOT.pose(q)[2, 3] for q in np.load(tmp_path / "notes.npy")[:, 2:])
    assert floor < lowest < floor + 0.01
