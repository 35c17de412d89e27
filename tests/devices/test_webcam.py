import queue
import threading
import time

import cv2
import numpy as np
import pytest

import liestream as ls
from liestream.devices import frame_grabber
from liestream.devices.webcam import Webcam
from liestream.streams.clock import LiveClock


class Driver:
    """Stands in for cv2.VideoCapture: a queue of buffers, oldest first, and 30 frames a second only as JPEG."""

    def __init__(self):
        self.buffers, self.plugged, self.held, self.jpeg = queue.Queue(), True, False, False
        self.drained = threading.Event()

    def __call__(self, source, backend):
        self.held = self.plugged
        return self

    def isOpened(self):
        return self.held

    def release(self):
        self.held = False

    def set(self, key, value):
        self.jpeg |= key == cv2.CAP_PROP_FOURCC

    def get(self, key):
        if key == cv2.CAP_PROP_POS_MSEC:
            return self.current[1]
        return {cv2.CAP_PROP_FPS: 30 if self.jpeg else 10, cv2.CAP_PROP_FRAME_WIDTH: 8}.get(key, 6)

    def grab(self):
        if self.buffers.empty():
            self.drained.set()
        try:
            self.current = self.buffers.get(timeout=0.05)
        except queue.Empty:
            return False
        return True

    def retrieve(self, image=None):
        return True, np.full((6, 8, 3), self.current[0], np.uint8)


@pytest.fixture
def driver(monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", Driver())
    return cv2.VideoCapture


def test_only_the_newest_frame_comes_with_the_drivers_stamp_and_it_reconnects(driver):
    camera, clock = Webcam(fps=30), LiveClock()
    for n in range(4):
        driver.buffers.put((n, clock.origin / 1e6 - 200 + n))
    camera.open()
    driver.drained.wait(5)
    frame = camera.read(clock.now())
    assert (frame.image[0, 0, 0], camera.period) == (3, 1 / 30)
    assert frame.stamp == pytest.approx(-197e6, abs=50e6)
    driver.plugged = False
    while driver.held:
        assert camera.read(clock.now()) is None
    time.sleep(0.3)
    back = clock.now()
    driver.buffers.put((7, 0))  # a backend without stamps
    driver.plugged = True
    frame = next(filter(None, (camera.read(clock.now()) for _ in range(300))))
    assert frame.image[0, 0, 0] == 7
    assert back - 50e6 < frame.stamp <= clock.now()
    camera.close()
    assert not driver.held


def test_a_size_that_the_camera_lacks_and_silence_are_named(driver):
    driver.buffers.put((0, 0))
    with pytest.raises(ls.InputError, match="gives 8x6 pixels, not 640x480"):
        Webcam(width=640, height=480).open()
    with pytest.raises(ls.Fault, match="sends no frames"):
        Webcam().open()
    assert not driver.held


def test_bad_sources_are_explained_quietly_by_the_real_opencv(tmp_path, capfd):
    for source, words in [(tmp_path / "video9", "there is no"), (__file__, "VideoCamera"), (-1, "0 to 99")]:
        with pytest.raises(ls.InputError, match=words):
            Webcam(source).open()
    assert capfd.readouterr().err == ""


def test_a_driver_that_hangs_as_it_opens_is_given_up(monkeypatch):
    monkeypatch.setattr(frame_grabber, "_OPEN_TIMEOUT", 0.05)
    monkeypatch.setattr(frame_grabber, "_CLOSE_TIMEOUT", 0.0)
    released = threading.Event()

    def hanging():
        released.wait()
        yield None

    with pytest.raises(ls.Fault, match="the driver of camera 0 has hung"):
        frame_grabber.FrameGrabber("camera 0", hanging)
    released.set()
