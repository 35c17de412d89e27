"""Publishers and subscribers, on sockets of the test's own."""

import multiprocessing
import stat
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import reactivex
from reactivex import operators as rx
from typer.testing import CliRunner

import liestream as ls
from liestream.cli import app
from liestream.streams.clock import LiveClock
from liestream.transport.network.keys import make_keys
from liestream.transport.network.subscriber import Subscriber
from liestream.transport.network.zmq_socket import Link

ANY_PORT = "tcp://127.0.0.1:*"


def collect(subscriber, count, clock):
    got, deadline = [], time.monotonic() + 10
    while len(got) < count and time.monotonic() < deadline:
        if (message := subscriber.read(clock.now())) is not None:
            got.append(message)
    return got


def opened(address, keep="newest", keys=None):
    subscriber = Subscriber(address, "in", keep, keys)
    subscriber.open()
    return subscriber


def test_a_script_feeds_a_graph_whose_replay_needs_no_publisher(tmp_path):
    def build(address, got):
        graph = ls.Graph()
        graph.stream("first", ls.sources.subscribe(address, "hand").pipe(rx.take(1))).subscribe(got.append)
        return graph

    live, again = [], []
    with ls.transport.Publisher(ANY_PORT) as out:
        out.send(ls.Feature(stamp=out.now() - 5 * 10**9, until=out.now(), twist=[0, 0, 0, 0.1, 0, 0]))
        time.sleep(0.3)
        assert build(out.address, live).run(10, record=tmp_path / "run.mcap").ok
    assert live[0].until < -0.3e9  # it was over before this graph's clock began
    assert live[0].until - live[0].stamp == pytest.approx(5e9, abs=1e8)
    assert build(out.address, again).replay(tmp_path / "run.mcap", check=True).ok
    assert again[0].stamp == live[0].stamp


def test_two_graphs_lose_nothing_and_end_together(tmp_path):
    address, got, sender, receiver = f"ipc://{tmp_path}/s", [], ls.Graph(), ls.Graph()
    sender.stream("out", ls.sinks.publish(reactivex.range(500), address, keep="all"))
    receiver.stream("got", ls.sources.subscribe(address, "in", keep="all")).subscribe(got.append)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(receiver.run, 10)
        assert sender.run(10).ok
    assert received.result().duration < 9
    assert got == list(range(500))


def test_off_the_live_clock_nothing_is_bound(tmp_path):
    graph, bound = ls.Graph(), []
    sent = graph.stream("out", ls.sinks.publish(reactivex.range(1), f"ipc://{tmp_path}/s"))
    sent.subscribe(lambda _: bound.append((tmp_path / "s").exists()))
    assert graph.run(1, "virtual").ok
    assert bound == [False]


def test_lossless_delivery_survives_a_broken_connection():
    clock, out = LiveClock(), ls.transport.Publisher(ANY_PORT, keep="all")
    for number in range(300):
        out.send(number)
    subscriber = opened(out.address, "all")
    got = collect(subscriber, 100, clock)
    subscriber.link.socket.linger = 0
    subscriber.link.socket.disconnect(out.address)  # with a window of messages under way
    subscriber.link.socket.connect(out.address)
    assert got + collect(subscriber, 200, clock) == list(range(300))
    subscriber.close()
    out.close()  # it would raise had the subscriber's leaving hidden its last acknowledgements


def test_a_lost_end_of_stream_is_sent_again():
    clock, out = LiveClock(), ls.transport.Publisher(ANY_PORT, keep="all")
    out.send(1)
    subscriber = opened(out.address, "all")
    assert collect(subscriber, 1, clock) == [1]
    with ThreadPoolExecutor() as pool:
        pool.submit(out.close)
        while b'"end"' not in subscriber.link.receive(5)[0].bytes:
            pass
        with pytest.raises(EOFError):
            collect(subscriber, 1, clock)
    subscriber.close()


