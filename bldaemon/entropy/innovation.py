"""The noise in wide samples: what the best linear predictor leaves of them, in steps of their grid.

For any spectrum, that predictor's error variance is the exponential of the mean log spectrum
(Kolmogorov and Szegő). Tones add nothing to that mean, but a finite frame smears each over some
bins. So each narrow band counts by its median, which passes over them.

Where gaps leave no frame whole, joining the pieces would turn each jump into noise. A short
predictor is then fitted by least squares, on the rows of samples that have no gap.
"""

import functools
import itertools
import math
import statistics
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bldaemon.entropy.guessers import best_echo, fitted_taps
from bldaemon.entropy.spacing import padding
from bldaemon.samples.batches import LOST, Batch
from bldaemon.samples.pieces import PIECE, pieces
from bldaemon.samples.raw import Values

# Samples in one spectrum. The longest gives the noise to 2.5%, and the shortest to 5%.
_LONGEST_FRAME, _SHORTEST_FRAME = 4096, 1024
SHARPEST_FRAME = 2**16
_BAND = 64  # bins; a tone covers 8
_MOST_CHANNELS = 8
# The predictor for sharp-edged signals: its samples and most rounds of fitting, and how many times
# less than their spread it must leave.
_EDGE_SAMPLES, _EDGE_ROUNDS, _EDGE_GAIN = 4096, 8, 8
# The predictor for gaps: its choices of taps, the fewest rows for a tap, and the rows in a frame,
# which give the noise to 3%. With 1 line in 25 lost, 7% of the rows of 64 taps are whole.
_GAP_TAPS, _ROWS_A_TAP, _GAP_FRAME = (64, 32, 16), 4, 512
_GAP_EXCESS = 1.05  # It was seen to read so much higher than the spectrum, under slow hum.
# Taps, and a factor on what they leave. The few leave a fifth more than the best predictor. The
# many cancel hum, but come and go where edges are close, and would then pass for a fade.
_EDGE_TAPS = {16: 1 / 1.2, 64: 2.0}
_SHORTEST_ROUND = 2**6  # values; the guessers' tables follow a counter with fewer
_MISSED = 16  # a counter's ends stay unseen by this many times its values' spacing once in 500,000
_ROUNDING = 1 / 12  # the variance that rounding to whole steps adds
# Where the predictor leaves more of the spread than this, it has found little. The histogram and
# the other estimators then see all that there is, whatever the shape of the noise.
_FLAT = 0.75


class Channel(NamedTuple):
    """Standard deviations, rounding included."""

    quietest: float  # of any frame
    flat: bool

    def before_rounding(self, factor: float) -> float:
        """The noise, if the true innovation is `factor` times what was measured."""
        left = self.quietest * factor
        # Under half a step, rounding adds its share only if a signal sweeps across the steps.
        return max(math.sqrt(max(0.0, left**2 - _ROUNDING)), 0.87 * left * self.flat)


# The samples seen as one channel, and as several that take turns: one of those may fade alone.
Views = list[list[Channel]]


def measure(
    batch: Batch, step: float, period: int, longer: Batch | None = None, colour: float = 1
) -> Views:
    """`longer` is the batch with the samples before it, in which tones stand out more sharply.

    `colour` is the source's own, if it is known. There is no view if gaps leave too little.
    """
    views = []
    for turns in (1, period if 1 < period <= _MOST_CHANNELS else 2):
        view = []
        for turn in range(turns if turns == 1 or batch.count >= turns * _SHORTEST_FRAME else 0):
            runs, recent = (_runs(each, step, turn, turns) for each in (batch, longer or batch))
            channel = _channel(runs, recent, step, turns == 1, colour)
            if _wraps(_last(recent, _SHORTEST_FRAME)):
                modulus = _modulus(np.concatenate(recent), step)
                runs, recent = ([_steps(run, modulus) for run in each] for each in (runs, recent))
                unwrapped = _channel(runs, recent, step, turns == 1, colour)
                channel = Channel(min(channel.quietest, unwrapped.quietest), flat=False)
            view.append(channel)
        if not view or max(view).quietest == math.inf:
            break
        views.append(view)
    if views and batch.broken and not views[0][0].flat:
        parts, all_over = batch.split(2 * _LONGEST_FRAME), batch.shredded
        echoes = (_from_an_echo(part, step) for part in parts if all_over or part.shredded)
        views[0] = [Channel(min([views[0][0].quietest, *echoes]), flat=False)]
    return views


