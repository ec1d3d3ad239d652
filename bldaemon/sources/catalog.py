"""Every kind of source, by the name that users type."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    name: str
    driver: str  # module:class, within this package
    usage: str
    title: str
    usb_ids: tuple[tuple[int, int], ...] = ()  # vendor and product; only a known model has any


_KINDS = (
    Kind("file", "file:FileSource", "file:PATH", "a file"),
    Kind("sim", "simulator:Simulator", "sim:bias=0.7", "the simulator"),
    Kind("serial", "serial_port:SerialSource", "serial:PATH,baud=N", "any serial port"),
)
KINDS = {kind.name: kind for kind in _KINDS}
