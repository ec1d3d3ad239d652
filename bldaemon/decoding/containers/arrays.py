"""NumPy's .npz and MATLAB's .mat, read whole. Sizes are checked first, and nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

from numpy.lib.format import read_array
from numpy.typing import NDArray

from bldaemon.common.quoting import shown
from bldaemon.decoding.base import Decoder, Deferred, Events, Request, Tally
from bldaemon.decoding.containers import matlab, npy
from bldaemon.errors import InputError
from bldaemon.samples.pieces import pieces

MAX_BYTES = 2**28  # of the file, and of what it unpacks to: it is held in memory twice
_PIECE = 2**20
_NOT_BOTH = (
    "--column cannot pick both an array and one of its channels. Save the array alone in a file, "
    "and give --column the channel's number. If its rows follow one another, give --channels 1."
)

Array = NDArray[Any]  # whatever the file holds
# By name: how many values, or None if they are no real numbers, and their reader.
Contents = dict[str, tuple[int | None, Callable[[], Array]]]


class NpyOpening(Deferred):
    def choose(self, head: bytes, whole: bool) -> Decoder | None:
        if len(head) < npy.MAX_HEADER and not whole:
            return None
        decoder = npy.Npy(self.request, self.tally, head)
        return decoder if decoder.streams else Arrays(self.request, self.tally)


class Arrays(Decoder):
    def __init__(self, request: Request, tally: Tally) -> None:
        super().__init__(request, tally)
        self._file = io.BytesIO()

    def feed(self, raw: bytes) -> Events:
        self._file.write(raw)
        _check_size(self._file.tell())
        self.tally.pending = 0, self._file.tell()
        return []

    def finish(self) -> Events:
        kind, file, self._file = self.tally.container, self._file, io.BytesIO()
        file.seek(0)
        try:
            values = self._chosen({"npy": _npy, "npz": _npz, "MATLAB": _matlab}[kind or ""](file))
        except (InputError, MemoryError):
            raise
        except Exception:  # these libraries have no one error for a bad file
            raise npy.damaged(kind) from None
        return [npy.stored_numbers(values[at]) for at in pieces(len(values), size=_PIECE)]

    def _chosen(self, contents: Contents) -> Array:
        """A name picks an array. A number picks a channel of the one array, or else an array."""
        request, column = self.request, self.request.column
        sizes = {name: size for name, (size, _) in contents.items() if size}
        # Beside the samples lie a rate or a few settings.
        large = [name for name, size in sizes.items() if 100 * size > max(sizes.values()) > 1]
        if len(large) == 1 and not isinstance(column, str):
            others = [name for name in contents if name != large[0] and sizes.get(name) != 1]
            if others:
                self.tally.warn(
                    f"The array {shown(large[0])} is read, as the largest that holds real numbers. "
                    f"Passed over: {shown(', '.join(others))}."
                )
            return _samples(contents[large[0]][1](), request)
        name = large[column - 1] if isinstance(column, int) and column <= len(large) else column
        if not large and name not in contents:
            name = next((each for each in contents if each not in sizes), None)  # It says why.
        if not isinstance(name, str) or name not in contents:
            raise InputError(
                f"Name an array with --column. The file has: {shown(', '.join(large))}."
                if large
                else "The file holds no array of numbers. Save the samples as one."
            )
        array, request = contents[name][1](), replace(request, column=None)
        if request.channels > 1 or (array.squeeze().ndim > 1 and not request.joins_rows):
            raise InputError(_NOT_BOTH)
        return _samples(array, request)


def _samples(array: Array, request: Request) -> Array:
    place = npy.place_of_samples(array.shape, request)
    return array.reshape(-1)[place.start : place.stop : place.step]


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file, or what it unpacks to, is over the limit of {MAX_BYTES >> 20} MiB. "
            "Save fewer samples, or save them as one series in a .npy file, which has no limit."
        )


def _entry(file: IO[bytes]) -> tuple[int | None, Callable[[], Array]]:
    shape, _, dtype = npy.read_header(file)

    def read() -> Array:
        npy.check_type(dtype)
        _check_size(math.prod(shape) * dtype.itemsize)
        file.seek(0)
        return read_array(file, allow_pickle=False)

    return math.prod(shape) if dtype.kind in "biuf" else None, read


def _npy(file: IO[bytes]) -> Contents:
    return {"": _entry(file)}


def _npz(file: IO[bytes]) -> Contents:
    archive = zipfile.ZipFile(file)
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    _check_size(sum(member.file_size for member in members))
    # With any other method zipfile unpacks all that it reads, whatever size a member declares.
    if any(
        each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members
    ):
        raise InputError(
            "The npz file is packed with bzip2 or another method whose size cannot be held to the "
            "limit. Unzip it and give the .npy file, or save it with numpy.savez_compressed."
        )
    return {each.filename.removesuffix(".npy"): _entry(archive.open(each)) for each in members}


def _matlab(file: io.BytesIO) -> Contents:
    def refuse() -> Array:
        raise InputError(
            "The MATLAB variable is a struct, a cell, text or complex, and no array of real "
            "numbers. Save the samples as a variable of their own."
        )

    found = matlab.arrays(file.getbuffer(), MAX_BYTES, _check_size).items()
    return {name: (None, refuse) if a is None else (a.size, a.view) for name, a in found}
