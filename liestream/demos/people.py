"""`liestream run people`: tracks the people in a video or in a camera's view."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from liestream.atomic_file import atomic_write
from liestream.config.device_names import DeviceOptions, make_camera
from liestream.demos.demo import Demo
from liestream.devices.video import VideoCamera
from liestream.errors import InputError
from liestream.graphs.track_people import track_people
from liestream.messages import Attended, Frame, People
from liestream.models.catalogue import DEFAULT, locate
from liestream.runtime.graph import Graph
from liestream.streams.clock import NS
from liestream.viz.film_writer import VIDEO_CODECS, FilmWriter
from liestream.viz.tracks import annotated, mot_rows


def demo(
    video: Path | None = None,
    camera: str | None = None,
    keys: Path | None = None,
    fps: float | None = None,
    model: str = DEFAULT,
    rate: float | None = None,
    tracks: Path | None = None,
    annotate: Path | None = None,
    force: bool = False,
) -> Demo:
    """A video runs on the virtual clock, so that no frame is dropped."""
    if camera is not None and camera.startswith("video:") and video is None:
        video, camera = Path(camera.removeprefix("video:")), None
    if video is not None and camera is None:
        device: Any = VideoCamera(video, fps=fps)
    elif camera is not None and video is None and fps is None:
        device = make_camera(camera, DeviceOptions(keys=keys))
    else:
        raise InputError("people takes either --video FILE, perhaps with --fps, or a camera, as in --camera webcam")
    graph = track_people(device, model=model, rate=rate)
    log, inputs = _Log(graph, device.period if video else None), [locate(model), *([video] if video else [])]
    with ExitStack() as files:
        if tracks is not None:
            draft = files.enter_context(atomic_write(tracks, (".txt", ".csv"), force=force, inputs=inputs))
            log.table = files.enter_context(draft.open("w")).write
        if annotate is not None:
            draft = files.enter_context(atomic_write(annotate, list(VIDEO_CODECS), force=force, inputs=inputs))
            log.film = files.enter_context(FilmWriter(draft, 1 / device.period))
        drafts = files.pop_all()

    def finish() -> list[str]:
        drafts.close()
        return [str(file) for file in (tracks, annotate) if file is not None]

    return Demo(graph, clock="virtual" if video else "live", results=log.results, finish=finish)


class _Log:
    """Counts the frames, and writes the tracks and the film. With `period`, frames are numbered by their stamps."""

    def __init__(self, graph: Graph, period: float | None) -> None:
        self.table: Callable[[str], object] | None = None
        self.film: FilmWriter | None = None
        self._period, self._frames, self._calls, self._ids = period, 0, 0, 0
        self._unfilmed: dict[type, Any] = {}
        graph["attended"].subscribe(self._attended)
        graph["people"].subscribe(self._people)
        graph["camera"].subscribe(self._show)

    def results(self) -> dict[str, int]:
        return {"frames": self._frames, "detector_calls": self._calls, "identities": self._ids}

    def _attended(self, attended: Attended) -> None:
        self._calls += len(attended.boxes) > 0
        self._show(attended)

    def _people(self, people: People) -> None:
        self._frames += 1
        self._ids = max([self._ids, *(person.id for person in people.people)])
        if self.table is not None:
            number = round(people.stamp / NS / self._period) + 1 if self._period else self._frames
            self.table(mot_rows(number, people))
        self._show(people)

    def _show(self, message: Frame | Attended | People) -> None:
        parts = self._unfilmed
        parts[type(message)] = message
        if self.film is not None and [part.stamp for part in parts.values()] == 3 * [message.stamp]:
            self.film.write(annotated(parts[Frame], parts[Attended], parts[People]))
