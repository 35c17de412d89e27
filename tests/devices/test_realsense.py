"""The real SDK, on a real recording and on its software device."""

import pickle
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import liestream as ls
from liestream.devices.realsense.camera import RealSense
from liestream.devices.realsense.sdk import intrinsics_of
from liestream.devices.realsense.timestamps import Stamper, Timing, exposure_lead
from liestream.streams.clock import LiveClock
from liestream.vision.projection import project
from tests.bench import collected
from tests.data import shared

rs = pytest.importorskip("pyrealsense2")
W, H, MS = 64, 48, 10**6


def lens(width=W, height=H, focal=60, model="brown_conrady", coeffs=(0,) * 5, shift=0):
    made = rs.intrinsics()
    made.width, made.height, made.fx, made.fy = width, height, focal, focal
    made.ppx, made.ppy = width / 2 + shift, height / 2
    made.model, made.coeffs = getattr(rs.distortion, model), list(coeffs)
    return made


class Software:
    """Frame n is blue n. The left half of its depth is 0.5 m; the colour lens's centre is 8 pixels to the right."""

    def __init__(self, serial, turn=0.0, ahead=0.0):
        self.device, self.parts = rs.software_device(), []
        self.device.register_info(rs.camera_info.serial_number, serial)
        self.device.register_info(rs.camera_info.name, "Software")
        for uid, (kind, layout, bpp) in enumerate([("depth", "z16", 2), ("color", "bgr8", 3)]):
            sensor, stream = self.device.add_sensor(kind), rs.video_stream()
            stream.type, stream.fmt, stream.bpp = getattr(rs.stream, kind), getattr(rs.format, layout), bpp
            stream.uid, stream.width, stream.height, stream.fps = 1000 + uid, W, H, 30
            stream.intrinsics = lens(shift=8 * uid)
            self.parts.append((sensor, sensor.add_video_stream(stream, True).as_video_stream_profile(), bpp))
        self.parts[0][0].add_read_only_option(rs.option.depth_units, 0.0001)
        to_colour, cos, sin = rs.extrinsics(), np.cos(turn), np.sin(turn)  # about y, column by column
        to_colour.rotation, to_colour.translation = [cos, 0, -sin, 0, 1, 0, sin, 0, cos], [0, 0, ahead]
        self.parts[0][1].register_extrinsics_to(self.parts[1][1], to_colour)
        self.device.create_matcher(rs.matchers.default)

    def send(self, n, timestamp, domain="hardware_clock", **metadata):
        depth = np.zeros((H, W), np.uint16)
        depth[:, : W // 2] = 5000
        images = depth, np.full((H, W, 3), (n % 256, 0, 9), np.uint8)
        for (sensor, profile, bpp), pixels in zip(self.parts, images, strict=True):
            for name, value in metadata.items():
                sensor.set_metadata(getattr(rs.frame_metadata_value, name), value)
            frame = rs.software_video_frame()
            frame.pixels, frame.bpp, frame.stride, frame.profile = pixels, bpp, W * bpp, profile
            frame.timestamp, frame.domain = timestamp, getattr(rs.timestamp_domain, domain)
            frame.frame_number, frame.depth_units = n, 0.0001
            sensor.on_video_frame(frame)


@pytest.fixture
def plugged(monkeypatch):
    """The software devices on the bus. Each sends frames that were exposed 305 ms ago."""
    devices, added, real, done = [], [], rs.context, threading.Event()

    def context(*settings):
        made = real(*settings)
        # A context forgets a software device unless someone holds the list in which it was announced.
        made.set_devices_changed_callback(lambda event: added.append(event.get_new_devices()))
        for software in devices:
            software.device.add_to(made)
        return made

    def run():
        n = 0
        while not done.wait(1 / 30):
            n, wall = n + 1, time.time() * 1e3
            for software in list(devices):
                exposure = {"frame_timestamp": 9000, "sensor_timestamp": 4000}
                software.send(n, wall - 300, "global_time", time_of_arrival=int(wall), **exposure)

    monkeypatch.setattr(rs, "context", context)
    thread = threading.Thread(target=run)
    thread.start()
    yield devices
    done.set()
    thread.join()


def next_frame(camera, clock):
    return next(filter(None, (camera.read(clock.now()) for _ in range(300))))


def test_live_frames_are_aligned_stamped_copied_and_return_after_unplugging(plugged, caplog):
    plugged.append(Software("1"))
    camera, clock = pickle.loads(pickle.dumps(RealSense(width=W, height=H, depth=True))), LiveClock()
    camera.open()
    try:
        held = [next_frame(camera, clock) for _ in range(20)]  # more than the SDK's pool
        assert 304 * MS < clock.now() - held[-1].stamp < 1000 * MS
        assert len({frame.image[0, 0, 0] for frame in held}) == 20
        assert held[-1].depth.dtype == np.float32
        np.testing.assert_allclose(held[-1].depth[5:-5, 10:38], 0.5, rtol=1e-5)
        assert np.isnan(held[-1].depth[:, :6]).all()
        assert np.isnan(held[-1].depth[:, 42:]).all()
        plugged[:] = [Software("2")]
        for _ in range(300):
            if camera.read(clock.now()) is None and "'1'; found 2" in caplog.text:
                break
        else:
            pytest.fail("the loss was not noticed, or another camera took its place")
        plugged[:] = [Software("1")]
        assert next_frame(camera, clock).stamp > held[-1].stamp
    finally:
        camera.close()


def test_depth_is_along_the_colour_cameras_axis_and_not_the_depth_sensors(plugged):
    plugged.append(Software("1", turn=0.03, ahead=0.01))
    camera = RealSense(width=W, height=H, depth=True)
    camera.open()
    depth = next_frame(camera, LiveClock()).depth
    camera.close()
    for x in (-0.2, -0.05):  # points of the wall, from the depth sensor's frame into the colour camera's
        right, ahead = x * np.cos(0.03) + 0.5 * np.sin(0.03), 0.5 * np.cos(0.03) - x * np.sin(0.03) + 0.01
        assert depth[H // 2, round(40 + 60 * right / ahead)] == pytest.approx(ahead, abs=3e-4)


def test_a_wrong_choice_lists_what_there_is(plugged):
    with pytest.raises(ls.InputError, match="no RealSense is connected"):
        RealSense().open()
    plugged += [Software("11"), Software("22")]
    for serial, words in [("3", "found.*11"), (None, "several.*22"), ("22", "it has 64x48@30")]:
        with pytest.raises(ls.InputError, match=words):
            RealSense(serial).open()


def test_a_real_recording_plays_in_a_graph():
    graph = ls.Graph()
    camera = RealSense(file=shared("realsense/single_depth_color_640x480.bag"), depth=True)
    frames = collected(graph.stream("frames", ls.sources.camera(camera)))
    assert graph.run(clock="virtual").ok
    (frame,) = frames
    assert (frame.stamp, frame.image.shape, frame.depth.shape) == (0, (480, 640, 3), (480, 640))
    assert frame.intrinsics.fx == pytest.approx(613.204, abs=1e-3)
    assert 0.2 < np.nanmedian(frame.depth) < 5
    assert np.isnan(frame.depth).any()


@pytest.mark.parametrize("depth", [False, True])
def test_a_slow_reader_gets_every_frame_of_a_file(tmp_path, depth):
    software, file = Software("1"), tmp_path / ("take.db3" if hasattr(rs.context, "convert_bag_to_db3") else "take.bag")
    recorder = rs.recorder(str(file), software.device)
    sensors = recorder.query_sensors()
    for sensor in sensors:
        sensor.open(sensor.get_stream_profiles()[0])
        sensor.start(rs.frame_queue(1))
    for n in range(40):
        software.send(n, 5000 + n * 33.0)
        time.sleep(0.003)
    time.sleep(0.2)
    for sensor in sensors:
        sensor.stop()
        sensor.close()
    del recorder, sensors, sensor
    camera, frames = RealSense(file=file, depth=depth), []
    camera.open()
    for n in range(40):
        time.sleep(0.01)
        assert camera.read(n * 33 * MS - 1) is None
        frames.append(camera.read(10**12))
    with pytest.raises(EOFError):
        camera.read(10**12)
    camera.close()
    assert all((frame.depth is not None) == depth for frame in frames)
    assert [(f.stamp, *f.image[0, 0]) for f in frames] == [(n * 33 * MS, n, 0, 9) for n in range(40)]


def test_a_file_of_another_kind_is_refused(tmp_path):
    (tmp_path / "a.bag").write_text("nothing")
    with pytest.raises(ls.InputError, match=r"a\.bag is no RealSense recording"):
        RealSense(file=tmp_path / "a.bag").open()


def test_a_missing_libusb_is_named(monkeypatch):
    def fail(_):
        raise ImportError("libusb-1.0.so.0: cannot open shared object file")

    with monkeypatch.context() as patch:
        patch.setattr("liestream.errors.importlib.import_module", fail)
        with pytest.raises(ls.InputError, match=r"apt install libusb-1\.0-0"):
            RealSense()


@pytest.mark.parametrize("model", ["none", "brown_conrady", "inverse_brown_conrady", "modified_brown_conrady"])
def test_opencv_projects_as_the_sdk_does(model):
    theirs = lens(1280, 720, 640, model, (-0.056, 0.066, -0.0007, 0.0005, -0.021))
    points = np.random.default_rng(0).uniform((-1, -0.56, 1), (1, 0.56, 1), (300, 3))
    truth = [rs.rs2_project_point_to_pixel(theirs, list(point)) for point in points]
    assert np.abs(project(points, intrinsics_of(theirs)) - truth).max() < 0.02


@pytest.mark.parametrize("domain", ["global_time", "hardware_clock", "system_time"])
def test_stamps_find_mid_exposure_through_jitter_drift_and_a_wrap(domain):
    random, stamper, errors = np.random.default_rng(0), Stamper(1 / 30), []
    for n in range(600):
        readout = n * 33.333  # ms on the host; the exposure's middle is 8 ms earlier
        ticks, wall = round(readout * 1000.05 - 5e6) % 2**32, readout + 1.7e12
        arrival = wall + 25 + random.exponential(2)
        timing = Timing(
            domain=domain,
            timestamp={"global_time": wall, "hardware_clock": ticks / 1e3, "system_time": arrival}[domain],
            time_of_arrival=int(arrival),
            backend_timestamp=int(wall + random.uniform(0, 1)),
            frame_timestamp=ticks,
            sensor_timestamp=(ticks - 8000) % 2**32,
        )
        received = round((arrival - 1.7e12 + random.exponential(3)) * MS)
        errors.append(stamper.stamp(timing, received) / MS - (readout - 8))
    assert np.abs(errors[60:]).max() < 2


def test_the_exposure_is_read_in_each_sensors_unit():
    colour = Timing(domain="", timestamp=0, frame_timestamp=13523, sensor_timestamp=13491, actual_exposure=166)
    assert exposure_lead(colour, 1 / 30) == 8_300_000
    assert exposure_lead(replace(colour, actual_exposure=64), 1 / 30) == 32_000
