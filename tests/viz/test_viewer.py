"""The live page, in a browser and from other origins. Every server here is the test's own, on loopback."""

import http.client
import http.server
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import make_dataclass
from urllib.parse import urlsplit

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops
from typer.testing import CliRunner

import liestream as ls
from liestream.cli import app
from liestream.viz.page.drawings import Drawing, shown_part
from liestream.viz.page.link import JogButtons
from liestream.viz.page.viewer import Viewer
from tests import browser as browsers
from tests.bench import Bench, collected
from tests.browser import press

viser = pytest.importorskip("viser", reason="the extra `view` is not installed")

MARKUP = '<img src=x onerror="window.broken=1"><b>bold</b>'
OPEN_SOCKET = """([url, protocol]) => new Promise(done => {
    const socket = new WebSocket(url, protocol);
    socket.onmessage = () => { done("heard"); socket.close() };
    socket.onerror = () => done("refused");
})"""


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright", reason="playwright is not installed")
    if browsers.executable() is None:
        pytest.skip("chromium is not on the PATH")
    with browsers.chromium() as browser:
        yield browser


def until(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


@contextmanager
def running(viewer, graph):
    viewer.show(graph)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(graph.run, 120)
        try:
            until(lambda: viewer.url or (run.done() and run.result()))
            yield run
        finally:
            graph.stop()


@contextmanager
def other_site():
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.server.visits += 1

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        server.visits = 0
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server, f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def answer(port, path="/", *, websocket=False, **headers):
    if websocket:
        headers |= {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
        headers |= {"Sec-WebSocket-Key": "A" * 22 + "==", "Sec-WebSocket-Protocol": f"viser-v{viser.__version__}"}
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def test_holding_jogs_and_letting_go_or_closing_the_page_ends_it(browser):
    robot, viewer, graph = ls.Robot.ur5e(), Viewer(port=0), ls.Graph()
    arm = ls.sim.Arm(robot, period=0.01)
    joints = graph.joints(robot, arm)
    graph.drive(arm, ls.op.associate(intentions=[viewer.jog]).pipe(ls.op.move(joints, robot)))
    commands = collected(graph["commands"])

    def place():
        return robot.pose(commands[-1].q)[:3, 3]

    def rest():
        until(lambda: not any(np.abs(command.dq).max() > 1e-4 for command in commands[-50:]))
        return place()

    with running(viewer, graph) as run:
        page = browsers.opened(browser, viewer.url)
        notices = page.locator(".mantine-Notifications-root[data-position^=top]").first
        assert notices.evaluate("box => box.getBoundingClientRect().bottom") > 600  # far below STOP
        until(lambda: commands)
        start = place()
        press(page, "Z+")
        until(lambda: place()[2] > start[2] + 0.02)
        page.mouse.up()
        lifted = rest()
        assert lifted[:2] == pytest.approx(start[:2], abs=1e-3)
        press(page, "Y-")
        until(lambda: place()[1] < lifted[1] - 0.02)
        page.close()
        closed = place()
        assert np.linalg.norm(rest() - closed) < 0.05 * 0.5  # half a second's travel
        assert not run.done()
    assert run.result().ok


def test_a_jog_ends_when_the_page_falls_silent():
    buttons = JogButtons()
    buttons.hold((0, 0, 0, 1, 0, 0))
    assert buttons.read(0).axes.tolist() == [0, 0, 0, 1, 0, 0]
    time.sleep(0.25)
    assert buttons.read(10**9) is None


def test_an_objective_is_shown_by_its_target_alone():
    still = np.zeros(6)
    target = ls.ToolTarget(stamp=0, until=1, pose=np.eye(4), pivot=still[:3], velocity=still, acceleration=still)
    drawing = shown_part(ls.tasks.Objective(stamp=0, until=9, motion=target, tasks=[ls.tasks.FramePose()]))
    assert ([shape.pose.tolist() for shape in drawing.shapes], drawing.until) == ([np.eye(4).tolist()], 1)
    assert shown_part(ls.tasks.Objective(stamp=0, until=1)) == Drawing(stamp=0)


def test_a_pose_whose_until_is_none_does_not_expire():
    fields = [("pose", np.ndarray), ("until", int | None)]
    goal = ls.register_message(draw={"pose": "axes"})(make_dataclass("LastingGoal", fields))
    drawing = shown_part(goal(np.eye(4), None))
    assert (drawing.problem, len(drawing.shapes), drawing.until) == ("", 1, np.inf)


def test_a_servo_is_shown_to_its_own_origin_alone_and_stops(browser):
    viewer = Viewer(port=0)
    graph = Bench(arm_options={"period": 0.01}, camera_options={"fps": 10}).servo()
    graph.stream("objective", rx.of(ls.tasks.Objective(stamp=0, until=1)))
    graph.stream("answer", rx.interval(0.1).pipe(ops.map(lambda _: 42.0)))
    graph.stream("unfit", rx.of(ls.Pose(stamp=0, pose=np.zeros(2))))

    def troubled(_):
        graph._runner._session.health.begin_incident(MARKUP, 0)
        graph._runner._session.health.end_incident(MARKUP, 1)
        graph._runner._session.health.drops[MARKUP] += 7

    graph.stream("trouble", rx.timer(0.1).pipe(ops.map(troubled)))
    commands = collected(graph["commands"])
    with running(viewer, graph) as run, other_site() as (site, elsewhere):
        port, socket_url = urlsplit(viewer.url).port, [viewer.url.replace("http", "ws"), f"viser-v{viser.__version__}"]
        ours, rebound = f"127.0.0.1:{port}", f"rebound.test:{port}"
        assert answer(port) == answer(port, Host=f"localhost:{port}") == 200
        assert answer(port, websocket=True, Origin=f"http://{ours}") == 101
        assert answer(port, Host=rebound) == answer(port, Origin="null") == answer(port, websocket=True) == 403
        assert answer(port, websocket=True, Host=rebound, Origin=f"http://{rebound}") == 403

        foreign = browser.new_page()
        foreign.goto(elsewhere)
        assert foreign.evaluate(OPEN_SOCKET, socket_url) == "refused"
        with foreign.expect_console_message(lambda message: "frame-ancestors" in message.text):
            foreign.set_content(f'<iframe src="{viewer.url}"></iframe>')
        foreign.close()

        visits = site.visits
        page = browsers.opened(browser, f"{viewer.url}?websocket={elsewhere.replace('http', 'ws')}")
        assert page.evaluate(OPEN_SOCKET, socket_url) == "heard"
        page.evaluate("url => fetch(url, {mode: 'no-cors'}).catch(() => {})", elsewhere)
        assert site.visits == visits

        for words in ("answer: value", "joints: speed", "cannot show unfit", f"s: {MARKUP}"):
            page.get_by_text(words).first.wait_for()
        assert page.locator("tr", has_text=MARKUP).locator("td").last.inner_text() == "7"
        assert page.evaluate("window.broken") is None
        assert page.get_by_role("button", name="Z+").count() == 0
        page.wait_for_function(  # the simulated picture is grey, so green is the overlay
            """() => {
                const image = document.querySelector("img[src^='blob:']");
                if (!image?.naturalWidth) return false;
                const pen = new OffscreenCanvas(640, 640).getContext("2d");
                pen.drawImage(image, 0, 0);
                return pen.getImageData(0, 0, 640, 640).data.some((g, i, all) => i % 4 == 1 && g > all[i - 1] + 80);
            }""",
            polling=100,
        )

        assert not run.done()
        press(page, "STOP")
        report = run.result(30)
        page.close()
    assert not report.faults
    assert report.duration < 120
    assert np.abs(commands[-1].dq).max() < 1e-6
    with pytest.raises(ConnectionRefusedError):
        answer(port)


def test_beyond_loopback_the_address_has_a_secret(monkeypatch):
    from liestream.viz.page import access

    class Everywhere(socket.socket):
        """Listens on loopback, and claims to listen on every address."""

        def getsockname(self):
            return "0.0.0.0", super().getsockname()[1]

    monkeypatch.setattr(
        access, "_listen", lambda *_: Everywhere(fileno=socket.create_server(("127.0.0.1", 0)).detach())
    )
    door = access.AccessControl("0.0.0.0", 0)
    with door.guarding_viser():
        server = viser.ViserServer("127.0.0.1", 0, verbose=False)
    try:
        port, secret = urlsplit(door.url).port, urlsplit(door.url).path
        origin = f"http://127.0.0.1:{port}"
        assert len(secret) > 30
        assert answer(port, secret) == 200
        assert answer(port, secret[:-1], websocket=True, Origin=origin) == 101
        assert answer(port) == answer(port, secret[:-2]) == answer(port, websocket=True, Origin=origin) == 404
        assert answer(port, secret, Host="rebound.test") == 403
    finally:
        server.stop()


def test_a_frozen_page_process_does_not_hold_up_the_graph():
    viewer, graph = Viewer(port=0), ls.Graph()
    frame = ls.Frame(stamp=0, image=np.zeros((480, 640, 3), np.uint8))
    frames = collected(graph.stream("frames", rx.interval(0.01).pipe(ops.map(lambda _: frame))))
    with running(viewer, graph):
        (link,) = graph._runner._session.taps
        link._watched = True
        os.kill(link._child.process.pid, signal.SIGSTOP)
        try:
            until(lambda: link._child.channel.backlog)
            count = len(frames)
            until(lambda: len(frames) > count + 50)
            assert link._child.channel.backlog < 3 * frame.image.nbytes
        finally:
            os.kill(link._child.process.pid, signal.SIGCONT)


def test_a_replay_is_paced_and_has_no_jog(browser, tmp_path):
    robot, file = ls.Robot.ur5e(), tmp_path / "run.mcap"
    arm = ls.sim.Arm(robot, period=0.1)
    ls.graphs.jog(robot, arm, intentions=[Viewer().jog]).run(60, "virtual", record=file)
    command = [sys.executable, "-m", "liestream", "replay", file, "--view", "--view-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as replay:
        try:
            page = browsers.opened(browser, replay.stderr.readline().split()[-1])
            page.get_by_text("Replaying").wait_for()
            assert page.get_by_role("button", name="Z+").count() == 0
            press(page, "STOP")
            assert replay.wait(30) == 0
            page.close()
            assert float(replay.stdout.readline().split()[-2]) < 59
        finally:
            replay.kill()


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = CliRunner().invoke(app, ["run", "jog", "--view", "--view-port", str(taken.getsockname()[1])])
    assert done.exit_code == 2
    assert "already in use; choose another --view-port" in done.stderr
