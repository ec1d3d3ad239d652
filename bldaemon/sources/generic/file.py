"""A file or standard input: read once, to its end."""

import contextlib
import os
import stat
import time
from collections.abc import Iterator

from bldaemon.common.quoting import shell_word, shown
from bldaemon.samples.raw import Gap
from bldaemon.sources.base import EndOfInput, Source, SourceError
from bldaemon.sources.catalog import KINDS
from bldaemon.sources.links.descriptors import is_terminal, readable
from bldaemon.sources.spec import Spec, did_you_mean, source_forms

CHUNK = 2**20  # large enough to hide Python's cost a call, small enough to stay in cache
# /dev/hwrng reorders samples unless reads are whole cache lines, which are at most 256 bytes.
# Some of its drivers also block until the request is full, so requests stay small.
DEVICE_READ = 512
RETRY = 0.005  # seconds between tries of a device that polls as ready when it is not


class FileSource(Source):
    live = False

    def __init__(self, spec: Spec) -> None:
        spec.options()
        if not spec.target:
            raise spec.error(f"the path is missing. The form is {spec.kind.usage}.")
        self._stdin = spec.text == "-"
        self.label = "standard input" if self._stdin else spec.label
        self._path = spec.target
        self._fd: int | None = None
        self._request = CHUNK
        self._offset = 0
        self._ended = False
        self._modified = 0  # nanoseconds, at its opening

    @property
    def endless(self) -> bool:
        return self.live or stat.S_ISCHR(self.node().st_mode)

    @property
    def recorded(self) -> bool:
        """A character device is no recording, and a path that is missing may become one."""
        try:
            return not self.live and (self._stdin or not stat.S_ISCHR(os.stat(self._path).st_mode))
        except (OSError, ValueError):
            return False

    def node(self) -> os.stat_result:
        """What is at the path now. Raises SourceError if that cannot be a source."""
        try:
            node = os.fstat(0) if self._stdin else os.stat(self._path)
        except OSError as error:
            raise self._cannot_open(error) from None
        except UnicodeError:  # No file can have this name.
            raise self._cannot_open(FileNotFoundError()) from None
        self._check(node)
        return node

    def open(self) -> None:
        self.close()
        node = self.node()
        try:
            # Without O_NONBLOCK a named pipe would wait here for its writer.
            flags = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY
            self._fd = os.dup(0) if self._stdin else os.open(self._path, flags)
            if stat.S_ISREG(node.st_mode) and not self._stdin:
                os.lseek(self._fd, self._offset, os.SEEK_SET)  # starting over would be a replay
            opened = os.fstat(self._fd)
            whole = stat.S_ISREG(opened.st_mode) and not os.lseek(self._fd, 0, os.SEEK_CUR)
            self.size, self._modified = opened.st_size if whole else None, opened.st_mtime_ns
        except OSError as error:
            self.close()
            raise self._cannot_open(error) from None
        self._request = DEVICE_READ if stat.S_ISCHR(node.st_mode) else CHUNK

    def read(self, timeout: float) -> bytes | Gap:
        assert self._fd is not None, "not open"
        deadline = time.monotonic() + timeout
        pieces: list[bytes] = []
        room = CHUNK
        while room and not self._ended:
            if not readable(self._fd, 0 if pieces else deadline - time.monotonic()):
                break
            try:
                piece = os.read(self._fd, min(room, self._request))
            except BlockingIOError:
                time.sleep(min(RETRY, timeout))
            except OSError as error:
                raise self._cannot_read(error) from None
            else:
                self._ended = not piece
                pieces.append(piece)
                room -= len(piece)
            if time.monotonic() >= deadline:
                break
        data = b"".join(pieces)
        if self._ended and not data:
            raise EndOfInput
        self._offset += len(data)
        return data

    def unread(self) -> Iterator[bytes]:
        """It stops at the first size, as a file that is still being written may have no end."""
        at, end = self._offset, self.size or 0
        try:
            while self._fd is not None and at < end:
                if not (piece := os.pread(self._fd, min(CHUNK, end - at), at)):
                    return
                at += len(piece)
                yield piece
        except OSError as error:
            raise self._cannot_read(error) from None

    def close(self) -> None:
        if self._fd is not None:
            with contextlib.suppress(OSError):
                now = os.fstat(self._fd)
                same = (now.st_size, now.st_mtime_ns) == (self.size, self._modified)
                self.changed = self.size is not None and not same
            os.close(self._fd)
            self._fd = None

    def _check(self, node: os.stat_result) -> None:
        if stat.S_ISDIR(node.st_mode):
            raise SourceError(f"{self.label} is a directory. Name a file in it.")
        if is_terminal(node):
            advice = (
                "Pipe samples in, or name a port as serial:PATH."
                if self._stdin
                else f"Name it as {shell_word('serial:' + self._path)} to read it in raw mode."
            )
            raise SourceError(f"{self.label} is a terminal, which alters bytes. {advice}")

    def _cannot_read(self, error: OSError) -> SourceError:
        return SourceError(
            f"{self.label}: reading failed: {error.strerror}. Check the device or disk."
        )

    def _cannot_open(self, error: OSError) -> SourceError:
        if isinstance(error, FileNotFoundError):
            return SourceError(
                f"{shown(self._path)}: no such file. "
                f"{did_you_mean(self._path, KINDS.keys() - {'file'})}{source_forms()}"
            )
        return SourceError(
            f"{self.label} cannot be opened: {error.strerror}. Check the path and its permissions."
        )
