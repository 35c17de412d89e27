"""`liestream models`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Context, Option, Typer

from liestream.cli.output import Force, Json, Outcome, command


def listing(as_json: Json = False) -> Outcome:
    """List the models that are known by name, and verify those in the cache."""
    from liestream.models.catalogue import CATALOGUE, DEFAULT, cache_folder

    lines, rows = [f"{'name':<12}{'finds':<8}{'licence':<14}{'state':<9}from"], []
    for entry in CATALOGUE.values():
        state = entry.state()
        lines.append(f"{entry.name:<12}{entry.finds:<8}{entry.licence:<14}{state:<9}{entry.authors}")
        facts = {name: getattr(entry, name) for name in ("name", "finds", "licence", "authors", "urls", "command")}
        rows.append(facts | {"state": state, "path": str(entry.path)})
    lines += ["", f"default: {DEFAULT}", f"cache: {cache_folder()}"]
    lines += [f"to get {row['name']}: {row['command']}" for row in rows if row["state"] != "ready"]
    return Outcome("\n".join(lines), {"default": DEFAULT, "cache": str(cache_folder()), "models": rows})


def fetch(
    name: Annotated[str, Argument(help="fastestdet or yunet.")],
    source: Annotated[
        str | None, Option("--from", metavar="URL|FILE", help="A mirror or a copy, held to the same checksum.")
    ] = None,
    as_json: Json = False,
) -> Outcome:
    """Download a model from its authors into the cache, and verify its checksum."""
    from liestream.models import download

    path = download.fetch(name, source)
    return Outcome(f"{name} is ready in {path}", {"name": name, "path": str(path)})


def export(
    name: Annotated[Literal["detr"], Argument(help="Which model.")],
    out: Annotated[Path | None, Option(metavar="M.onnx", help="A file to write, instead of the cache.")] = None,
    width: Annotated[int, Option(metavar="PIXELS", help="Of the model's input; smaller is faster.")] = 800,
    height: Annotated[int, Option(metavar="PIXELS", help="Of the model's input.")] = 608,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Download DETR's weights (167 MB) from the Hugging Face hub and convert them. Needs liestream[export]."""
    from liestream.models.detr_export import export_detr

    path = export_detr(out, (width, height), force=force)
    return Outcome(f"{name} is ready in {path}", {"name": name, "path": str(path)})


app = Typer(
    help="List, fetch and export detectors.", epilog="Example: liestream models fetch fastestdet", rich_markup_mode=None
)


@app.callback(invoke_without_command=True)
def _alone(context: Context, as_json: Json = False) -> None:
    if context.invoked_subcommand is None:
        command(listing)(as_json=as_json)


app.command("list", epilog="Example: liestream models list --json")(command(listing))
app.command(epilog="Example: liestream models fetch yunet")(command(fetch))
app.command(epilog="Example: liestream models export detr --out detr.onnx")(command(export))
