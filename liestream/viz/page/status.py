"""The run's state, streams and troubles as HTML. All text from outside is escaped by `_text`."""

from collections import deque
from collections.abc import Iterable
from html import escape

from liestream.streams.clock import NS
from liestream.viz.page.snapshot import Status

_RATE_SPAN = 2 * NS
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


def headline(time: int, status: Status) -> str:
    """One line, of a steady height so that the buttons below it stay where they are."""
    lasting = [cause for cause, _, end in status.incidents if end is None]
    colour = _RED if status.faults else _AMBER if lasting else _GREY if status.phase == "Ended" else _GREEN
    words = " · ".join(["Failed" if status.faults else status.phase, f"{time / NS:.1f} s", *status.faults, *lasting])
    style = f"color:{colour};font-size:15px;font-weight:600;white-space:nowrap;overflow:hidden;text-overflow:ellipsis"
    return f'<div class="ls" role="status" style="{style}">{_text(words)}</div>'


def troubles(status: Status) -> str:
    """The faults, and then the incidents from the newest on."""
    lines = [(_RED, f"Fault: {fault}") for fault in status.faults]
    for cause, start, end in reversed(status.incidents):
        when = f"Since {start:.1f} s" if end is None else f"{start:.1f} to {end:.1f} s"
        lines.append((_AMBER if end is None else _GREY, f"{when}: {cause}"))
    shown = lines[:_MOST_ROWS] or [(_GREY, "None")]
    return _block(f'<p style="color:{colour}">{_text(words)}</p>' for colour, words in shown)


class StreamTable:
    """Rates are those of the last two seconds, so that a stream which falls silent shows it."""

    def __init__(self) -> None:
        self._past: deque[tuple[int, Status]] = deque(maxlen=64)

    def html(self, time: int, status: Status) -> str:
        """The table at the stamp `time`."""
        self._past.append((time, status))
        while len(self._past) > 2 and self._past[1][0] <= time - _RATE_SPAN:
            self._past.popleft()
        then, before = self._past[0]
        rows = []
        for name, (count, latency) in status.streams.items():
            rate = (count - before.streams.get(name, (0,))[0]) * NS / max(time - then, 1)
            age = "" if latency is None else f"{latency * 1e3:.1f}"
            rows.append((name, f"{rate:.0f}", age, str(status.drops.get(name, 0))))
        rows += [(place, "", "", str(count)) for place, count in status.drops.items() if place not in status.streams]
        table = [_row("th", ("stream", "Hz", "latency ms", "drops")), *(_row("td", row) for row in rows[:_MOST_ROWS])]
        late = [f'<p style="color:{_GREY}">{_text(arm)}: {n} ticks came late</p>' for arm, n in status.late.items()]
        return _block(["<table>", *table, "</table>", *late])


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _block(parts: Iterable[str]) -> str:
    return f'<div class="ls">{"".join(parts)}</div>'


def _text(words: str) -> str:
    return escape(words[:_LONGEST_TEXT].encode(errors="replace").decode())
