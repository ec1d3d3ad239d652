"""A character device or a named pipe that is waited for and locked. A pipe outlives its writers."""

import contextlib
import fcntl
import os
import stat

from bldaemon.samples.raw import Gap
from bldaemon.sources.base import EndOfInput, SourceError
from bldaemon.sources.generic.file import FileSource
from bldaemon.sources.links.failures import cannot_open
from bldaemon.sources.links.fifo import Fifo
from bldaemon.sources.spec import Spec


class DeviceSource(FileSource):
    live = True

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._fifo: Fifo | None = None
        self.piped = False
        with contextlib.suppress(OSError, ValueError):
            self.piped = stat.S_ISFIFO(os.stat(self._path).st_mode)
        self._was_open = self._gap_due = False
        if os.path.basename(spec.target) == "hwrng":
            self.caveat = (
                "The kernel does not say whether this generator's output is raw. "
                "If it is whitened, the health tests cannot see its noise source fail."
            )

    def open(self) -> None:
        super().open()
        assert self._fd is not None
        self._ended, self._gap_due, self._was_open = False, self.piped and self._was_open, True
        try:
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if stat.S_ISFIFO(os.fstat(self._fd).st_mode):
                self._fifo = Fifo(self._path)  # our own descriptor stays, and holds the lock
        except OSError as error:
            self.close()
            raise self._cannot_open(error) from None

    def read(self, timeout: float) -> bytes | Gap:
        if self._gap_due:
            self._gap_due = False
            return Gap.UNALIGNED
        try:
            return self._fifo.read(timeout) if self._fifo else super().read(timeout)
        except EndOfInput:
            raise SourceError(f"{self.label} has ended. Plug the device in again.") from None
        except OSError:
            raise SourceError(
                f"{self.label}: the pipe was removed or closed to us. Make it again with mkfifo."
            ) from None

    def close(self) -> None:
        fifo, self._fifo = self._fifo, None
        if fifo:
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
