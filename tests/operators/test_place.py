import os
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from tests.bench import GOAL, MARKER, MOUNT, NS, Bench, collected
from tests.runtime.live import assert_moved_then_stopped, swinging
from tests.transport.messages import MESSAGES, OBJECTIVE, spelt_out


def run(stream, clock="live", duration=60):
    graph = ls.Graph()
    messages = collected(graph.stream("out", stream))
    return messages, graph.run(duration, clock)


def whereabouts():
    return ops.map(lambda n: (n, os.getpid(), threading.get_ident()))


def test_on_the_virtual_clock_everything_runs_inline():
    messages, _ = run(rx.range(5).pipe(op.place(whereabouts(), workers=3)), "virtual")
    assert messages == [(n, os.getpid(), threading.get_ident()) for n in range(5)]


@pytest.mark.parametrize(("where", "workers"), [("thread", 1), ("thread", 3), ("process", 1), ("process", 2)])
def test_results_come_from_elsewhere_and_in_order(where, workers):
    uneven = rx.compose(ops.do_action(lambda n: time.sleep(0.004 * (n % 3 == 0))), whereabouts())
    messages, report = run(rx.range(30).pipe(op.place(uneven, where, workers=workers, keep="all")))
    assert report.ok
    assert [n for n, *_ in messages] == list(range(30))
    places = {tuple(place) for _, *place in messages}
    assert len(places) == workers
    assert (os.getpid(), threading.get_ident()) not in places
    for pid in {pid for pid, _ in places} - {os.getpid()}:
        assert not Path(f"/proc/{pid}").exists()


def test_every_message_crosses_whole_even_in_a_process_with_many_open_files():
    sent, before = [*MESSAGES, OBJECTIVE], resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(before[0], 2048), before[1]))
    files = [os.dup(2) for _ in range(1024)]
    try:
        back, _ = run(rx.from_iterable(sent).pipe(op.place(ops.map(lambda message: message), keep="all")))
    finally:
        for file in files:
            os.close(file)
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    assert spelt_out(back) == spelt_out(sent)


def test_frames_in_pairs_count_towards_the_bound():
    pair = ls.Frame(stamp=0, image=np.broadcast_to(np.uint8(0), (20_000, 20_000))), None
    _, report = run(rx.from_iterable([pair] * 3).pipe(op.place(ops.map(len), "thread", keep="all")))
    assert "3 messages behind" in report.faults[0]


def test_a_stage_that_ends_as_it_is_subscribed_to_ends_its_stream():
    def at_once(_):
        return rx.create(lambda observer, _: [observer.on_next(1), observer.on_completed()][0])

    messages, report = run(rx.never().pipe(op.place(at_once, "thread")), duration=5)
    assert (messages, report.duration < 5) == ([1], True)


def test_a_busy_stage_gets_the_newest():
    slow = ops.do_action(lambda _: time.sleep(0.05))
    messages, report = run(rx.interval(0.005).pipe(ops.take(60), op.place(slow, "thread", name="slow")))
    assert messages[-1] == 59
    assert len(messages) + report.drops["slow"] == 60
    assert len(messages) < 12


def test_frames_cross_in_shared_memory_and_may_be_kept():
    images = np.random.default_rng(0).integers(0, 255, (8, 480, 640), np.uint8)

    def look(pair):
        base = pair[1].image
        while getattr(base, "base", None) is not None:
            base = base.base
        return pair[0].image, type(getattr(base, "obj", base)).__name__

    frames = rx.from_iterable([ls.Frame(stamp=0, image=image) for image in images])
    messages, _ = run(frames.pipe(op.place(rx.compose(ops.pairwise(), ops.map(look)), keep="all")))
    assert np.array_equal([image for image, _ in messages], images[:-1])
    assert {home for _, home in messages} == {"mmap"}


def test_a_shared_array_is_not_copied_and_stays_while_a_worker_keeps_it():
    def image(n):
        array = ls.shared_array((480, 640))
        array[:] = n
        return array

    def mark_and_recall(pair):
        pair[1][0, 0] = 255
        return int(pair[0][1, 1])

    last = image(9)
    images = rx.concat(rx.interval(0.02).pipe(ops.take(9), ops.map(image)), rx.of(last))
    recalled, _ = run(images.pipe(op.place(rx.compose(ops.pairwise(), ops.map(mark_and_recall)), keep="all")))
    assert recalled == list(range(9))
    assert last[0, 0] == 255


