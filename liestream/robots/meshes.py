"""Puts the convex hulls of a URDF's collision meshes into its text, so that the robot needs no other file."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np

from liestream.errors import InputError
from liestream.messages import Array
from liestream.robots import urdf_xml
from liestream.robots.urdf import read_numbers
from liestream.robots.urdf_elements import to_xml

_LARGEST_BYTES = 100_000_000
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_VERTEX = re.compile(rb"^[ \t]*v(?:ertex)?[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", re.MULTILINE)


def with_hulls(urdf: str, path: str | os.PathLike[str]) -> str:
    """The text of the URDF at `path`, with a `hull` on each collision mesh whose STL or OBJ file is found."""
    if "<mesh" not in urdf:
        return urdf
    robot, folder, changed = urdf_xml.parse(urdf), Path(path).expanduser().absolute().parent, False
    hull_of = cache(_hull)
    for link in robot.findall("link"):
        for mesh in link.findall("collision/geometry/mesh"):
            if "hull" not in mesh.attrib and (file := _find(mesh.get("filename", ""), folder)) is not None:
                vertices = hull_of(file) * read_numbers(mesh, "scale", (1, 1, 1), f"link {link.get('name')!r}")
                mesh.set("hull", " ".join(f"{x:.7g}" for x in vertices.ravel().tolist()))
                changed = True
    return to_xml(robot) if changed else urdf


def _find(name: str, folder: Path) -> Path | None:
    if not name.lower().endswith((".stl", ".obj")):
        return None
    if name.startswith("package://"):
        package, _, rest = name.removeprefix("package://").partition("/")
        places = [above / inner / rest for above in (folder, *folder.parents[:3]) for inner in (package, "")]
    else:
        places = [folder / name.removeprefix("file://")]
    return next((place for place in places if os.path.isfile(place)), None)  # noqa: PTH113 - this one never raises


def _hull(file: Path) -> Array:
    from scipy.spatial import ConvexHull, QhullError

    try:
        if file.stat().st_size > _LARGEST_BYTES:
            raise ValueError(f"it is over {_LARGEST_BYTES // 10**6} MB")
        content = file.read_bytes()
        if len(content) == 84 + _STL_FACET.itemsize * int.from_bytes(content[80:84], "little"):
            points = np.frombuffer(content, _STL_FACET, offset=84)["corners"].reshape(-1, 3).astype(float)
        else:
            points = np.array(_VERTEX.findall(content), dtype=float).reshape(-1, 3)
        try:
            corners: Array = points[ConvexHull(points).vertices]
        except QhullError:  # a sheet has no hull until it has some thickness
            points = (points[:, None] + np.vstack([np.zeros(3), 1e-3 * np.ptp(points) * np.eye(3)])).reshape(-1, 3)
            corners = points[ConvexHull(points).vertices]
    except (OSError, ValueError, QhullError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"the mesh {file} is no usable STL or OBJ ({reason}); export it again, or remove it") from None
    return corners
