"""A graph's structure as text or as a picture, in rows from the sources down. Lengths are in inches.

The layout is the layered one of Sugiyama, Tagawa and Toda, "Methods for visual understanding of hierarchical system
structures", IEEE Transactions on Systems, Man, and Cybernetics, 1981.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from liestream.atomic_file import atomic_write
from liestream.streams.wiring import Node, Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW, _HEIGHT, _GAP = 0.92, 0.44, 0.2
_INK, _FEEDBACK = "#4a5568", "#c2410c"
_COLOURS = {
    "source": ("#dbeafe", "#2563eb"),
    "stream": ("#f8fafc", "#64748b"),
    "stage": ("#ede9fe", "#7c3aed"),
    "arm": ("#dcfce7", "#15803d"),
}


def as_text(structure: Structure) -> str:
    """A line for each node, with the nodes that it subscribes to."""
    nodes = structure.nodes
    titles = [node.name + (f" ({node.detail})" if node.detail else "") for node in nodes]
    lines = []
    for index, (node, title) in enumerate(zip(nodes, titles, strict=True)):
        edges = [edge for edge in structure.edges if edge.downstream == index]
        inputs = ", ".join(nodes[edge.upstream].name + (" (feedback)" if edge.feedback else "") for edge in edges)
        lines.append(f"{node.kind:6}  {title:{max(map(len, titles))}}  {inputs and '<- ' + inputs}".rstrip())
    return "\n".join(lines)


def draw(structure: Structure, path: Path, title: str, *, force: bool = False) -> None:
    """Saves an SVG or a PNG."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyBboxPatch, Patch

    with atomic_write(path, (".svg", ".png"), force=force, inputs=()) as draft:
        rows, routes = _routes(structure)
        widths = [_width(node) for node in structure.nodes] + [0.02] * (len(rows) - len(structure.nodes))
        x, y = _place_across(rows, routes, widths), [-_ROW * row for row in rows]
        left, right = min(np.subtract(x, np.divide(widths, 2))), max(np.add(x, np.divide(widths, 2)))
        width, height, middle = max(right - left + 1, 5.6), 1.7 - min(y), (left + right) / 2
        figure = Figure(figsize=(width, height))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(middle - width / 2, middle + width / 2), ylim=(0.85 - height, 0.85))
        axes.set_axis_off()
        axes.text(middle, 0.52, title, ha="center", size=13, weight="bold", parse_math=False)
        _edges(axes, structure, routes, x, y, widths)
        for node, across, down, wide in zip(structure.nodes, x, y, widths, strict=False):
            face, rim = _COLOURS[node.kind]
            corner = (across - wide / 2, down - _HEIGHT / 2)
            axes.add_artist(FancyBboxPatch(corner, wide, _HEIGHT, "round,pad=0,rounding_size=0.08", fc=face, ec=rim))
            for words, lift, size in ((node.name, 0.07 * bool(node.detail), 10.5), (node.detail, -0.11, 7.5)):
                axes.text(across, down + lift, words, ha="center", va="center", size=size, parse_math=False)
        kinds = {node.kind for node in structure.nodes}
        key = [Patch(fc=face, ec=rim, label=kind) for kind, (face, rim) in _COLOURS.items() if kind in kinds]
        loops = [Line2D([], [], color=_FEEDBACK, ls="--", label="feedback")] * any(e.feedback for e in structure.edges)
        figure.legend(handles=[*key, *loops], loc="lower center", ncols=5, frameon=False, fontsize=8.5)
        figure.savefig(draft, dpi=min(130, 6000 / max(width, height)))


def _width(node: Node) -> float:
    return max(1.15, 0.3 + 0.092 * len(node.name), 0.3 + 0.062 * len(node.detail))


def _routes(structure: Structure) -> tuple[list[int], list[list[int]]]:
    """Each node's row, and each edge's route down. An edge gets a dummy node in every row that it passes."""
    rows = [0] * len(structure.nodes)
    for edge in sorted(structure.edges, key=lambda edge: edge.downstream):
        if not edge.feedback:
            rows[edge.downstream] = max(rows[edge.downstream], rows[edge.upstream] + 1)
    for index in reversed(range(len(rows))):  # a source sits just above its first subscriber
        below = [rows[edge.downstream] for edge in structure.edges if edge.upstream == index and not edge.feedback]
        if below and rows[index] == 0:
            rows[index] = min(below) - 1
    routes = []
    for edge in structure.edges:
        top, bottom = sorted((edge.upstream, edge.downstream), key=rows.__getitem__)
        passed = range(rows[top] + 1, rows[bottom])
        routes.append([top, *range(len(rows), len(rows) + len(passed)), bottom])
        rows += passed
    return rows, routes


