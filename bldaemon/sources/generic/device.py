"""A character device or a named pipe that is waited for and locked. A pipe outlives its writers."""

import contextlib
import fcntl
import os
import stat
import time

from bldaemon.samples.raw import Gap
from bldaemon.sources.base import EndOfInput, SourceError
from bldaemon.sources.generic.file import FileSource
from bldaemon.sources.links.descriptors import PIPE_CAPACITY, readable
from bldaemon.sources.links.failures import cannot_open
from bldaemon.sources.spec import Spec


class DeviceSource(FileSource):
    live = True

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._fifo: Fifo | None = None
        self._reserved: int | None = None  # a descriptor that never reads
        self._mid_write = self.piped = False
        with contextlib.suppress(OSError, ValueError):
            self.piped = stat.S_ISFIFO(os.stat(self._path).st_mode)
        if os.path.basename(spec.target) == "hwrng":
            self.caveat = (
                "The kernel does not say whether this generator's output is raw. "
                "If it is whitened, the health tests cannot see its noise source fail."
            )

    def reserve(self, wanted: bool) -> None:
        """Hold a named pipe open, since with no reader its writer would die of SIGPIPE."""
        spent, self._reserved = self._reserved, None
        with contextlib.suppress(OSError, ValueError):
            if wanted and stat.S_ISFIFO(os.stat(self._path).st_mode):
                self._reserved = _open_reader(self._path)
        self.stays_open = self._reserved is not None
        if spent is not None:
            os.close(spent)

    def open(self) -> None:
        super().open()
        assert self._fd is not None
        self._ended = False
        try:
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if stat.S_ISFIFO(os.fstat(self._fd).st_mode):
                # Our own descriptor stays, and holds the lock.
                self._fifo = Fifo(self._path, self._mid_write and self.stays_open)
        except OSError as error:
            self.close()
            raise self._cannot_open(error) from None

    def read(self, timeout: float) -> bytes | Gap:
        try:
            return self._fifo.read(timeout) if self._fifo else super().read(timeout)
        except EndOfInput:
            raise SourceError(f"{self.label} has ended. Plug the device in again.") from None
        except OSError:
            self.reserve(False)
            raise SourceError(
                f"{self.label}: the pipe was removed or closed to us. Make it again with mkfifo."
            ) from None

    def close(self) -> None:
        fifo, self._fifo = self._fifo, None
        if fifo:
            self._mid_write = fifo.written
            fifo.close()
        super().close()

    def _check(self, node: os.stat_result) -> None:
        if not stat.S_ISCHR(node.st_mode) and not stat.S_ISFIFO(node.st_mode):
            # Opening a file again would serve the same bytes twice.
            raise SourceError(
                f"{self.label} is neither a character device nor a named pipe. "
                "Name a file by its path alone."
            )
        super()._check(node)

    def _cannot_open(self, error: OSError) -> SourceError:
        return cannot_open(self.label, self._path, error.errno)


class Fifo:
    """Gives a Gap where the last writer left. Raises OSError, also if the pipe is removed.

    A pipe does not record who wrote what. So a writer that comes before the bytes of the one
    before it have been read is taken for the same one.
    """

    def __init__(self, path: str, written: bool) -> None:
        self._path, self._fd = path, _open_reader(path)
        self.written = written  # since the last gap

    def read(self, timeout: float) -> bytes | Gap:
        deadline = time.monotonic() + timeout
        while True:
            try:
                data = os.read(self._fd, PIPE_CAPACITY)
            except BlockingIOError:  # a writer is there, and has nothing yet
                pass
            else:
                if data:
                    self.written = True
                    return data
                if self.written:
                    self.written = False
                    return Gap.UNALIGNED
                self._renew()
            remaining = deadline - time.monotonic()
            if remaining <= 0 or not readable(self._fd, remaining):
                return b""

    def close(self) -> None:
        os.close(self._fd)

    def _renew(self) -> None:
        """A descriptor that has seen a writer leave polls as ready for good. A new one waits."""
        if not os.path.samestat(os.stat(self._path), os.fstat(self._fd)):
            raise FileNotFoundError
        # The new one is opened first: with no reader, a writer would die of SIGPIPE.
        spent, self._fd = self._fd, _open_reader(self._path)
        os.close(spent)


def _open_reader(path: str) -> int:
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
