"""An arm at full speed whose graph is cut off or killed, for the tests and for `benchmarks.stopping`.

Run as a script, it is that graph.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from reactivex import operators as rx

import liestream as ls
from liestream.transport.network.keys import make_keys

ROBOT, PERIOD = ls.Robot.ur5e(), 0.004
NOTING = ("--arm", "tests.transport.served:NotingArm", "--robot", "ur5e")


class NotingArm(ls.sim.Arm):
    def __init__(self):
        super().__init__(ROBOT, period=PERIOD)
        self.notes = []

    def write(self, command):
        self.notes.append([time.monotonic(), command.stamp, *command.q])
        super().write(command)

    def close(self):
        np.save("notes.npy", self.notes)


def turn(arm, *stages):
    """Turns the first joint, and says so once it is at full speed."""
    graph, said = ls.Graph(), []

    def onward(state):  # an approach peaks at 95% of the limit, 2.98 rad/s
        if state.dq[0] > 2.85 and not said:
            said.append(print("fast", flush=True))
        return ls.JointCommand(stamp=state.stamp, q=ROBOT.home + 6 * np.eye(6)[0], dq=np.zeros(6))

    graph.drive(arm, graph.joints(ROBOT, arm).pipe(*stages, rx.map(onward)))
    print(graph.run(10).faults)


@contextmanager
def python(*arguments, folder, inside=()):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command, pipe = [*inside, sys.executable, *map(str, arguments)], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def serving(*options, folder, inside=()):
    """Gives the server's result, which is filled in once it has ended."""
    result = {}
    with python("-m", "liestream", "serve", *options, "--json", folder=folder, inside=inside) as server:
        assert "serving" in (line := server.stderr.readline()), line
        yield result
        server.terminate()
        result |= json.loads(server.communicate(timeout=20)[0])


class NoNamespaces(Exception):
    """Why this system has none."""


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, text=True)


@contextmanager
def namespaces():
    """Two new ones, joined only to each other."""
    if os.geteuid() != 0 or not shutil.which("ip"):
        raise NoNamespaces("network namespaces need root and iproute2's `ip`")
    names = [f"liestream-{os.getpid()}-{side}" for side in ("arm", "graph")]
    with ExitStack() as made:
        try:
            for name in names:
                ip("netns", "add", name)
                made.callback(ip, "netns", "delete", name)
            ip("-n", names[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", names[1])
        except subprocess.CalledProcessError as error:
            raise NoNamespaces(f"no network namespaces with a veth pair here: {error.stderr.strip()}") from None
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "wire")
            ip("-n", name, "link", "set", "wire", "up")
        yield names


def cut_link(folder):
    """As `stopping`, for a served arm whose link goes down."""
    address, (server, keys) = "tcp://192.0.2.1:5600", make_keys(folder)
    options = (*NOTING, "--enable-motion", "--address", address, "--keys", server)
    with namespaces() as names:
        arm_side, graph_side = (("ip", "netns", "exec", name) for name in names)
        with (
            serving(*options, folder=folder, inside=arm_side) as result,
            python("-m", __name__, address, keys, folder=folder, inside=graph_side) as client,
        ):
            assert (line := client.stdout.readline()) == "fast\n", line
            cut = time.monotonic()
            ip("-n", names[1], "link", "set", "wire", "down")
            assert f"the link to the arm at {address} is lost" in client.communicate(timeout=20)[0]
            time.sleep(max(cut + 0.8 - time.monotonic(), 0))  # so that it is the watchdog that brakes
    assert result["watchdog_stops"] == 1
    return stopping(folder, cut)


def killed(folder, victim):
    """As `stopping`, for a "graph", or the "worker" that it waits for, that gets SIGKILL."""
    with python("-m", __name__, victim, folder=folder) as graph:
        assert (line := graph.stdout.readline()) == "fast\n", line
        pid = graph.pid if victim == "graph" else int((folder / "worker").read_text())
        moment = time.monotonic()
        os.kill(pid, signal.SIGKILL)
        graph.communicate(timeout=20)  # the motor's process holds its stderr until it has closed the arm
    return stopping(folder, moment)


def stopping(folder, moment):
    """The arm's speed at a moment, the seconds from then to its last move, and its commands and their stamps."""
    notes = np.load(folder / "notes.npy")
    times, speeds = notes[1:, 0] - moment, np.abs(np.diff(notes[:, 2:], axis=0)).max(axis=1) / PERIOD
    return speeds[times < 0][-1], times[speeds > 0][-1], notes[:, 2:], notes[:, 1]


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["graph"]:
            turn(NotingArm())
        case ["worker"]:

            def sign(states):
                Path("worker").write_text(str(os.getpid()))
                return states

            turn(NotingArm(), ls.op.place(sign))
        case [address, keys]:
            turn(ls.transport.RemoteArm(address, keys=keys, period=0.02))
