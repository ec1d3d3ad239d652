"""Samples of a known width, with the places where some were lost, in the C core's layout."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import bit_buffer, pointer
from bldaemon.samples.raw import MOST_GAPS_IN_A_ROW, Samples, Values

LOST = -1  # stands in `Batch.spaced` for a sample that a gap took
_LONG_RUN = 2**14  # samples: the most that any test needs without a gap
_SCATTER = 2_654_435_761  # Knuth's multiplier, a prime near 2^32 over the golden ratio


@dataclass(frozen=True)
class Batch:
    """`data` is a bit string for width 1, and one uint16 a sample otherwise."""

    data: Values
    count: int
    width: int
    # In order. A gap at i comes just before sample i, and is listed once for each sample it took.
    gaps: tuple[int, ...] = ()
    since_gap: int = 0  # samples between the latest earlier gap and the first of these

    @classmethod
    def of(cls, samples: Samples, width: int) -> Batch:
        """Every sample must be below 2**width."""
        if width > 1:
            return cls(np.ascontiguousarray(samples.values(), np.uint16), samples.count, width)
        packed = samples if samples.packed else Samples.from_bits(samples.data)
        return cls(np.ascontiguousarray(packed.data), samples.count, width)

    @property
    def samples(self) -> Samples:
        if self.width == 1:
            return Samples(self.data, self.count, packed=True)
        return Samples.from_values(self.data[: self.count])

    def with_values(self, values: Values, width: int) -> Batch:
        """Other values in the same places."""
        return replace(self, data=Batch.of(Samples.from_values(values), width).data, width=width)

    def segments(self) -> Iterator[tuple[int, int, int]]:
        """(start, count, samples since the last gap) for each stretch without a gap."""
        since_gap = self.since_gap
        for start, end in itertools.pairwise((0, *self.gaps, self.count)):
            if end > start:
                yield start, end - start, since_gap
            since_gap = 0

    @property
    def broken(self) -> bool:
        """Whether a gap lies between any two of its samples."""
        return bool(self.gaps and self.gaps[-1])

    def longest_run(self) -> Batch:
        start, count, _ = max(self.segments(), key=lambda segment: segment[1])
        return self.slice(start, count)

    @property
    def shredded(self) -> bool:
        """Whether gaps come so often that no run between them can stand for the whole."""
        return self.broken and self.longest_run().count < min(_LONG_RUN, self.count // 2)

    def places(self) -> NDArray[np.int64]:
        """When each sample came, if each gap took one.

        That is a guess, since a damaged line may have been two. It lets a test find an echo at its
        true lag, and no exact method rests on it.
        """
        lost = np.bincount(np.array(self.gaps, int), minlength=self.count)[: self.count]
        return np.asarray(np.arange(self.count) + lost.cumsum())

    def runs(self, turn: int, turns: int) -> list[Values]:
        """The samples between gaps, of one of so many channels that take turns."""
        values, places = self.samples.values(), self.places() if self.broken else [0]
        return [
            values[start + (turn - places[start]) % turns : start + count : turns]
            for start, count, _ in self.segments()
        ]

    def spaced(self) -> NDArray[np.int64]:
        """The samples in their `places`, with LOST between."""
        if not self.broken:
            return self.samples.values().astype(np.int64)
        places = self.places()
        spaced = np.full(places[-1] + 1, LOST)
        spaced[places] = self.samples.values()
        return spaced

    def losing_every(self, period: int) -> Batch:
        """As if one sample had been lost after each `period`, and none elsewhere."""
        values = np.delete(self.samples.values(), slice(period, None, period + 1))
        kept = Batch.of(Samples.from_values(values), self.width)
        return replace(kept, gaps=tuple(range(period, kept.count, period)))

    def filled(self) -> Batch:
        """The samples in their `places`, with a copy of some far one for each that was lost.

        Independent samples stay so, and any test for them can run as if nothing had been lost.
        """
        if not self.broken:
            return self
        values = self.spaced()[: 2 * self.count]  # With more lost, no gauge can judge it anyway.
        lost = np.flatnonzero(values == LOST)
        values[lost] = self.samples.values()[(lost * _SCATTER >> 16) % self.count]
        return Batch.of(Samples.from_values(values.astype(np.uint16)), self.width)

    def slice(self, start: int, count: int) -> Batch:
        first = bisect.bisect_left(self.gaps, start)
        last = bisect.bisect_left(self.gaps, start + count)
        gaps = tuple([gap - start for gap in self.gaps[first:last]])
        since_gap = start - self.gaps[first - 1] if first else self.since_gap + start
        if self.width > 1:
            data = self.data[start : start + count]
        elif start % 8 == 0:
            data = self.data[start // 8 : (start + count + 7) // 8]
        else:
            data = bit_buffer(count)
            _copy_bits(data, 0, self.data, start, count)
        return Batch(data, count, self.width, gaps, since_gap)

    def split(self, size: int) -> Iterator[Batch]:
        for start in range(0, self.count, size):
            yield self.slice(start, min(size, self.count - start))


def _copy_bits(target: Values, at: int, origin: Values, start: int, count: int) -> None:
    view = pointer(target)
    lib.bl_append_bits(ffi.new("bl_bits *", (view, at)), pointer(origin), (start, count))


class SampleQueue:
    """Samples that wait for a whole window or block. Batches taken from it stay valid."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._data = self._allocate(0)
        self._start = self._end = self._capacity = self._since_gap = 0
        self._gaps: list[int] = []  # counted from the start of `_data`

    def __len__(self) -> int:
        return self._end - self._start

    def append(self, batch: Batch) -> None:
        if self._end + batch.count > self._capacity:
            self._move(batch.count)
        for gap in batch.gaps:
            self.mark_gap(ahead=gap)
        self._write(batch)

    @property
    def has_gaps(self) -> bool:
        return bool(self._gaps)

    def mark_gap(self, ahead: int = 0) -> None:
        if self._gaps[-MOST_GAPS_IN_A_ROW:].count(self._end + ahead) < MOST_GAPS_IN_A_ROW:
            self._gaps.append(self._end + ahead)

    def mark_gap_at_head(self) -> None:
        if self._gaps[:1] != [self._start]:
            self._gaps.insert(0, self._start)

    def peek(self, offset: int, count: int) -> Batch:
        since_gap = self._since_gap - self._start
        whole = Batch(self._data, self._end, self._width, tuple(self._gaps), since_gap)
        return whole.slice(self._start + offset, count)

    def take(self, count: int) -> Batch:
        batch = self.peek(0, count)
        self._start += count
        self._since_gap = count - batch.gaps[-1] if batch.gaps else self._since_gap + count
        del self._gaps[: len(batch.gaps)]
        return batch

    def _allocate(self, capacity: int) -> Values:
        return bit_buffer(capacity) if self._width == 1 else np.empty(capacity, np.uint16)

    def _move(self, extra: int) -> None:
        waiting = self.peek(0, len(self))
        self._gaps = [gap - self._start for gap in self._gaps]
        # Room for twice what waits keeps a trickle of small appends linear.
        self._capacity = 2 * waiting.count + extra
        self._data = self._allocate(self._capacity)
        self._start = self._end = 0
        self._write(waiting)

    def _write(self, batch: Batch) -> None:
        if self._width == 1:
            _copy_bits(self._data, self._end, batch.data, 0, batch.count)
        else:
            self._data[self._end : self._end + batch.count] = batch.data[: batch.count]
        self._end += batch.count
