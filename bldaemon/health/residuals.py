"""Two tests of what the model leaves unexplained, which the tests inside each context cannot see.

Those share a window among thousands of contexts, and never look from one context to another. So
they are slow to see a latched bit or an echo, and blind to one channel that leans on the next.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import lib
from bldaemon.entropy.guessers import lagged_products
from bldaemon.health.alarm import CALIBRATE, Finding
from bldaemon.health.baseline import log_ratio
from bldaemon.health.limits import Limits
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import Layout

_LONGEST, _SHORTEST = 4096, 512  # samples of each window; the longest shows a correlation of 0.2
_CAUSE = "The samples depend on each other more than the model allows"
# Just above the most that calibration lets a chain leave: 0.0005 bit a sample. The bound on these
# correlations is only approximate, and the tolerance also makes up for that.
_TOLERANCE = 0.03

# Past this many contexts one window has too few samples in each to show anything.
_SAMPLES_A_CONTEXT = 256

Rows = NDArray[np.floating]  # one for each bit of a sample


def bennett(sums: Any, variances: Any, largest: Any) -> Any:
    """-ln of Bennett's bound on a sum of terms this large at most."""
    ratio = abs(sums) * largest / variances
    return variances / largest**2 * ((1 + ratio) * np.log1p(ratio) - ratio)


def correlations_left(
    windows: list[Batch], layout: Layout, limits: Limits
) -> Iterator[list[Finding]]:
    """For each window, a gross correlation in the samples' own order that the model leaves.

    NumPy transforms several rows much faster than one, so windows of one size are taken together.
    """
    needed = limits.evidence + math.log(2 * lib.BL_SURVEY_LAG * layout.width)
    residuals = (_residuals(window, layout) for window in windows)
    for count, alike in itertools.groupby(residuals, lambda rows: rows.shape[1]):
        rows = np.array(list(alike))
        if not count:
            yield from ([] for _ in rows)
            continue
        sums = lagged_products(rows, min(lib.BL_SURVEY_LAG, count // 4))
        energy = np.vecdot(rows, rows)[..., None].astype(float)
        # This is the first test of `_beyond_tolerance`, with no tolerance. Most windows pass it.
        by_chance = (abs(sums) <= energy * math.sqrt(2 * needed / count)).all(axis=(1, 2))
        for passed, *window in zip(by_chance, rows, sums, energy, strict=True):
            yield [] if passed else list(_beyond_tolerance(layout, needed, *window))


def _residuals(window: Batch, layout: Layout) -> NDArray[np.float32]:
    if window.shredded:  # Gaps spoil up to half of the pairs, so more samples are taken.
        return layout.spaced_residuals(window.slice(0, min(window.count, 4 * _LONGEST)))
    start, count, _ = max(window.segments(), key=lambda segment: segment[1])
    if count < _SHORTEST:  # Only the end of an input is so short, and it never leaves.
        return np.empty((layout.width, 0), np.float32)
    return layout.residuals(window.slice(start, min(count, _LONGEST)).samples.values())


def _beyond_tolerance(
    layout: Layout, needed: float, rows: Rows, sums: Rows, energy: Rows
) -> Iterator[Finding]:
    count, lags = rows.shape[1], sums.shape[1]
    # Fitting each phase on its few samples makes those a period apart lean against each other.
    tolerance = np.full(lags, _TOLERANCE)
    tolerance[layout.period - 1 :: layout.period] += 2 * layout.period / count
    beyond = np.maximum(abs(sums) - tolerance * energy, 0)
    plain = energy**2 / count + 1e-9
    if not (beyond**2 > 2 * needed * plain).any():  # never below Bennett's exponent
        return
    rows = rows.astype(float)
    # A chain's large residuals come in clusters, which widens the spread.
    variances = np.maximum(plain, lagged_products(np.square(rows), lags))
    evidence = bennett(beyond, variances, np.square(rows).max(axis=1, keepdims=True) + 1e-9)
    bit, lag = np.unravel_index(evidence.argmax(), evidence.shape)
    if evidence[bit, lag] > needed:
        correlation = sums[bit, lag] / energy[bit, 0]
        expected = f"the model to leave a correlation within ±{_TOLERANCE}, give or take chance"
        seen = f"correlation {correlation:+.3f} at lag {lag + 1}"
        yield Finding("context", _CAUSE, expected, seen, CALIBRATE, correlation=correlation)


class LongerContext:
    """Whether one more sample of context explains what the model does not.

    The model is fitted to each window apart, so a move between windows explains nothing.
    """

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._longer, self._limits = layout._replace(order=layout.order + 1), limits
        # At each scale: the counts in the longer contexts, and those that the model expects. Each
        # has a row of zeros and a row of ones, since NumPy is slow to sum along a short last axis.
        self._sums = np.zeros((lib.BL_SCALES, 2, 2, self._longer.contexts))
        self._windows = 0

    def check(self, window: Batch) -> Iterator[Finding]:
        longer = self._longer
        self._sums[0, 0] = longer.tally(window).T
        # The oldest sample is the top digit of a context's history.
        counts, fitted = self._sums[0].reshape(2, 2, longer.period, 1 << longer.width, -1)
        merged = counts.sum(axis=2, keepdims=True)
        chances = merged / np.maximum(merged[0] + merged[1], 1)
        np.multiply(counts[0] + counts[1], chances, out=fitted)
        self._windows += 1
        for scale, sums in enumerate(self._sums):
            if self._windows % (windows := lib.BL_SCALE_STEP**scale):
                break
            bits = windows * self._limits.window * longer.width
            if bits >= longer.contexts * _SAMPLES_A_CONTEXT and (gain := self._explained(*sums)):
                expected = "one more sample of context to explain nothing"
                seen = f"it explain {gain:.4f} bit a sample"
                yield Finding("context", _CAUSE, expected, seen, CALIBRATE, windows)
            else:  # As in health/monitor.c, a span that has failed does not count again.
                self._sums[scale + 1 : scale + 2] += sums
            sums[:] = 0

    def _explained(self, counts: NDArray[np.float64], fitted: NDArray[np.float64]) -> float | None:
        """Bits a sample, where that is past both the tolerance and chance.

        The Krichevsky-Trofimov mixture over the longer contexts comes within 2 sqrt(n) of each
        one's best fit. Its ratio to the true chain is a martingale, and the model's best fit is
        at least as likely as the true chain.
        """
        limits, visits = self._limits, counts[0] + counts[1]
        gain, samples = log_ratio(counts, fitted).sum(), visits.sum() / self._longer.width
        cost = np.log(2 * np.sqrt(visits[visits > 0])).sum()
        tolerated = limits.residual_tolerance * math.log(2) + limits.correlation_tolerance**2 / 2
        failed = gain - cost - tolerated * samples > limits.evidence + math.log(lib.BL_SCALES)
        return float(gain / samples / math.log(2)) if failed else None
