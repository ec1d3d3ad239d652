"""Finds a capture that nearly repeats another, as an SRAM's power-ups do. No test of one sees that.

One capture is used to guess the other, at the shift and the offset that suit best. If that succeeds
more often than chance allows in some stretch, the source has a pattern that survives a restart. An
attacker may know that pattern, so only what differs from it is credited.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bldaemon.calibration.capture import Capture
from bldaemon.calibration.result import Calibration
from bldaemon.entropy import credit
from bldaemon.entropy.sp800_90b.bounds import upper_bound
from bldaemon.health.baseline import log_ratio
from bldaemon.samples.batches import LOST

# Samples from the start of each capture, and of all together, which take some 200 MB.
_MOST_OF_EACH, _MOST_IN_ALL = 2**20, 2**24
_SHORTEST = 64  # samples in a stretch; fewer bits than that can be alike by chance
_SHORTEST_SEARCH, _GROWTH = 2**12, 16  # A likeness of the starts alone is lost in a longer search.
_FALSE_ALARM = 1e-9  # the most that unrelated captures, which hold their credit, risk


class Likeness(NamedTuple):
    credit: float
    original: str
    copy: str
    share: float  # of the copy's samples that the original gives away
    stretch: range  # of those samples, counted from the start of the input


class _Head:
    """The start of a capture, with each lost sample in its place."""

    def __init__(self, capture: Capture, result: Calibration, count: int, searches: list[int]):
        self.capture, self.result = capture, result
        spaced = capture.batch.slice(0, min(len(capture), count)).spaced()
        self.values = spaced[:count].astype(np.int32)
        self.phases = {size: _phases(self.values[:size], 2 * size) for size in searches}


def closest(captures: Sequence[Capture], results: Sequence[Calibration]) -> Likeness | None:
    """The likeness that allows the least credit. The captures must have been read in one way."""
    count = min(_MOST_OF_EACH, _MOST_IN_ALL // len(captures), max(map(len, captures)))
    searches = [1 << (count - 1).bit_length()]
    while searches[-1] >= _GROWTH * _SHORTEST_SEARCH:
        searches.append(searches[-1] // _GROWTH)
    heads = [_Head(*each, count, searches) for each in zip(captures, results, strict=True)]
    pairs = list(itertools.combinations(heads, 2))
    # Every pair, shift, offset and stretch might have been the one that was picked.
    cases = len(pairs) * (2 * searches[0] << captures[0].width) * (2 * searches[0] // _SHORTEST)
    if not (found := [each for pair in pairs for each in _likenesses(*pair, cases)]):
        return None
    # Where captures are alike throughout, chance picks the worst stretch, so a long one is named.
    least = min(each.credit for each in found)
    about_as_bad = (
        each for each in sorted(found, key=lambda each: each.credit) if each.credit <= 1.5 * least
    )
    return max(about_as_bad, key=lambda each: len(each.stretch))._replace(credit=least)


def _phases(values: NDArray[np.int32], size: int) -> NDArray[np.complex64]:
    """The spectrum without its magnitudes, so that hum weighs no more than noise does."""
    known = values != LOST
    spectrum = np.fft.rfft(((values - values[known].mean()) * known).astype(np.float32), size)
    return np.asarray(spectrum / (abs(spectrum) + 1e-9), np.complex64)


def _alignments(original: _Head, copy: _Head) -> set[tuple[int, int]]:
    """Each shift that is worth a try, with the offset between the two levels."""
    found = {(0, 0)}
    for size, phases in original.phases.items():
        peak = int(abs(np.fft.irfft(phases * copy.phases[size].conj())).argmax())
        shift = peak if peak < size else peak - 2 * size
        differences = _differences(original, copy, shift)[:size]
        found.add((shift, int(np.bincount(differences[differences != LOST], minlength=1).argmax())))
    return found


def _differences(original: _Head, copy: _Head, shift: int) -> NDArray[np.int32]:
    """Sample i of the copy is set against sample i + shift of the original."""
    theirs, ours = original.values[max(0, shift) :], copy.values[max(0, -shift) :]
    theirs, ours = theirs[: len(ours)], ours[: len(theirs)]
    differences = (ours - theirs) & ((1 << copy.capture.width) - 1)
    return np.where((theirs == LOST) | (ours == LOST), LOST, differences)


def _likenesses(original: _Head, copy: _Head, cases: int) -> Iterator[Likeness]:
    chance, width = _chance(original.result, copy.result), copy.capture.width
    for shift, offset in _alignments(original, copy):
        differences = _differences(original, copy, shift)
        first = copy.capture.skipped + max(0, -shift)
        for stretch, hits, tries in _best_stretches(differences == offset, differences != LOST):
            if hits > chance * tries and _surely_above(chance, hits, tries, cases):
                share = hits / tries
                yield Likeness(
                    credit.of_likeness(upper_bound(share, tries), width, len(stretch)),
                    original.capture.label,
                    copy.capture.label,
                    share,
                    range(first + stretch.start, first + stretch.stop),
                )


def _chance(*results: Calibration) -> float:
    """How often one of two unrelated captures can guess the other, at most."""
    if all(each.verdict == "iid" and not each.bits for each in results):
        return credit.likeliest(sum(each.renyi_entropy for each in results) / 2)  # Cauchy–Schwarz
    return credit.likeliest(max(each.credit for each in results))


def _best_stretches(
    hit: NDArray[np.bool_], tried: NDArray[np.bool_]
) -> Iterator[tuple[range, int, int]]:
    """For each length, doubling up to the whole: the stretch with most hits, and its tries."""
    counts, length, step = np.array([hit, tried]), 1, _SHORTEST
    while counts.shape[1] > 1:
        counts = np.add.reduceat(counts, np.arange(0, counts.shape[1], step), axis=1, dtype=int)
        length, step, best = length * step, 2, int(counts[0].argmax())
        hits, tries = counts[:, best].tolist()
        yield range(best * length, min(len(hit), (best + 1) * length)), hits, tries


def _surely_above(chance: float, hits: int, tries: int, cases: int) -> bool:
    """By the Chernoff bound, which holds however a capture's own samples depend on each other."""
    seen, expected = np.array([hits, tries - hits]), tries * np.array([chance, 1 - chance])
    return bool(log_ratio(seen, expected).sum() > math.log(cases / _FALSE_ALARM))