def placed_servo(bench, where, note):
    noting = ops.do_action(lambda sighting: note.write_text(str(sighting.stamp)))
    graph = ls.Graph()
    joints = graph.joints(bench.robot, bench.arm)
    perceive = rx.compose(op.markers(MARKER), noting, op.to_base(MOUNT, joints, bench.robot), op.predict())
    target = graph.stream("target", ls.sources.camera(bench.camera).pipe(op.place(perceive, where=where)))
    reflex = target.pipe(op.attract(MOUNT @ GOAL, joints, bench.robot))
    graph.drive(bench.arm, op.associate(reflex).pipe(op.move(joints, bench.robot)))
    return graph


@pytest.mark.parametrize("where", ["thread", "process"])
def test_a_stage_with_joints_timers_and_incidents_can_be_placed_and_replays_exactly(tmp_path, where):
    def hide_once_there(state):
        if np.allclose((bench.robot.pose(state.q) @ MOUNT @ GOAL)[:3, 3], goal, atol=0.003):
            hidden.append(state.stamp)

    def stop_once_lost(report):
        if hidden and report.causes and report.duration > hidden[0] / NS + 0.5:
            graph.stop()

    hidden, note, path = [], tmp_path / "seen", tmp_path / "run.mcap"
    bench = Bench(lambda _: None if hidden else ls.lie.se3.pose((0.03, 0, 0)))
    goal, graph = bench.marker(0)[:3, 3], placed_servo(bench, where, note)
    graph["joints"].subscribe(hide_once_there)
    targets = collected(graph["target"])
    assert graph.run(60, record=path, watch=stop_once_lost).causes == ("marker 36h11 id 3 is lost from sight",)
    assert targets[-1].stamp > int(note.read_text()) + 0.2 * NS  # it coasted on its own timer
    assert placed_servo(Bench(), where, note).replay(path, check=True).ok


def test_an_exception_in_a_worker_is_a_fault_with_its_line():
    _, report = run(rx.of(0).pipe(op.place(ops.map(lambda n: 1 / n), name="divide")))
    assert "stage 'divide': ZeroDivisionError" in report.faults[0]
    assert "test_place.py" in report.faults[0]


def dying_at(numbers):
    return ops.do_action(lambda n: os.kill(os.getpid(), signal.SIGKILL) if n in numbers else None)


def test_a_dead_worker_brakes_the_arm(tmp_path):
    graph = swinging(tmp_path / "arm")
    moving = graph["joints"].pipe(ops.map(lambda state: state.dq[0] > 0.25))
    graph.stream("seen", moving.pipe(op.place(dying_at({True}), name="perception")))
    assert "a worker of stage 'perception' was killed by SIGKILL" in graph.run(60).faults[0]
    assert_moved_then_stopped(tmp_path / "arm")


def test_a_dead_worker_is_restarted_if_asked_but_not_for_ever():
    messages, report = run(rx.range(5).pipe(op.place(dying_at({2}), keep="all", restart=True)))
    assert (messages, report.drops, report.ok) == ([0, 1, 3, 4], {"placed": 1}, True)
    assert "killed by SIGKILL" in report.incidents[0].cause
    _, report = run(rx.range(9).pipe(op.place(dying_at(range(9)), keep="all", restart=True)))
    assert "again and again" in report.faults[0]


def test_a_stage_that_cannot_be_pickled_is_refused_with_a_remedy():
    lock = threading.Lock()
    with pytest.raises(ls.InputError, match="'thread'"):
        run(rx.of(1).pipe(op.place(ops.map(lambda _: lock))))


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_the_graph_and_its_workers_keep_off_the_motors_core(tmp_path):
    before, graph = os.sched_getaffinity(0), swinging(tmp_path / "arm")
    cores = rx.timer(0.01).pipe(op.place(ops.map(lambda _: os.sched_getaffinity(0))))

    def look(workers):
        motor = int((tmp_path / "arm").read_text().split("\n")[0].split(":")[1].strip(" }"))
        threads = [os.sched_getaffinity(int(task.name)) for task in Path("/proc/self/task").iterdir()]
        return os.sched_getaffinity(motor), set().union(workers, *threads)

    seen = collected(graph.stream("cores", cores.pipe(ops.map(look), ops.do_action(lambda _: graph.stop()))))
    graph.run(60)
    assert seen == [({max(before)}, before - {max(before)})]
    assert os.sched_getaffinity(0) == before


def test_a_scripts_function_can_be_placed_from_a_child_of_multiprocessing(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import multiprocessing, reactivex as rx, reactivex.operators as ops, liestream as ls\n"
        "def double(n): return 2 * n\n"
        "def work():\n"
        "    graph = ls.Graph()\n"
        "    graph.stream('out', rx.of(21).pipe(ls.op.place(ops.map(double)))).subscribe(print)\n"
        "    graph.run()\n"
        "if __name__ == '__main__': multiprocessing.get_context('spawn').Process(target=work).start()\n"
    )
    assert subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120).stdout == "42\n"
