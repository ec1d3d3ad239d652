"""OneRNG with its avalanche source alone and its CRC whitening off."""

import contextlib
import queue
import threading
import time

from bldaemon.samples.raw import Gap
from bldaemon.sources.base import SourceError
from bldaemon.sources.generic.serial_port import STALE_SECONDS, SerialSource, Steps
from bldaemon.sources.links.lease import LINE_ERRORS
from bldaemon.sources.links.tty import Line
from bldaemon.sources.spec import Spec

# The leading line feed ends any half command that the device took from its own echo.
PAUSE = b"\ncmdo\n"
START = b"cmdO\n"
UNWHITENED = b"cmd1\n"
WHITENED = b"cmd0\n"
EMPTY_POOL = b"cmdw\n"

# Once the device's pool is full it XORs new bytes over stored ones, which changes the statistics.
POOL = 7 * 1024
POOL_SECONDS = POOL * 8 / 350_000  # 0.16 s at the vendor's rate

READ_SECONDS = 0.04  # seconds in one read of the line, and so the most that stopping waits
MAX_QUEUED = 128  # about 5 s of input; a reader later than that is not keeping up


class OneRng(SerialSource):
    keys = ("serial",)
    format = "packed"

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._drain: Drain | None = None
        self._to_skip = 0

    def set_up(self, line: Line) -> Steps:
        self._stop_draining()
        line.write(PAUSE + UNWHITENED)
        yield STALE_SECONDS
        line.discard_input()
        line.write(EMPTY_POOL + START)
        self._to_skip = POOL  # no command is acknowledged, so allow for a pool of older bytes
        self._drain = Drain(line, POOL_SECONDS)

    restart = set_up

    def receive(self, line: Line, timeout: float) -> bytes | Gap:
        assert self._drain
        data = self._drain.read(timeout)
        if isinstance(data, Gap):  # the pool may have filled
            self.begin(self.restart(line))
            return Gap.ALIGNED
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        return data[skipped:]

    def pause(self) -> None:
        """The pool fills meanwhile, and `resume` empties it. That leaves the CPU idle."""
        self._stop_draining()

    def shut_down(self, line: Line) -> None:
        """Leave it as it powers up: the next program may expect whitened bytes."""
        self._stop_draining()
        line.write(PAUSE + WHITENED + EMPTY_POOL)

    def _stop_draining(self) -> None:
        if self._drain:
            self._drain.stop()
            self._drain = None


class Drain:
    """A thread that keeps the line drained while its owner is busy elsewhere.

    It delivers the bytes up to its first overlong pause, and then a Gap. Then make a new one.
    """

    def __init__(self, line: Line, longest_pause: float) -> None:
        self._queue: queue.SimpleQueue[bytes | Gap | Exception] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=(line, longest_pause), name="drain", daemon=True
        )
        self._thread.start()

    def read(self, timeout: float) -> bytes | Gap:
        with contextlib.suppress(queue.Empty):
            item = self._queue.get(timeout=timeout)
            if isinstance(item, Exception):
                raise item
            return item
        return b""

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self, line: Line, longest_pause: float) -> None:
        ended = time.monotonic()
        try:
            while not self._stopping.is_set():
                data = line.read(READ_SECONDS)
                began, ended = ended, time.monotonic()
                late = ended - began > longest_pause or self._queue.qsize() >= MAX_QUEUED
                if late or isinstance(data, Gap):
                    self._queue.put(Gap.UNALIGNED)
                    return
                if data:
                    self._queue.put(data)
        except (SourceError, *LINE_ERRORS) as error:
            self._queue.put(error)
