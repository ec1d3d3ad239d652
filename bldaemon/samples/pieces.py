"""Long arrays, a piece at a time: numpy's temporaries take up to 8 bytes a sample each."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

PIECE = 2**16  # elements; a few temporaries then fit a cache of 1 MB, and each call is worth making


def pieces(stop: int, start: int = 0, size: int = PIECE) -> Iterator[slice]:
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def histogram(values: NDArray[np.integer], least: int = 0) -> NDArray[np.int64]:
    """As np.bincount, with at least `least` counts."""
    counts = np.zeros(max(least, int(values.max()) + 1 if len(values) else 0), np.int64)
    for piece in pieces(len(values)):
        counts += np.bincount(values[piece], minlength=len(counts))
    return counts


def within_one_step(values: NDArray[np.integer]) -> bool:
    """Of one level, as dither is. One sample in 1,000 may be a click."""
    return bool(np.convolve(histogram(values), np.ones(3)).max() >= 0.999 * len(values))
