"""Lists the devices that are plugged into this machine, without opening a port or using the network."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from liestream.devices.realsense.sdk import connected, info, local_context, on_usb2
from liestream.errors import InputError

# 3Dconnexion's USB vendor id without its ordinary mice, and its older models under Logitech's id.
_SPACEMOUSE = re.compile(r"HID_ID=\w+:0000(256F:0000C6([23].|4.|52)|046D:0000C6[02].)", re.IGNORECASE)


@dataclass(frozen=True)
class Device:
    """`address` is a serial number or a device node. `advice` says what stands in the way of using it."""

    kind: str
    address: str
    name: str
    advice: str | None = None


def realsenses(root: Path = Path("/")) -> list[Device]:
    """The RealSenses that the SDK finds. If it finds none, those on the USB bus, with the reason as advice."""
    try:
        found = []
        for serial, device in connected(local_context()).items():
            advice = "it is on USB 2; use a USB 3 port and cable" if on_usb2(device) else None
            found.append(Device("realsense", serial, info(device, "name"), advice))
        if found:
            return found
        reason = "the SDK does not see it; install librealsense's udev rules"
    except (InputError, RuntimeError) as error:
        reason = str(error)
    names = {entry.name: _text(entry / "product") for entry in sorted(root.glob("sys/bus/usb/devices/*"))}
    return [Device("realsense", f"usb {port}", name, reason) for port, name in names.items() if "RealSense" in name]


def nodes(root: Path = Path("/")) -> list[Device]:
    """Video nodes, USB serial ports and SpaceMice, from Linux's /sys."""
    found = []

    def add(kind: str, entry: Path, name: str, remedy: str) -> None:
        usable = os.access(root / "dev" / entry.name, os.R_OK | os.W_OK)
        found.append(Device(kind, f"/dev/{entry.name}", name, None if usable else f"no access; {remedy}"))

    for entry in sorted(root.glob("sys/class/video4linux/video*")):
        add("video", entry, _text(entry / "name"), "sudo usermod -aG video $USER, and log in again")
    for entry in sorted([*root.glob("sys/class/tty/ttyACM*"), *root.glob("sys/class/tty/ttyUSB*")]):
        names = (_text(parent / "product") for parent in (entry / "device").resolve().parents[:2])
        add("serial", entry, next(filter(None, names), ""), "sudo usermod -aG dialout $USER, and log in again")
    for entry in sorted(root.glob("sys/class/hidraw/hidraw*")):
        if _SPACEMOUSE.search(event := _text(entry / "device/uevent")):
            name = event.partition("HID_NAME=")[2].partition("\n")[0]
            add("spacemouse", entry, name, 'give it a udev rule with TAG+="uaccess"')
    return found


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return ""
