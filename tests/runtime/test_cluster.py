"""Real mpiexec, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import reactivex as rx
from reactivex import operators as ops
from typer.testing import CliRunner

import liestream as ls
from liestream.cli import app
from liestream.errors import require
from liestream.transport.mpi.sockets import Peer, RankSockets
from tests.data import ROOT
from tests.runtime.live import assert_moved_then_stopped, await_note

HOST = socket.gethostname()
RUN = ("-m", "liestream", "run")
SURVIVING = ("-disable-auto-cleanup", "sh", "-c", 'trap : INT TERM USR1; "$@"', "sh")
HEAD = """
import os, pathlib, socket, numpy as np, reactivex as rx, liestream as ls
from reactivex import operators as ops
rank = os.environ.get("PMI_RANK")
"""
POOL = """
def brighten(frame):
    pathlib.Path(f"worker-{os.environ.get('PMI_RANK')}-{os.getpid()}").touch()
    return ls.Frame(stamp=frame.stamp, image=frame.image + 1)
graph = ls.Graph()
frames = rx.range(12).pipe(ops.map(lambda n: ls.Frame(stamp=n, image=np.full((200, 300), n, np.uint8))))
bright = graph.stream("bright", frames.pipe(ls.op.place(ops.map(brighten), workers=3, keep="all", host=HOST)))
bright.pipe(ops.map(lambda f: int(f.image.mean())), ops.to_list()).subscribe(print)
"""
ARM = """
from tests.runtime.live import swinging
def note(_):
    pathlib.Path(f"worker-{os.environ['PMI_RANK']}-{os.getpid()}-{os.getppid()}").touch()
graph = swinging(pathlib.Path("arm"))
graph.stream("seen", graph["joints"].pipe(ops.sample(0.05), ls.op.place(ops.map(note), name="eye", restart=RESTART)))
print(graph.run(60))
"""


def write(folder, text, **values):
    (folder / "g.py").write_text(HEAD + "".join(f"{name} = {value!r}\n" for name, value in values.items()) + text)


def processes_in(folder):
    """Whatever runs in this folder was started by the test."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is not ours
            found += [process.name] if (process / "cwd").readlink() == folder else []
    return found


def eventually(look):
    for _ in range(1000):
        if found := look():
            return found
        time.sleep(0.02)
    raise AssertionError("it did not happen")


@contextmanager
def launched(folder, ranks, *arguments, wrapper=()):
    command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), *wrapper, sys.executable, *arguments]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, env={**os.environ, "PYTHONPATH": str(ROOT)}, text=True, **pipes) as job:
        try:
            yield job
        finally:
            job.terminate()
    eventually(lambda: not processes_in(folder))


def mpiexec(folder, ranks, *arguments):
    with launched(folder, ranks, *arguments) as job:
        out, err = job.communicate(timeout=60)
    return job.returncode, out, err


def workers(folder):
    return sorted(tuple(map(int, path.name.split("-")[1:])) for path in folder.glob("worker-*"))


def test_a_pool_spreads_over_the_ranks_and_replays_without_mpi(tmp_path, monkeypatch):
    write(tmp_path, POOL, HOST=HOST)
    status, out, err = mpiexec(tmp_path, 3, *RUN, "g.py", "--record", "r.mcap", "--json")
    assert (status, json.loads(out)["ok"], err) == (0, True, f"{list(range(1, 13))}\n")
    assert [rank for rank, _ in workers(tmp_path)] == [1, 1, 2]
    monkeypatch.chdir(tmp_path)
    replay = CliRunner().invoke(app, ["replay", "r.mcap", "--graph", "g.py", "--check", "--json"])
    assert (replay.exit_code, json.loads(replay.stdout)["compared"]) == (0, 12)


