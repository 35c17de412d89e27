"""How every command prints its progress, its result and its failures."""

import functools
import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec

import typer

from liestream.errors import Fault, InputError

if TYPE_CHECKING:
    from liestream.runtime.report import Report

Arguments = ParamSpec("Arguments")
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite a file that exists.")]

_NOTES = dict.fromkeys(("error_mm", "error_degrees"), " (RMS from 2 s on)")

plugins: list[str] = []  # the values of --plugin, which is parsed before the command's own flags


@dataclass(frozen=True)
class Outcome:
    """A command's result as text and as JSON values, and whether it succeeded."""

    text: str
    data: dict[str, Any]
    ok: bool = True


def command(work: Callable[Arguments, Outcome]) -> Callable[Arguments, None]:
    """Loads the plugins, runs `work` and prints its outcome. A failure becomes a message and an exit code."""

    @functools.wraps(work)
    def printing(*arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        from liestream.config.plugins import load_installed_plugins, load_plugins

        as_json = options.get("as_json")
        try:
            with redirect_stdout(sys.stderr if as_json else sys.stdout):
                warn(load_installed_plugins())
                load_plugins(plugins)
                outcome = work(*arguments, **options)
        except (InputError, Fault, OSError) as error:
            print(f"liestream: {error}", file=sys.stderr)
            if as_json:
                print(json.dumps({"ok": False, "error": str(error)}))
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        print(json.dumps(outcome.data) if as_json else outcome.text)
        raise typer.Exit(0 if outcome.ok else 1)

    return printing


def warn(warnings: Iterable[str]) -> None:
    """Prints each warning on standard error."""
    for warning in warnings:
        print(f"liestream: warning: {warning}", file=sys.stderr)


def figures(results: dict[str, Any]) -> list[str]:
    """A line `name: value` for each result that is not None."""
    return [
        f"{name.replace('_', ' ')}: {value}{_NOTES.get(name, '')}"
        for name, value in results.items()
        if value is not None
    ]


@contextmanager
def progress(duration: float | None, results: Callable[[], dict[str, Any]]) -> Iterator[Callable[["Report"], None]]:
    """Yields the `watch` callback for a run. Faults and incidents are printed on standard error as they happen."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (TextColumn("{task.completed:5.1f} s"), BarColumn(16), TextColumn("{task.description}", markup=False))
    bar = Progress(*columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal)
    task = bar.add_task("starting", total=duration)

    class Printer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            console.print(f"liestream: {record.getMessage()}")

    def show(report: "Report") -> None:
        rates = [f"{name} {stream.rate:.0f} Hz" for name, stream in list(report.streams.items())[:2]]
        bar.update(task, completed=report.duration, description=", ".join(report.causes or rates + figures(results())))

    log, printer = logging.getLogger("liestream"), Printer()
    log.addHandler(printer)
    try:
        with bar:
            yield show
    finally:
        log.removeHandler(printer)
