"""`liestream plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from liestream.cli.output import Force, Json, Outcome


def plot(
    file: Annotated[Path, Argument(help="A recording, a ROS bag, or a table of joints.")],
    other: Annotated[Path | None, Argument(help="A second one, drawn dashed over the first.")] = None,
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The picture: .png, .svg or .pdf.")],
    columns: Annotated[str, Option(metavar="MAPPING", help="Of a table, such as t=Zeit,q=1-6.")] = "",
    time_unit: Annotated[str | None, Option(metavar="UNIT", help="Of a table: s, ms, us, ns or min.")] = None,
    angle_unit: Annotated[str | None, Option(metavar="UNIT", help="Of a table: rad, deg or rev.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Draw a run's joints, errors and latencies, and the tool's path."""
    from liestream.recording.tables.columns import parse_columns
    from liestream.viz.run_plot import plot_runs

    files = [file] if other is None else [file, other]
    table = {"columns": parse_columns(columns), "time_unit": time_unit, "angle_unit": angle_unit}
    panels, warnings = plot_runs(files, out, force=force, table=table)
    lines = [*(f"warning: {warning}" for warning in warnings), f"saved {out}"]
    return Outcome("\n".join(lines), {"file": str(out), "panels": panels, "warnings": warnings})
