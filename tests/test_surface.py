"""What is public is promised for good, so it changes only on purpose."""

import ast
import importlib
import inspect
import pickle
import re
from pathlib import Path

import pytest

import liestream as ls
from tests import surface
from tests.data import ROOT

PROMISED = (ROOT / "tests/surface.txt").read_text().splitlines()


def test_no_promised_name_argument_or_flag_is_gone_or_changed():
    assert sorted(set(PROMISED) - set(surface.lines())) == [], "a line may only gain optional arguments"


def test_what_the_first_release_promised_has_only_gained_optional_arguments():
    def still_holds(line):
        optional = re.sub(r"(\\ \w+)(?=,)", r"\1(=None)?", re.escape(line.removesuffix(")")))
        longer = re.compile(optional + r"(, \*)?(, \w+=[^,]+)+\)")
        return line in PROMISED or any(map(longer.fullmatch, PROMISED))

    released = (ROOT / "tests/fixtures/surface-0.1.txt").read_text().splitlines()
    assert [line for line in released if not still_holds(line)] == []
    assert not still_holds("ls.Graph.run(duration=None, clock='virtual')")


def test_nothing_became_public_unawares():
    assert sorted(set(surface.lines()) - set(PROMISED)) == [], surface.__doc__


def test_a_public_thing_has_one_name():
    names = {}
    for name, value in surface.public():
        names.setdefault(id(value), []).append(name)
    assert [twins for twins in names.values() if len(twins) > 1] == []


def test_every_public_function_and_class_has_a_docstring():
    def has_one(value):
        return bool(value.__doc__) and not value.__doc__.startswith(f"{value.__name__}(")

    assert [name for name, value in surface.public() if callable(value) and not has_one(value)] == []


@pytest.mark.parametrize(
    "package", [ls, ls.op, ls.act, ls.tasks, ls.sources, ls.graphs, ls.sim], ids=lambda package: package.__name__
)
def test_a_type_checker_sees_the_names_that_load_on_first_use(package):
    nodes = list(ast.walk(ast.parse(Path(inspect.getfile(package)).read_text())))
    imported = [node.asname for node in nodes if isinstance(node, ast.alias) and node.asname]
    aliases = [
        node.targets[0].id for node in nodes if isinstance(node, ast.Assign) and isinstance(node.value, ast.Name)
    ]
    assert sorted(imported + aliases) == package.__all__ == dir(package)


def test_a_lazy_package_is_pickled_by_name_and_its_modules_do_not_hide_its_functions():
    assert pickle.loads(pickle.dumps([ls, ls.op])) == [ls, ls.op]
    module = importlib.import_module("liestream.operators.move")
    ls.op.move = module  # as the import system does once it has loaded the module
    assert ls.op.move is module.move


def test_the_docs_and_examples_use_only_public_names():
    known = {re.match(r"[\w.]*", line)[0] for line in PROMISED}
    known |= {name.rpartition(".")[0] for name in known}
    unknown = []
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "examples").glob("*.py")]:
        text = page.read_text()
        used = re.findall(r"(?<![\w./])(?:ls|op|act|tasks|sources|sinks|graphs|sim)(?:\.\w+)+(?!\w*[/)])", text)
        used = [name if name.startswith("ls.") else f"ls.{name}" for name in used]
        files = (".md", ".py", ".txt")
        unknown += [(page.name, name) for name in used if name not in known and not name.endswith(files)]
        unknown += [(page.name, line) for line in re.findall(r"^\s*(?:from|import) liestream\..*", text, re.MULTILINE)]
    assert unknown == []
