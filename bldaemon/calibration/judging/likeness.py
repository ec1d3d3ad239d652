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
_EVIDENCE = 50  # -ln of the chance at one shift. The most captures have e^23 shifts in all.
_CLIP = 3  # standard deviations, so that a click in each capture cannot pass for a pattern
_LEAD = 2  # over any far shift, where chance leaves under half of what that evidence takes
_SHORTEST_STRETCH = 64  # samples. A digest can spare a shorter one even if it holds nothing.
_TAPS, _FITTED = 16, 2**15  # A predictor takes two taps for a tone, and is fitted on these samples.

Rows = NDArray[np.float32]  # a series, or one in each row, with nan for a lost sample


class Likeness(NamedTuple):
    credit: float
    original: str
    copy: str
    correlation: float
    ends_by: int | None  # the sample of the input, if only the starts are alike


class _Match(NamedTuple):
    correlation: float
    original: int
    copy: int
    shift: int  # Sample i of the copy goes with sample i + shift of the original.
    length: int  # of the search that found it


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
        *_, (throughout, _) = stretches = list(_stretches(pair, match, width, credited, step))
        least, end = min(stretches)
        start_only = 2 * least < throughout and 4 * end <= pair.shape[1]
        ends_by = captures[0].skipped + abs(match.shift) + 2 * end if start_only else None
        labels = captures[match.original].label, captures[match.copy].label
        found.append(Likeness(float(least), *labels, match.correlation, ends_by))
    return min(found, key=lambda each: each.credit, default=None)


def _head(capture: Capture, count: int) -> Rows:
    spaced = capture.batch.slice(0, min(len(capture), count)).spaced()[:count]
    return np.where(spaced == LOST, np.nan, spaced).astype(np.float32)


def _bits(values: Rows, width: int) -> Rows:
    planes = np.nan_to_num(values).astype(np.int32) >> np.arange(width, dtype=np.int32)[:, None] & 1
    return np.where(np.isnan(values), np.nan, planes).astype(np.float32)


def _left_over(wanted: Rows, *known: Rows, fitted: int = _FITTED) -> Rows:
    """What the best linear predictor leaves of `wanted`, from its own past and from `known`."""
    centred = [np.r_[np.full(_TAPS, np.nan), row - np.nanmean(row)] for row in (*known, wanted)]
    recent = np.hstack([sliding_window_view(row[:fitted], _TAPS + 1) for row in centred])
    recent = recent[~np.isnan(recent).any(axis=1)]
    weights = np.r_[-np.linalg.lstsq(recent[:, :-1], recent[:, -1])[0], 1].reshape(len(centred), -1)
    left = sum(np.correlate(row, each) for row, each in zip(centred, weights, strict=True))
    return np.asarray(left, np.float32)


def _matches(heads: list[Rows], width: int) -> Iterator[_Match]:
    """The most correlated pair that each search finds, as numbers and as bits."""
    surprises = [_left_over(head) for head in heads]
    views = [[_standardised([each]) for each in surprises]]
    # Higher bits follow the signal, and that may well be the same after each restart.
    noise = min(float(np.median(abs(each[~np.isnan(each)]))) for each in surprises)
    if (planes := min(width, int(4 * noise).bit_length())) > 1:
        count = max(_MOST_OF_EACH // len(heads), max(map(len, heads)) // planes)
        views.append([_standardised([*map(_left_over, _bits(h[:count], planes))]) for h in heads])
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
        sums = _sums(spectra[original], spectra[copy])
        peak, both = int(sums.argmax()), powers[original] * powers[copy]
        overlap = min(starts[original].shape[1], starts[copy].shape[1])
        # Bernstein's inequality, for a sum of products that are bounded by the clipping.
        bounded = _EVIDENCE * _CLIP**2 / 3
        if sums[peak] > bounded + math.sqrt(bounded**2 + 2 * _EVIDENCE * overlap * both.sum()):
            correlation = min(1, float(sums[peak] / overlap / np.sqrt(both).sum()))
            yield _Match(correlation, original, copy, peak - size * (2 * peak > size), length)


def _sums(theirs: NDArray[np.complexfloating], ours: NDArray[np.complexfloating]) -> Rows:
    """The size of the sum of products at each shift, from two spectra."""
    return np.asarray(abs(np.fft.irfft((theirs * ours.conj()).sum(axis=0))), np.float32)


def _stands_out(white: list[Rows], match: _Match) -> bool:
    """A rhythm matches all along the original, and each capture's own credit has allowed for it."""
    theirs, ours = white[match.original], white[match.copy][:, : match.length]
    size = 1 << (theirs.shape[1] + match.length).bit_length()
    sums = np.roll(_sums(np.fft.rfft(theirs, size), np.fft.rfft(ours, size)), -match.shift)
    near = match.length // 16  # Lines that vanish move a true match too, but not far.
    return bool(sums[0] > _LEAD * sums[near:-near].max())


def _stretches(
    pair: Rows, match: _Match, width: int, credited: float, step: float
) -> Iterator[tuple[float, int]]:
    """For each length, doubling up to the whole: the least credit of a stretch, and its end.

    The credit falls by as much as the entropy of the bits does. For wide samples it is also at
    most that of the noise which is left once each capture has been predicted from the other.
    """
    theirs, ours = (_bits(row, width) for row in pair)
    ones, agreeing = np.nanmean([theirs, ours], axis=2), 1 - abs(theirs - ours)
    unrelated = credit.of_agreement(ones.prod(axis=0) + (1 - ones).prod(axis=0)).sum()
    fitted, length = min(match.length, _FITTED), pair.shape[1]
    ways = (pair, pair[::-1]) if width > 1 else ()
    errors = np.square([_left_over(wanted, known, fitted=fitted) / step for wanted, known in ways])
    for parts in (2**power for power in range((length // _SHORTEST_STRETCH).bit_length())[::-1]):
        bits = credited * credit.of_agreement(_means(agreeing, parts)).sum(axis=0) / unrelated
        if ways:
            # Half of the error is a capture's own, and 1/12 of a step squared of that is rounding.
            noise = np.sqrt(np.maximum(np.fmin(*_means(errors, parts)) / 2 - 1 / 12, 0))
            noise /= credit.LEEWAY  # A predictor adds a little for each tone that it takes out.
            bits = np.fmin(bits, [credit.of_gaussian(n) if n >= 0 else math.nan for n in noise])
        worst = int(np.nan_to_num(bits, nan=math.inf).argmin())
        yield bits[worst] + credit.of_longest_run(length // parts), (worst + 1) * length // parts


def _means(rows: Rows, parts: int) -> NDArray[np.float64]:
    """Of each of so many equal parts of each row. It is nan where too little of a part is known."""
    split = rows[:, : rows.shape[1] // parts * parts].reshape(len(rows), parts, -1)
    known = (~np.isnan(split)).sum(axis=2)
    enough = np.where(known >= _SHORTEST_STRETCH // 2, known, np.nan)
    return np.asarray(np.nansum(split, axis=2, dtype=float) / enough)
