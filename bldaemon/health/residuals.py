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
from bldaemon.health.limits import AT_REST, Limits
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import Layout
from bldaemon.samples.raw import Values

_LONGEST, _SHORTEST = 4096, 512  # samples of each window; the longest shows a correlation of 0.2
_CAUSE = "The samples depend on each other more than the model allows"
_TOLERANCE = 0.03  # just above the most that calibration lets a chain leave: 0.0005 bit a sample

# Past this many contexts one window has too few samples in each to show anything.
_SAMPLES_A_CONTEXT = 256


def bennett(sums: Any, variances: Any, largest: Any) -> Any:
    """-ln of Bennett's bound on a sum of terms this large at most."""
    ratio = abs(sums) * largest / variances
    return variances / largest**2 * ((1 + ratio) * np.log1p(ratio) - ratio)


def stretches(batch: Batch, window: int, longest: int) -> Iterator[tuple[int, Values]]:
    """For each window, its last sample's place, and the head of its longest run without a gap."""
    for index, piece in enumerate(batch.split(window)):
        start, count, _ = max(piece.segments(), key=lambda segment: segment[1])
        if count >= _SHORTEST:
            values = piece.slice(start, min(count, longest)).samples.values()
            yield index * window + piece.count - 1, values


class ResidualCorrelation:
    """A gross correlation, in the samples' own order, that the model does not account for."""

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._layout, self._limits = layout, limits
        self._needed = limits.evidence + math.log(2 * lib.BL_SURVEY_LAG * layout.width)

    def check(self, batch: Batch) -> Iterator[Finding]:
        for at, values in stretches(batch, self._limits.window, _LONGEST):
            if seen := self._worst(values):
                expected = (
                    f"the model to leave a correlation within ±{_TOLERANCE}, give or take chance"
                )
                yield Finding("context", at, _CAUSE, expected, seen, CALIBRATE)
                return

    def _worst(self, values: Values) -> str | None:
        layout = self._layout
        rows = layout.residuals(values)
        count = rows.shape[1]
        lags = min(lib.BL_SURVEY_LAG, count // 4)
        sums, energy = lagged_products(rows, lags), np.vecdot(rows, rows)[:, None].astype(float)
        by_chance = energy * math.sqrt(2 * self._needed / count)
        if (abs(sums).max(axis=1, keepdims=True) <= by_chance).all():
            return None  # as below, before any tolerance
        # Fitting each phase on its few samples makes those a period apart lean against each other.
        tolerance = np.full(lags, _TOLERANCE)
        tolerance[layout.period - 1 :: layout.period] += 2 * layout.period / count
        beyond = np.maximum(abs(sums) - tolerance * energy, 0)
        plain = energy**2 / count + 1e-9
        if not (beyond**2 > 2 * self._needed * plain).any():  # never below Bennett's exponent
            return None
        rows = rows.astype(float)
        # A chain's large residuals come in clusters, which widens the spread.
        variances = np.maximum(plain, lagged_products(np.square(rows), lags))
        evidence = bennett(beyond, variances, np.square(rows).max(axis=1, keepdims=True) + 1e-9)
        bit, lag = np.unravel_index(evidence.argmax(), evidence.shape)
        if evidence[bit, lag] <= self._needed:
            return None
        return f"correlation {sums[bit, lag] / energy[bit, 0]:+.3f} at lag {lag + 1}"


class LongerContext:
    """Whether one more sample of context explains what the model does not."""

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._longer, self._limits = layout._replace(order=layout.order + 1), limits
        self._sums = np.zeros((lib.BL_SCALES, self._longer.contexts, 2))
        self._windows = 0

    def check(self, batch: Batch) -> Iterator[Finding]:
        window = self._limits.window
        for index, piece in enumerate(batch.split(window)):
            self._sums[0] += self._longer.tally(piece)
            self._windows += 1
            for scale, counts in enumerate(self._sums):
                windows = lib.BL_SCALE_STEP**scale
                if self._windows % windows:
                    break
                enough = windows * window * self._longer.width >= len(counts) * _SAMPLES_A_CONTEXT
                if enough and (explained := self._explained(counts, windows)):
                    at = index * window + piece.count - 1
                    expected = "one more sample of context to explain nothing"
                    seen = f"it explain {explained:.4f} bit a sample"
                    yield Finding("context", at, _CAUSE, expected, seen, CALIBRATE, windows)
                    return
                self._sums[scale + 1 : scale + 2] += counts
                counts[:] = 0

    def _explained(self, counts: NDArray[np.float64], windows: int) -> float | None:
        """Bits a sample, where that is past both the tolerance and chance.

        The Krichevsky-Trofimov mixture over the longer contexts comes within 2 sqrt(n) of each
        one's best fit. Its ratio to the true chain is a martingale, and the model's best fit is
        at least as likely as the true chain.
        """
        longer, limits = self._longer, self._limits
        # The oldest sample is the top digit of a context's history.
        table = counts.reshape(longer.period, 1 << longer.width, -1, 2)
        visits, merged = table.sum(axis=3, keepdims=True), table.sum(axis=1, keepdims=True)
        fitted = merged / np.maximum(merged.sum(axis=3, keepdims=True), 1)
        gain = float(log_ratio(table, visits * fitted).sum())
        cost = float(np.log(2 * np.sqrt(visits[visits > 0])).sum())
        samples = float(visits.sum()) / longer.width
        tolerated = limits.residual_tolerance * math.log(2) + limits.correlation_tolerance**2 / 2
        if windows > 1:  # a source at rest may differ between windows, which looks like memory
            tolerated += longer.width * (math.log(AT_REST) ** 2 / 4) ** 2 / 2
        if gain - cost - tolerated * samples > limits.evidence + math.log(lib.BL_SCALES):
            return gain / samples / math.log(2)
        return None
