"""`liestream export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from liestream.cli.output import Force, Json, Outcome


def export(
    file: Annotated[Path, Argument(help="A recording or a ROS bag.")],
    out: Annotated[Path, Option(metavar="FILE", help="Its ending chooses the format: .csv, .npz, .mp4 or .avi.")],
    stream: Annotated[str | None, Option(metavar="NAME", help="By default the only one that fits the format.")] = None,
    start: Annotated[float | None, Option("--from", metavar="SECONDS", help="Since the recording began.")] = None,
    end: Annotated[float | None, Option("--to", metavar="SECONDS", help="Up to and including.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Write one stream of a recording as a table, as NumPy arrays or as a video."""
    from liestream.jobs.export.stream import export_stream

    done = export_stream(file, out, stream, start=start, end=end, force=force)
    lines = [f"warning: {warning}" for warning in done.warnings]
    lines.append(f"saved {done.messages} messages of {done.stream} as {out}")
    return Outcome("\n".join(lines), {"file": str(out), **done._asdict()})
