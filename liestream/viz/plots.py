"""Curves over time, in panels one above the other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Curve:
    """Values against seconds. Curves of one `colour` number belong together, and a `dashed` one is the reference."""

    seconds: ArrayLike
    values: ArrayLike
    label: str | None = None
    colour: int = 0
    dashed: bool = False


def save_plot(path: Path, title: str, panels: Mapping[str, Sequence[Curve]]) -> None:
    """Draws a panel for each label of a vertical axis."""
    figure = Figure(figsize=(10, 0.6 + 2.1 * len(panels)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (label, curves) in zip(rows, panels.items(), strict=True):
        for curve in curves:
            style = {"linestyle": "--", "linewidth": 1.8} if curve.dashed else {"linewidth": 1.1}
            axes.plot(curve.seconds, curve.values, color=f"C{curve.colour}", label=curve.label, **style)
        axes.set_ylabel(label, parse_math=False)
        axes.grid(alpha=0.3)
        if any(curve.label for curve in curves):
            for text in axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False).get_texts():
                text.set_parse_math(False)
    rows[-1].set_xlabel("seconds")
    figure.savefig(path, dpi=110)
