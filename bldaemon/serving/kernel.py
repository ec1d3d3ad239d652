"""The kernel's pool, fed on a timer: a modern kernel never asks for more once it is ready."""

import asyncio
import contextlib
import fcntl
import os
import platform
import struct
from collections.abc import Callable

from bldaemon.documents.config import KernelConfig
from bldaemon.serving.dispatch import Dispatcher
from bldaemon.serving.log import BoundedLog
from bldaemon.serving.status import KernelStatus

# _IOW('R', 3, int[2]) and _IO('R', 7). A few architectures put the direction in other bits.
_OTHER_BITS = platform.machine().startswith(("ppc", "mips", "sparc"))
RNDADDENTROPY = (0x80000000 if _OTHER_BITS else 0x40000000) | 8 << 16 | ord("R") << 8 | 3
RNDRESEEDCRNG = (0x20000000 if _OTHER_BITS else 0) | ord("R") << 8 | 7


def feed_kernel(data: bytes, bits: int, device: str = "/dev/random") -> int:
    """Mix `data` in, and say how many of the `bits` were credited."""
    fd = os.open(device, os.O_WRONLY | os.O_NONBLOCK)
    try:
        request = bytearray(struct.pack("ii", bits, len(data)) + data)
        credited = bits if bits and _if_allowed(fd, RNDADDENTROPY, request) else 0
        if not credited:
            os.write(fd, data)
        # Else the bytes wait in the input pool, for up to a minute. It fails with ENODATA until
        # the generator is first ready, and with EINVAL before Linux 4.17.
        with contextlib.suppress(OSError):
            fcntl.ioctl(fd, RNDRESEEDCRNG, 0)
        return credited
    finally:
        os.close(fd)


def _if_allowed(fd: int, request: int, argument: bytearray) -> bool:
    """Credit, like a reseed, takes CAP_SYS_ADMIN. Mixing takes nothing."""
    try:
        fcntl.ioctl(fd, request, argument)
    except PermissionError:
        return False
    return True


class KernelFeeder:
    """A consumer that takes `config.bytes` at the start, and again after each interval."""

    def __init__(
        self, config: KernelConfig, dispatcher: Dispatcher, sink: Callable[[bytes, int], int]
    ) -> None:
        assert config.interval_seconds, "load_setup has chosen one"
        self._interval = config.interval_seconds
        self.config = config
        self._dispatcher, self._sink = dispatcher, sink
        self._log = BoundedLog("kernel pool")
        self._gathered = b""
        self._credit = 1.0
        self._timer: asyncio.TimerHandle | None = None
        self._feeds = self._bytes_out = self._credited_bits = 0
        self._error: str | None = None
        dispatcher.add(self)

    def reconfigure(self, config: KernelConfig) -> None:
        if config != self.config:
            self.config = config
            self._start_gathering()

    def _start_gathering(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        self.purge()
        self._dispatcher.wake(self)

    def want(self) -> int:
        return 0 if self._timer else self.config.bytes - len(self._gathered)

    def give(self, data: bytes) -> None:
        self._gathered += data
        self._credit = min(self._credit, self._dispatcher.last_credit)
        if len(self._gathered) < self.config.bytes:
            return
        try:
            self._credited_bits += self._sink(
                self._gathered, int(8 * len(self._gathered) * self._credit)
            )
        except OSError as error:
            self._error = f"cannot be fed: {error.strerror}. Check /dev/random and the sandbox."
            self._log.say(self._error)
        else:
            self._error = None
            self._feeds += 1
            self._bytes_out += len(self._gathered)
        self.purge()
        self._timer = self._dispatcher.loop.call_later(self._interval, self._start_gathering)

    def purge(self) -> None:
        self._gathered, self._credit = b"", 1.0

    def status(self) -> KernelStatus:
        return KernelStatus(
            feeds=self._feeds,
            bytes_out=self._bytes_out,
            credited_bits=self._credited_bits,
            bytes_per_feed=self.config.bytes,
            interval_seconds=self._interval,
            error=self._error,
        )

    def close(self) -> None:
        self._dispatcher.remove(self)
        if self._timer:
            self._timer.cancel()
