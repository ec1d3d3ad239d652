"""NumPy's .npy, as it comes, and which of any array's values are the samples."""

import io
import math
import warnings
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.errors import InputError
from bldaemon.samples.raw import Numbers

MAX_HEADER = 10_012  # NumPy refuses a header of over 10,000 bytes, and 12 come before it.
_MOST_CHANNELS = 64
_IN_ROWS = "If its rows follow one another in time, give --channels 1, which reads them so."

Header = tuple[tuple[int, ...], bool, np.dtype[Any]]  # the shape, column order, and the type


def damaged(kind: str | None) -> InputError:
    return InputError(f"The {kind} file is damaged or cut short. Save it again.")


def read_header(file: IO[bytes]) -> Header:
    with warnings.catch_warnings(action="ignore"):
        first = npy.read_magic(file)[0] == 1
        return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)


def check_type(dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError("The array holds pickled objects, which are never loaded. Save numbers.")
    if dtype.names:
        raise InputError(
            "The array is structured, with named fields. Save the field of the samples alone, as "
            "in numpy.save(file, array[name])."
        )
    if dtype.kind not in "biuf":
        raise InputError("The array does not hold real numbers. Save the samples alone.")


def place_of_samples(shape: tuple[int, ...], request: Request) -> range:
    """Where they lie among the values, row after row."""
    sizes, count = [size for size in shape if size != 1], math.prod(shape)
    if len(sizes) <= 1 or request.joins_rows:
        return range(request.channel(request.channels), count, request.channels)
    if len(sizes) > 2 or min(sizes) > _MOST_CHANNELS:
        raise InputError(f"The array is neither one series nor a few channels. {_IN_ROWS}")
    rows, columns = sizes
    try:
        channel = request.channel(min(sizes))
    except InputError as error:
        raise InputError(f"{error} {_IN_ROWS}" if request.column is None else str(error)) from None
    if rows < columns:
        return range(channel * columns, (channel + 1) * columns)
    return range(channel, count, columns)


def stored_numbers(values: np.ndarray[Any, Any]) -> Numbers:
    kind = np.uint8 if values.dtype == bool else values.dtype.newbyteorder("=")
    return Numbers(values.astype(kind), stored=True)


class Npy(Decoder):
    """It `streams` any array but one whose rows must be joined and are stored by column."""

    def __init__(self, request: Request, tally: Tally, head: bytes) -> None:
        super().__init__(request, tally)
        try:
            shape, by_column, self._type = read_header(file := io.BytesIO(head))
        except Exception:  # NumPy has no one error for a bad header.
            raise damaged("npy") from None
        check_type(self._type)
        if isinstance(request.column, str):
            raise InputError("The array has no names. Leave --column out, or give it a number.")
        if min(shape, default=0) < 1 or not 1 < math.prod(shape) < 2**63:
            raise InputError("The file holds no array of numbers. Save the samples as one.")
        self.streams = not (by_column and request.joins_rows)
        self._wanted = place_of_samples(shape[::-1] if by_column else shape, request)
        self._header, self._partial = file.tell(), b""  # bytes to pass over, and of a cut value
        self._read, self._count = 0, math.prod(shape)  # values

    def feed(self, raw: bytes) -> Events:
        raw, self._header = self._partial + raw[self._header :], max(0, self._header - len(raw))
        size, wanted, start = self._type.itemsize, self._wanted, self._read
        count = min(len(raw) // size, self._count - start)
        self._read, self._partial = start + count, raw[count * size :]
        if self._read == self._count and self._partial:  # numpy.save adds to a file that is open.
            self._partial = b""
            self.tally.warn_of_unread_end()
        here = range(wanted.start, min(wanted.stop, self._read), wanted.step)
        self._wanted = wanted[len(here) :]
        values = np.frombuffer(raw, self._type, count)[here.start - start :: here.step][: len(here)]
        return [stored_numbers(values)] if here else []

    def finish(self) -> Events:
        if self._read < self._count:
            raise damaged("npy")
        return []
