import json
import os

import pytest

from liestream.devices.discovery import nodes
from liestream.jobs.doctor import installation
from liestream.jobs.doctor.diagnosis import loop_timing
from tests.bench import liestream


def test_it_runs_the_loop_and_lists_the_extras(tmp_path):
    (tmp_path / "liestream-1.dist-info").mkdir()
    (tmp_path / "liestream-1.dist-info/METADATA").write_text(
        "Name: liestream\nRequires-Dist: numpy>=2\nProvides-Extra: x\nRequires-Dist: absent>=1; extra == 'x'\n"
    )
    done = liestream("doctor", "--json", "--duration", 0.3, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    found = json.loads(done.stdout)
    assert (done.returncode, found["broken"]) == (0, [])
    assert found["loop"]["ticks"] > 1
    assert found["extras"] == [{"name": "x", "missing": ["absent"], "install": "pip install 'liestream[x]'"}]


def test_a_broken_base_package_fails_it(tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError('libGL.so.1: cannot open')")
    done = liestream("doctor", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    assert "BROKEN: a package does not import (libGL.so.1" in done.stdout


def test_a_missing_library_comes_with_its_command(monkeypatch):
    monkeypatch.setattr(installation, "_NEEDS", {"numpy": {"libabsent.so.0": "absent0", "libc.so.6": "c"}})
    assert [library.install for library in installation.missing_libraries()] == ["sudo apt install absent0"]


def test_timing():
    timing = loop_timing([0, 10**6, 2 * 10**6, 5 * 10**6], 0.001)
    assert (timing.rate, timing.jitter_median, timing.jitter_max) == pytest.approx((600, 0, 0.002))


def test_nodes_are_found_with_what_keeps_them_from_use(tmp_path):
    files = {
        "sys/class/video4linux/video0/name": "C920\n",
        "dev/video0": "",
        "sys/class/tty/ttyACM0/product": "Servo board",
        "sys/class/tty/tty1/dev": "",
        "sys/class/hidraw/hidraw0/device/uevent": "HID_ID=0003:0000046D:0000C52B\nHID_NAME=Keyboard\n",
        "sys/class/hidraw/hidraw1/device/uevent": "HID_ID=0003:0000256F:0000C635\nHID_NAME=Compact\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert [(device.kind, device.name, bool(device.advice)) for device in nodes(tmp_path)] == [
        ("video", "C920", False),
        ("serial", "Servo board", True),
        ("spacemouse", "Compact", True),
    ]
