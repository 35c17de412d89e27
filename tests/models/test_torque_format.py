"""Stored torque models of format 1 must give these numbers in every release. Never make the files again.

They were trained on two links in MuJoCo, with six units a layer and four digits a number to keep them small. One has
the robot. The other has none, but a base's velocity and gains.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import reactivex as rx

import liestream as ls
from liestream.models.session import Session
from liestream.models.torque.model import read_model
from tests.bench import collected

FIXTURES = Path(__file__).parents[1] / "fixtures"
WITH_ROBOT, WITHOUT = FIXTURES / "torque1.onnx", FIXTURES / "torque1-no-robot.onnx"


def figures(model, size, **options):
    """After 0.8 s of the training's motion, or of one that is `size` times as large."""
    t, speeds = np.arange(0, 0.8, 0.003)[:, None], np.array([2.0, 3.0])
    q, dq = [0, 1] + size * 0.3 * (1 - np.cos(speeds * t)), size * 0.3 * speeds * np.sin(speeds * t)
    states = [ls.JointState(stamp=3_000_000 * k, q=q[k], dq=dq[k], tau=np.array([9.0, 1.0])) for k in range(len(t))]
    last = collected(rx.from_iterable(states).pipe(ls.op.torque(model, **options)))[-1]
    return [*last.expected, *last.external, last.strength, *([] if last.wrench is None else last.wrench[1::2])]


def edited(folder, model, **changes):
    onnx = pytest.importorskip("onnx")
    file = onnx.load(model)
    file.metadata_props[0].value = json.dumps(json.loads(file.metadata_props[0].value) | changes)
    if changes.get("inputs") == 0:
        del file.graph.input[:], file.graph.node[:], file.graph.initializer[:]
        zero = onnx.numpy_helper.from_array(np.zeros((1, 2), np.float32))
        file.graph.node.append(onnx.helper.make_node("Constant", [], ["torque"], value=zero))
    onnx.save(file, folder / "m.onnx")
    return folder / "m.onnx"


@pytest.mark.parametrize(
    ("size", "with_robot", "without"),
    [
        (
            1.0,
            [10.0025, -1.7745, -1.1307, 2.6769, 16.6931, 2.3347, -1.0976, 7.6121],
            [9.8811, -1.7619, 7.9947, 5.664, 31.1512],
        ),
        (
            1.25,
            [8.3318, -2.8522, 0.5146, 3.739, 16.6368, 2.8292, -1.0057, 6.5134],
            [8.4646, -2.8603, 9.3916, 6.75, 2.2245],
        ),
        (
            2.0,
            [3.8059, -5.2402, 5.0179, 6.1377, 14.7552, 4.6983, 0.518, 3.0389],
            [4.5485, -5.9085, 13.1935, 9.7519, 1.8722],
        ),
    ],
)
def test_format_1_gives_what_it_always_gave(size, with_robot, without):
    assert figures(WITH_ROBOT, size) == pytest.approx(with_robot, abs=2e-4)
    assert figures(WITHOUT, size, base_velocity=rx.of([0.07])) == pytest.approx(without, abs=2e-4)


def test_format_1_gives_the_same_with_the_observer(tmp_path):
    stored = [9.9975, -1.7814, -1.1248, 2.6826, 16.345, 2.3392, -1.0953, 7.6123]
    assert figures(edited(tmp_path, WITH_ROBOT, estimator="observer", inputs=0), 1) == pytest.approx(stored, abs=2e-4)


def test_what_is_written_today_has_the_same_keys_and_names_no_module():
    ((key, text),) = read_model(WITH_ROBOT).metadata().items()
    assert json.loads(text) == json.loads(Session(WITH_ROBOT).metadata[key])
    assert "liestream" not in text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2, "physics": "anything"}, "format 2, newer.*upgrade"),
        ({"version": "1"}, "damaged"),
        ({"rate": 50}, "damaged"),
        ({"inputs": 5}, "damaged"),
        ({"base_inputs": float("inf")}, "damaged"),
        ({"physics": None}, "damaged"),
        ({"familiarity": {}}, "damaged"),
        ({"near": np.zeros((4, 2)).tolist()}, "damaged"),
        ({"period": float("nan")}, "damaged"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(tmp_path, changes, cause):
    with pytest.raises(ls.InputError, match=cause):
        ls.op.torque(edited(tmp_path, WITH_ROBOT, **changes))