def test_a_subscriber_that_zeromq_has_given_up_on_says_so(monkeypatch):
    monkeypatch.setattr("liestream.transport.network.subscriber.MAX_MESSAGE_BYTES", 0)
    monkeypatch.setattr("liestream.transport.network.zmq_socket._RETRY_TIMEOUT", 0)
    with ls.transport.Publisher(ANY_PORT) as out:
        out.send(bytes(9999))
        subscriber = opened(out.address)
        with pytest.raises(ls.Fault, match="sent a part of over"):
            collect(subscriber, 1, LiveClock())
    subscriber.close()


def test_an_ipc_address_is_not_taken_from_a_running_server(tmp_path):
    first = Link(address := f"ipc://{tmp_path}/s", None, bind=True, max_bytes=99, queue=9)
    with pytest.raises(ls.InputError, match="in use"):
        ls.transport.Publisher(address)
    first.close()
    ls.transport.Publisher(address).close()


def test_a_publisher_in_a_forked_process_says_that_it_cannot_send():
    def send():
        with pytest.raises(ls.Fault, match="fork"):
            out.send(1)

    with ls.transport.Publisher(ANY_PORT) as out:
        (child := multiprocessing.get_context("fork").Process(target=send)).start()
        child.join()
    assert child.exitcode == 0


def test_a_damaged_key_is_named(tmp_path):
    server, client = (folder / "own.key_secret" for folder in make_keys(tmp_path))
    server.write_text("\n".join([*server.read_text().splitlines()[:-1], client.read_text().splitlines()[-1]]))
    with pytest.raises(ls.InputError, match="no pair"):
        ls.transport.Publisher(ANY_PORT, keys=server.parent)


def test_lossless_delivery_fails_loudly(monkeypatch):
    monkeypatch.setattr("liestream.streams.bounded_queue.MAX_QUEUED", 1)
    monkeypatch.setattr("liestream.transport.network.publisher._LINGER", 0.01)
    with ls.transport.Publisher(ANY_PORT, keep="all") as out:
        out.send(1)
        with pytest.raises(ls.Fault, match="absent or too slow"):
            out.send(2)
    out = ls.transport.Publisher(ANY_PORT, keep="all")
    out.send(1)
    with pytest.raises(ls.Fault, match="not acknowledged"):
        out.close()


def test_the_newest_comes_from_a_restarted_publisher_on_its_new_clock(tmp_path):
    address, clock = f"ipc://{tmp_path}/s", LiveClock(origin=-(10**12))
    subscriber = opened(address)
    for run in range(2):
        with ls.transport.Publisher(address) as out:
            for number in range(50):
                out.send({"stamp": out.now(), "number": (run, number)})
            truth = clock.now()
            (got,) = collect(subscriber, 1, clock)
        assert got["number"] == (run, 49)
        assert abs(got["stamp"] - truth) < 5e7
    subscriber.close()


def test_only_listed_clients_get_in(tmp_path):
    (server, client), (_, unlisted) = make_keys(tmp_path), make_keys(tmp_path, "former")
    (server / "clients/former.key").unlink()
    with ls.transport.Publisher(ANY_PORT, keys=server) as out:
        out.send("secret")
        for keys in (unlisted, None):
            stranger = opened(out.address, keys=keys)
            assert not stranger.await_publisher(0.3)
            stranger.close()
        friend = opened(out.address, keys=client)
        assert collect(friend, 1, LiveClock()) == ["secret"]
        friend.close()
        assert out.refused["keys"] >= 2
        assert "cut" not in out.refused
    assert "liestream publisher" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "192.0.2.1", "127.0.0.1.example", "[::]"])
def test_beyond_loopback_keys_are_needed(host):
    with pytest.raises(ls.InputError, match="liestream keygen"):  # building a device opens nothing
        ls.transport.RemoteArm(f"tcp://{host}:5600")


def test_keygen_keeps_secrets_and_overwrites_nothing(tmp_path):
    assert CliRunner().invoke(app, ["keygen", str(tmp_path)]).exit_code == 0
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.key*")}
    assert [stat.S_IMODE(file.stat().st_mode) for file in before] == [0o600] * 4
    assert CliRunner().invoke(app, ["keygen", str(tmp_path)]).exit_code == 2
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*.key*")}
