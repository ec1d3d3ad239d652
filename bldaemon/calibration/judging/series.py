"""Tests on one series of residuals, which has no memory, rhythm or drift if the model is right.

A residual is what was seen less what its context predicts. Each test yields its findings with
their evidence: -ln of a bound on the chance of so large a result, after paying for its search.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bldaemon.calibration.judging import products
from bldaemon.calibration.judging.counting import chi_square_evidence
from bldaemon.calibration.judging.transform import Reader, Series, Transform, transform
from bldaemon.health.residuals import bennett
from bldaemon.samples.pieces import pieces

MAX_PERIOD = 4096  # twice the largest USB or DMA buffer in common use
SLOW = 4096  # samples; change over longer spans than this is drift, and not dependence
_EPOCHS = 64  # so few means, taken out, bend no lag by a tenth of its standard deviation
_CROSS_LAGS = 8  # at which each series is also tried against every other
# A sum is near enough to normal once it holds this many typical events. A rare bit has few.
_EVENTS_A_SUM, _EVENTS_A_SERIES = 50, 1000
_BLOCK = 4**3  # samples in the shortest block; every longer one, and an epoch, is made of these
_FOLDED = 2**21  # lags summed by period at once: 8 MB, to spread the cost of a call for each period
_BITS_A_VARIANCE = 1 / (2 * math.log(2))  # for a small share of the variance explained


@dataclass(frozen=True)
class Departure:
    kind: Literal["context", "lag", "period", "hum", "drift", "output"]
    words: str
    bits: float  # a sample, that it would explain
    evidence: float
    size: int = 0  # the lag or the period


def _search_cost(size: Any) -> Any:
    """Shares of 1 / (n (n + 1)) add up to 1, and leave most for the small lags and periods."""
    return np.log(size * (size + 1.0))


class Residuals:
    """The series is never kept: `read` works out the piece that is wanted."""

    def __init__(self, read: Reader, count: int) -> None:
        self.read, self.count = read, count
        self.energy = self.largest = self._fourth_powers = 0.0
        sums = []
        for series in map(read, pieces(count)):
            squares = np.square(series, dtype=float)
            self.energy += float(squares.sum())
            self._fourth_powers += float(squares @ squares)
            self.largest = max(self.largest, float(abs(series).max()))
            sums.append(np.add.reduceat(series, np.arange(0, len(series), _BLOCK), dtype=float))
        self._block_sums = np.concatenate(sums)
        self.events = self.energy / self.largest**2 if self.energy else 0.0
        self._epoch = max(4 * SLOW, 4 ** round(math.log(max(1, count / _EPOCHS), 4)))
        starts = np.arange(0, count, self._epoch)
        means = np.add.reduceat(self._block_sums, starts // _BLOCK) / np.diff(starts, append=count)
        # For each block, the mean of its epoch.
        self._levels = means.astype(np.float32).repeat(self._epoch // _BLOCK)

    def departures(self, needed: float) -> Iterator[Departure]:
        whole, found = transform(self._detrended, self.count, SLOW), []
        if self.events >= _EVENTS_A_SERIES:
            found = [self._period(whole.lagged), self._hum(whole), *self._blocks()]
        suspects = list(self._suspects(whole.lagged, needed))
        del whole  # the test of lags may need its room for another
        yield from self._lags(suspects, needed)
        yield from (each for each in found if each.evidence > needed)

    def best_period(self) -> Departure | None:
        if self.events < _EVENTS_A_SERIES:
            return None
        return self._period(transform(self._detrended, self.count, SLOW).lagged)

    def _detrended(self, piece: slice) -> Series:
        """Less its mean in each epoch, or slow drift would pass for a memory or a rhythm."""
        series = self.read(piece)
        levels = self._levels[piece.start // _BLOCK : -(-piece.stop // _BLOCK)].repeat(_BLOCK)
        return series - levels[: len(series)]

    def _suspects(self, lagged: Series, needed: float) -> Iterator[tuple[int, Series]]:
        """The first lag and the sums of each piece in which some lag is worth a look."""
        for piece in pieces(self.count // 2, start=1):
            if len(self._beyond_normal(piece.start, lagged[piece], needed)):
                yield piece.start, lagged[piece].copy()

    def _beyond_normal(self, first: int, sums: Series, needed: float) -> NDArray[np.intp]:
        """The normal exponent is never below Bennett's, and no lag costs less than the first."""
        least = 2 * self.energy**2 / self.count * (needed + _search_cost(first))
        return np.flatnonzero(np.square(sums) > least)

    def _lags(self, suspects: list[tuple[int, Series]], needed: float) -> Iterator[Departure]:
        if not suspects:
            return
        # A chain's large residuals come in clusters, which widens the spread.
        clustered = transform(lambda at: np.square(self.read(at)), self.count, SLOW).lagged
        explained, strongest, worst, lag = 0.0, needed, 0.0, 0
        for first, nearby in suspects:
            places = self._beyond_normal(first, nearby, needed)
            lags, sums = first + places, nearby[places].astype(float)
            variances = np.maximum(self.energy**2 / self.count, clustered[lags])
            evidence = bennett(sums, variances, self.largest**2) - _search_cost(lags) - math.log(2)
            correlations = sums / self.energy * (evidence > needed)
            explained += float(np.square(correlations).sum())
            strongest = max(strongest, float(evidence.max()))
            if abs(correlations[best := abs(correlations).argmax()]) > abs(worst):
                worst, lag = float(correlations[best]), int(lags[best])
        if lag:
            words = f"a correlation of {worst:+.4f} at lag {lag:,}"
            yield Departure("lag", words, explained * _BITS_A_VARIANCE, strongest, lag)

    def _period(self, lagged: Series) -> Departure:
        """The sums by phase have a chi-square, which the lags at multiples of the period give."""
        periods = np.arange(2, min(MAX_PERIOD, int(self.events / _EVENTS_A_SUM)) + 1)
        repeats = np.zeros(len(periods))
        for piece in pieces(len(lagged), start=1, size=_FOLDED):
            near = lagged[piece].copy()
            repeats += [near[-piece.start % p :: p].sum(dtype=float) for p in periods.tolist()]
        statistics = np.maximum(periods * (1 + 2 * repeats / self.energy), periods)
        evidence = chi_square_evidence(statistics, periods) - _search_cost(periods)
        best = int(evidence.argmax())
        period = int(periods[best])
        bits = float(statistics[best] - period) / self.count * _BITS_A_VARIANCE
        words = f"a pattern with a period of {period:,} samples"
        return Departure("period", words, bits, float(evidence[best]), period)

    def _hum(self, whole: Transform) -> Departure:
        """One frequency, such as the mains', whose period need be no whole number of samples."""
        height = whole.peak.power / self.energy
        words = f"an oscillation with a period of {whole.peak.period:,.2f} samples"
        bits = 2 * height / self.count * _BITS_A_VARIANCE
        return Departure("hum", words, bits, height - math.log(whole.frequencies))

    def _blocks(self) -> Iterator[Departure]:
        """Many faint correlations, as of flicker noise, add up in the sums over blocks."""
        kurtosis = self.count * self._fourth_powers / self.energy**2 - 3
        sizes = [_BLOCK * 4**power for power in range(10) if 4 * _BLOCK * 4**power <= self.count]
        detrended = self._block_sums - _BLOCK * self._levels[: len(self._block_sums)]
        for size in sizes:
            if self.events * size / self.count < _EVENTS_A_SUM:
                continue
            blocks = self.count // size
            short, means = self._block_sums, 1
            if size < SLOW:
                short, means = detrended, math.ceil(self.count / self._epoch)
            sums = short[: blocks * size // _BLOCK].reshape(blocks, -1).sum(axis=1)
            spread = float(sums.var(ddof=means)) * self.count / (size * self.energy)
            freedom = (blocks - means) / (1 + max(0, kurtosis) / (2 * size))
            yield Departure(
                "drift" if size >= SLOW and spread > 1 else "lag",
                f"the mean of {size:,} samples varying {spread:.3g} times as much as chance allows",
                abs(spread - 1) / size * _BITS_A_VARIANCE,
                float(chi_square_evidence(spread * freedom, freedom)) - math.log(2 * len(sizes)),
            )


def cross_departures(all_series: list[Residuals], needed: float) -> Iterator[Departure]:
    """One bit of a sample leaning on another bit of an earlier one."""
    if len(all_series) < 2:
        return

    def rows(piece: slice) -> Series:
        return np.stack([each.read(piece) for each in all_series])

    count = all_series[0].count
    lagged = products.at_short_lags(rows, count, _CROSS_LAGS)
    clustered = products.at_short_lags(lambda piece: np.square(rows(piece)), count, _CROSS_LAGS)
    energies, largest = np.array([(each.energy, each.largest) for each in all_series]).T
    plain = np.outer(energies, energies) / count
    for lag in range(1, _CROSS_LAGS + 1):
        sums, variances = lagged[lag], np.maximum(plain, clustered[lag])
        evidence = bennett(sums, variances, np.outer(largest, largest))
        evidence -= _search_cost(lag) + math.log(2 * sums.size)
        if evidence.max() > needed:
            correlation = float((sums / np.sqrt(plain * count)).flat[evidence.argmax()])
            words = f"a correlation of {correlation:+.4f} at lag {lag} between bits of the samples"
            yield Departure("lag", words, correlation**2 * _BITS_A_VARIANCE, evidence.max(), lag)
