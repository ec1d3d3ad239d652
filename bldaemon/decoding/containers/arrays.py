"""NumPy's .npy and .npz, and MATLAB's .mat. Sizes are checked first, and nothing is unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from bldaemon.common.quoting import shown
from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.decoding.containers import matlab
from bldaemon.errors import InputError
from bldaemon.samples.raw import Numbers

MAX_BYTES = 2**28  # of the file, and of what it unpacks to: it is held in memory twice
_PIECE = 2**20
_MOST_CHANNELS = 64
_NOT_BOTH = (
    "--column cannot pick both an array and one of its channels. Save the array alone in a file, "
    "and give --column the channel's number."
)

Array = NDArray[Any]  # whatever the file holds
Contents = dict[str, tuple[int, Callable[[], Array]]]  # by name: how many values, and their reader


class Arrays(Decoder):
    def __init__(self, request: Request, tally: Tally) -> None:
        super().__init__(request, tally)
        self._raw = bytearray()

    def feed(self, raw: bytes) -> Events:
        self._raw += raw
        _check_size(len(self._raw))
        self.tally.pending = 0, len(self._raw)
        return []

    def finish(self) -> Events:
        kind, file = self.tally.container, io.BytesIO(self._raw)
        self._raw = bytearray()
        try:
            with warnings.catch_warnings(action="ignore"):
                contents = {"npy": _npy, "npz": _npz, "MATLAB": _matlab}[kind or ""](file)
                values = self._chosen(contents)
        except InputError:
            raise
        except Exception:  # these libraries have no one error for a bad file
            raise InputError(f"The {kind} file is damaged or cut short. Save it again.") from None
        if kind == "npy" and file.read(1):  # numpy.save adds to a file that is open
            self.tally.warn_of_unread_end()
        starts = range(0, len(values), _PIECE)
        return [Numbers(values[start : start + _PIECE], stored=True) for start in starts]

    def _chosen(self, contents: Contents) -> Array:
        """A name picks an array. A number picks a channel of the one array, or else an array."""
        column = self.request.column
        most = max((size for size, _ in contents.values()), default=0)
        # Beside the samples lie a rate or a few settings.
        large = [name for name, (size, _) in contents.items() if 100 * size > most > 1]
        if not large:
            raise InputError("The file holds no array of numbers. Save the samples as one.")
        if self.request.channels > 1 and (len(large) > 1 or isinstance(column, str)):
            raise InputError(_NOT_BOTH)
        if isinstance(column, str) and column in contents:
            return _samples(contents[column][1](), None)
        if len(large) == 1 and not isinstance(column, str):
            return _samples(contents[large[0]][1](), self.request)
        if isinstance(column, int) and column <= len(large):
            return _samples(contents[large[column - 1]][1](), None)
        if large == [""]:
            raise InputError("The array has no names. Leave --column out, or give it a number.")
        raise InputError(f"Name an array with --column. The file has: {shown(', '.join(large))}.")


def _samples(array: Array, request: Request | None) -> Array:
    """Without a `request`, --column has gone to choosing this array."""
    if array.dtype.kind not in "biuf":
        raise InputError("The array does not hold real numbers. Save the samples alone.")
    array = array.squeeze().astype(
        np.uint8 if array.dtype == bool else array.dtype.newbyteorder("=")
    )
    if array.ndim <= 1:
        turns = request.channels if request else 1
        return array.reshape(-1)[request.channel(turns) if request else 0 :: turns]
    if array.ndim > 2 or min(array.shape) > _MOST_CHANNELS:
        raise InputError(
            "The array is neither one series nor a few channels, so the order of its samples "
            "cannot be told. Flatten it in the order that they were taken."
        )
    if request is None:
        raise InputError(_NOT_BOTH)
    channels: Array = array if array.shape[0] < array.shape[1] else array.T
    return np.asarray(channels[request.channel(len(channels))])


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file, or what it unpacks to, is over the limit of {MAX_BYTES >> 20} MiB. "
            "Save fewer samples, or write them raw and give --format."
        )


def _entry(file: IO[bytes]) -> tuple[int, Callable[[], Array]]:
    first = npy.read_magic(file)[0] == 1
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)

    def read() -> Array:
        if dtype.hasobject:
            raise InputError(
                "The array holds pickled objects, which are never loaded. Save numbers."
            )
        _check_size(math.prod(shape) * dtype.itemsize)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)

    return math.prod(shape), read


def _npy(file: IO[bytes]) -> Contents:
    return {"": _entry(file)}


def _npz(file: IO[bytes]) -> Contents:
    archive = zipfile.ZipFile(file)
    _check_size(sum(member.file_size for member in archive.infolist()))
    names = (name for name in archive.namelist() if name.endswith(".npy"))
    return {name.removesuffix(".npy"): _entry(archive.open(name)) for name in names}


def _matlab(file: io.BytesIO) -> Contents:
    found = matlab.arrays(file.getbuffer(), MAX_BYTES, _check_size)
    return {name: (array.size, array.view) for name, array in found.items()}
