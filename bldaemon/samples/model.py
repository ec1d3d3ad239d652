"""What a source is taken to be, and the contexts that follow from it."""

import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import BEST_PATH, bit_buffer, pointer, spans_pointer
from bldaemon.errors import InputError
from bldaemon.samples.batches import Batch
from bldaemon.samples.raw import Values

# Enough for independent 16-bit samples. The health tests keep 160 bytes a context: 10 MB.
MAX_CONTEXTS = 2**16


class Layout(NamedTuple):
    """A bit's context: its sample's phase, `order` samples before, and its sample's higher bits."""

    width: int
    period: int = 1
    order: int = 0

    @property
    def contexts(self) -> int:
        return (self.period << self.width * self.order) * ((1 << self.width) - 1)

    def tally(self, batch: Batch) -> NDArray[np.uint32]:
        """The zeros and ones seen in each context, a row each."""
        counts = np.zeros((self.contexts, 2), np.uint32)
        for segment in batch.segments():
            lib.bl_context_count(pointer(counts), self, pointer(batch.data), segment)
        return counts

    def split(
        self, batch: Batch, segment: tuple[int, int, int], path: int = BEST_PATH
    ) -> tuple[NDArray[np.uint8], NDArray[np.uint64]]:
        """One segment's bits sorted by context, and each context's span of them."""
        bits = bit_buffer(segment[1] * self.width)
        spans = np.empty((self.contexts, 2), np.uint64)
        scratch = pointer(np.empty(lib.bl_context_scratch_words(self, segment[1], path), np.uint64))
        samples = pointer(batch.data)
        lib.bl_context_split(
            pointer(bits), spans_pointer(spans), scratch, self, samples, segment, path
        )
        return bits, spans

    def residuals(self, values: Values) -> NDArray[np.float32]:
        """A row for each bit: what the samples' phase and history leave unexplained of it."""
        rows = np.empty((self.width, len(values) - self.order), np.float32)
        states = self.period << self.width * self.order
        scratch = np.zeros(len(values) + states * (self.width + 1), np.uint32)
        samples = pointer(np.ascontiguousarray(values, np.uint16))
        lib.bl_context_residuals(
            ffi.from_buffer("float[]", rows), pointer(scratch), self, samples, len(values)
        )
        return rows

    def pooled(self, batch: Batch) -> tuple[NDArray[np.uint8], NDArray[np.uint64]]:
        """As `split`, with all the segments' bits together. It is for tests, and is not exact."""
        usable, states, values = self._states(batch)
        paths, below = values[usable, None] | 1 << self.width, np.arange(self.width, 0, -1)
        contexts = (states[:, None] * ((1 << self.width) - 1) + (paths >> below) - 1).ravel()
        order = contexts.astype(np.uint16).argsort(kind="stable")
        packed = np.packbits((paths >> below - 1 & 1).ravel()[order], bitorder="little")
        bits, sizes = bit_buffer(len(order)), np.bincount(contexts, minlength=self.contexts)
        bits[: len(packed)] = packed
        return bits, np.column_stack((sizes.cumsum() - sizes, sizes)).astype(np.uint64)

    def spaced_residuals(self, batch: Batch) -> NDArray[np.float32]:
        """As `residuals`, in the samples' places, and 0 where a gap took one or its history."""
        usable, states, values = self._states(batch)
        places, visits = batch.places(), np.bincount(states).clip(1)
        rows = np.zeros((self.width, places[-1] + 1), np.float32)
        for row, bits in zip(
            rows, values[usable] >> np.arange(self.width)[:, None] & 1, strict=True
        ):
            row[places[usable]] = bits - (np.bincount(states, bits) / visits)[states]
        return rows

    def _states(self, batch: Batch) -> tuple[NDArray[np.int64], ...]:
        """The samples whose history has no gap, their states as C numbers them, and all values."""
        starts, counts, phases = np.array(list(batch.segments())).T
        ages = np.arange(batch.count) - starts.repeat(counts)
        usable, values = np.flatnonzero(ages >= self.order), batch.samples.values().astype(np.int64)
        states = (ages + phases.repeat(counts))[usable] % self.period
        for lag in range(self.order, 0, -1):
            states = states << self.width | values[usable - lag]
        return usable, states, values


PLAIN = Layout(1)  # independent bits: one context


@dataclass(frozen=True)
class Model:
    """Samples of `width` bits. Those in `mask` form a chain of this order and period."""

    width: int
    mask: int
    period: int = 1
    order: int = 0

    @classmethod
    def of(cls, width: int, bits: str | None = None, period: int = 1, order: int = 0) -> "Model":
        mask = (1 << width) - 1 if bits is None else parse_bits(bits)
        if mask >> width:
            raise InputError(
                f"bits {bits!r} go past the sample, whose bits are 0 to {width - 1}. "
                "Choose among those, or give the right --width."
            )
        model = cls(width, mask, period, order)
        if model.layout.contexts > MAX_CONTEXTS:
            raise InputError(
                f"period {period} and order {order} on {model.layout.width}-bit samples need more "
                f"than the limit of {MAX_CONTEXTS:,} contexts. Use fewer bits, or calibrate again."
            )
        return model

    @property
    def whole(self) -> bool:
        return self.mask.bit_count() == self.width

    @property
    def layout(self) -> Layout:
        """The contexts of the bits that are extracted from."""
        return Layout(self.mask.bit_count(), self.period, self.order)

    @property
    def watched(self) -> Layout:
        """The contexts in which drift is watched. They cover whole samples."""
        if self.whole:
            return self.layout
        by_phase = Layout(self.width, self.period)
        return by_phase if by_phase.contexts <= MAX_CONTEXTS else Layout(self.width)

    def select(self, batch: Batch) -> Batch:
        if self.whole:
            return batch
        return batch.with_values(self._selection[batch.data[: batch.count]], self.layout.width)

    @functools.cached_property
    def _selection(self) -> Values:
        values = np.arange(1 << self.width, dtype=np.uint16)
        table = np.zeros_like(values)
        for place, bit in enumerate(b for b in range(self.width) if self.mask >> b & 1):
            table |= (values >> bit & 1) << place
        return table


def parse_bits(bits: str) -> int:
    """The mask of a list such as "0-3,5"."""
    mask = 0
    for part in bits.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,2})\s*(?:-\s*([0-9]{1,2})\s*)?", part)
        if not match:
            raise InputError(
                f"cannot read bits {bits!r}. Write bit numbers and ranges, such as 0-3,5; "
                "0 is the lowest bit."
            )
        low, high = sorted((int(match[1]), int(match[2] or match[1])))
        mask |= (2 << high) - (1 << low)
    return mask
