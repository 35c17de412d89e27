"""`liestream graph`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from liestream.cli.output import Force, Json, Outcome


def graph(
    graph: Annotated[str, Argument(help="A built-in name such as servo, or a FILE.py that builds a graph.")],
    out: Annotated[Path | None, Option(metavar="F.svg|F.png", help="Save a picture instead of printing text.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Draw a graph's sources, streams, stages and arms, and what subscribes to what. No device is opened."""
    from liestream.demos.loader import load_demo
    from liestream.runtime.structure import structure_of
    from liestream.viz.diagram import as_text, draw

    structure = structure_of(load_demo(graph, {}).graph)
    edges = [{"speaker": e.upstream, "listener": e.downstream, "feedback": e.feedback} for e in structure.edges]
    data = asdict(structure) | {"edges": edges}  # these keys are promised
    if out is None:
        return Outcome(as_text(structure), data)
    draw(structure, out, Path(graph).name, force=force)
    return Outcome(f"saved {out}", data | {"files": [str(out)]})
