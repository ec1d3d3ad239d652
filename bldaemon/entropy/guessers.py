"""Guessers for what SP 800-90B's predictors miss: a long period, a far echo, hum, a counter.

Each learns on the first half of some samples, and is scored on the second. No guesser can be right
more often than the likeliest value's probability, whatever else the source does. A guess is neither
learnt nor scored if a sample that it needs was lost, so gaps do not pass for surprises.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bldaemon._native._core import lib
from bldaemon.samples.batches import LOST

_TAPS = 16  # follows several tones at once
_HISTORY_BITS = 6  # each history then comes 64 times in the half that is learnt on
GUESSERS = 4
# A guesser must be able to try this share of the samples. With 16 taps that holds until 1 line in 8
# is lost, and the decoders refuse more than 1 in 20.
_FEWEST_TRIES = 1 / 8

Spaced = NDArray[np.int64]  # as `Batch.spaced` gives them


def best_score(values: Spaced, width: int, taps: int = _TAPS) -> tuple[int, int] | None:
    """The best guesser's right guesses and tries. None if gaps leave any guesser too few."""
    half, times, order = len(values) // 2, np.arange(len(values)), _HISTORY_BITS // width
    # How many samples in a row, up to and including each, were not lost.
    run = times - np.maximum.accumulate(np.where(values == LOST, times, -1))
    if np.mean(run > taps) < _FEWEST_TRIES or not (run[:half] > taps).any():
        return None
    lag, invert = best_echo(values[:half], width)
    guesses = (
        (values[half - lag : -lag] ^ invert, (run[half:] > 0) & (run[half - lag : -lag] > 0)),
        (_by_line(values, half, taps, run[taps:half] > taps), run[half:] > taps),
        (_by_step(values, half, width, run[1:half] > 1), run[half:] > 1),
        (_by_table(values.clip(0), half, width, run[order:half] > order), run[half:] > order),
    )
    scores = [(int((tried & (g == values[half:])).sum()), int(tried.sum())) for g, tried in guesses]
    return max(scores, key=lambda s: s[0] / s[1]) if all(tries for _, tries in scores) else None


def best_echo(values: Spaced, width: int) -> tuple[int, bool]:
    """The lag at which a sample is best guessed from an earlier one, and whether to invert that."""
    known, lags = values != LOST, min(lib.BL_SURVEY_LAG, len(values) // 2)
    products = lagged_products(known * (values - values[known].mean()), lags)
    lag = 1 + int((abs(products) if width == 1 else products).argmax())
    return lag, bool(width == 1 and products[lag - 1] < 0)


def _by_line(values: Spaced, half: int, length: int, whole: NDArray[np.bool_]) -> Any:
    """Linear prediction, which follows hum and slow swings. `whole` marks the rows with no gap."""
    mean = values[length:half][whole].mean()
    taps = fitted_taps(sliding_window_view(values[:half] - mean, length + 1)[whole])
    return np.rint(np.correlate(values[half - length : -1] - mean, taps) + mean)


def _by_step(values: Spaced, half: int, width: int, whole: NDArray[np.bool_]) -> Any:
    """The commonest step, for a counter: its wraps throw a linear predictor off."""
    step = np.bincount(np.diff(values[:half])[whole] % (1 << width)).argmax()
    return (values[half - 1 : -1] + step) % (1 << width)


def _by_table(values: Spaced, half: int, width: int, whole: NDArray[np.bool_]) -> Any:
    """The commonest successor of the same history, for narrow samples; else the commonest value."""
    order = _HISTORY_BITS // width
    later, split = values[order:], half - order
    states = np.zeros_like(later)
    for start in range(order):
        states = states << width | values[start : start + len(later)]
    cells = (states[:split] << width | later[:split])[whole]
    counts = np.bincount(cells, minlength=1 << width * (order + 1))
    return counts.reshape(-1, 1 << width).argmax(axis=1)[states[split:]]


def fitted_taps(rows: NDArray[np.floating]) -> NDArray[np.floating]:
    """The weights by which the rest of each row best predicts its last value, by least squares."""
    products = rows.T @ rows
    return np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0]


def lagged_products(rows: NDArray[np.floating], lags: int) -> NDArray[np.floating]:
    """For each row, the sums of products at lags 1 to `lags`, in the rows' own precision."""
    length = -(-(rows.shape[-1] + lags) // 256) * 256
    # numpy takes several rows at once only if it need not pad them, and its default norm would
    # work in doubles.
    padded = np.zeros((*rows.shape[:-1], length), rows.dtype)
    padded[..., : rows.shape[-1]] = rows
    spectrum = np.fft.rfft(padded, norm="forward")
    spectrum *= spectrum.conj()
    return np.asarray(np.fft.irfft(spectrum, length)[..., 1 : lags + 1] * length**2)
