"""Detects and tracks the people in a camera's view."""

import os
from operator import itemgetter

from reactivex import operators as ops

from liestream import sources
from liestream.graphs.model_checksums import check_model, name_and_checksum, recorded_as
from liestream.operators.people import attended_people
from liestream.runtime.graph import Graph
from liestream.streams.device_protocols import Camera


def track_people(camera: Camera, *, model: str | os.PathLike[str], rate: float | None = None) -> Graph:
    """`op.people` on a camera, with its `model` and `rate`. Its streams are "camera", "attended" and "people"."""
    return _build(camera, *name_and_checksum(model), rate)


@recorded_as("track_people")
def _build(camera: Camera, model: str, sha256: str | None, rate: float | None = None) -> Graph:
    check_model(model, sha256)
    graph = Graph()
    seen = sources.camera(camera).pipe(attended_people(model, rate=rate), ops.share())
    graph.stream("attended", seen.pipe(ops.map(itemgetter(0))))
    graph.stream("people", seen.pipe(ops.map(itemgetter(1))))
    return graph
