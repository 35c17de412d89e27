"""`liestream marker`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from liestream.cli.output import Force, Json, Outcome


def marker(
    target: Annotated[str, Argument(help="FAMILY:ID:METRES such as 36h11:3:0.06, dots, chessboard or charuco.")],
    out: Annotated[Path, Option(metavar="F.pdf", help="The page.")] = Path("marker.pdf"),
    paper: Annotated[Literal["a4", "letter"], Option(case_sensitive=False, help="The paper's size.")] = "a4",
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Make a page to print, with a marker or a calibration board at true size.

    A board may give its squares and their side: chessboard:7x10:0.02. A plugin's target is given by its name.
    """
    from liestream.viz.printable_target import print_target

    option = print_target(target, out, paper, force=force)
    text = f"saved {out}; print it at 100%, check its ruler, and name it with {option}"
    return Outcome(text, {"ok": True, "files": [str(out)], "option": option})
