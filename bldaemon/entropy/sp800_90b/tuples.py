"""Sections 6.3.5 and 6.3.6, the t-tuple and longest repeated substring estimates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._estimators import ffi, lib
from bldaemon.entropy.sp800_90b.bounds import entropy, upper_bound
from bldaemon.samples.pieces import PIECE, pieces

_COMMON = 35  # occurrences from which the standard trusts a tuple's frequency
# A dead source repeats at as many lengths as it has samples, and counting takes 20 bytes a length.
# So the lengths are counted in up to 4 bands. One takes 5 bytes a sample, which is about what the
# suffix sort has just freed. Each further band would cost another pass.
_BANDS = 4


class Repeat(NamedTuple):
    """The longest stretch that occurs twice, and its two starts in order.

    The two may overlap. If no sample repeats, all three are 0.
    """

    length: int = 0
    first: int = 0
    second: int = 0


class TupleCounts(NamedTuple):
    """For each of some lengths: the commonest tuple's count, and the pairs of equal tuples."""

    lengths: NDArray[np.float64]
    commonest: NDArray[np.uint32]
    equal_pairs: NDArray[np.uint64]


def shared_prefixes(values: NDArray[Any]) -> tuple[NDArray[np.int32], Repeat]:
    """For the suffixes in sorted order, the length of the prefix that each shares with the next."""
    if len(values) < 2:
        return np.zeros(len(values), np.int32), Repeat()
    count, alphabet = len(values), int(values.max()) + 1
    arrays = [np.empty(size, np.int32) for size in (count, count, max(alphabet, count // 2))]
    samples = np.ascontiguousarray(values, np.uint8 if alphabet <= 256 else np.uint16)
    views = (ffi.from_buffer("int32_t[]", array) for array in arrays)
    lib.est_sort_suffixes(*views, ffi.from_buffer(samples), count, alphabet)
    order, shared, _ = arrays
    longest = Repeat()
    for piece in pieces(count):  # the lengths take the place of the order, to save a third array
        common = shared.take(order[piece])
        if (length := int(common.max())) > longest.length:
            best = piece.start + int(common.argmax())
            longest = Repeat(length, *sorted(order[best : best + 2].tolist()))
        order[piece] = common
    return order, longest


def longest_repeat(values: NDArray[Any]) -> Repeat:
    return shared_prefixes(values)[1]


def tuple_counts(common: NDArray[np.int32], longest: int) -> Iterator[TupleCounts]:
    """For each length from 1 to `longest`, in order. Each item is valid until the next is taken."""
    band = min(longest, max(PIECE, len(common) // _BANDS)) + 1
    commonest, equal_pairs = np.empty(band + 1, np.uint32), np.empty(band + 1, np.uint64)
    stack = np.empty(2 * (band + 1), np.uint32)
    for shorter in range(0, longest, band):
        count = min(band, longest - shorter)
        lib.est_tuple_counts(
            ffi.from_buffer("uint32_t[]", commonest),
            ffi.from_buffer("uint64_t[]", equal_pairs),
            ffi.from_buffer("uint32_t[]", stack),
            ffi.from_buffer("int32_t[]", common),
            len(common),
            shorter,
            count,
        )
        for at in pieces(count + 1, 1):
            lengths = np.arange(shorter + at.start, shorter + at.stop, dtype=np.float64)
            yield TupleCounts(lengths, commonest[at], equal_pairs[at])


def t_tuple_and_lrs(values: NDArray[Any]) -> tuple[float | None, float | None, Repeat]:
    """The t-tuple estimate takes the lengths at which some tuple is common, and LRS the rest."""
    common, repeat = shared_prefixes(values)
    t_tuple, lrs = list[float](), list[float]()  # the highest chance of a symbol, in each piece
    for lengths, commonest, pairs in tuple_counts(common, repeat.length):
        places, t = len(values) + 1 - lengths, np.count_nonzero(commonest >= _COMMON)
        if t:
            t_tuple.append(((commonest[:t] / places[:t]) ** (1 / lengths[:t])).max())
        if t < len(lengths):
            chances = 2 * pairs[t:] / (places[t:] * (places[t:] - 1))
            lrs.append((chances ** (1 / lengths[t:])).max())

    def estimate(chances: list[float]) -> float | None:
        return entropy(upper_bound(min(float(max(chances)), 1), len(values))) if chances else None

    return estimate(t_tuple), estimate(lrs), repeat
