import pytest

from liestream.demos.loader import BUILT_IN, load_demo, scene
from liestream.errors import InputError


def test_demos_are_found_by_their_modules():
    assert {"servo", "people", "pick", "follow-light"} <= set(BUILT_IN)
    for name in ("common", "loader", "follow_light"):
        with pytest.raises(InputError, match="there is no graph"):
            load_demo(name, {})


@pytest.mark.parametrize("name", ["servo", "people", "comply", "loader", "script.py"])
def test_a_recording_rebuilds_only_demos_without_devices(name):
    with pytest.raises(InputError, match="one of cable, carry, follow-light, handover, lamp, pick, reach, workspace,"):
        scene(name, {})
