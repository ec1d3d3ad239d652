"""BitBabbler White and Black: an FTDI serial engine (MPSSE) samples the noise on request."""

import errno
import struct
import time

from bldaemon.sources.generic.usb_bulk import BulkSource, Stream
from bldaemon.sources.links import ftdi
from bldaemon.sources.links.usb_link import TRANSFER_MS, Link
from bldaemon.sources.spec import Spec

BASE_CLOCK = 30_000_000
DEFAULT_BITRATE = 2_500_000  # the vendor's
REQUEST_SECONDS = 0.1
MAX_REQUEST = 2**16  # the length field holds one less, in 16 bits

MPSSE_MODE, RTS_CTS = 0x0200, 0x0100
MODE_SETTLES, CLOCK_SETTLES = 0.05, 0.03  # the vendor's waits, in seconds
SYNC_TRIES = 3  # the vendor finds that the first often goes unanswered
SYNC_READS = 10  # transfers to wait for an answer, as the vendor does

# MPSSE commands.
READ_BYTES = 0x20  # on the rising edge, top bit first
SEND_NOW = 0x87
BAD_COMMAND = 0xFA  # the answer to an unknown one, followed by that command
PLAIN_CLOCK = bytes([0x8A, 0x97, 0x8D])  # not divided by 5, not adaptive, not three-phase
SET_LOW_PINS, SET_HIGH_PINS = 0x80, 0x82  # each followed by levels, and which are outputs
BUS_PINS = 0x0B  # clock, data out and select
ALL_GENERATORS = 0x0F  # pins 4 to 7 each turn one off, as a low output
SET_DIVISOR = 0x86
NO_LOOPBACK = 0x85


class BitBabbler(BulkSource):
    keys = ("serial", "bitrate", "generators")
    format = "packed"

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._generators = self._options.generators or ALL_GENERATORS
        if self._generators.bit_count() > 1:
            self.caveat = (
                "A BitBabbler White mixes its generators into one stream, so the health tests may "
                "miss the failure of one. To test or use one alone, set generators=1, 2, 4 or 8."
            )

    @property
    def _divisor(self) -> int:
        return BASE_CLOCK // (self._options.bitrate or DEFAULT_BITRATE)

    def set_up(self, link: Link) -> None:
        packet_ms = link.packet_size * 8 * 1000 * self._divisor // BASE_CLOCK
        ftdi.request(link, ftdi.RESET)
        ftdi.request(link, ftdi.SET_EVENT_CHAR)
        ftdi.request(link, ftdi.SET_ERROR_CHAR)
        # Lets packets fill. At a low rate it must send them short, well before a time-out.
        ftdi.request(link, ftdi.SET_LATENCY, min(packet_ms + 2, TRANSFER_MS))
        link.control(ftdi.SET_FLOW_CONTROL, 0, RTS_CTS | ftdi.PORT_A)
        ftdi.request(link, ftdi.SET_BIT_MODE)
        ftdi.request(link, ftdi.SET_BIT_MODE, MPSSE_MODE)

    def stream(self, link: Link) -> Stream:
        time.sleep(MODE_SETTLES)
        yield from self._synchronise(link)
        set_clock = struct.pack("<BHB", SET_DIVISOR, self._divisor - 1, NO_LOOPBACK)
        outputs = BUS_PINS | (ALL_GENERATORS & ~self._generators) << 4
        set_pins = bytes([SET_LOW_PINS, 0, outputs, SET_HIGH_PINS, 0, 0])
        link.write(PLAIN_CLOCK + set_pins + set_clock)
        time.sleep(CLOCK_SETTLES)
        yield from ftdi.drain(link)
        count = min(int(BASE_CLOCK / self._divisor / 8 * REQUEST_SECONDS), MAX_REQUEST)
        while True:
            link.write(struct.pack("<BHB", READ_BYTES, count - 1, SEND_NOW))
            yield (yield from ftdi.receive(link, count))

    def shut_down(self, link: Link) -> None:
        ftdi.restore(link)

    def _synchronise(self, link: Link) -> Stream:
        """The engine is in step once it has objected to two unknown commands, by name."""
        for _ in range(SYNC_TRIES):
            yield from ftdi.drain(link)
            if (yield from _objects_to(link, 0xAA)) and (yield from _objects_to(link, 0xAB)):
                return
        raise OSError(errno.EPROTO, "its serial engine does not synchronise")


def _objects_to(link: Link, command: int) -> ftdi.Waiting[bool]:
    link.write(bytes([command, SEND_NOW]))
    answer = b""
    for _ in range(SYNC_READS):
        yield b""
        answer += ftdi.payload(link)
        if answer.endswith(bytes([BAD_COMMAND, command])):
            return True
    return False
