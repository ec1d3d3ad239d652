"""A binary file that a Python program has opened. It is read on from there, and left open."""

import io
import os
import stat
from typing import Any

from bldaemon.errors import InputError
from bldaemon.sources.base import EndOfInput, Source, SourceError
from bldaemon.sources.generic.file import CHUNK, DEVICE_READ
from bldaemon.sources.links.descriptors import is_terminal, readable


class OpenFile(Source):
    label = "an open file"
    live = False

    def __init__(self, file: Any) -> None:
        if file.closed or not file.readable() or isinstance(file.read(0), str):
            raise InputError("the file is not open for reading bytes. Open it with mode 'rb'.")
        try:
            node = os.fstat(file.fileno())
        except (OSError, AttributeError):  # It lies in memory, or in an archive.
            node = None
        if node and is_terminal(node):
            raise InputError("the file is a terminal, which alters bytes. Name it as serial:PATH.")
        self._file, self._device = file, bool(node and stat.S_ISCHR(node.st_mode))
        # `read` would wait for a whole chunk from a slow pipe. `read1` does not, but it cannot
        # tell the end from a pause unless the file blocks.
        if node and not stat.S_ISREG(node.st_mode):
            self.blocks = os.get_blocking(file.fileno())
        self._read = (
            file.read1 if self.blocks and isinstance(file, io.BufferedReader) else file.read
        )

    def __repr__(self) -> str:
        return "<open file>"

    @property
    def recorded(self) -> bool:
        return not self._device

    @property
    def endless(self) -> bool:
        return self._device

    def open(self) -> None:
        """Its owner has done that."""

    def read(self, timeout: float) -> bytes:
        try:
            data: bytes | None = self._read(DEVICE_READ if self._device else CHUNK)
        except (OSError, ValueError, EOFError) as error:
            raise SourceError(f"reading the open file failed: {error}. Check the file.") from None
        if data is None:  # It does not block, and has nothing yet.
            readable(self._file.fileno(), timeout)
        elif not data:
            raise EndOfInput
        return data or b""

    def close(self) -> None:
        """That is for its owner to do."""
