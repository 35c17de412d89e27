"""Registering a device's name, and making the device from it."""

import pytest

import liestream as ls
from liestream.config.device_names import DeviceOptions, make_arm, make_camera
from liestream.config.setup import load_setup
from liestream.streams.device_registry import REGISTRY
from tests.bench import SMALL_LENS


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    for kind, registered in REGISTRY.items():
        monkeypatch.setitem(REGISTRY, kind, dict(registered))


class Device:
    period = 0.01
    open = read = write = stop = close = print

    def __init__(self, *arguments, **keywords):
        self.given = arguments, keywords


def test_a_class_is_returned_unchanged_and_gets_the_text_after_the_colon():
    assert ls.register_arm("mine")(ls.register_arm("mine:HOST")(Device)) is Device
    assert make_arm("mine", DeviceOptions()).given == ((), {})
    assert make_arm("mine:tcp://host:5", DeviceOptions(gripper="robotiq")).given == (("tcp://host:5",), {})


def test_a_factory_gets_the_set_ups_values_that_it_names(tmp_path):
    @ls.register_arm("mine:ROBOT")
    def arm(robot, *, keys, gripper="own", calibration="own"):
        return Device(robot, keys, gripper, calibration)

    @ls.register_camera("mine")
    def camera(robot, intrinsics):
        return Device(robot.dof, intrinsics)

    text = "version = 1\nrobot.model = 'panda'\narm = {device = 'mine:left', gripper = 'soft'}"
    (path := tmp_path / "cell.toml").write_text(text)
    made, speed, enabled = load_setup(path).arm_device()
    assert (made.given[0], speed, enabled) == (("left", None, "soft", "own"), 0.25, False)
    assert make_camera("mine", DeviceOptions(ls.Robot.panda(), intrinsics=SMALL_LENS)).given[0] == (7, SMALL_LENS)


def test_a_camera_does_not_get_the_arms_calibration_or_gripper(tmp_path):
    ls.register_camera("mine")(lambda calibration="own", gripper="own": Device(calibration, gripper))
    text = "version = 1\narm = {calibration = 'arm.json', gripper = 'soft'}\ncamera.device = 'mine'"
    (path := tmp_path / "cell.toml").write_text(text)
    assert load_setup(path).devices().camera.given[0] == ("own", "own")


@pytest.mark.parametrize("name", ["sim", "sim:SEED", "ur", "ur:HOST", "remote:ADDRESS"])
def test_a_built_in_name_is_refused_in_either_form(name):
    with pytest.raises(ls.InputError, match=r"is taken by .* another name"):
        ls.register_arm(name)(Device)


def test_a_notebook_may_run_a_definition_again_but_not_reuse_its_name():
    names = {"__name__": "__main__", "ls": ls, "Device": Device}
    for period in (0.01, 0.02):
        exec(f"@ls.register_arm('mine')\nclass Mine(Device): period = {period}", names)
    assert make_arm("mine", DeviceOptions()).period == 0.02
    with pytest.raises(ls.InputError, match="taken by Mine in __main__, so Other"):
        exec("@ls.register_arm('mine')\nclass Other(Device): ...", names)
    ls.register_camera("mine")(lambda: Device(1))
    with pytest.raises(ls.InputError, match="is taken"):
        ls.register_camera("mine")(lambda: Device(2))


@pytest.mark.parametrize("name", [Device, "", "my arm", "mine:", ":HOST", None])
def test_a_bad_name_is_refused(name):
    with pytest.raises(ls.InputError, match="register_arm takes a name"):
        ls.register_arm(name)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("kinva:10.0.0.2", "there is no arm .* kinova:HOST, physics, .* did you mean 'kinova:HOST'"),
        ("kinova", "there is no arm .* did you mean 'kinova:HOST'"),
        ("kinva:left", "No module named 'kinva'.* did you mean 'kinova:HOST'"),
        ("zebra", "or MODULE:FACTORY, or load the file that registers it with `liestream --plugin FILE.py ...`$"),
        ("sim:fast", "there is no arm"),
        ("kinova:left", r"the arm 'kinova:left' could not be made: ValueError: .*test_device_names.py, line \d+"),
        ("kinova:7", "a int is no arm"),
    ],
)
def test_a_mistake_is_explained(spec, words):
    ls.register_arm("kinova:HOST")(lambda host: int(host))
    with pytest.raises(ls.InputError, match=words):
        make_arm(spec, DeviceOptions())


def test_a_registered_name_wins_over_a_module():
    ls.register_arm("json:PORT")(Device)
    assert make_arm("json:JSONDecoder", DeviceOptions()).given[0] == ("JSONDecoder",)
