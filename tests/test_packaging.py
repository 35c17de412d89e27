"""What a plain `pip install` must bring. `.ci/installs` does the real installations, which take minutes."""

import ast
import importlib.metadata
import json
import re
import subprocess
import sys
import tomllib
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.data import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
SOURCES = sorted((ROOT / "liestream").rglob("*.py"))
EXTRAS = {name: wanted for name, wanted in PROJECT["optional-dependencies"].items() if name not in ("dev", "bench")}
OWNERS = importlib.metadata.packages_distributions()


def modules_of(requirements):
    def plain(name):
        return re.sub(r"[-_.]", "", re.match(r"[\w.-]+", name)[0]).lower()

    names = {plain(requirement) for requirement in requirements}
    found = {module for module, owners in OWNERS.items() if names & {plain(owner) for owner in owners}}
    # The metadata misses modules behind a path file, as Pinocchio's are, and Ruckig's bare library.
    return found | ({"pinocchio"} if "pin" in names else set()) | (names & {"coal", "ruckig"})


def test_the_wheel_holds_the_whole_package_and_runs_a_servo_without_any_extra(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
        archive.extractall(tmp_path)
    assert packed == {str(path.relative_to(ROOT)) for path in SOURCES} | {"liestream/py.typed"}

    script = (
        "import atexit, sys; from liestream import cli\n"
        "atexit.register(lambda: print(cli.__file__, *sys.modules, file=sys.stderr)); cli.main()"
    )
    arguments = ["run", "servo", "--clock", "virtual", "--duration", "0.3", "--json"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert json.loads(done.stdout)["ok"]
    home, *loaded = done.stderr.split()
    assert home.startswith(str(tmp_path))
    optional = modules_of(requirement for wanted in EXTRAS.values() for requirement in wanted)
    assert {"torch", "mujoco", "viser"} <= optional
    assert optional & set(loaded) == set()


def test_what_a_module_imports_at_its_top_is_a_dependency():
    allowed = modules_of(PROJECT["dependencies"]) | sys.stdlib_module_names | {"liestream"}
    imported_on_use = {"viz/page/": "view", "models/torque/network.py": "train"}
    undeclared = []
    for path in SOURCES:
        extras = [name for part, name in imported_on_use.items() if part in str(path)]
        known = allowed | modules_of(EXTRAS[extras[0]]) if extras else allowed
        for node in ast.parse(path.read_text()).body:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names = [node.module] if isinstance(node, ast.ImportFrom) else names
            undeclared += [(path.name, name) for name in names if name.partition(".")[0] not in known]
    assert undeclared == []


def test_a_missing_module_is_blamed_on_an_extra_that_exists():
    named = {extra for path in SOURCES for extra in re.findall(r'require\([^()]*, "(\w+)"\)', path.read_text())}
    assert named == set(EXTRAS)
