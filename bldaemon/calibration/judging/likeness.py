"""Finds a capture that repeats another, as an SRAM's power-ups do. No test of one sees that.

Each capture is whitened: what its own past predicts, such as its level and its hum, is taken out.
Two unrelated captures then correlate about as little at one shift as at any other. If one shift
stands out, the source has a pattern that survives a restart. An attacker may know that pattern, so
only what differs from it is credited.

Samples are looked at both as numbers and as bits. A converter's pattern shows in the numbers, at
any gain, and a memory's in the bits.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bldaemon.calibration.capture import Capture
from bldaemon.entropy import credit
from bldaemon.samples.batches import LOST

# Samples from the start of each capture, and of all together, which take some 300 MB.
_MOST_OF_EACH, _MOST_IN_ALL = 2**20, 2**24
# A likeness of the starts alone is lost in a long search, so there are these shorter ones too.
_SHORT_SEARCHES = (2**10, 2**14, 2**18)
_EVIDENCE = 50  # -ln of the chance at one shift. The largest search has e^23 shifts in all.
_CLIP = 3  # standard deviations, so that a click in each capture cannot pass for a pattern
# A match must be this many times as strong as the correlation at any distant shift. _EVIDENCE takes
# 10 standard deviations, and chance alone reaches about 5.
_PEAK_RATIO = 2
_SPECTRUM_CAP = 3  # times the median of a spectrum, which noise passes at one frequency in 500
_SHORTEST_STRETCH = 64  # samples. A digest can spare a shorter one even if it holds nothing.
_TAPS, _FITTED = 16, 2**15  # A predictor takes two taps for a tone, and is fitted on these samples.
_FRAMES, _SHORTEST_FRAME = 16, 32  # With so many frames, noise reads a sixteenth low in power.

Rows = NDArray[np.float32]  # a series, or one in each row, with nan for a lost sample


class Likeness(NamedTuple):
    credit: float
    original: str
    copy: str
    correlation: float
    ends_by: int | None  # the sample of the input, if perhaps only the starts are alike


class _Match(NamedTuple):
    correlation: float
    original: int
    copy: int
    shift: int  # Sample i of the copy goes with sample i + shift of the original.
    length: int  # of the search that found it


class _Stretch(NamedTuple):
    bits: float  # that a sample holds there
    length: int
    end: int

    @property
    def credit(self) -> float:
        """As with a run of equal samples, a digest can spare something for one short stretch."""
        return self.bits + credit.of_longest_run(self.length)


def compared(captures: Sequence[Capture]) -> int:
    """How many samples of each are looked at."""
    return min(_MOST_OF_EACH, _MOST_IN_ALL // len(captures), max(map(len, captures)))


def closest(captures: Sequence[Capture], credited: float, step: float) -> Likeness | None:
    """The likeness that leaves least of the credit. `step` is the converter's, in these samples."""
    count, width = compared(captures), captures[0].width
    heads = [_head(capture, count) for capture in captures]
    found = []
    for match in _matches(heads, width):
        skipped = max(0, -match.shift)
        theirs, ours = heads[match.original][max(0, match.shift) :], heads[match.copy][skipped:]
        pair = np.array([theirs[: len(ours)], ours[: len(theirs)]])
        stretches = list(_stretches(pair, width, credited, step))
        worst, whole = min(stretches, key=lambda each: each.credit), stretches[-1]
        least, ends_by = worst.credit, None
        if whole.bits > max(2 * least, credited / 2):
            # They match only in places. They may have fallen out of step, and be alike throughout.
            # That cannot be measured, so by policy all get half of what the worst place holds.
            least = worst.bits / 2
            if 4 * worst.end <= whole.end:
                ends_by = captures[0].skipped + abs(match.shift) + 2 * worst.end
        labels = captures[match.original].label, captures[match.copy].label
        found.append(Likeness(least, *labels, match.correlation, ends_by))
    return min(found, key=lambda each: each.credit, default=None)


