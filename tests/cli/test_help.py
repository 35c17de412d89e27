import re
import shlex
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from liestream.cli import app
from tests.data import ROOT
from tests.surface import commands

COMMANDS = dict(commands())


def resolved(line):
    """The command that a line calls, and the rest of its words."""
    words = tuple(shlex.split(re.sub(r"(?<=^liestream)( --plugin \S+)+", "", line)))
    length = max(length for length in range(1, len(words) + 1) if words[:length] in COMMANDS)
    return COMMANDS[words[:length]], list(words[length:])


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_help_has_an_example_that_the_command_takes(words):
    shown = CliRunner().invoke(app, [*words[1:], "--help"])
    assert shown.exit_code == 0
    assert "Example: liestream" in shown.output
    assert "...\n" not in shown.output.partition("Commands:")[2], "a summary is cut off"
    for example in re.findall(r"Example: (.*)", COMMANDS[words].epilog):
        assert tuple(example.split()[: len(words)]) == words
        command, arguments = resolved(example)
        command.make_context("liestream", arguments)
    assert [parameter.name for parameter in COMMANDS[words].params if not parameter.help] == []


def test_help_loads_no_library_but_the_command_line():
    """That is what keeps it quick; `benchmarks.startup` times it."""
    script = (
        "import sys; from liestream.cli import app\n"
        f"for words in {list(COMMANDS)}: app([*words[1:], '--help'], standalone_mode=False)\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    assert "liestream.cli.run" in loaded
    assert {"numpy", "pydantic", "reactivex", "rich.console", "zmq"} & set(loaded) == set()


def test_the_commands_that_docs_and_messages_mention_have_those_flags():
    """Those that need hardware stand in prose, where no snippet test runs them."""
    files = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "liestream").rglob("*.py")]
    mentions = [(file.name, line) for file in files for line in re.findall(r"`(liestream [^`]+)`", file.read_text())]
    assert len(mentions) > 50
    wrong = []
    for file, line in mentions:
        command, arguments = resolved(re.sub(r"[\"'{}]", "", line))
        flags = {flag for parameter in command.params for flag in parameter.opts} | {"--help"}
        if {word for word in arguments if word.startswith("--")} - flags or (
            hasattr(command, "commands") and arguments and arguments[0].islower() and arguments[0][0] != "-"
        ):
            wrong.append((file, line))
    assert wrong == []
