"""`liestream replay`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from liestream.cli.options import View, ViewHost, ViewPort, make_viewer
from liestream.cli.output import Force, Json, Outcome, progress
from liestream.errors import InputError


def replay(
    file: Annotated[Path, Argument(help="A recording from `liestream run --record`.")],
    check: Annotated[bool, Option("--check", help="Compare every output with the recorded one, bit for bit.")] = False,
    graph: Annotated[str | None, Option(metavar="FILE.py", help="Your own graph, perhaps edited.")] = None,
    changes: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a setting of a ready-made graph.")
    ] = None,
    playback_rate: Annotated[float | None, Option(help="A multiple of real time; 1 with --view, else unpaced.")] = None,
    speed: Annotated[float | None, Option(help="The older name of --playback-rate.", hidden=True)] = None,
    start: Annotated[float, Option("--from", metavar="SECONDS", help="Pace and compare from here on.")] = 0.0,
    end: Annotated[float | None, Option("--to", metavar="SECONDS", help="End here.")] = None,
    record: Annotated[Path | None, Option(metavar="F.mcap", help="Record the replay, to plot beside the run.")] = None,
    view: View = False,
    view_port: ViewPort = None,
    view_host: ViewHost = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Run a graph again on the inputs of a recording. No device is opened, and no arm moves."""
    from liestream.demos.loader import load_demo
    from liestream.graphs import recorded

    viewer = make_viewer(view, view_port, view_host)
    if graph is None:
        built = recorded(file, changes=dict(map(_setting, changes or ())))
    elif changes or not graph.lower().endswith(".py"):
        raise InputError("--graph takes a FILE.py, and no --set; edit the file instead")
    else:
        built = load_demo(graph, {}).graph
    if viewer is not None:
        viewer.show(built)
        playback_rate = 1.0 if playback_rate is None and speed is None else playback_rate
    with progress(end, dict) as watch:
        report = built.replay(
            file,
            check=check,
            playback_rate=playback_rate,
            speed=speed,
            start=start,
            end=end,
            record=record,
            force=force,
            watch=watch,
        )
    return Outcome(str(report), report.as_dict(), report.ok)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, such as speed=0.5, not {text!r}")
    try:
        return name, json.loads(value.lower() if value.isalpha() else value)  # True is as good as true
    except (ValueError, RecursionError):
        return name, value
