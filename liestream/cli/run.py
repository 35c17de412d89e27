"""`liestream run`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from liestream.cli import options
from liestream.cli.output import Force, Json, Outcome, figures, progress

# The command handles these flags itself, and hands the others to the demo.
_RUN_FLAGS = {"graph", "clock", "duration", "record", "jpeg", "view", "view_port", "view_host", "force", "as_json"}


def run(
    graph: Annotated[str, Argument(help="One of the names above, or a FILE.py that builds a graph.")],
    clock: Annotated[
        Literal["live", "virtual"] | None, Option(help="Real time (the default), or fast and deterministic.")
    ] = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", help="How long; 10 s for a simulated scene.")] = None,
    seed: Annotated[int | None, Option(min=0, help="Chooses the simulated scene.")] = None,
    conveyor: Annotated[bool, Option("--conveyor", help="pick: the part rides on a belt.")] = False,
    scenario: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="servo: the marker's motion, sway (the default) or hand. "
            "handover: willing (the default), door, blocked, ignoring or behind.",
        ),
    ] = None,
    video: Annotated[
        Path | None, Option(help="guide, people, cable, workspace: a video or a folder of images as the camera.")
    ] = None,
    focal: Annotated[float | None, Option(metavar="PIXELS", help="guide: the video's focal length (600).")] = None,
    width: Annotated[float | None, Option(metavar="PIXELS", help="cable: its rough thickness (6).")] = None,
    fps: Annotated[float | None, Option(help="people: frames a second, in place of the video's own.")] = None,
    model: Annotated[
        str | None,
        Option(
            metavar="M.onnx",
            help="people, focus: a detector's file, or a name in `liestream models`. comply: a torque model. "
            "workspace: a gesture model, M.json.",
        ),
    ] = None,
    rate: Annotated[float | None, Option(help="people: the most calls of the detector a second.")] = None,
    tracks: Annotated[Path | None, Option(metavar="OUT.txt", help="people: save the tracks, in MOT layout.")] = None,
    annotate: Annotated[
        Path | None, Option(metavar="OUT.mp4", help="people: save a video of tracks and attention.")
    ] = None,
    reach: Annotated[
        float | None, Option(metavar="METRES", help="excite: how far the arm may go from its start (0.3).")
    ] = None,
    setup: options.SetupFile = None,
    robot: options.RobotSpec = None,
    tip: options.Tip = None,
    arm: options.ArmSpec = None,
    camera: options.CameraSpec = None,
    marker: options.MarkerSpec = None,
    flaws: options.FlawsName = None,
    enable_motion: options.EnableMotion = False,
    speed: Annotated[float | None, Option(help="The share of the velocity limits; 0.25 for a real arm.")] = None,
    hand: Annotated[
        list[str] | None, Option(metavar="SPEC", help="Jog with keyboard, spacemouse or a script's ZeroMQ address.")
    ] = None,
    keys: Annotated[Path | None, Option(metavar="FOLDER", help="A client's keys, for remote devices.")] = None,
    pictures: Annotated[Path | None, Option(metavar="FOLDER", help="Save a plot and an animation there.")] = None,
    record: Annotated[Path | None, Option(metavar="F.mcap", help="Record every named stream.")] = None,
    jpeg: Annotated[int | None, Option(metavar="QUALITY", help="Record images as JPEG, from 1 to 100.")] = None,
    view: options.View = False,
    view_port: options.ViewPort = None,
    view_host: options.ViewHost = None,
    force: Force = False,
    as_json: Json = False,
) -> Outcome:
    """Run a graph until it ends, its time is up, or you press Ctrl-C.

    The arm and the camera are simulated unless you name others.

    servo: follow a moving marker by eye-in-hand visual servoing. For a realistic cell, add --flaws cobot
    --scenario hand.

    guide: mirror a target that is moved in front of a fixed (eye-to-hand) camera.

    jog: teleoperate the arm with --hand or --view.

    people: track the people in a --video, on the virtual clock, or in front of a --camera.

    focus: keep one of several people centred; drawn figures, unless you give a --camera.

    excite: run a 60 s excitation trajectory, to --record the arm's dynamics. It avoids no obstacles. On the
    simulator, it and comply need the extra `physics`.

    comply: yield to a push by admittance control, also while servoing, and stop at a hard contact.

    pick, carry, lamp: simulated scenes with task priorities and behaviours, chosen by --seed.

    handover, follow-light: a simulated mobile manipulator brings a person a torch, or lights their work.

    workspace: pick the part that a drawn person points at, or read the gestures in a --video.

    cable: bring the ends of a simulated band together, or trace a cable in a --video.

    reach: move reactively until a wall traps the arm, then plan a path over it; chosen by --seed.
    """
    flags = {name: value for name, value in locals().items() if name not in _RUN_FLAGS}
    given = {name: value for name, value in flags.items() if value is not None and value is not False}

    from liestream.demos.loader import load_demo
    from liestream.runtime.cluster import reporting_to_rank_0

    viewer = options.make_viewer(view, view_port, view_host)
    intentions: list[Any] = [] if viewer is None else [viewer.jog]
    with reporting_to_rank_0():
        demo = load_demo(graph, given, intentions, force, duration)
    if viewer is not None:
        viewer.show(demo.graph)
    duration = demo.duration if duration is None else duration
    with progress(duration, demo.results) as watch:
        report = demo.graph.run(duration, clock or demo.clock, record=record, force=force, jpeg=jpeg, watch=watch)
    results, files = demo.results(), demo.finish()
    lines = [str(report), *figures(results), *(f"saved {file}" for file in files)]
    ok = report.ok and bool(results.get("success", True))
    return Outcome("\n".join(lines), report.as_dict() | results | {"files": files}, ok)
