"""The run's state, faults, incidents and streams as HTML. All text from outside is escaped by `_text`."""

from collections import deque
from collections.abc import Iterable
from html import escape

from liestream.runtime.report import Report

_RATE_SPAN = 2.0  # seconds
_MOST_ROWS, _LONGEST_TEXT = 100, 500
_RED, _AMBER, _GREEN, _GREY = "#c92a2a", "#b35c00", "#2b8a3e", "#6c757d"

STYLE = """
.ls { margin: 0 .75em .6em; font-size: 13px; overflow-wrap: anywhere; font-variant-numeric: tabular-nums }
.ls table { width: 100%; border-collapse: collapse }
.ls th, .ls td { text-align: right; padding: 1px 0 1px 8px; white-space: nowrap }
.ls th { color: #6c757d; font-weight: 500; border-bottom: 1px solid #dee2e6 }
.ls tr > :first-child { text-align: left; padding-left: 0; white-space: normal }
.ls p { margin: 0 0 .3em }
.uplot .u-title { font-size: 13px; font-weight: 500 }
"""


def headline(phase: str, report: Report) -> str:
    """One line, of a steady height so that the buttons below it stay where they are."""
    colour = _RED if report.faults else _AMBER if report.causes else _GREY if phase == "Ended" else _GREEN
    words = " · ".join(["Failed" if report.faults else phase, f"{report.duration:.1f} s", *report.causes])
    style = f"color:{colour};font-size:15px;font-weight:600;white-space:nowrap;overflow:hidden;text-overflow:ellipsis"
    return f'<div class="ls" role="status" style="{style}">{_text(words)}</div>'


def faults_and_incidents(report: Report) -> str:
    """The faults, the warnings, and then the incidents from the newest on."""
    lines = [(_RED, f"Fault: {fault}") for fault in report.faults]
    lines += [(_AMBER, f"Warning: {warning}") for warning in report.warnings]
    for incident in reversed(report.incidents):
        start, end = incident.start, incident.end
        when = f"Since {start:.1f} s" if end is None else f"{start:.1f} to {end:.1f} s"
        lines.append((_AMBER if end is None else _GREY, f"{when}: {incident.cause}"))
    shown = lines[:_MOST_ROWS] or [(_GREY, "None")]
    return _block(f'<p style="color:{colour}">{_text(words)}</p>' for colour, words in shown)


class StreamTable:
    """Rates are those of the last two seconds, so that a stream which stops emitting shows it."""

    def __init__(self) -> None:
        self._past: deque[Report] = deque(maxlen=64)

    def html(self, report: Report) -> str:
        """The table for the run so far."""
        self._past.append(report)
        while len(self._past) > 2 and self._past[1].duration <= report.duration - _RATE_SPAN:
            self._past.popleft()
        before, rows = self._past[0], []
        for name, stream in report.streams.items():
            count = stream.messages - (before.streams[name].messages if name in before.streams else 0)
            rate = count / max(report.duration - before.duration, 1e-9)
            age = "" if stream.latency is None else f"{stream.latency * 1e3:.1f}"
            rows.append((name, f"{rate:.0f}", age, str(report.drops.get(name, 0))))
        rows += [(place, "", "", str(count)) for place, count in report.drops.items() if place not in report.streams]
        table = [_row("th", ("stream", "Hz", "latency ms", "drops")), *(_row("td", row) for row in rows[:_MOST_ROWS])]
        late = [f'<p style="color:{_GREY}">{_text(n)}: {a.late} ticks came late</p>' for n, a in report.arms.items()]
        return _block(["<table>", *table, "</table>", *late])


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _block(parts: Iterable[str]) -> str:
    return f'<div class="ls">{"".join(parts)}</div>'


def _text(words: str) -> str:
    return escape(words[:_LONGEST_TEXT].encode(errors="replace").decode())
