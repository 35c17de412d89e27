"""Plays a recording of the RealSense SDK without losing a frame.

One pipeline for both streams drops a frame now and then, even when it does not play in real time. So each stream has
a pipeline of its own, and they are paired here.
"""

import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from liestream.devices.realsense.sdk import WAIT_MS, Converter, local_context, sdk, timing_of
from liestream.devices.realsense.timestamps import exposure_lead
from liestream.messages import Frame
from liestream.streams.clock import nanoseconds


def play(file: str | os.PathLike[str], depth: bool) -> Generator[tuple[Frame, float]]:
    """Every colour frame, the first at stamp 0, with the nominal seconds between frames."""
    with ExitStack() as stack:
        stream, _, framesets = stack.enter_context(_played(file, sdk().stream.color))
        converter = Converter(stream, depth)
        if depth:
            depth_stream, device, depths = stack.enter_context(_played(file, sdk().stream.depth))
            streams = (each for sensor in device.query_sensors() for each in sensor.get_stream_profiles())
            colour_stream = next(each for each in streams if each.stream_type() == stream.stream_type())
            depth_stream.register_extrinsics_to(stream, depth_stream.get_extrinsics_to(colour_stream))
            framesets = _paired(framesets, depths)
        stamp, before = 0, None
        for frames in framesets:
            timing = timing_of(frames.get_color_frame())
            exposed = round(timing.timestamp * 1e6) - exposure_lead(timing, converter.period), timing.domain
            if before is not None:  # the device's clock may wrap, or give way to global time
                steady = exposed[1] == before[1] and exposed[0] > before[0]
                stamp += exposed[0] - before[0] if steady else nanoseconds(converter.period)
            before = exposed
            yield converter.frame(frames, stamp), converter.period


@contextmanager
def _played(file: str | os.PathLike[str], kind: Any) -> Iterator[tuple[Any, Any, Iterator[Any]]]:
    """One stream's profile, its device, and its framesets."""
    rs = sdk()
    pipeline, config = rs.pipeline(local_context()), rs.config()
    config.enable_device_from_file(str(file), repeat_playback=False)
    config.enable_stream(kind)
    # Before the start, or the first frames go by in real time and are dropped.
    config.resolve(pipeline).get_device().as_playback().set_real_time(False)
    profile = pipeline.start(config)

    def framesets() -> Iterator[Any]:
        playback = profile.get_device().as_playback()
        while True:
            stopped = playback.current_status() == rs.playback_status.stopped
            arrived, frames = pipeline.try_wait_for_frames(WAIT_MS)
            if arrived:
                yield frames
            elif stopped:
                return

    try:
        yield profile.get_stream(kind), profile.get_device(), framesets()
    finally:
        pipeline.stop()


def _paired(colours: Iterator[Any], depths: Iterator[Any]) -> Iterator[Any]:
    """Framesets of each colour frame and the depth frame nearest in time."""
    rs = sdk()
    pair: list[Any] = []
    joiner = rs.processing_block(lambda _, source: source.frame_ready(source.allocate_composite_frame(pair)))
    joined = rs.frame_queue(1)
    joiner.start(joined)
    nearest, following = next(depths, None), next(depths, None)
    if nearest is None:
        return
    for colour in colours:
        time = colour.timestamp
        while following is not None and abs(following.timestamp - time) <= abs(nearest.timestamp - time):
            nearest, following = following, next(depths, None)
        pair[:] = nearest.get_depth_frame(), colour.get_color_frame()
        joiner.invoke(pair[1])
        yield joined.wait_for_frame().as_frameset()
