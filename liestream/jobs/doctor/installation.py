"""Which packages and system libraries are there. It imports none of them, so it works when they are broken."""

import ctypes
import re
import sys
from dataclasses import dataclass
from importlib import metadata

# A package, and the libraries that its wheel does not bring, each with Debian's package.
_NEEDS = {
    "pyrealsense2": {"libusb-1.0.so.0": "libusb-1.0-0", "libudev.so.1": "libudev1"},
    "pyspacemouse": {"libhidapi-hidraw.so.0": "libhidapi-hidraw0"},
}


@dataclass(frozen=True)
class Extra:
    """An optional part, the packages that it lacks, and the command that installs it."""

    name: str
    missing: list[str]
    install: str


@dataclass(frozen=True)
class Library:
    """A system library that is absent, the package that needs it, and the command that installs it."""

    name: str
    needed_by: str
    install: str


def missing_packages(extra: str | None = None) -> list[str]:
    """The packages that an extra, or the base install, requires and that are not installed."""
    packages = []
    for requirement in metadata.requires("liestream") or []:
        of = re.search(r"""extra == ['"](.+?)['"]""", requirement)
        if (of[1] if of else None) == extra:
            packages.append(re.split(r"[^\w.-]", requirement)[0])
    return [package for package in packages if not _installed(package)]


def extras() -> list[Extra]:
    """Every extra in the package's metadata, except `dev`."""
    names = metadata.metadata("liestream").get_all("Provides-Extra", [])
    return [Extra(name, missing_packages(name), f"pip install 'liestream[{name}]'") for name in names if name != "dev"]


def missing_libraries() -> list[Library]:
    """The system libraries that an installed package needs and that do not load."""
    return [
        Library(name, package, f"sudo apt install {debian}")
        for package, needs in _NEEDS.items()
        for name, debian in needs.items()
        if sys.platform == "linux" and _installed(package) and not _loads(name)
    ]


def _installed(package: str) -> bool:
    # OpenCV comes in several builds, and any of them will do.
    builds = [package]
    if package.startswith("opencv-"):
        builds += ["opencv-python", "opencv-contrib-python", "opencv-contrib-python-headless"]
    return any(next(iter(metadata.distributions(name=build)), None) for build in builds)


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
