import os
import pickle

import numpy as np
import onnx.parser
import pytest

from liestream import Fault, InputError
from liestream.models.session import Session
from tests.models.tiny import summing


def test_runs_and_pickles_as_its_path(tmp_path):
    session = Session(summing(tmp_path / "m.onnx"), threads=2, providers=[("CPUExecutionProvider", {})])
    assert session.metadata == {"by": "us"}
    copy = pickle.loads(pickle.dumps(session))
    assert copy.run({"x": [[1, 2]], "before": np.array([[0.5, 0.5]])})["total"].tolist() == [[1.5, 2.5]]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: b"", "0 bytes"),
        (lambda data: b"<html>Not found</html>", "another format"),
        (lambda data: b"version https://git-lfs.github.com/spec/v1\n", "LFS pointer"),
        (lambda data: data.replace(b"Add", b"Odd"), "Odd"),
    ],
)
def test_a_bad_file_says_what_was_expected(tmp_path, spoil, words):
    path = summing(tmp_path / "m.onnx")
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=f"m.onnx: expected an ONNX model.*{words}"):
        Session(path).run({})


def test_refuses_what_does_not_fit(tmp_path):
    path, pair = summing(tmp_path / "m.onnx"), np.zeros((1, 2))
    for words, attempt in {
        "no such file; expected an ONNX": lambda: Session(tmp_path / "absent.onnx"),
        "threads must be": lambda: Session(path, threads=0),
        "providers is a list": lambda: Session(path, providers=[3]),
        "no provider Abacus; it has .*CPU": lambda: Session(path, providers=["Abacus"]).inputs,
        r"before float32\[\?x2\], but is given x$": lambda: Session(path).run({"x": pair}),
        r"given float64\[3\]": lambda: Session(path).run({"x": np.zeros(3), "before": pair}),
        "given object": lambda: Session(path).run({"x": object(), "before": pair}),
    }.items():
        with pytest.raises(InputError, match=words):
            attempt()
    with pytest.raises(Fault, match=r"failed on x\[2x2\], before\[3x2\]"):
        Session(path).run({"x": np.zeros((2, 2)), "before": np.zeros((3, 2))})


def parsed(text):
    return onnx.parser.parse_model(f'<ir_version: 9, opset_import: ["" : 17]> {text}')


@pytest.mark.parametrize("kind", ["int8", "uint8"])
def test_whole_numbers_pass_unchanged_or_not_at_all(tmp_path, kind):
    onnx.save(parsed(f"same ({kind}[2] x) => ({kind}[2] y) {{ y = Identity(x) }}"), tmp_path / "m.onnx")
    session = Session(tmp_path / "m.onnx")
    assert session.run({"x": [1, 100]})["y"].tolist() == [1, 100]
    with pytest.raises(InputError, match="numbers from 1 to 300"):
        session.run({"x": [1, 300]})


def test_weights_in_a_file_beside_the_model_are_found_or_named(tmp_path):
    model = parsed("shift (float[500] x) => (float[500] y) { y = Add(x, w) }")
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.ones(500, np.float32), "w"))
    onnx.save(model, tmp_path / "m.onnx", save_as_external_data=True, location="weights.bin")
    assert Session(tmp_path / "m.onnx").run({"x": np.ones(500)})["y"].sum() == 1000
    (tmp_path / "weights.bin").unlink()
    with pytest.raises(InputError, match=r"weights\.bin"):
        Session(tmp_path / "m.onnx").run({})


def test_a_file_that_vanishes_before_its_first_use_is_named(tmp_path):
    session = Session(summing(tmp_path / "m.onnx"))
    session.path.unlink()
    with pytest.raises(InputError, match=r"m\.onnx: No such file"):
        session.run({})


def test_telemetry_is_turned_off(tmp_path, monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    assert Session(summing(tmp_path / "m.onnx")).inputs
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