def _head(capture: Capture, count: int) -> Rows:
    spaced = capture.batch.slice(0, min(len(capture), count)).spaced()[:count]
    return np.where(spaced == LOST, np.nan, spaced).astype(np.float32)


def _bits(values: Rows, width: int) -> Rows:
    planes = np.nan_to_num(values).astype(np.int32) >> np.arange(width, dtype=np.int32)[:, None] & 1
    return np.where(np.isnan(values), np.nan, planes).astype(np.float32)


def _whitened(series: Rows) -> Rows:
    """The errors of a linear predictor, with the peaks of their spectrum capped."""
    centred = np.r_[np.full(_TAPS, np.nan), series - np.nanmean(series)]
    recent = sliding_window_view(centred[:_FITTED], _TAPS + 1)
    recent = recent[~np.isnan(recent).any(axis=1)]
    left = np.correlate(centred, np.r_[-np.linalg.lstsq(recent[:, :-1], recent[:, -1])[0], 1])
    # Hum may have more tones than there are taps for, so no frequency is left far above the rest.
    spectrum = np.fft.rfft(np.nan_to_num(left))
    most = _SPECTRUM_CAP * np.median(abs(spectrum)) + 1e-9
    capped = np.fft.irfft(spectrum / np.maximum(abs(spectrum) / most, 1), len(left))
    return np.where(np.isnan(left), np.nan, capped).astype(np.float32)


