"""Finds a start that is unlike the rest of a capture: a supply that settles, or stale data."""

import numpy as np
from numpy.typing import NDArray

from bldaemon.calibration.capture import FEWEST_SAMPLES, Capture
from bldaemon.samples.pieces import PIECE, pieces
from bldaemon.samples.raw import Values

_SIZES = tuple(8**power for power in range(2, 7))  # short parts show a gross start, long a faint
_FEWEST_PARTS = 16  # in the later half, which shows what is usual
_DEVIATIONS = 6  # a steady source's first part is so far out once in 40,000, at worst


def left_out(capture: Capture) -> Capture:
    """The capture without its warm-up. If cutting a loud start refines the grid, it looks again."""
    while count := length(capture.values):
        grid, capture = capture.request.grid, capture.after(count)
        if not (grid and capture.request.grid and capture.request.grid.step < grid.step / 1.5):
            break
    return capture


def length(values: Values) -> int:
    """How many samples to leave out. It is twice what stands out, as a transient has a tail."""
    found = _end_of_silence(values)
    for size in _SIZES:
        if len(values) < 2 * _FEWEST_PARTS * size:
            break
        parts = values[: len(values) // size * size].reshape(-1, size)
        some = pieces(len(parts), size=max(1, PIECE // size))
        for figures in np.hstack([_figures(parts[each]) for each in some]):
            early, late = np.array_split(figures, 2)
            usual = max(_DEVIATIONS * late.std(), np.ptp(late))
            if abs(early[-len(early) // 3 :].mean() - late.mean()) > usual / 2:
                continue  # it has not settled by the middle, though one part may look as if it had
            odd = np.append(abs(early - late.mean()) > usual, False)
            found = max(found, size * int(odd.argmin()))
    # A transient that lasts longer than this is drift, and is left for the tests to judge.
    most = min(len(values) // 2, len(values) - FEWEST_SAMPLES)
    return min(2 * found, most) if 3 * found <= 2 * most else 0


def _end_of_silence(values: Values) -> int:
    """The end of an opening run of equal samples that is far longer than any later one, or 0."""
    early, late = (_runs(part[:PIECE]) for part in np.split(values, [len(values) // 3]))
    if late.max() > _SIZES[1]:  # Where the rest stands still for long too, a run says little.
        return 0
    ends = early.cumsum()
    stands_out = (early > max(_SIZES[0] // 2, 4 * late.max())) & (ends - early < _SIZES[0])
    return int(max(ends[stands_out], default=0))


def _runs(values: Values) -> NDArray[np.intp]:
    return np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))


def _figures(parts: Values) -> NDArray[np.float32]:
    """The level, spread and roughness of each part."""
    rows = parts.astype(np.float32)
    return np.array([rows.mean(axis=1), rows.std(axis=1), abs(np.diff(rows)).mean(axis=1)])
