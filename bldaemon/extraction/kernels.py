"""The two exact kernels whose output is bits."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import (
    BEST_PATH,
    automaton,
    bit_buffer,
    mirrored,
    pointer,
    spans_pointer,
)
from bldaemon.batches import Batch

# Measured from 64 to 1,024: the yield peaks here, and larger leaves are only a little faster.
# The output depends on it, so it stays as it is.
RECYCLE_LEAF = 128


class Kernel(Protocol):
    def each(self, bits: NDArray[np.uint8], spans: NDArray[np.uint64]) -> bytes:
        """Extract afresh from each (start, count) of a bit string."""


class _BitOutput:
    """Turns what a C writer made into bytes, first bit on top, and keeps the odd bits."""

    def __init__(self) -> None:
        self._odd_bits = self._odd_count = 0

    def open(self, most_bits: int) -> Any:
        self._buffer = bit_buffer(most_bits + self._odd_count)
        self._buffer[0] = self._odd_bits
        self._view = pointer(self._buffer)
        return ffi.new("bl_bits *", (self._view, self._odd_count))

    def close(self, written: Any) -> bytes:
        whole, self._odd_count = divmod(written.count, 8)
        self._odd_bits = int(self._buffer[whole])
        return mirrored(self._buffer[:whole]).tobytes()


class Automaton:
    """Algorithm 6, on a stream or on spans."""

    def __init__(self, path: int = BEST_PATH) -> None:
        self._tables = automaton(path)
        self._walk = ffi.new("bl_walk *")
        self._output = _BitOutput()

    def restart(self) -> None:
        self._walk[0] = (0, 0)

    def run(self, batch: Batch, start: int, count: int) -> bytes:
        out = self._output.open(count // 2 + 1)
        lib.bl_automaton_run(out, self._walk, self._tables, pointer(batch.data), (start, count))
        return self._output.close(out)

    def each(self, bits: NDArray[np.uint8], spans: NDArray[np.uint64]) -> bytes:
        out = self._output.open(4 * len(bits))
        lib.bl_automaton_each(out, self._tables, pointer(bits), spans_pointer(spans), len(spans))
        return self._output.close(out)


class Recycler:
    """Peres's iteration and Elias's ranking, with each span as a block."""

    def __init__(self, path: int = BEST_PATH, leaf: int = RECYCLE_LEAF) -> None:
        self._tables = ffi.new("bl_recycler *")
        lib.bl_recycler_init(self._tables, leaf, path)
        self._output = _BitOutput()

    def each(self, bits: NDArray[np.uint8], spans: NDArray[np.uint64]) -> bytes:
        scratch = np.empty(lib.bl_recycle_scratch_size(int(spans[:, 1].max(initial=0))), np.uint8)
        out = self._output.open(8 * len(bits))
        lib.bl_recycle_each(
            out, pointer(scratch), self._tables, pointer(bits), spans_pointer(spans), len(spans)
        )
        return self._output.close(out)


def literal_automaton(batch: Batch) -> bytes:
    """Algorithm 6 as the paper prints it: slow, and the specification of `Automaton`."""
    output = _BitOutput()
    # The list of branch points grows with the walk. Start small, as most walks are short.
    capacity = 1024
    while True:
        out, branches = output.open(batch.count // 2), ffi.new("bl_point[]", capacity)
        if lib.bl_literal_run(out, branches, capacity, pointer(batch.data), batch.count) == 0:
            return output.close(out)
        capacity *= 16