def _place_across(rows: list[int], routes: list[list[int]], widths: list[float]) -> list[float]:
    """Each node's x. Rows are ordered by the barycentre heuristic, and the try with the fewest crossings is kept."""
    from scipy.optimize import isotonic_regression

    links = [(a, b) for route in routes for a, b in itertools.pairwise(route) if a != b]
    above, below, by_row = defaultdict(list), defaultdict(list), defaultdict(list)
    for a, b in links:
        above[b].append(a)
        below[a].append(b)
        by_row[rows[a]].append((a, b))
    layers = [[node for node, row in enumerate(rows) if row == level] for level in sorted(set(rows))]
    random, x = np.random.default_rng(0), np.zeros(len(rows))

    def settle(layer: list[int], *sides: dict[int, list[int]], reorder: bool) -> None:
        wanted = {node: x[[other for side in sides for other in side[node]] or [node]].mean() for node in layer}
        layer.sort(key=wanted.__getitem__ if reorder else x.__getitem__)
        spans = np.array([widths[node] + _GAP for node in layer])
        packed = spans.cumsum() - spans / 2
        x[layer] = packed + isotonic_regression([wanted[node] for node in layer] - packed).x

    def crossings() -> int:
        ends = (x[np.array(pairs)] for pairs in by_row.values())
        return sum(int(((e[:, None, 0] < e[:, 0]) & (e[:, None, 1] > e[:, 1])).sum()) for e in ends)

    tries = []
    for _ in range(max(1, min(30, 3000 // len(rows)))):
        x[:] = random.random(len(rows))
        for side, order in ((above, layers), (below, layers[::-1])) * 2:
            for layer in order:
                settle(layer, side, reorder=True)
        tries.append((crossings(), x.copy()))
    x[:] = min(tries, key=lambda attempt: attempt[0])[1]
    for layer in (layers + layers[::-1]) * 12:
        settle(layer, above, below, reorder=False)
    return [float(place) for place in x]


def _edges(
    axes: Axes, structure: Structure, routes: list[list[int]], x: list[float], y: list[float], widths: list[float]
) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path as Curve

    def port(number: int, end: int, neighbour: int) -> float:
        """Edges that share a node's side are spread along it, in the order in which they leave."""
        node = routes[number][end]
        sharing = sorted((x[route[neighbour]], n) for n, route in enumerate(routes) if route[end] == node)
        place = [n for _, n in sharing].index(number) - (len(sharing) - 1) / 2
        return x[node] + place * min(0.2, 0.8 * widths[node] / len(sharing))

    for number, (edge, route) in enumerate(zip(structure.edges, routes, strict=True)):
        if edge.upstream == edge.downstream:
            side, level = x[edge.upstream] + widths[edge.upstream] / 2, y[edge.upstream]
            points = [(side, level - 0.12), (side + 0.3, level - 0.2), (side + 0.3, level + 0.2), (side, level + 0.12)]
        else:
            stops = [(port(number, 0, 1), y[route[0]] - _HEIGHT / 2)]
            stops += [(x[node], y[node] + side * _HEIGHT / 3) for node in route[1:-1] for side in (1, -1)]
            stops.append((port(number, -1, -2), y[route[-1]] + _HEIGHT / 2))
            points = stops[:1]
            for (x0, y0), (x1, y1) in itertools.pairwise(stops):
                points += [(x0, y0 + 0.55 * (y1 - y0)), (x1, y1 - 0.55 * (y1 - y0)), (x1, y1)]
            points = points if route[0] == edge.upstream else points[::-1]
        colour, line = (_FEEDBACK, "--") if edge.feedback else (_INK, "-")
        curve = Curve(points, [Curve.MOVETO] + [Curve.CURVE4] * (len(points) - 1))
        axes.add_artist(FancyArrowPatch(path=curve, arrowstyle="-", color=colour, linestyle=line, linewidth=1.2))
        tip, heading = np.array(points[-1]), np.subtract(points[-1], points[-2])
        heading *= 0.09 / np.linalg.norm(heading)
        wing = 0.42 * np.array([-heading[1], heading[0]])
        axes.fill(*np.transpose([tip, tip - heading + wing, tip - heading - wing]), color=colour, linewidth=0)
