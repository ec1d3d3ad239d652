"""Whether a source with no model is still as hard to guess as its credit says.

Each guesser learns on the first half of some samples, and is scored on the second. No guesser can
be right more often than the likeliest value's probability, whatever else the source does.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bldaemon._native._core import lib
from bldaemon.batches import Batch
from bldaemon.health.alarm import CHECK_DEVICE, Finding
from bldaemon.health.baseline import log_ratio
from bldaemon.health.limits import Limits, with_odds_times
from bldaemon.health.residuals import lagged_products, states_of, stretches
from bldaemon.model import Layout

_LONGEST = 8192  # samples of each window: enough to show a rise of 0.06 in the share guessed
_TAPS = 16  # follows several tones at once
_HISTORY_BITS = 6  # each history then comes 64 times in the half that is learnt on
_GUESSERS = 3
# The odds of a right guess may grow by this. That costs at most a fifth of the min-entropy, which
# is the margin in a digest.
_ODDS = 1.25


def best_score(values: NDArray[Any], width: int) -> tuple[int, int]:
    """The most right guesses, and the number of tries."""
    values = values.astype(np.int64)
    half = len(values) // 2
    guesses = (
        _by_echo(values, half, width),
        _by_line(values, half),
        _by_table(values, half, width),
    )
    return max(int(np.count_nonzero(g == values[half:])) for g in guesses), len(values) - half


def _by_echo(values: NDArray[Any], half: int, width: int) -> Any:
    learnt = values[:half]
    products = lagged_products(learnt - learnt.mean(), min(lib.BL_SURVEY_LAG, half // 2))
    lag = 1 + int((abs(products) if width == 1 else products).argmax())
    return values[half - lag : -lag] ^ (width == 1 and products[lag - 1] < 0)


def _by_line(values: NDArray[Any], half: int) -> Any:
    """Linear prediction, which follows hum and slow swings."""
    mean = values[:half].mean()
    rows = sliding_window_view(values - mean, _TAPS + 1)
    learnt = np.ascontiguousarray(rows[: half - _TAPS])
    products = learnt.T @ learnt
    taps = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0]
    return np.rint(np.correlate(values[half - _TAPS : -1] - mean, taps) + mean)


def _by_table(values: NDArray[Any], half: int, width: int) -> Any:
    """The commonest successor of the same history, for narrow samples; else the commonest value."""
    order = _HISTORY_BITS // width
    states, later = states_of(values, Layout(width, 1, order)), values[order:]
    split = half - order
    counts = np.bincount(
        states[:split] << width | later[:split], minlength=1 << width * (order + 1)
    )
    return counts.reshape(-1, 1 << width).argmax(axis=1)[states[split:]]


class Predictability:
    def __init__(self, likeliest: float, limits: Limits) -> None:
        self._likeliest, self._limits = likeliest, limits
        self._most = with_odds_times(likeliest, _ODDS)

    def check(self, batch: Batch) -> Iterator[Finding]:
        for at, values in stretches(batch, self._limits.window, _LONGEST):
            right, tries = best_score(values, batch.width)
            allowed = tries * np.array([self._most, 1 - self._most])
            evidence = log_ratio(np.array([right, tries - right]), allowed).sum()
            if right > allowed[0] and evidence > self._limits.evidence + math.log(_GUESSERS):
                yield Finding(
                    "guessing",
                    at,
                    "The samples have become easier to guess than their credit allows",
                    f"at most {self._likeliest:.1%} to be guessed",
                    f"{right / tries:.1%}",
                    f"{CHECK_DEVICE} Look for oscillation or hum. If it is sound, calibrate again.",
                )
                return