def test_on_the_virtual_clock_rank_0_works_alone(tmp_path):
    write(tmp_path, POOL + "graph.run(clock='virtual'); print('after')", HOST="elsewhere")
    assert mpiexec(tmp_path, 2, "g.py") == (0, f"{list(range(1, 13))}\nafter\n", "")
    assert [rank for rank, _ in workers(tmp_path)] == [0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (POOL, f"no rank is on host 'elsewhere'; the hosts are {HOST}"),
        ("assert rank != '0', 'no model'" + POOL, "no model"),
        ("assert rank != '1', 'no model'" + POOL, f"rank 1 ({HOST}): g.py failed"),
        ("if rank == '1': ls.op.place(ops.map(abs))" + POOL, "placed stages differ"),
    ],
    ids=["unknown host", "rank 0 fails", "rank 1 fails", "another graph"],
)
def test_bad_input_is_reported_once_and_nothing_hangs(tmp_path, text, words):
    write(tmp_path, text, HOST="elsewhere")
    status, _, err = mpiexec(tmp_path, 2, *RUN, "g.py")
    assert (status, err.count("\n")) == (2, 1), err
    assert words in err


def test_a_script_that_ends_early_on_rank_0_releases_the_others(tmp_path):
    write(tmp_path, "graph = ls.Graph()\nif rank == '0': raise SystemExit(2)\ngraph.run()")
    assert mpiexec(tmp_path, 2, "g.py") == (2, "", "")


def test_a_rank_that_fails_before_it_imports_liestream_is_not_awaited_for_good(tmp_path):
    (tmp_path / "g.py").write_text(
        "import os\nassert os.environ['PMI_RANK'] == '0'\n"
        "import liestream as ls, liestream.transport.mpi.handshake as call\ncall._TIMEOUT = 0.1\nls.Graph().run()"
    )
    status, _, err = mpiexec(tmp_path, 2, "g.py")
    assert status != 0
    assert "rank 0 has waited 0.1 s for a rank that has not run its graph" in err


def test_the_arm_brakes_when_mpiexec_kills_every_rank(tmp_path):
    write(tmp_path, ARM, RESTART=False)
    with launched(tmp_path, 2, "g.py") as job:
        await_note(tmp_path / "arm", lambda note: note.get("speed", 0) > 0.25)
        os.kill(eventually(lambda: workers(tmp_path))[0][2], signal.SIGKILL)
        assert job.wait(60) != 0
    assert_moved_then_stopped(tmp_path / "arm")


def test_a_dead_rank_and_a_dead_worker_are_named_and_replaced(tmp_path):
    write(tmp_path, ARM, RESTART=True)
    with launched(tmp_path, 3, "g.py", wrapper=SURVIVING) as job:
        os.kill(eventually(lambda: workers(tmp_path))[0][2], signal.SIGKILL)
        os.kill(eventually(lambda: workers(tmp_path)[1:])[0][1], signal.SIGKILL)
        eventually(lambda: workers(tmp_path)[2:])
        job.send_signal(signal.SIGINT)
        out = job.communicate(timeout=60)[0]
    assert [rank for rank, _, _ in workers(tmp_path)] == [1, 2, 2]
    assert f"stage 'eye' on rank 1 ({HOST}) was lost with its rank" in out
    assert f"stage 'eye' on rank 2 ({HOST}) was killed by SIGKILL" in out
    assert "was interrupted" in out
    assert_moved_then_stopped(tmp_path / "arm")


def test_without_mpi_another_host_is_refused():
    graph = ls.Graph()
    graph.stream("far", rx.of(1).pipe(ls.op.place(ops.map(abs), host="elsewhere")))
    with pytest.raises(ls.InputError, match="mpiexec"):
        graph.run()


def test_a_missing_module_names_its_extra():
    with pytest.raises(ls.InputError, match=r"pip install 'liestream\[cluster\]'"):
        require("liestream_has_no_such_module", "cluster")


def test_with_keys_only_the_ranks_get_in():
    with closing(RankSockets()) as server, closing(RankSockets()) as rank, closing(RankSockets()) as stranger:
        port = server.listen("127.0.0.1", [rank.public_key])
        rank.peers = stranger.peers = [Peer(HOST, f"tcp://127.0.0.1:{port}", server.public_key)]
        with closing(stranger.connect(0)) as refused, closing(rank.connect(0)) as admitted:
            refused.send([b"stranger"])
            assert refused.broken.poll(10_000)
            admitted.send([b"rank"])
            assert server.router.poll(10_000)
            assert server.router.recv_multipart()[1:] == [b"rank"]
            assert not server.router.poll(0)
