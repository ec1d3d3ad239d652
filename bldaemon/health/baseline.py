"""What is remembered of a source: how it first looked, its faults, and how far it has strayed."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import ffi
from bldaemon.entropy import credit, innovation, spacing
from bldaemon.entropy.guessers import Spaced, best_score
from bldaemon.entropy.ledger import least
from bldaemon.health.limits import AT_REST, with_odds_times
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import Model

# A baseline is taken once, not once a window. It misleads one start in a billion.
_BASELINE_EVIDENCE = math.log(1e9)
_BISECTIONS = 40  # to 1e-12, far below the 1e-6 that a baseline of 2^24 samples can resolve

_LEVEL, _GAIN = 0.1, 0.06  # in standard deviations, and as a share: the least worth a notice
# A window's parts give the error of its figures, however their samples depend on each other.
_PARTS, _SURE = 16, 3
_GAUSSIAN = math.sqrt(math.pi / 2)  # a standard deviation, in mean distances
_LOWERED = 0.95  # of the credit


START_UP_WINDOWS = 2

Counts = NDArray[np.integer | np.floating]
Bands = NDArray[np.float64]  # the lowest and highest P(1) of each context


class History:
    """What is known against a source. It is kept apart, so that it outlives a change of plan."""

    def __init__(self) -> None:
        # A replay is known by these fingerprints of past samples, and these windows with many gaps.
        self.fingerprints, self.shredded = ffi.new("bl_memory *"), list[Spaced]()
        self.penalty = 0  # the most samples that a fault took to show, since start-up last passed

    def start_up(self, window: int) -> int:
        """How many windows must pass. A faint fault would pass fewer than those that caught it."""
        return max(START_UP_WINDOWS, self.penalty // window + 1)


@dataclass(frozen=True)
class Baseline:
    counts: NDArray[np.integer]  # zeros and ones in each watched context
    credit: float
    histogram: NDArray[np.int64]
    noise: float | None = None  # of wide samples, in steps, where calibration measured it
    noise_step: float | None = None
    noise_colour: float | None = None

    @classmethod
    def of_first_window(cls, batch: Batch, model: Model, sound: bool = False) -> "Baseline":
        histogram = np.bincount(batch.samples.values())
        if sound:  # The room may be loud just now, so ask only for more noise than dither has.
            return cls(model.watched.tally(batch), credit.SOUND_CEILING, histogram, noise=1.0)
        bound = upper_bound(histogram.max(keepdims=True), np.array([batch.count]), 1 << model.width)
        credited = credit.of_guesses(float(bound[0]))
        if not model.whole:  # only the chosen bits are held to be independent
            step = spacing.noise_step(histogram, batch.samples.values())
            noise = credit.of_noise(innovation.measure(batch, step, model.period))
            right, tries = best_score(batch.spaced(), model.width) or (1, 1)
            credited = max(credit.LEAST, least([credited, credit.of_guesses(right / tries), noise]))
        return cls(model.watched.tally(batch), credited, histogram)

    def variation(self, width: int) -> tuple[float, float]:
        """How many bits of a sample vary in their context, and the sum of their P(0) P(1)."""
        visits, product = self.counts.sum(1, dtype=float), self.counts.prod(1, dtype=float)
        samples = visits.sum() / width
        varying = max(1.0, visits[product > 0].sum() / samples)
        return varying, (product / visits.clip(1)).sum() / samples

    def turn_for(self, counts: NDArray[np.integer], period: int) -> int:
        """The phase of these counts that fits our phase 0 best: a stream may be joined anywhere."""
        if period == 1:
            return 0
        smoothed = self.counts + 0.5
        log_odds = np.log(smoothed / smoothed.sum(axis=1, keepdims=True)).reshape(period, -1)
        seen = counts.reshape(period, -1)
        # The log-likelihood of every turn at once is a circular correlation.
        spectrum = np.fft.rfft(seen, axis=0) * np.fft.rfft(log_odds, axis=0).conj()
        return int(np.fft.irfft(spectrum.sum(axis=1), period).argmax())

    def turned(self, turn: int, period: int) -> "Baseline":
        turned = np.roll(self.counts.reshape(period, -1), turn, axis=0)
        return replace(self, counts=turned.reshape(-1, 2))


def level_and_spread(histogram: NDArray[np.int64]) -> tuple[float, float]:
    """The mean, and the mean distance from it, which one stray value hardly moves."""
    values = np.arange(len(histogram))
    level = float(np.average(values, weights=histogram))
    return level, float(np.average(abs(values - level), weights=histogram)) or 1e-9


def bands_around(counts: Counts, factor: float) -> Bands:
    """For contexts whose odds may change by this factor."""
    seen = np.flatnonzero(counts.any(axis=1))
    hits = counts[seen].astype(float)
    most = with_odds_times(upper_bound(hits, hits.sum(axis=1)[:, None], 2 * len(seen)), factor)
    bands = np.tile([0.0, 1.0], (len(counts), 1))
    bands[seen] = np.column_stack((1 - most[:, 0], most[:, 1])).clip(0, 1)
    return bands


def log_ratio(count: Counts, expected: Counts) -> NDArray[np.float64]:
    """count * ln(count / expected), which is 0 where count is."""
    ratio = np.divide(count, expected, out=np.ones(count.shape), where=count > 0)
    return np.asarray(count * np.log(ratio))


def upper_bound(hits: Counts, trials: Counts, cases: int) -> NDArray[np.float64]:
    """The highest probability at which so few hits are plausible, by the Chernoff bound."""
    needed = _BASELINE_EVIDENCE + math.log(cases)
    low, high = hits / trials, np.ones(hits.shape)
    for _ in range(_BISECTIONS):
        middle = np.minimum((low + high) / 2, 1 - 2**-_BISECTIONS)
        expected = trials * middle
        evidence = log_ratio(hits, expected) + log_ratio(trials - hits, trials - expected)
        low, high = np.where(evidence < needed, (middle, high), (low, middle))
    return high


class Notices:
    """What has changed since the baseline, short of an alarm."""

    def __init__(self, baseline: Baseline, width: int) -> None:
        self.standing: dict[str, str] = {}  # by kind
        self.recent: dict[str, str] = {}  # each that has stood since its reader last cleared this
        self._baseline, self._width = baseline, width
        self._level, distance = level_and_spread(baseline.histogram)
        self._spread = _GAUSSIAN * distance
        self.share_of_ones: float | None = None  # in the latest window whose level was read
        self._seen: dict[str, bool] = {}  # in the window before
        chain = len(baseline.counts) > 1
        where = "in the model's contexts" if chain else f"from P(1) = {self._level:.3f}"
        self._bias_words = f"The bias has moved {where}."

    def post(self, kind: str, words: str | None) -> None:
        if words:
            self.standing[kind] = self.recent[kind] = words
        else:
            self.standing.pop(kind, None)

    def _set(self, kind: str, distance: float, words: str, error: float = 0) -> None:
        """At a `distance` of 1 a change is worth a notice. It goes at a half, so as not to flap."""
        stands = kind in self.standing
        seen = distance > 1 + _SURE * error or (stands and distance >= 0.5)
        self.post(kind, words if seen and (stands or self._seen.get(kind) or not error) else None)
        self._seen[kind] = seen

    def read_level(self, window: Batch) -> None:
        values = window.samples.values()[: window.count // _PARTS * _PARTS]
        ones = int(np.bitwise_count(values).sum(dtype=np.uint32))
        self.share_of_ones = ones / self._width / len(values)
        parts = values.astype(np.float32).reshape(_PARTS, -1)
        parts -= self._level
        parts /= self._spread
        means = parts.mean(axis=1)
        level, error = float(means.mean()), float(means.std()) / math.sqrt(_PARTS - 1)
        if self._width == 1:
            self._set("bias", abs(level) / _LEVEL, self._bias_words, error / _LEVEL)
            return
        words = f"The level has moved by {level:+.2f} standard deviations."
        self._set("level", abs(level) / _LEVEL, words, error / _LEVEL)
        parts -= level
        spreads = _GAUSSIAN * np.abs(parts, out=parts).mean(axis=1)
        gain, error = float(spreads.mean()) - 1, float(spreads.std()) / math.sqrt(_PARTS - 1)
        # Under two steps of noise, rounding changes the spread with the level.
        if error < _GAIN / 2 and abs(means - level).max() < 1 and self._spread >= 2:
            words = f"The gain has moved by {gain:+.0%}."
            self._set("gain", abs(gain) / _GAIN, words, error / _GAIN)

    def read_counts(self, counts: NDArray[np.integer]) -> None:
        """For bits under a model: how far their probabilities lie from the baseline's."""
        usual = self._baseline.counts + 0.5
        visits = counts.sum(axis=1, keepdims=True)
        nats = log_ratio(counts, visits * usual / usual.sum(axis=1, keepdims=True)).sum()
        beyond_chance = max(0, nats - np.count_nonzero(visits)) / visits.sum()
        # Half of a move's log odds, which costs P Q x^2 / 2 nats a bit.
        worth = self._baseline.variation(1)[1] * (math.log(AT_REST) / 2) ** 2 / 2
        self._set("bias", float(beyond_chance / worth), self._bias_words)

    def read_credit(self, shown: float) -> None:
        credited = self._baseline.credit
        words = f"The credit is lowered from {credited:.3g} to {shown:.3g} bit a sample."
        self._set("credit", (1 - shown / credited) / (1 - _LOWERED), words)
