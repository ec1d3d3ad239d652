"""Two tests of what the model leaves unexplained, which the tests inside each context cannot see.

Those share a window among thousands of contexts, and never look from one context to another. So
they are slow to see a latched bit or an echo, and blind to one channel that leans on the next.
"""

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


def bennett(sums: Any, variances: Any, largest: Any) -> Any:
    """-ln of Bennett's bound on a sum of terms this large at most."""
    ratio = abs(sums) * largest / variances
    return variances / largest**2 * ((1 + ratio) * np.log1p(ratio) - ratio)


def correlation_left(window: Batch, layout: Layout, limits: Limits) -> Iterator[Finding]:
    """A gross correlation, in the samples' own order, that the model does not account for."""
    run = window.longest_run()
    needed = limits.evidence + math.log(2 * lib.BL_SURVEY_LAG * layout.width)
    if window.shredded:  # Gaps spoil up to half of the pairs, so more samples are taken.
        rows = layout.spaced_residuals(window.slice(0, min(window.count, 4 * _LONGEST)))
    elif run.count >= _SHORTEST:  # Only the end of an input is shorter, and it never leaves.
        rows = layout.residuals(run.slice(0, min(run.count, _LONGEST)).samples.values())
    else:
        return
    count = rows.shape[1]
    lags = min(lib.BL_SURVEY_LAG, count // 4)
    sums, energy = lagged_products(rows, lags), np.vecdot(rows, rows)[:, None].astype(float)
    by_chance = energy * math.sqrt(2 * needed / count)
    if (abs(sums).max(axis=1, keepdims=True) <= by_chance).all():
        return  # as below, before any tolerance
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
        # At each scale: the counts in the longer contexts, and those that the model expects.
        self._sums = np.zeros((lib.BL_SCALES, 2, self._longer.contexts, 2))
        self._windows = 0

    def check(self, window: Batch) -> Iterator[Finding]:
        longer = self._longer
        # The oldest sample is the top digit of a context's history.
        counts, fitted = self._sums[0].reshape(2, longer.period, 1 << longer.width, -1, 2)
        counts[:] = longer.tally(window).reshape(counts.shape)
        merged = counts.sum(axis=1, keepdims=True)
        np.multiply(_visits(counts), merged / np.maximum(_visits(merged), 1), out=fitted)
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
        limits, visits = self._limits, _visits(counts)[:, 0]
        gain, samples = log_ratio(counts, fitted).sum(), visits.sum() / self._longer.width
        cost = np.log(2 * np.sqrt(visits[visits > 0])).sum()
        tolerated = limits.residual_tolerance * math.log(2) + limits.correlation_tolerance**2 / 2
        failed = gain - cost - tolerated * samples > limits.evidence + math.log(lib.BL_SCALES)
        return float(gain / samples / math.log(2)) if failed else None


def _visits(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Zeros and ones together, in the place of each. NumPy's `sum` is slow on so short an axis."""
    return np.asarray(counts @ np.ones((2, 2)))
