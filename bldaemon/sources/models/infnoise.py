"""Infinite Noise TRNG. It has no firmware: we clock it through an FT240X in bit-bang mode."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np

from bldaemon.samples.raw import Gap
from bldaemon.sources.generic.usb_bulk import BulkSource, Stream
from bldaemon.sources.links import ftdi
from bldaemon.sources.links.usb_link import Link

SWITCH_1, SWITCH_2 = 1 << 2, 1 << 0
COMPARATOR_1, COMPARATOR_2 = 1 << 1, 1 << 4
OUTPUT_PINS = 0xFF & ~(COMPARATOR_1 | COMPARATOR_2)
SYNCHRONOUS_BIT_BANG = 0x0400  # one byte of pins is read for each byte written
DIVISOR = 3_000_000 // 30_000  # the vendor's baud rate

ROUND = 512  # clocks; the chip's buffer holds the answers. Even, so every round starts at phase 0.
CLOCKS = bytes([SWITCH_1, SWITCH_2]) * (ROUND // 2)
_LIVE_PIN = np.tile(np.array([COMPARATOR_1, COMPARATOR_2], np.uint8), ROUND // 2)

# The vendor's limit. A stall of the clock within a round lowers the entropy.
MAX_ROUND_SECONDS = 0.005
_LATE = (
    f"Every round is late: it takes over {MAX_ROUND_SECONDS * 1000:g} ms, which lowers the entropy",
    "Try a USB port without a hub, or a less busy machine.",
)

clock = time.monotonic

# At this switch interval, a round of two or three transfers waits under 1 ms for two busy threads.
SWITCH_SECONDS = 1e-4

_lock = threading.Lock()
_saved_intervals: list[float] = []  # one for each open stick, as the setting is process-wide


class InfiniteNoise(BulkSource):
    keys = ("serial",)
    format = "packed"
    period = 2  # the two comparators take turns, and they differ
    # Each step multiplies the voltage by the gain, 1.84 at most, and so gains log2 of that.
    max_entropy = math.log2(1.84)

    def set_up(self, link: Link) -> None:
        ftdi.request(link, ftdi.RESET)
        ftdi.request(link, ftdi.SET_LATENCY, 1)  # ms that a round's last, short packet may wait
        link.control(ftdi.SET_BAUD, DIVISOR, 0)  # here the index holds the divisor's top bit
        ftdi.request(link, ftdi.SET_BIT_MODE, SYNCHRONOUS_BIT_BANG | OUTPUT_PINS)
        for buffer in ftdi.PURGE_VALUES:
            ftdi.request(link, ftdi.RESET, buffer)

    def stream(self, link: Link) -> Stream:
        with fast_thread_switching():
            yield from self._rounds(link)

    def _rounds(self, link: Link) -> Stream:
        yield from ftdi.drain(link)
        link.write(CLOCKS)  # the loop has stood still, so its first round is dropped
        yield from ftdi.receive(link, ROUND)
        self.withheld = None
        while True:
            started = clock()
            link.write(CLOCKS)
            pins = yield from ftdi.receive(link, ROUND)
            if clock() - started <= MAX_ROUND_SECONDS:
                self.withheld = None
                yield np.packbits(np.frombuffer(pins, np.uint8) & _LIVE_PIN).tobytes()
            else:
                first, self.withheld = not self.withheld, _LATE
                yield Gap.ALIGNED if first else b""

    def shut_down(self, link: Link) -> None:
        ftdi.restore(link)


@contextlib.contextmanager
def fast_thread_switching() -> Iterator[None]:
    """Has Python switch threads more often, so that rounds meet their deadline.

    After each transfer a thread waits for the interpreter, which a busy one keeps for 5 ms.
    """
    with _lock:
        _saved_intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_SECONDS)
    try:
        yield
    finally:
        with _lock:
            sys.setswitchinterval(_saved_intervals.pop())
