"""The progress bar of a run."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from liestream.cli.output import figures

if TYPE_CHECKING:
    from liestream.runtime.report import Report


@contextmanager
def progress(duration: float | None, results: Callable[[], dict[str, Any]]) -> Iterator[Callable[[Report], None]]:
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

    def show(report: Report) -> None:
        rates = [f"{name} {stream.rate:.0f} Hz" for name, stream in list(report.streams.items())[:2]]
        bar.update(task, completed=report.duration, description=", ".join(report.causes or rates + figures(results())))

    log, printer = logging.getLogger("liestream"), Printer()
    log.addHandler(printer)
    try:
        with bar:
            yield show
    finally:
        log.removeHandler(printer)
