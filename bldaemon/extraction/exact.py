"""The exact extractors, each of which runs a kernel so that nothing crosses a gap."""

import functools
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import lib
from bldaemon._native.binding import spans_pointer
from bldaemon.common.choices import MAX_BLOCK, Method
from bldaemon.extraction.kernels import PIECE, Automaton, Kernel, Recycler
from bldaemon.extraction.sampler import Sampler
from bldaemon.samples.batches import Batch, SampleQueue
from bldaemon.samples.model import PLAIN, Model


class Extractor(Protocol):
    """Returns uniform bytes; the sampler returns its values, as native uint32."""

    @property
    def waiting(self) -> int:
        """Samples held for a block that is not yet full."""

    @property
    def lacking(self) -> int:
        """Samples until it is full."""

    def feed(self, batch: Batch) -> bytes: ...

    def cut(self) -> bytes:
        """No sample follows on from the last: give what can be had from those that wait."""


def default_block(width: int) -> int:
    """The largest power of two of samples that holds at most MAX_BLOCK bits."""
    return MAX_BLOCK >> (width - 1).bit_length()


def block_size(model: Model, method: Method, asked: int | None) -> int:
    """In samples. Contexts need long blocks, and independent bits gain nothing past one piece."""
    block = asked or default_block(model.layout.width)
    return min(block, PIECE) if method == "recycle" and model.layout == PLAIN else block


def exact_extractor(
    model: Model,
    method: Method,
    modulus: int | None = None,
    block: int | None = None,
    alphabet: int | None = None,
) -> Extractor:
    layout = model.layout
    block = block_size(model, method, block)
    if method == "recycle":
        return BlockExtractor(model, Recycler(), block)
    if method == "automaton":
        if layout == PLAIN:
            return StreamExtractor(model, Automaton())
        return BlockExtractor(model, Automaton(), block)
    assert method == "sampler" and modulus is not None
    if layout.period == 1 and layout.order == 0:
        symbols = alphabet if alphabet and model.whole else 1 << layout.width
        return StreamExtractor(model, Sampler(modulus, symbols))
    return BlockExtractor(model, Sampler(modulus, 2), block)


class Walker(Protocol):
    def restart(self) -> None: ...

    def run(self, batch: Batch, start: int, count: int) -> bytes: ...


class StreamExtractor:
    """Walks on independent samples, with no blocks."""

    waiting, lacking = 0, 1

    def __init__(self, model: Model, walker: Walker) -> None:
        self._model, self._walker = model, walker

    def feed(self, batch: Batch) -> bytes:
        batch = self._model.select(batch)
        parts = []
        for start, count, _ in batch.segments():
            if start or batch.gaps[:1] == (0,):
                self._walker.restart()
            parts.append(self._walker.run(batch, start, count))
        return b"".join(parts)

    def cut(self) -> bytes:
        self._walker.restart()
        return b""


class BlockExtractor:
    """A fresh extractor on each context of each block. A gap ends a block early."""

    def __init__(self, model: Model, kernel: Kernel, block: int) -> None:
        self._model, self._kernel, self._block = model, kernel, block
        self._queue = SampleQueue(model.layout.width)

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def lacking(self) -> int:
        return self._block - self.waiting

    def feed(self, batch: Batch) -> bytes:
        batch = self._model.select(batch)
        if self.waiting or batch.count % self._block:  # else it need not be copied
            self._queue.append(batch)
            batch = self._queue.take(self.waiting // self._block * self._block)
        return self._extract(batch)

    def cut(self) -> bytes:
        return self._extract(self._queue.take(self.waiting))

    def _extract(self, batch: Batch) -> bytes:
        count, layout = batch.count, self._model.layout
        if count == 0:
            return b""
        blocks = _blocks(count, self._block, batch.gaps)
        if layout == PLAIN:
            return self._kernel.each(batch.data.view(np.uint8), blocks)
        parts = []
        for start, size in blocks.tolist():
            # Any phase will do: inside one block it only renames the contexts.
            bits, spans = layout.split(batch, (start, size, 0))
            lib.bl_context_drop_last(spans_pointer(spans), len(spans))
            parts.append(self._kernel.each(bits, spans))
        return b"".join(parts)


@functools.lru_cache(maxsize=4)  # a fast source asks for the same ones again and again
def _blocks(count: int, block: int, gaps: tuple[int, ...]) -> NDArray[np.uint64]:
    """Each one's start and size."""
    edges = np.array(sorted({*range(0, count, block), *gaps, count}), np.uint64)
    return np.column_stack((edges[:-1], np.diff(edges)))
