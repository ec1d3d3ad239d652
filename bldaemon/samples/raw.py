"""Raw samples as they travel from a decoder to the C core."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bldaemon._native.binding import mirrored

Values = NDArray[np.uint8 | np.uint16]

# A damaged line gives a gap for each sample that it should have held. Only so many are counted in
# one place, a usual line of bits, so that a source of nothing but gaps cannot fill the memory.
MOST_GAPS_IN_A_ROW = 64
# One line or sample may be damaged for so many good ones. The tests still find rows with no gap.
GOOD_PER_DAMAGED = 20


class Gap(enum.Enum):
    """Samples were lost here. No walk, context or phase may run across the place."""

    ALIGNED = enum.auto()  # whole rounds or frames were lost: the next sample has phase 0
    UNALIGNED = enum.auto()  # an unknown number were lost


@dataclass(frozen=True)
class Samples:
    """A stretch of consecutive samples.

    When `packed`, `data` is uint8 and sample i is bit i % 8 of byte i // 8, counted from the low
    bit; bits past `count` mean nothing. Otherwise `data` holds one uint8 or uint16 a sample.
    """

    data: Values
    count: int
    packed: bool

    @classmethod
    def from_values(cls, values: Values) -> "Samples":
        """One uint8 or uint16 a sample."""
        return cls(values, len(values), packed=False)

    @classmethod
    def from_bits(cls, bits: Values | NDArray[np.bool_]) -> "Samples":
        """Pack an array of zeros and ones."""
        return cls(np.packbits(bits, bitorder="little"), len(bits), packed=True)

    @classmethod
    def from_lsb_first(cls, raw: bytes) -> "Samples":
        """Eight samples a byte, the first in the low bit."""
        return cls(np.frombuffer(raw, np.uint8), 8 * len(raw), packed=True)

    @classmethod
    def from_msb_first(cls, raw: bytes) -> "Samples":
        """Eight samples a byte, the first in the top bit."""
        return cls(mirrored(np.frombuffer(raw, np.uint8)), 8 * len(raw), packed=True)

    def part(self, which: slice) -> "Samples":
        values = self.values()[which]
        return self.from_bits(values) if self.packed else self.from_values(values)

    def values(self) -> Values:
        """One array element a sample."""
        if self.packed:
            return np.unpackbits(self.data.view(np.uint8), count=self.count, bitorder="little")
        return self.data


@dataclass(frozen=True)
class Numbers:
    """Readings that are not yet samples: negative, large or fractional ones. See grid.py."""

    data: NDArray[np.integer | np.floating]
    stored: bool = False  # in binary, and not printed

    @property
    def count(self) -> int:
        return len(self.data)

    def part(self, which: slice) -> "Numbers":
        return Numbers(self.data[which], self.stored)

    def values(self) -> NDArray[np.integer | np.floating]:
        return self.data

    def reals(self) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):  # A number that overflows is on no grid anyway.
            return self.data.astype(float)


Event = Samples | Numbers | Gap


def count_of(events: Iterable[Event]) -> int:
    return sum(event.count for event in events if not isinstance(event, Gap))


def without_first(count: int, events: list[Event]) -> tuple[list[Event], int]:
    """The events after their first `count` samples, and how many are still to be left out."""
    kept: list[Event] = []
    for event in events:
        if not count:
            kept.append(event)
        elif not isinstance(event, Gap):
            kept += [event.part(slice(count, None))] if event.count > count else []
            count = max(0, count - event.count)
    return kept, count