def colour_of(batch: Batch, step: float, usual: float | None = None) -> float:
    """The innovation, over what is read of it between many gaps. Below 1, tones pass for noise.

    If gaps already hide the innovation, it is taken to be the `usual` noise, or else what is read.
    """
    head = batch.slice(0, min(batch.count, SHARPEST_FRAME))
    cut = head if head.shredded else head.losing_every(_GAP_FRAME // 2)
    views = (measure(each, step, 1, colour=_GAP_EXCESS) for each in (head, cut))
    whole, read = (view[0][0].quietest if view else 0 for view in views)
    whole = max(read, math.sqrt((usual or 0) ** 2 + _ROUNDING)) if head.shredded else whole
    return max(0.001, round(whole / read, 3)) if read and whole else 1.0


def _channel(
    runs: list[Values], recent: list[Values], step: float, alone: bool, colour: float
) -> Channel:
    """It is infinite if it cannot be measured. The `recent` runs reach further back."""
    longest, frame, quietest = max(map(len, runs)), 0, math.inf
    # A spectrum needs a run that stands for the whole, or is long enough to show its smear.
    if longest >= max(_SHORTEST_FRAME, min(sum(map(len, runs)) / 2, 4 * _LONGEST_FRAME)):
        frames = _framed(runs, frame := min(_LONGEST_FRAME, 1 << longest.bit_length() - 1))
        noise = left = _innovations(frames)
        spreads = np.sqrt(np.vecdot(frames, frames) / frame)
        # No frame holds the samples in a burst of gaps, and the noise may fade just there.
        if sum(map(len, short := [run for run in runs if len(run) < frame])) >= _LONGEST_FRAME:
            if not (taps := _taps_for(short)):
                return Channel(math.inf, flat=False)
            quietest = float(_between_gaps(short, taps, colour / _GAP_EXCESS)[0].min()) / step
    elif taps := _taps_for(runs):
        noise, left, spreads = _between_gaps(runs, taps, colour / _GAP_EXCESS)
    else:
        return Channel(math.inf, flat=False)
    flat = statistics.median(left.tolist()) >= _FLAT * statistics.median(spreads.tolist())
    smear = 1.0 if flat or not frame else _smear(max(recent, key=len), frame)
    edges = [_between_edges(runs, step, taps) for taps in _EDGE_TAPS if alone and not flat]
    return Channel(min(float(noise.min()) / smear / step, *edges, quietest), flat)


def _from_an_echo(piece: Batch, step: float) -> float:
    """Hum with more tones than a short predictor can cancel still repeats. So put the taps around
    its echo. They bring their own noise with them, in proportion to their squares."""
    values, reach = piece.spaced() >> padding(step), min(_EDGE_TAPS) // 2
    # A signal's steps repeat as it does, and are much less like their neighbours.
    steps = np.where(np.minimum(values[1:], values[:-1]) == LOST, LOST, np.diff(values) + 2**16)
    if len(values) < _SHORTEST_FRAME or (lag := best_echo(steps, piece.width)[0]) <= reach:
        return math.inf
    earlier = sliding_window_view(values, 2 * reach)[: len(values) - lag - reach]
    rows = np.column_stack((np.ones(len(earlier)), earlier, values[lag + reach :]))
    if len(rows := rows[(rows != LOST).all(axis=1)]) < _ROWS_A_TAP * 2 * reach:
        return math.inf
    weights = np.r_[fitted_taps(rows), -1]
    left = np.linalg.norm(rows @ weights) / math.sqrt(len(rows) - len(weights))
    return float(left / np.linalg.norm(weights[1:])) * (1 << padding(step)) / step / _GAP_EXCESS


def _taps_for(runs: list[Values]) -> int:
    return next((taps for taps in _GAP_TAPS if _count(runs, taps) >= _ROWS_A_TAP * taps), 0)


def _count(runs: list[Values], taps: int) -> int:
    return sum(max(0, len(run) - taps) for run in runs)


def _latest(runs: list[Values], taps: int, rows: int) -> list[Values]:
    """The fewest of the last runs that hold so many rows, or all of them."""
    counts = itertools.accumulate(max(0, len(run) - taps) for run in reversed(runs))
    return runs[-next((n for n, count in enumerate(counts, 1) if count >= rows), 0) :]


def _last(runs: list[Values], count: int) -> Values:
    return np.concatenate([run[-count:] for run in runs])[-count:]


def _between_gaps(runs: list[Values], taps: int, colour: float) -> NDArray[np.float64]:
    """Three rows, with a figure for each frame: the innovation, what is left, and the spread.

    So few taps cannot tell crowded tones from a band of noise, and then leave up to three times the
    innovation. The median of the predictor's spectrum passes over both. That is the floor, and the
    colour says how much of the rest was noise when the source was seen without gaps.
    """
    read: list[tuple[float, ...]] = []
    size = max(_GAP_FRAME, _LONGEST_FRAME * _count(runs, taps) // sum(map(len, runs)))
    # Frames are cut from the latest back, and a rest that is too short for one is left.
    while _count(latest := _latest(runs, taps, size), taps) >= (size if read else 1):
        runs, frame = runs[: -len(latest)], _rows(latest, taps)
        weights = np.r_[fitted_taps(frame), -1]
        left = float(np.linalg.norm(frame @ weights)) / math.sqrt(len(frame) - taps - 1)
        gain = float(np.median(abs(np.fft.rfft(weights[1:], 16 * taps))))
        read.append((left * min(1, colour / gain), left, frame[:, -1].std()))
    return np.array(read).T


def _rows(runs: list[Values], taps: int) -> NDArray[np.float64]:
    """Each sample that follows so many with no gap, after a constant and those samples."""
    windows = [sliding_window_view(run, taps + 1) for run in runs if len(run) > taps]
    rows = np.concatenate([np.empty((0, taps + 1)), *windows])
    return np.column_stack((np.ones(len(rows)), rows - rows[:1, :1]))


def _wraps(values: Values) -> bool:
    """Whether these go round as a counter does. Its wraps fill the spectrum and are no noise, so
    its steps are measured too: they hold all that it does."""
    if len(values) < 2 or (span := int(np.ptp(values))) < _SHORTEST_ROUND:
        return False
    plain = np.diff(values.astype(np.float32))
    plain -= np.sort(plain)[len(plain) // 2]
    wraps = np.rint(plain / span)
    # A spike or a jump between two levels spans the range too, but it comes back.
    if abs(wraps.sum()) < max(2, abs(wraps).sum() / 2):
        return False
    # Nor does it fill the range, as a counter does: the middle half of its values spans a half.
    if np.ptp(np.quantile(values, [0.25, 0.75])) < span / 4:
        return False
    # For independent samples the ratio of these variances is a half or more.
    return bool((plain - span * wraps).var() < plain.var() / 4)


def _modulus(values: Values, step: float) -> int:
    """The span of the values, or the power of two that it misses only by chance."""
    span = int(np.ptp(values))
    power = 1 << span.bit_length()
    return power if power - span <= step + _MISSED * power / len(values) else span + round(step)


def _steps(values: Values, modulus: int) -> Values:
    """As many as the values, with the first two in the middle of the range."""
    steps = np.diff(np.r_[0, values.astype(np.int32)])
    steps[:1] = steps[:2][-1:]
    return np.asarray((steps - steps[:1] + modulus // 2) % modulus, np.uint16)


def quietest_noise(views: Views) -> float:
    return min((channel.before_rounding(1) for view in views for channel in view), default=math.inf)


def _runs(batch: Batch, step: float, turn: int, turns: int) -> list[Values]:
    runs, size = batch.runs(turn, turns), 1 << padding(step)
    return [run - run % size for run in runs] if size > 1 else runs


def _framed(runs: list[Values], frame: int) -> NDArray[np.float32]:
    """Each less its own mean."""
    whole = np.concatenate([run[: len(run) // frame * frame] for run in runs]).reshape(-1, frame)
    means = whole.sum(axis=1, keepdims=True, dtype=np.uint32) / frame
    frames = whole.astype(np.float32)
    frames -= means.astype(np.float32)
    return frames


def _innovations(frames: NDArray[np.float32]) -> NDArray[np.float32]:
    length = frames.shape[1]
    if len(frames) > (most := max(1, PIECE // length)):
        return np.concatenate([_innovations(frames[some]) for some in pieces(len(frames), 0, most)])
    # With its default norm, numpy would work in doubles.
    spectrum = np.fft.rfft(frames * (length * _taper(length)), norm="forward")[:, 1:]
    sizes = np.abs(spectrum).reshape(len(frames), -1, _BAND)
    sizes.view(np.int32).sort(axis=2)  # Positive floats sort as their bits do, which is faster.
    # The power in a bin is exponential, so its median is ln 2 of its mean.
    medians = (sizes[:, :, _BAND // 2 - 1] ** 2 + sizes[:, :, _BAND // 2] ** 2) / math.log(4)
    return np.asarray(np.exp(np.log(medians + 1e-12).mean(axis=1) / 2), np.float32)


def _smear(values: Values, frame: int) -> float:
    """By how much short frames read high, where tones crowd too closely for the medians."""
    length = min(SHARPEST_FRAME, 1 << max(1, len(values)).bit_length() - 1)
    if length < 4 * frame:
        return 1.0
    # A spike hides the smear of its own stretch, so take two if there are two.
    ends = range(len(values), length - 1, -length)[:2]
    return max(1.0, *(_short_over_sharp(values[end - length : end], frame) for end in ends))


def _short_over_sharp(values: Values, frame: int) -> float:
    """Both must weigh each sample alike, or a spike or a fade would pass for smear. So the short
    frames overlap, and cover the middle half, which has 99% of the long taper's energy."""
    length, hop = len(values), frame // 4
    starts = range((length // 2 - frame) // 2, (3 * length // 2 - frame) // 2 + 1, hop)
    short = _innovations(_framed([values[start : start + frame] for start in starts], frame))
    weights = np.square(_taper(length)[np.array(starts) + frame // 2])
    sharp = _innovations(_framed([values], length))[0]
    return math.sqrt(np.average(np.square(short), weights=weights)) / float(sharp)


def _between_edges(runs: list[Values], step: float, taps: int) -> float:
    """Sharp edges fill the whole spectrum, however little noise lies between them, and a sample
    that is lost unseen makes one in hum. So predict in time, and leave the edges out. It is
    infinite where there are none, or too many."""
    quartiles = np.quantile(_last(runs, _EDGE_SAMPLES), [0.25, 0.75])
    if (spread := float(np.ptp(quartiles)) / step) < 2 * _EDGE_GAIN:
        return math.inf
    runs = [run[-_EDGE_SAMPLES:] for run in _latest(runs, taps, _EDGE_SAMPLES)]
    rows = _rows(runs, taps)[-_EDGE_SAMPLES:] / step
    # The first rows after a gap may have an edge among their taps that no row has predicted.
    ages = np.concatenate([np.arange(len(run) - taps) for run in runs])[-_EDGE_SAMPLES:]
    kept, left = np.ones(len(rows), bool), math.inf
    for _ in range(_EDGE_ROUNDS):
        if (learnt := kept & (ages >= taps)).sum() < _ROWS_A_TAP * taps:
            break
        errors = abs(rows @ np.r_[fitted_taps(rows[learnt]), -1])
        rms = math.sqrt(np.square(errors[learnt]).mean())
        # Gaussian noise is never so far out. The samples after an edge have it among their taps.
        edges = kept & (errors > 8 * np.median(errors[kept]) + 1)
        kept &= np.convolve(edges, np.ones(taps + 1))[: len(rows)] == 0
        left = min(left, rms) if 1 / 4 <= kept.mean() < 1 else left
        if not edges.any():
            break
    return left * _EDGE_TAPS[taps] if _EDGE_GAIN * left < spread else math.inf


@functools.cache
def _taper(frame: int) -> NDArray[np.float32]:
    """Blackman and Harris's four terms, with unit energy. A tone leaks 92 dB down."""
    angles = 2 * np.pi * np.arange(frame) / frame
    terms = (0.35875, -0.48829, 0.14128, -0.01168)
    taper = np.sum([term * np.cos(k * angles) for k, term in enumerate(terms)], axis=0)
    return np.asarray(taper / np.linalg.norm(taper), np.float32)
