"""What is plugged in, read from sysfs. Nothing here opens a device."""

import contextlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from bldaemon.common.quoting import shown
from bldaemon.sources.base import SourceError
from bldaemon.sources.catalog import Kind, UsbId
from bldaemon.sources.spec import Spec

ROOT = Path("/")  # of sys and dev
_DEVICES = "sys/bus/usb/devices"


@dataclass(frozen=True)
class Attached:
    port: str  # the socket that it is in, such as 1-1.4. Unlike the address, it survives a replug.
    usb_id: UsbId
    bus: int
    address: int
    product: str
    serial: str
    ttys: tuple[str, ...]

    @property
    def node(self) -> str:
        return str(ROOT / f"dev/bus/usb/{self.bus:03}/{self.address:03}")

    def driver_nodes(self, interface: int = 0) -> list[str]:
        """What detaching this interface's kernel driver takes from the programs that use it."""
        nodes = set(self.ttys)  # A serial port may span two interfaces.
        with contextlib.suppress(OSError):  # pulled out while we read
            for event in (ROOT / _DEVICES / self.port).glob(f"*:*.{interface}/**/uevent"):
                names = re.findall(r"(?m)^DEVNAME=(.+)", event.read_text("utf-8", "replace"))
                nodes.update(str(ROOT / "dev" / name) for name in names)
        return sorted(nodes)

    def is_model(self, kind: Kind) -> bool:
        """Whether it is known to be one, and does not merely have the same ID."""
        if self.usb_id == kind.shared_id:
            return self.product in kind.products
        return self.usb_id in kind.usb_ids


def attached() -> list[Attached]:
    devices = []
    for identity in sorted(ROOT.glob(f"{_DEVICES}/*/idVendor")):
        with contextlib.suppress(OSError, ValueError):  # pulled out while we read
            devices.append(_describe(identity.parent))
    return devices


def behind(path: str) -> Attached | None:
    """The device that has this node or serial port, under any of its names."""
    real = os.path.realpath(path)
    for device in attached():
        if real in map(os.path.realpath, (device.node, *device.ttys)):
            return device
    return None


def choose(spec: Spec, candidates: list[Attached], serial: str | None) -> Attached:
    """The one device meant. Guessing among several could take another program's."""
    matches = [device for device in candidates if serial in (None, device.serial)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        ports = ", ".join(shown(device.port) for device in matches)
        raise SourceError(
            f"{spec.label} matches the devices in USB ports {ports}. "
            "`bldaemon devices` shows how to name one."
        )
    which = f" with serial number {shown(serial)}" if serial else ""
    raise SourceError(
        f"{spec.label}: no matching {spec.kind.title}{which} is attached. "
        "Plug it in, or see `bldaemon devices`."
    )


def _describe(directory: Path) -> Attached:
    def text(name: str) -> str:
        try:
            return (directory / name).read_text("utf-8", "replace").removesuffix("\n")
        except FileNotFoundError:  # a device need not have strings
            return ""

    # cdc_acm nests its port in a directory called tty; the usb-serial drivers do not.
    ttys = [*directory.glob("*:*/tty/tty?*"), *directory.glob("*:*/ttyUSB*")]
    return Attached(
        port=directory.name,
        usb_id=(int(text("idVendor"), 16), int(text("idProduct"), 16)),
        bus=int(text("busnum")),
        address=int(text("devnum")),
        product=text("product"),
        serial=text("serial"),
        ttys=tuple(sorted(str(ROOT / "dev" / tty.name) for tty in ttys)),
    )
