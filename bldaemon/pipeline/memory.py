"""Bytes or an array as the chunks that a source would give. Nothing large is copied whole."""

import contextlib
import io
import itertools
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.format import write_array_header_1_0
from numpy.typing import NDArray

from bldaemon.common.choices import MAX_WIDTH, Choices
from bldaemon.decoding.base import Tally
from bldaemon.errors import InputError
from bldaemon.pipeline.intake import Chunk
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Numbers, Samples

_CHUNK = 2**20  # elements, as a file is read, which bounds the scratch memory
_KINDS_OF_DATA = (
    "the data must be bytes, a path, a source, or a one-dimensional array of numbers. For an "
    "array of several channels, give `column`. Several captures are separate arguments."
)


class InMemory:
    label = "samples in memory"

    def __init__(self, data: Any, choices: Choices) -> None:
        """With a format, an array of bytes is raw input too, as `numpy.packbits` makes."""
        self.is_array = not isinstance(data, bytes | bytearray | memoryview)
        try:
            if not (self.is_array or memoryview(data).c_contiguous):
                data = bytes(data)
            array = np.asarray(data) if self.is_array else np.frombuffer(data, np.uint8)
        except (TypeError, ValueError):
            raise InputError(_KINDS_OF_DATA) from None
        self._array, self._mapping = array, _shared_mapping(array)
        self._raw = not self.is_array or choices.format is not None
        self._arranged = bool(choices.channels or choices.differences)
        table = array.ndim == 2 and not self._raw and (choices.column or choices.channels)
        if not (array.ndim == 1 or table) or (array.size and array.dtype.kind not in "biuf"):
            raise InputError(_KINDS_OF_DATA)
        if self._raw and array.dtype != np.uint8:
            raise InputError("a format describes raw bytes. Leave it out for an array of samples.")

    def __repr__(self) -> str:
        """It goes into reports, so it shows no sample."""
        size = " by ".join(f"{length:,}" for length in self._array.shape)
        return f"<array of {size} {self._array.dtype}>" if self.is_array else f"<{size} bytes>"

    def stored(self) -> Iterator[bytes]:
        """What `tobytes` would give, in pieces."""
        return (part.tobytes() for part in self._parts())

    def chunks(self, plan: Plan) -> Iterator[Chunk]:
        array, request = self._array, plan.request
        # Under a profile from before version 3, an array has always been the samples themselves.
        by_profile = plan.profile and plan.profile.version >= 3
        arranged = self._arranged or (by_profile and (request.differences or request.channels > 1))
        if self._raw or not array.size:
            return self.stored()
        if arranged or array.ndim > 1:
            from bldaemon.decoding.containers.npy import Npy

            # The reader of .npy files picks the channel, and differences follow it.
            header = io.BytesIO()
            fields = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
            write_array_header_1_0(header, fields)
            Npy(request, Tally(), header.getvalue())  # It refuses a wrong column now.
            return itertools.chain([header.getvalue()], self.stored())
        if kind := self._sample_type():
            return (Samples.from_values(part.astype(kind)) for part in self._parts())
        return (Numbers(part.copy(), stored=True) for part in self._parts())

    def _sample_type(self) -> type[np.uint8 | np.uint16] | None:
        """None if the numbers are no samples as they stand, and need a grid."""
        dtype = self._array.dtype
        if dtype.kind == "f":
            return None
        if dtype in (np.bool_, np.uint8, np.uint16):
            return np.uint16 if dtype == np.uint16 else np.uint8
        largest = 0
        for part in self._parts():
            largest = max(largest, int(part.max()))
            if part.min() < 0 or largest >> MAX_WIDTH:
                return None
        return np.uint8 if largest < 256 else np.uint16

    def _parts(self) -> Iterator[NDArray[Any]]:
        array = self._array
        flat = array.reshape(-1) if array.ndim == 1 or array.flags.c_contiguous else array.flat
        for start in range(0, array.size, _CHUNK):
            yield flat[start : start + _CHUNK]
            if self._mapping is not None:  # Its pages would otherwise count as ours for good.
                with contextlib.suppress(OSError):  # Locked pages must stay.
                    self._mapping.madvise(mmap.MADV_DONTNEED)


def _shared_mapping(array: NDArray[Any]) -> mmap.mmap | None:
    """The mapped file behind an array, unless dropping its pages could lose a private change."""
    base: Any = array
    shared = False
    while isinstance(base, np.ndarray | memoryview):
        shared |= isinstance(base, np.memmap) and base.mode in ("r+", "w+")
        base = base.base if isinstance(base, np.ndarray) else base.obj
    return base if isinstance(base, mmap.mmap) and (shared or memoryview(base).readonly) else None
