"""The command, in this process."""

from typer.testing import CliRunner

from liestream.cli import app


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
