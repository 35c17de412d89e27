"""`liestream serve` and `liestream keygen`."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from liestream.cli.options import ArmSpec, CameraSpec, EnableMotion, Tip
from liestream.cli.output import Json, Outcome, figures
from liestream.errors import InputError


def serve(
    arm: ArmSpec = None,
    camera: CameraSpec = None,
    address: Annotated[str, Option(help="tcp://HOST:PORT or ipc://PATH.")] = "tcp://127.0.0.1:5600",
    keys: Annotated[Path | None, Option(metavar="FOLDER", help="The server's keys; needed beyond loopback.")] = None,
    robot: Annotated[str | None, Option(help="The arm's limits: ur5e, panda, or FILE.urdf with --tip.")] = None,
    tip: Tip = None,
    enable_motion: EnableMotion = False,
    compression: Annotated[Literal["png", "jpeg"] | None, Option(help="For the camera's images.")] = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", help="How long; until Ctrl-C without it.")] = None,
    as_json: Json = False,
    setup: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Gives the arm's robot, its limits and its speed.")
    ] = None,
) -> Outcome:
    """Serve an arm or a camera to another process or machine.

    The server enforces the robot's limits itself, and its watchdog brakes the arm when commands stop arriving.
    """
    if (arm is None) == (camera is None):
        raise InputError("give either --arm SPEC or --camera SPEC, such as --arm sim")
    if arm is not None and compression is not None:
        raise InputError("--compression is for a camera's images; leave it out with --arm")
    if camera is not None and (robot or tip or setup or enable_motion):
        raise InputError("--robot, --tip, --setup and --enable-motion are for an arm; leave them out with --camera")
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"--duration is a number of seconds above 0, not {duration}")
    from liestream.config.device_names import SIMULATED_ARMS
    from liestream.config.setup import load_setup
    from liestream.jobs.serve import serve_arm, serve_camera

    log = partial(print, flush=True)
    if arm is not None:
        cell = load_setup(setup, robot=robot, tip=tip, arm=arm)
        if arm not in SIMULATED_ARMS and cell.model is None:
            raise InputError(
                "the arm's side keeps the limits, so it needs --robot: ur5e, panda, or FILE.urdf with --tip"
            )
        result = serve_arm(cell, address, keys, enable_motion, duration, log)
    else:
        result = serve_camera(str(camera), address, keys, compression, duration, log)
    counts = {name: value for name, value in result.items() if type(value) is int}
    refusals = [f"refused, {why}: {count}" for why, count in result["refused"].items()]
    return Outcome("\n".join([*figures(counts), *refusals, *result["faults"]]), result, result["ok"])


def keygen(
    folder: Annotated[Path, Argument(help="Gets a folder for the server and one for the client.")] = Path("keys"),
    client: Annotated[str, Option(metavar="NAME", help="Run it again with another name to add a client.")] = "client",
    as_json: Json = False,
) -> Outcome:
    """Generate the keys that authenticate and encrypt a link between machines. Nothing is overwritten."""
    from liestream.transport.network.keys import make_keys

    server, own = make_keys(folder, client)
    text = f"{server}: for the side that serves or publishes (--keys)\n{own}: copy it to the side that connects (keys=)"
    return Outcome(text, {"server": str(server), "client": str(own)})
