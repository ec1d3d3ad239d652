"""A named pipe. However many processes read it, it is one reader to us."""

import contextlib
import fcntl
import os
import select

from bldaemon.documents.config import OutputConfig
from bldaemon.serving import nodes, pacing
from bldaemon.serving.dispatch import Dispatcher
from bldaemon.serving.encoding import encoding_for
from bldaemon.serving.reader import Output, Reader
from bldaemon.serving.status import OutputStatus


class _Pipe(Reader):
    """The pipe has one page, so it polls as writable exactly when it has been read empty."""

    def __init__(self, output: Output, fd: int) -> None:
        super().__init__(output)
        self._fd = fd
        self._encoding = encoding_for(output.config)
        self._unsent = self._last = b""
        self._empty = True

    def demand(self) -> int:
        if not self._empty:
            return 0
        return self._encoding.needed(pacing.window(self.written, select.PIPE_BUF))

    def accept(self, data: bytes) -> None:
        self._unsent = self._encoding.encode(data)
        self._write()

    def _write(self) -> None:
        if not self._unsent:
            return
        # A write of up to PIPE_BUF happens whole or not at all, so no value is ever torn.
        count = self._encoding.whole(self._unsent, select.PIPE_BUF)
        with contextlib.suppress(BlockingIOError):
            self.written += os.write(self._fd, self._unsent[:count])
            self._last, self._unsent = self._unsent[:count], self._unsent[count:]
        self._empty = False
        self.output.dispatcher.loop.add_writer(self._fd, self._on_empty)

    def _on_empty(self) -> None:
        self.output.dispatcher.loop.remove_writer(self._fd)
        self._empty = True
        self._write()
        self.wake()

    def purge(self) -> None:
        self._unsent = b""
        self._encoding = encoding_for(self.output.config)
        self.written -= min(self.written, self._take_back())

    def _take_back(self) -> int:
        """Empty the pipe but for the rest of a begun value, and say how many bytes that took."""
        try:
            unread = os.read(self._fd, fcntl.fcntl(self._fd, fcntl.F_GETPIPE_SZ))
        except BlockingIOError:
            return 0
        read = len(self._last) - len(unread)  # negative where the write was not ours
        self._last, last = b"", self._last
        if read >= 0 and self._encoding.whole(last, read) == read:
            return len(unread)
        return len(unread) - os.write(self._fd, self._encoding.tail(unread))


class FifoOutput(Output):
    def __init__(self, config: OutputConfig, dispatcher: Dispatcher, inherited: int | None) -> None:
        super().__init__(config, dispatcher)
        self._ours = inherited is None
        with nodes.explained(config.path):
            self._fd = nodes.open_fifo(config.path) if inherited is None else inherited
            try:
                nodes.lock_fifo(self._fd, config.path)
                os.set_blocking(self._fd, False)
                self._pipe = _Pipe(self, self._fd)
                self.reconfigure(config)
                self._pipe.purge()  # nothing vouches for what an earlier writer left
                fcntl.fcntl(self._fd, fcntl.F_SETPIPE_SZ, select.PIPE_BUF)
            except BaseException:
                os.close(self._fd)
                raise
        dispatcher.add(self._pipe)

    def reconfigure(self, config: OutputConfig) -> None:
        if self._ours:
            with nodes.explained(config.path):
                nodes.set_access(self._fd, config.permissions, config.gid)
        self.config = config
        self._pipe.allowance.rate = config.max_bytes_per_second

    def status(self) -> OutputStatus:
        return OutputStatus(
            type="fifo",
            path=self.config.path,
            integers=bool(self.config.range),
            clients=None,
            refused=0,
            bytes_out=self.bytes_out,
        )

    def close(self) -> None:
        """The FIFO stays in place, so that a reader that holds it is served after a restart."""
        self.dispatcher.remove(self._pipe)
        self.dispatcher.loop.remove_writer(self._fd)
        self._pipe.purge()  # systemd would take leftover bytes as a call to start us again
        fcntl.flock(self._fd, fcntl.LOCK_UN)  # systemd shares the descriptor, and so the lock
        os.close(self._fd)
