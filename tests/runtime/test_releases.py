"""servo-0.1.mcap is 0.6 s of a visual servo with a tiny camera. Release 0.1.0 recorded it, once and for all."""

import json

import numpy as np
import pytest

import liestream as ls
from liestream.recording.native import NativeRecording
from liestream.release import RELEASE
from tests.bench import Bench, collected
from tests.data import ROOT
from tests.recording.command import command

OLD = ROOT / "tests/fixtures/servo-0.1.mcap"
EXCUSE = f"Another release recorded it, liestream 0.1.0, and this one, {RELEASE}, may compute differently"


def recorded(stream):
    return [entry.message for entry in NativeRecording(OLD).entries([stream])]


def test_an_old_servo_replays_to_its_end_and_sees_what_it_saw():
    graph = ls.graphs.recorded(OLD)
    frames, sightings, commands = (collected(graph[name]) for name in ("camera", "sightings", "commands"))
    assert graph.replay(OLD).ok
    assert np.array_equal([f.image for f in frames], [f.image for f in recorded("camera")])
    assert len(sightings) >= 5
    assert np.array([s.pixels for s in sightings]) == pytest.approx(
        np.array([s.pixels for s in recorded("sightings")]), abs=0.01
    )
    moved, had_moved = (sent[-1].q - sent[0].q for sent in (commands, recorded("commands")))
    assert [c.stamp for c in commands] == [c.stamp for c in recorded("commands")]
    assert np.linalg.norm(moved - had_moved) < np.linalg.norm(had_moved)


def test_its_outputs_differ_only_with_the_message_that_another_release_recorded_it():
    report = ls.graphs.recorded(OLD).replay(OLD, check=True)
    assert report.compared > 0
    assert report.ok or EXCUSE in report.difference
    done = command("replay", OLD, "--check", "--set", "speed=0.001")
    assert done.exit_code == 1
    assert "DIFFERS at" in done.stdout
    assert EXCUSE in done.stdout


def test_this_release_names_itself_and_has_no_such_excuse(tmp_path):
    path = tmp_path / "new.mcap"
    assert ls.graphs.recorded(OLD).replay(OLD, record=path).ok
    assert [json.loads(command("info", p, "--json").stdout)["release"] for p in (OLD, path)] == ["0.1.0", RELEASE]
    assert command("--version").stdout.split() == ["liestream", RELEASE]
    assert ls.graphs.recorded(path).replay(path, check=True).ok
    assert "release" not in ls.graphs.recorded(path, changes={"speed": 0.001}).replay(path, check=True).difference


def test_a_source_that_an_old_recording_lacks_is_refused_with_the_message():
    bench = Bench()
    graph = bench.servo(views=[ls.graphs.View(bench.camera_at(np.eye(4)), np.eye(4), fixed=True)])
    with pytest.raises(ls.InputError, match=f"needs 'camera2'.*{EXCUSE}"):
        graph.replay(OLD)
