"""Plugins through the command, as a user loads them."""

import json
import os

import pytest

from tests.bench import liestream
from tests.data import ROOT

OWN_ARM = (ROOT / "examples/own_arm.py").read_text()
LOGGING_ARM = """
import os
import liestream as ls

@ls.register_arm("logging:FILE")
class Arm(ls.sim.Arm):
    def __init__(self, file, robot):
        super().__init__(robot)
        self.file, self.parent = file, os.getpid()

    def enable(self):
        open(self.file, "w").write("child" if os.getpid() != self.parent else "parent")
"""


def installed(folder, name, source):
    """The environment in which `folder` holds a distribution with one plugin."""
    (info := folder / f"{name}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[liestream.plugins]\ndevices = {name}_devices\n")
    (folder / f"{name}_devices.py").write_text(source)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}


def test_the_example_camera_runs_by_its_name():
    path = ROOT / "examples/own_device.py"
    flags = ["--camera", "drawn:40", "--marker", "36h11:0:0.06", "--clock", "virtual", "--duration", 1, "--json"]
    done = liestream("--plugin", path, "run", "guide", *flags)
    assert done.returncode == 0
    assert json.loads(done.stdout)["found"] >= 25
    assert len(path.read_text().splitlines()) <= 40


@pytest.mark.parametrize("file", ["my_arm.py", "numpy.py", "my-arm.v2.py"])
def test_a_plugins_arm_reaches_the_motors_process_whatever_its_file_is_called(tmp_path, file):
    (tmp_path / "drivers").mkdir()
    (tmp_path / "drivers" / file).write_text(LOGGING_ARM)
    flags = ["--arm", "logging:log", "--robot", "ur5e", "--duration", 3, "--enable-motion"]
    liestream("--plugin", f"drivers/{file}", "run", "excite", *flags, cwd=tmp_path)
    assert (tmp_path / "log").read_text() == "child"


def test_a_plugins_arm_is_served_but_moves_only_when_enabled(tmp_path):
    (tmp_path / "my_arm.py").write_text(LOGGING_ARM)
    flags = ["--arm", "logging:log", "--robot", "ur5e"]
    serving = ["--address", "tcp://127.0.0.1:*", "--duration", 0.2]
    done = liestream("--plugin", "my_arm", "serve", *flags, *serving, cwd=tmp_path)
    assert (done.returncode, "will not move without --enable-motion" in done.stdout) == (0, True)
    done = liestream("--plugin", "my_arm", "run", "excite", *flags, "--duration", 3, "--clock", "virtual", cwd=tmp_path)
    assert "--enable-motion" in done.stdout + done.stderr
    assert not (tmp_path / "log").exists()


def test_a_file_may_be_both_the_plugin_and_the_graph():
    path = "examples/own_arm.py"
    done = liestream("--plugin", path, "--plugin", ROOT / path, "run", path, "--duration", 0.2, cwd=ROOT)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("name", "source", "words"),
    [
        ("mine.py", "print('noise')\n1 / 0", ["ZeroDivisionError", "mine.py, line 2"]),
        ("mine", "x = (", ["SyntaxError", "mine.py, line 1"]),
        ("mine.py", "raise SystemExit(0)", ["SystemExit", "mine.py, line 1"]),
        ("mine.py", OWN_ARM.replace('__name__ == "__main__"', "True"), ["runs a graph when it is imported"]),
        ("mine.py", OWN_ARM.replace('"mine"', '"sim"'), ["'sim' is taken", "mine.py, line 8"]),
        ("absent.py", "", ["no such Python file"]),
        ("absent", "", ["No module named 'absent'"]),
    ],
    ids=range(7),
)
def test_a_broken_plugin_is_bad_input(tmp_path, name, source, words):
    (tmp_path / "mine.py").write_text(source)
    done = liestream("--plugin", name, "models", "--json", cwd=tmp_path)
    assert done.returncode == 2
    assert [word for word in words if word not in json.loads(done.stdout)["error"]] == []


def test_a_misplaced_flag_is_told_where_it_belongs():
    done = liestream("run", "servo", "--plugin", "mine.py")
    assert (done.returncode, "liestream --plugin FILE.py run" in done.stderr) == (2, True)


def test_installed_plugins_load_for_a_command_but_not_for_help_and_a_broken_one_is_a_warning(tmp_path):
    installed(tmp_path, "good", LOGGING_ARM)
    environment = installed(tmp_path, "faulty", "import absent_sdk")
    done = liestream("doctor", "--json", "--duration", 0.2, env=environment)
    assert done.returncode == 0
    assert {"logging:FILE", "ur:HOST", "sim"} <= set(json.loads(done.stdout)["device_names"]["arm"])
    (warning,) = (line for line in done.stderr.splitlines() if "plugin" in line)
    assert "of faulty failed: ModuleNotFoundError" in warning
    assert liestream("--plugin", "absent.py", "doctor", "--help", env=environment).stderr == ""


def test_a_malformed_list_of_entry_points_stops_no_command(tmp_path):
    environment = installed(tmp_path, "good", "")
    (tmp_path / "good-1.0.dist-info/entry_points.txt").write_text("[console_scripts]\nno equals sign\n")
    done = liestream("models", env=environment)
    assert (done.returncode, "entry_points.txt" in done.stderr) == (0, True)
