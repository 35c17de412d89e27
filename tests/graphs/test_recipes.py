"""The names under which recordings store the ready-made graphs."""

import subprocess
import sys

import pytest

import liestream as ls
from liestream.recording.writer import Recorder

STORED_NAMES = ["excite", "focus", "guide", "jog", "scene", "track_people", "visual_servo"]
REBUILD = """
import sys, liestream as ls
for path in sys.argv[1:]:
    try:
        ls.graphs.recorded(path)
    except ls.InputError as error:
        print(error)
"""


def recording_of(folder, name):
    header = {"recipe": {"graph": name, "settings": {}}}
    Recorder(path := folder / f"{name}.mcap", header=header, joint_names={}, threaded=False).close()
    return path


def test_every_stored_name_resolves_in_a_new_process(tmp_path):
    paths = [recording_of(tmp_path, name) for name in STORED_NAMES]
    printed = subprocess.check_output([sys.executable, "-c", REBUILD, *paths], text=True)
    assert [name for name in STORED_NAMES if f"cannot build {name} with" not in printed] == []


@pytest.mark.parametrize("name", ["recorded", "View", "recipes", "os"])
def test_no_other_name_resolves(tmp_path, name):
    with pytest.raises(ls.InputError, match="not recorded from a ready-made graph"):
        ls.graphs.recorded(recording_of(tmp_path, name))
