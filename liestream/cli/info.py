"""`liestream info`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from liestream.cli.output import Json, Outcome


def info(
    file: Annotated[Path, Argument(help="An MCAP file, a ROS 1 bag, or a ROS 2 bag's folder or file.")],
    as_json: Json = False,
) -> Outcome:
    """List the topics of a recording, with their types, counts and rates."""
    from liestream.recording.overview import overview, overview_text

    facts = overview(file)
    return Outcome(overview_text(facts), facts)
