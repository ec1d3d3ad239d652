"""What the FTDI-based generators share: vendor requests, and status bytes in every packet."""

import errno
import time
from collections.abc import Generator
from typing import TypeVar

from bldaemon.sources.links.usb_link import Link

RESET, SET_FLOW_CONTROL, SET_BAUD = 0x00, 0x02, 0x03
SET_EVENT_CHAR, SET_ERROR_CHAR, SET_LATENCY, SET_BIT_MODE = 0x06, 0x07, 0x09, 0x0B
PURGE_VALUES = (1, 2)  # of RESET: the two buffers
PORT_A = 1  # the index of every request
STATUS_BYTES = 2
USUAL_LATENCY = 16  # ms, as the chip powers up

# The slowest answer asked for takes 0.1 s. The rest is for a host under load.
ANSWER_SECONDS = 2.0

# These yield b"" between transfers, to be passed on by a driver's stream.
_Result = TypeVar("_Result")
Waiting = Generator[bytes, None, _Result]


def request(link: Link, number: int, value: int = 0) -> None:
    link.control(number, value, PORT_A)


def restore(link: Link) -> None:
    """Leave the chip as it powers up. A reset keeps the latency, and ftdi_sio would adopt ours."""
    request(link, SET_BIT_MODE)
    request(link, SET_LATENCY, USUAL_LATENCY)
    request(link, RESET)


def payload(link: Link) -> bytes:
    """One transfer, less the status that starts each of its packets."""
    data, size = link.read(), link.packet_size
    return b"".join(data[at + STATUS_BYTES : at + size] for at in range(0, len(data), size))


def drain(link: Link) -> Waiting[None]:
    """Drop input until the chip has no more."""
    deadline = time.monotonic() + ANSWER_SECONDS
    while payload(link):
        if time.monotonic() > deadline:
            raise OSError(errno.EPROTO, "it sends data that was not asked for")
        yield b""


def receive(link: Link, count: int) -> Waiting[bytes]:
    """Exactly `count` bytes, from however many short or empty packets."""
    deadline = time.monotonic() + ANSWER_SECONDS
    data = payload(link)
    while len(data) < count:
        if time.monotonic() > deadline:
            raise OSError(errno.ETIMEDOUT, f"it sent {len(data)} of {count} bytes")
        yield b""
        data += payload(link)
    if len(data) > count:
        raise OSError(errno.EPROTO, f"it sent {len(data)} bytes for {count}")
    return data