def _matches(heads: list[Rows], width: int) -> Iterator[_Match]:
    """The most correlated pair that each search finds, as numbers and as bits."""
    whitened = [_whitened(head) for head in heads]
    views = [[_standardised([each]) for each in whitened]]
    # Only bits worth up to 4 times the median error are noise. Higher ones follow the signal,
    # which may well be the same after each restart.
    noise = min(float(np.median(abs(each[~np.isnan(each)]))) for each in whitened)
    if (planes := min(width, int(4 * noise).bit_length())) > 1:
        count = max(_MOST_OF_EACH // len(heads), max(map(len, heads)) // planes)
        views.append([_standardised([*map(_whitened, _bits(h[:count], planes))]) for h in heads])
    for white in views:
        rows, longest = len(white[0]), max(each.shape[1] for each in white)
        for length in {longest, *(min(longest, each // rows) for each in _SHORT_SEARCHES)}:
            strongest_first = sorted(_correlated(white, length), reverse=True)
            standing_out = (each for each in strongest_first if _stands_out(white, each))
            yield from itertools.islice(standing_out, 1)


def _standardised(rows: list[Rows]) -> Rows:
    known = np.nan_to_num(rows)
    # A row that its past predicts wholly has only rounding left, which must stay small.
    spread = np.maximum(known.std(axis=1, keepdims=True), 1e-3)
    return np.asarray((known / spread).clip(-_CLIP, _CLIP), np.float32)


def _correlated(white: list[Rows], length: int) -> Iterator[_Match]:
    """The pairs whose first samples correlate beyond chance, each at its best shift."""
    size = 2 << (length - 1).bit_length()  # with room for every shift, in both directions
    starts = [each[:, :length] for each in white]
    spectra = [np.fft.rfft(each, size) for each in starts]
    powers = [np.square(each).mean(axis=1) for each in starts]
    for original, copy in itertools.combinations(range(len(white)), 2):
        sums = _correlation(spectra[original], spectra[copy])
        peak, both = int(sums.argmax()), powers[original] * powers[copy]
        overlap = min(starts[original].shape[1], starts[copy].shape[1])
        # Bernstein's inequality, for a sum of products that are bounded by the clipping.
        bounded = _EVIDENCE * _CLIP**2 / 3
        if sums[peak] > bounded + math.sqrt(bounded**2 + 2 * _EVIDENCE * overlap * both.sum()):
            correlation = min(1, float(sums[peak] / overlap / np.sqrt(both).sum()))
            yield _Match(correlation, original, copy, peak - size * (2 * peak > size), length)


def _correlation(theirs: NDArray[np.complexfloating], ours: NDArray[np.complexfloating]) -> Rows:
    """The size of the sum of products at each shift, from two spectra."""
    return np.asarray(abs(np.fft.irfft((theirs * ours.conj()).sum(axis=0))), np.float32)


def _stands_out(white: list[Rows], match: _Match) -> bool:
    """False for a periodic signal, which matches at many shifts and lowers each credit anyway."""
    theirs, ours = white[match.original], white[match.copy][:, : match.length]
    size = 1 << (theirs.shape[1] + match.length).bit_length()
    sums = np.roll(_correlation(np.fft.rfft(theirs, size), np.fft.rfft(ours, size)), -match.shift)
    near = match.length // 16  # Lines that vanish move a true match too, but not far.
    return bool(sums[0] > _PEAK_RATIO * sums[near:-near].max())


def _stretches(pair: Rows, width: int, credited: float, step: float) -> Iterator[_Stretch]:
    """For each length, doubling up to the whole: the stretch that holds least.

    The credit falls by as much as the entropy of the bits does. For wide samples it is also at
    most that of a capture's own noise.
    """
    theirs, ours = (_bits(row, width) for row in pair)
    ones, agreeing = np.nanmean([theirs, ours], axis=2), 1 - abs(theirs - ours)
    unrelated = credit.of_agreement(ones.prod(axis=0) + (1 - ones).prod(axis=0)).sum()
    length, interpolated = pair.shape[1], _interpolated(pair / step) if width > 1 else None
    for parts in (2**power for power in range((length // _SHORTEST_STRETCH).bit_length())[::-1]):
        bits = credited * credit.of_agreement(_means(agreeing, parts)).sum(axis=0) / unrelated
        if interpolated is not None and length // parts >= _FRAMES * _SHORTEST_FRAME:
            bits = np.fmin(bits, [*map(credit.of_gaussian, _own_noise(interpolated, parts))])
        worst = int(np.nan_to_num(bits, nan=math.inf).argmin())
        yield _Stretch(float(bits[worst]), length // parts, (worst + 1) * length // parts)


def _interpolated(pair: Rows) -> NDArray[np.float64]:
    """With a straight line in both captures, wherever either has lost a sample."""
    known = np.flatnonzero(~np.isnan(pair).any(axis=0))
    return np.array([np.interp(np.arange(pair.shape[1]), known, row[known]) for row in pair])


def _own_noise(interpolated: NDArray[np.float64], parts: int) -> NDArray[np.float64]:
    """In each part, the noise that is left when either capture is predicted from the other.

    Each frequency is predicted by itself, so gain, delay and the phase of hum do not matter. The
    geometric mean of what is left is what its own past could not predict either (Szegő).
    """
    size = interpolated.shape[1] // parts // _FRAMES
    frames = _split(interpolated, parts)[..., : _FRAMES * size].reshape(2, parts, _FRAMES, size)
    spectra = np.fft.rfft((frames - frames.mean(axis=3, keepdims=True)) * np.hanning(size))
    powers = np.square(abs(spectra)).mean(axis=2) + 1e-9
    shared = np.square(abs((spectra[0] * spectra[1].conj()).mean(axis=1)))
    left = np.maximum(powers - shared / powers[::-1], 1e-9) / np.square(np.hanning(size)).sum()
    variance = np.exp(np.log(left).mean(axis=2)).min(axis=0)
    # Half of that is the other capture's, and 1/12 of a step squared is rounding.
    return np.asarray(np.sqrt(np.maximum(variance / 2 - 1 / 12, 0)) / credit.LEEWAY)


def _split(rows: NDArray[np.floating], parts: int) -> NDArray[np.floating]:
    return rows[:, : rows.shape[1] // parts * parts].reshape(len(rows), parts, -1)


def _means(rows: Rows, parts: int) -> NDArray[np.float64]:
    """Of each of so many equal parts of each row. It is nan where too little of a part is known."""
    split = _split(rows, parts)
    known = (~np.isnan(split)).sum(axis=2)
    enough = np.where(known >= _SHORTEST_STRETCH // 2, known, np.nan)
    return np.asarray(np.nansum(split, axis=2, dtype=float) / enough)
