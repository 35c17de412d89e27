import threading

import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream import op
from tests.bench import collected
from tests.models.tiny import answering, summing

STATE = {"before": "total"}
STEPS = np.random.default_rng(0).normal(size=(30, 1, 2))


def run(stream, clock="virtual"):
    graph = ls.Graph()
    messages = collected(graph.stream("out", stream))
    return messages, graph.run(clock=clock)


@pytest.mark.parametrize(("where", "clock"), [("thread", "virtual"), ("thread", "live"), ("process", "live")])
def test_state_is_carried_through_every_message(tmp_path, where, clock):
    stage = op.onnx(summing(tmp_path / "m.onnx"), state=STATE, example=np.ones((1, 2)), where=where)
    outputs, report = run(rx.from_iterable(STEPS).pipe(stage), clock)
    assert report.ok, report.causes
    assert np.allclose([output["total"] for output in outputs], STEPS.cumsum(0), atol=1e-5)


def test_each_subscription_starts_from_the_initial_state(tmp_path):
    stage = op.onnx(
        summing(tmp_path / "m.onnx"),
        {"x": lambda n: [[n, 0]]},
        state=STATE,
        initial={"before": [[10, 0]]},
        result=lambda n, outputs: (n, outputs["total"][0, 0]),
    )
    totals = rx.of(1, 2).pipe(stage)
    assert run(totals)[0] == run(totals)[0] == [(1, 11), (2, 13)]


@pytest.mark.parametrize(("options", "elsewhere"), [({}, True), ({"where": "here"}, False)])
def test_it_is_off_the_graphs_thread_by_default(tmp_path, options, elsewhere):
    stage = op.onnx(summing(tmp_path / "m.onnx"), state=STATE, result=lambda *_: threading.get_ident(), **options)
    [thread], _ = run(rx.of(STEPS[0]).pipe(stage), "live")
    assert (thread != threading.get_ident()) == elsewhere


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": {"y": abs}, "state": STATE}, r"expects x float32\[\?x2\].* given y"),
        ({"inputs": {"x": abs}}, "before float32"),
        ({"inputs": {"x": 3}, "state": STATE}, "are functions"),
        ({"state": {"before": "after"}}, "an output 'after'"),
        ({"state": STATE, "initial": {"before": np.zeros(5)}}, r"given float64\[5\]"),
        ({"state": STATE, "example": np.zeros((1, 3))}, r"given float64\[1x3\]"),
        ({"where": "moon"}, "where is"),
    ],
)
def test_mistakes_stop_the_graph_from_being_built(tmp_path, options, words):
    with pytest.raises(ls.InputError, match=words):
        op.onnx(summing(tmp_path / "m.onnx"), **options)


def test_a_state_that_is_not_finite_ends_the_run(tmp_path):
    outputs, report = run(rx.of([[np.nan, 0]]).pipe(op.onnx(summing(tmp_path / "m.onnx"), state=STATE)))
    assert not outputs
    assert "the state total is not finite" in report.faults[0]


def test_detect_gives_each_frames_boxes_and_stamp(tmp_path):
    stage = op.detect(answering(tmp_path / "m.onnx", {"out": [[[8, 8, 16, 32, 0.9, 0]]]}))
    [found], _ = run(rx.of(ls.Frame(stamp=5, image=np.zeros((128, 128), np.uint8))).pipe(stage))
    assert (found.stamp, found.boxes.tolist()) == (5, [[16, 16, 32, 64]])
    assert "op.detect takes a Frame" in run(rx.of(1).pipe(stage))[1].faults[0]
