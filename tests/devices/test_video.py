import pickle
import tracemalloc

import cv2
import numpy as np
import pytest

from liestream.devices.video import VideoCamera, read_images
from liestream.errors import Fault, InputError
from liestream.messages import Intrinsics
from tests.data import visp

MS = 1_000_000


def numbered(number, shape=(48, 64, 3)):
    return np.full(shape, 20 * number % 256, np.uint8)


def number_of(image):
    return round(image.mean() / 20)


def save(path, image):
    path.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())


def film(path, count=10, codec="MJPG", fps=25, shape=(48, 64, 3)):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*codec), fps, shape[1::-1], len(shape) == 3)
    for number in range(count):
        writer.write(numbered(number, shape))
    writer.release()
    return path


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "prises-été-画像"
    path.mkdir()
    for number in range(10):
        save(path / f"{number}.png", numbered(number))
    return path


@pytest.fixture(params=["folder", "vidéo-画像.avi", "clip.mp4"])
def footage(request, folder):
    if request.param == "folder":
        return folder
    return film(folder.parent / request.param, codec="MJPG" if request.param.endswith("avi") else "mp4v")


def test_each_frame_comes_once_when_it_is_due(footage):
    camera = pickle.loads(pickle.dumps(VideoCamera(footage, fps=50)))
    camera.open()
    frames = {now: frame for now in range(181) if (frame := camera.read(now * MS)) is not None}
    assert [(now, frame.stamp, number_of(frame.image)) for now, frame in frames.items()] == [
        (20 * i, 20 * i * MS, i) for i in range(10)
    ]
    assert len(camera) == 10
    with pytest.raises(EOFError):
        camera.read(181 * MS)


def test_a_late_reader_gets_the_newest_frame_and_still_the_last(footage):
    camera = VideoCamera(footage, fps=50)
    camera.open()
    late, last = camera.read(79 * MS), camera.read(60_000 * MS)
    assert (late.stamp, number_of(late.image), last.stamp, number_of(last.image)) == (60 * MS, 3, 180 * MS, 9)
    with pytest.raises(EOFError):
        camera.read(60_000 * MS)


def test_a_closed_camera_refuses_to_read_and_opens_again_at_the_start(footage):
    camera = VideoCamera(footage)
    camera.open()
    camera.read(200 * MS)
    camera.close()
    with pytest.raises(Fault, match=r"open\(\)"):
        camera.read(0)
    camera = pickle.loads(pickle.dumps(camera))
    camera.open()
    assert number_of(camera.read(0).image) == 0


def test_the_period_is_the_files_own_or_a_thirtieth(folder):
    assert VideoCamera(film(folder / "clip.avi", fps=12.5)).period == pytest.approx(0.08)
    assert VideoCamera(folder).period == pytest.approx(1 / 30)


def test_a_focal_length_gives_centred_intrinsics(footage):
    camera = VideoCamera(footage, focal=80)
    camera.open()
    assert camera.read(0).intrinsics == Intrinsics(width=64, height=48, fx=80, fy=80, cx=31.5, cy=23.5)


def test_images_come_in_natural_order_and_other_files_are_ignored(tmp_path):
    for number, name in enumerate(["shot.png", "shot1.PNG", "Shot2.pgm", "shot03.JPG", "shot10.bmp", "shot100.tiff"]):
        save(tmp_path / name, numbered(number, (48, 64)))
    (tmp_path / "notes.txt").write_text("no image")
    (tmp_path / "._shot1.png").write_text("no image")
    (tmp_path / "old.png").mkdir()
    assert [(number_of(image), image.shape) for image in read_images(tmp_path)] == [(i, (48, 64)) for i in range(6)]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (np.uint16(200 * 257), 200),
        (np.array([10, 20, 30], np.uint16) * 257, [10, 20, 30]),
        (np.array([10, 20, 30, 255], np.uint8), [10, 20, 30]),
    ],
)
def test_deep_and_transparent_images_become_grey_or_bgr_bytes(tmp_path, stored, expected):
    save(tmp_path / "one.png", np.full((4, 6, *stored.shape), stored))
    (image,) = read_images(tmp_path / "one.png")
    assert image.dtype == np.uint8
    assert image[0, 0].tolist() == expected


def test_a_grey_video_stays_grey(tmp_path):
    images = read_images(film(tmp_path / "grey.mkv", count=3, codec="FFV1", shape=(48, 64)))
    assert [(number_of(image), image.shape) for image in images] == [(i, (48, 64)) for i in range(3)]


def test_memory_does_not_grow_with_the_footage(tmp_path):
    path = film(tmp_path / "long.avi", count=200, shape=(240, 320, 3))
    tracemalloc.start()
    count = sum(1 for _ in read_images(path))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 200
    assert peak < 10 * 240 * 320 * 3


def test_the_length_of_real_footage_is_right_even_where_its_header_is_wrong():
    assert len(VideoCamera(visp("mire-2"))) == 501
    assert len(VideoCamera(visp("video/cube.mpeg"))) == sum(1 for _ in read_images(visp("video/cube.mpeg"))) == 79


def test_a_missing_path_and_an_empty_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"no file or folder .*absent\.mp4"):
        VideoCamera(tmp_path / "absent.mp4")
    with pytest.raises(InputError, match=f"{tmp_path.name} has no images"):
        VideoCamera(tmp_path)


@pytest.mark.parametrize("content", [b"", b"no picture here\n" * 500], ids=["empty", "text"])
@pytest.mark.parametrize("name", ["bad.mp4", "bad.txt", "bad.png"])
def test_an_undecodable_file_is_refused_quietly(tmp_path, capfd, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} cannot be decoded"):
        VideoCamera(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["cut.mp4", "cut.pgm", "cut.png"])
def test_half_a_file_is_refused_quietly(tmp_path, capfd, name):
    path = tmp_path / name
    if name.endswith("mp4"):
        film(path, codec="mp4v")
    else:
        save(path, numbered(1, (48, 64)))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"{name} cannot be decoded"):
        VideoCamera(path)
    assert capfd.readouterr() == ("", "")


def test_an_image_of_another_size_is_named(folder):
    save(folder / "4.png", numbered(4, (24, 32, 3)))
    with pytest.raises(InputError, match=r"4\.png is 32x24 but 0\.png is 64x48"):
        list(read_images(folder))
    save(folder / "thumbnail.png", numbered(0, (8, 8)))
    with pytest.raises(InputError, match=r"thumbnail\.png is 8x8"):
        VideoCamera(folder)


def test_a_video_that_changes_size_keeps_its_first_size(tmp_path):
    path = tmp_path / "joined.mjpeg"
    shapes = [(48, 64, 3)] * 5 + [(96, 128, 3)] * 5
    path.write_bytes(b"".join(cv2.imencode(".jpg", numbered(1, shape))[1].tobytes() for shape in shapes))
    assert [image.shape for image in read_images(path)] == [(48, 64, 3)] * 10


VGA = Intrinsics(width=640, height=480, fx=600, fy=600, cx=320, cy=240)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fps": 0}, "frames a second"),
        ({"fps": "30"}, "frames a second"),
        ({"focal": float("nan")}, "in pixels"),
        ({"intrinsics": VGA}, "is 64x48 but the intrinsics are for 640x480"),
        ({"intrinsics": VGA, "focal": 600}, "not both"),
    ],
)
def test_bad_options_are_refused(folder, options, message):
    with pytest.raises(InputError, match=message):
        VideoCamera(folder, **options)
