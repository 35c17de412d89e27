import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from liestream.errors import Fault, InputError
from liestream.messages import Frame
from liestream.recording import writer
from liestream.recording.mcap.writer import McapFile
from liestream.recording.native import NativeRecording
from liestream.recording.writer import Recorder


def recorder(path, **options):
    return Recorder(path, header={}, joint_names={}, **options)


def messages(path):
    recording = NativeRecording(path)
    return [entry.message for entry in recording.entries()], recording.warnings


@pytest.fixture
def disk(monkeypatch):
    """Stalls the recorder's thread until it is set."""
    free, store = threading.Event(), McapFile.message
    monkeypatch.setattr(McapFile, "message", lambda *arguments: free.wait(30) and store(*arguments))
    return free


def test_an_existing_file_is_replaced_only_by_force(tmp_path):
    path = tmp_path / "a.mcap"
    path.write_text("precious")
    with pytest.raises(InputError, match="--force"):
        recorder(path, threaded=False)
    with pytest.raises(InputError, match="quality"):
        recorder(path, threaded=False, force=True, jpeg=0)
    assert path.read_text() == "precious"
    recorder(path, threaded=False, force=True).close(None)
    assert messages(path) == ([], [])


def test_inline_the_header_is_on_disk_at_once_and_messages_within_a_quarter_second(tmp_path):
    recording = recorder(path := tmp_path / "a.mcap", threaded=False)
    assert NativeRecording(path).header == {}
    for n in range(100):
        recording.write("s", n * 10_000_000, n)
        assert len(messages(path)[0]) > n - 25
    recording.close(None)


def test_an_image_is_recorded_as_it_was_when_written(tmp_path, disk):
    recording, image = recorder(tmp_path / "a.mcap", threaded=True, jpeg=90), np.zeros((8, 8), np.uint8)
    for n in range(3):
        image[:] = 100 * n
        recording.write("camera", n, Frame(stamp=n, image=image))
    disk.set()
    recording.close(None)
    assert [frame.image[0, 0] for frame in messages(tmp_path / "a.mcap")[0]] == [0, 100, 200]


def test_a_stalled_disk_faults_once_and_keeps_what_was_queued(tmp_path, disk, monkeypatch):
    monkeypatch.setattr(writer, "MAX_QUEUE_BYTES", 1 << 20)
    recording = recorder(tmp_path / "a.mcap", threaded=True)
    for n in range(3):
        recording.write("s", n, bytes(300_000))
    with pytest.raises(Fault, match=r"a\.mcap stopped: the disk fell 1 MiB behind"):
        recording.write("s", 3, bytes(300_000))
    recording.write("s", 4, b"")
    disk.set()
    recording.close(None)
    found, (warning,) = messages(tmp_path / "a.mcap")
    assert found == [bytes(300_000)] * 3
    assert "ends before its run did" in warning


@pytest.mark.parametrize("threaded", [False, True])
def test_a_full_disk_faults_once_and_leaves_what_was_written(tmp_path, threaded):
    resource = pytest.importorskip("resource")
    limits, rng, faults = resource.getrlimit(resource.RLIMIT_FSIZE), np.random.default_rng(0), []
    blobs = [rng.bytes(300_000) for _ in range(20)]
    recording = recorder(tmp_path / "a.mcap", threaded=threaded)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, limits[1]))
    try:
        for blob in [*blobs, None]:
            try:
                recording.write("s", 0, blob) if blob else recording.close({})
            except Fault as fault:
                faults.append(str(fault))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(faults) == 1
    assert "a.mcap stopped: File too large" in faults[0]
    found, warnings = messages(tmp_path / "a.mcap")
    assert (found, len(warnings)) == (blobs[:9], 1)


def test_a_killed_process_leaves_its_last_message_though_no_write_followed(tmp_path):
    script = """
import os, sys, time
from liestream.recording.writer import Recorder
recorder = Recorder(sys.argv[1], header={}, joint_names={}, threaded=True)
size = os.path.getsize(sys.argv[1])
recorder.write("s", 0, "last words")
while os.path.getsize(sys.argv[1]) == size:
    time.sleep(0.05)
os.kill(os.getpid(), 9)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.mcap"], timeout=60, check=False)
    found, (warning,) = messages(tmp_path / "a.mcap")
    assert found == ["last words"]
    assert "cut short" in warning


def test_reading_ten_times_the_length_takes_the_same_memory(tmp_path):
    peaks = []
    for count in (30, 300):
        recording = recorder(path := tmp_path / f"{count}.mcap", threaded=False)
        for n in range(count):
            recording.write("camera", n, Frame(stamp=n, image=np.zeros((300, 400), np.uint8)))
        recording.close(None)
        tracemalloc.start()
        assert sum(1 for _ in NativeRecording(path).entries()) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
