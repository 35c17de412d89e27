"""One picture of a run, or of two overlaid."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from liestream.atomic_file import atomic_write
from liestream.errors import InputError
from liestream.viz.traces import LATENCY, PANELS, SENT_TOOL, TOOL, TOOL_ERROR, TOOL_TURN, Traces, read_traces

_STYLES: tuple[dict[str, Any], ...] = ({"linewidth": 1.1}, {"linewidth": 1.5, "linestyle": (0, (3, 2))})
_RUN_COLOURS = ("#1f3b57", "#e8590c")
_MOST_LABELS = 16
_PATHS = {TOOL: "tool's path", SENT_TOOL: "commanded path"}


def plot_runs(
    files: Sequence[Path], out: Path, *, force: bool = False, table: Mapping[str, Any] | None = None
) -> tuple[list[str], list[str]]:
    """Draws one or two files, and returns the panels' titles and the warnings. `table` has options of `read_joints`."""
    with atomic_write(out, (".png", ".svg", ".pdf"), force=force, inputs=files) as draft:
        runs = [read_traces(file, table or {}) for file in files]
        for file, run in zip(files, runs, strict=True):
            if not run.panels:
                raise InputError(f"{file} has no joints, poses or stamped messages to draw; see `liestream info`")
        drawn = [panel for run in runs for panel in run.panels]
        panels = [panel for panel in dict.fromkeys([*PANELS, *drawn]) if panel in drawn]
        panels.sort(key=lambda panel: panel == LATENCY)  # last, below the user's own
        names = [file.name for file in files]
        _figure(runs, names if len(set(names)) == len(names) else list(map(str, files)), panels).savefig(draft, dpi=110)
    return panels, [warning for run in runs for warning in run.warnings]


def _figure(runs: Sequence[Traces], names: Sequence[str], panels: Sequence[str]) -> Figure:
    paths = [(panel, upward) for panel in _PATHS if panel in panels for upward in (2, 3)]
    figure = Figure(figsize=(14 if paths else 11, max(3.5, 0.8 + 1.75 * len(panels))), layout="constrained")
    left: Any = figure
    if paths:
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(2.4, 1))[0]
        for axes, (panel, upward) in zip(right.subplots(len(paths)), paths, strict=True):
            _draw_path(axes, panel, runs, upward)
    rows = left.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(rows, panels, strict=True):
        _draw_panel(axes, panel, runs)
    rows[-1].set_xlabel("seconds")
    if len(runs) == 1:
        figure.suptitle(names[0], parse_math=False)
    else:
        lines = [Line2D([], [], color=colour, **style) for colour, style in zip(_RUN_COLOURS, _STYLES, strict=True)]
        for text in figure.legend(lines, names, loc="outside upper center", ncols=2, frameon=False).get_texts():
            text.set(parse_math=False, fontsize=12)
    return figure


def _draw_panel(axes: Axes, panel: str, runs: Sequence[Traces]) -> None:
    every = [labels for run in runs for labels in run.panels.get(panel, {})]
    colours = {label: k for k, label in enumerate(dict.fromkeys(label for labels in every for label in labels))}
    lines: dict[str, Line2D] = {}
    for run, style, own in zip(runs, _STYLES, _RUN_COLOURS, strict=False):
        for labels, envelope in run.panels.get(panel, {}).items():
            rows = envelope.rows()
            for label, values in zip(labels, rows.T[1:], strict=True):
                colour = f"C{colours[label] % 10}" if label else own
                (line,) = axes.plot(rows[:, 0], values, color=colour, marker="." if len(rows) < 30 else "", **style)
                lines.setdefault(label, line)
    if panel in (TOOL_ERROR, TOOL_TURN):
        # An approach starts a thousand times further off than tracking ends.
        axes.set_yscale("symlog", linthresh=0.1 if panel == TOOL_ERROR else 0.01, linscale=0.5, subs=range(2, 10))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(bottom=0)
    _style(axes, panel)
    axes.margins(x=0.005)
    if shown := [label for label in lines if label][:_MOST_LABELS]:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1.05), "ncols": 1 + (len(shown) > 8)}
        legend = axes.legend([lines[label] for label in shown], shown, fontsize=8, frameon=False, **place)
        for text in legend.get_texts():
            text.set(parse_math=False, text=text.get_text()[-32:])


def _draw_path(axes: Axes, panel: str, runs: Sequence[Traces], upward: int) -> None:
    for run, style, colour in zip(runs, _STYLES, _RUN_COLOURS, strict=False):
        for envelope in run.panels.get(panel, {}).values():
            rows = envelope.rows()
            axes.plot(rows[:, 1], rows[:, upward], color=colour, marker="o", markevery=[0], **style)
    _style(axes, f"{_PATHS[panel]} from {'above' if upward == 2 else 'the side'}; dot: start")
    axes.set(xlabel="x, m", ylabel=f"{'xyz'[upward - 1]}, m")
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=6)


def _style(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, pad=3, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.grid(alpha=0.25)
