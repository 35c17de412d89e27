"""The flags that say how to read a log of joints."""

import pytest

from tests.recording.command import command


@pytest.mark.parametrize(("flag", "words"), [("--base-velocity", "vx"), ("--base", "No such option")])
def test_the_columns_of_a_mobile_base_are_read_by_their_flag(tmp_path, flag, words):
    (log := tmp_path / "log.csv").write_text("t,q0,dq0,tau0\n0,0,0,0\n0.01,0,0,0\n")
    done = command("train", "torque", log, "--out", tmp_path / "arm.onnx", flag, "vx")
    assert done.exit_code == 2
    assert words in done.stderr
