"""The command `liestream`. Its modules import the library only when a command runs, so that help is quick."""

import re
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from liestream.cli import (
    calibrate,
    doctor,
    export,
    graph,
    info,
    marker,
    models,
    plot,
    predict,
    replay,
    run,
    serve,
    train,
)
from liestream.cli.output import command, plugins
from liestream.release import RELEASE

# Left unset, a group's own --help has Typer load pydantic to check it, which doubles the wait for a command's help.
_NO_HELP = {"help": False} | {group: {"help": False} for group in ("calibrate", "models", "train", "predict")}


class _Root(TyperGroup):
    """The top-level group, which handles --plugin."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Typer would load pydantic to validate the list, even an empty one, and so double the wait for help.
        plugin: Any = next(parameter for parameter in self.params if parameter.name == "plugin")
        plugin.process_value = lambda _, names: tuple(names or ())

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.TyperException as error:
            if getattr(error, "option_name", None) == "--plugin":
                ctx.fail(f"put --plugin before the command: liestream --plugin FILE.py {ctx.invoked_subcommand} ...")
            raise


app = typer.Typer(
    cls=_Root,
    help="Close the loop from sensors to a robot arm.",
    epilog="Example: liestream run servo",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "default_map": _NO_HELP},
)


def _print_version(asked: bool) -> None:
    if asked:
        print("liestream", RELEASE)
        raise typer.Exit


@app.callback()
def _group(
    context: typer.Context,
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    plugin: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py|MODULE", help="Import your own devices, targets or messages first. Repeatable."),
    ] = None,
) -> None:
    """`command` loads the plugins, since help must not, and a failure may have to be printed as JSON."""
    plugins[:] = plugin or ()
    context.call_on_close(plugins.clear)


app.command(epilog="Example: liestream run servo --clock virtual --pictures out")(command(run.run))
app.command(epilog="Example: liestream replay run.mcap --check")(command(replay.replay))
app.command(epilog="Example: liestream plot before.mcap after.mcap --out both.png")(command(plot.plot))
app.command(epilog="Example: liestream export run.mcap --stream joints --out joints.csv")(command(export.export))
app.command(epilog="Example: liestream graph servo --out servo.svg")(command(graph.graph))
app.command(epilog="Example: liestream marker 36h11:3:0.06 --out marker.pdf")(command(marker.marker))
app.command(epilog="Example: liestream info run.mcap")(command(info.info))
app.command(epilog="Example: liestream serve --arm sim --address tcp://127.0.0.1:5600")(command(serve.serve))
app.command(epilog="Example: liestream keygen keys --client laptop")(command(serve.keygen))
app.command(epilog="Example: liestream doctor --json")(command(doctor.doctor))
app.add_typer(calibrate.app, name="calibrate")
app.add_typer(models.app, name="models")
app.add_typer(train.app, name="train")
app.add_typer(predict.app, name="predict")


def _keep_lines_whole(group: typer.Typer) -> None:
    """Typer would cut a command's summary off at the end of the line, and break its example there."""
    for listed in group.registered_commands:
        listed.short_help = re.split(r"(?<=\.)\s", listed.callback.__doc__ or "")[0]
        listed.epilog = f"\b\n{listed.epilog}"
    for inner in group.registered_groups:
        if inner.typer_instance is not None:
            _keep_lines_whole(inner.typer_instance)


_keep_lines_whole(app)


def main() -> None:
    """Exits with 0 on success, 1 for a failed run or check, and 2 for bad input."""
    app(prog_name="liestream")
