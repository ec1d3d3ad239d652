"""The tests on whole samples that need no model: SP 800-90B's two, and repeated blocks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import BEST_PATH, pointer
from bldaemon.entropy.guessers import Spaced
from bldaemon.health.alarm import CHECK_DEVICE, Finding
from bldaemon.health.limits import Limits
from bldaemon.samples.batches import LOST, Batch

# A correlation of 0.75 makes runs four times as long. Beyond that, the source is plainly stuck.
_STUCK_CUTOFFS = 4
# How much is compared across gaps. Each window costs a Fourier transform of all of it.
_RECALLED_WINDOWS, _RECALLED_SAMPLES = 14, 2**19
_REPLAYING = "It oscillates, replays a buffer or starts over. Check its circuit and its firmware."


def out_of_range(limit: int) -> Finding:
    cause, advice = "A sample lies outside the source's range", "Check --format and --width."
    expected = f"values from 0 to {limit - 1}"
    return Finding("range", cause, expected, "a larger one", f"{advice} {CHECK_DEVICE}")


class RepetitionCount:
    def __init__(self, cutoff: int, path: int = BEST_PATH) -> None:
        self._cutoff, self._path = cutoff, path
        self._run = ffi.new("bl_run *")

    def check(self, batch: Batch) -> Iterator[Finding]:
        """Each run that is too long, up to one that is stuck. A shorter one is only a symptom."""
        start, count, cutoff, stuck = 0, batch.count, self._cutoff, False
        while count and not stuck:
            found, data = ffi.new("bl_finding *"), pointer(batch.slice(start, count).data)
            lib.bl_repetition_test(found, self._run, cutoff, batch.width, data, count, self._path)
            if found.failed:
                at, length = start + found.at, int(found.observed)
                count, self._run.length = found.at + 1 + length - self._run.length, length
                stuck = length >= _STUCK_CUTOFFS * cutoff
                cause = "The source is stuck" + ("" if stuck else ", or sticks for too long")
                expected = f"fewer than {cutoff:,} equal samples in a row"
                seen = f"{length:,} in a row"
                yield Finding("repetition", cause, expected, seen, at=at, symptom=not stuck)
            start += count
            count = min(batch.count - start, Limits.window)  # A slice of bits may be a copy.


class AdaptiveProportion:
    def __init__(self, cutoffs: list[int], path: int = BEST_PATH) -> None:
        self._cutoffs, self._path = ffi.new("uint32_t[]", cutoffs), path

    def check(self, batch: Batch) -> Iterator[Finding]:
        found, data = ffi.new("bl_finding *"), pointer(batch.data)
        lib.bl_proportion_test(found, self._cutoffs, batch.width, data, batch.count, self._path)
        if found.failed:
            block = _block(batch.width)
            # The Repetition Count's one cutoff is far too long for the rarer of two values.
            stuck = found.observed == block
            cause = "The source is stuck" if stuck else "One value has become too common"
            expected = f"it fewer than {found.expected:.0f} times in {block:,} samples"
            seen = f"{found.observed:.0f} of {block:,}"
            test = "repetition" if stuck else "proportion"
            yield Finding(test, cause, expected, seen, at=found.at)


def proportion_cutoffs(limits: Limits, width: int, most: tuple[float, ...]) -> list[int]:
    """`most` bounds P(0) and P(1) for bits, and the likeliest value for wider samples."""
    return [limits.proportion_cutoff(p, _block(width), width > 1) for p in most]


def _block(width: int) -> int:
    return int(lib.BL_PROPORTION_BITS if width == 1 else lib.BL_PROPORTION_SAMPLES)


class RepeatedBlocks:
    def __init__(self, memory: Any, length: int, window: int, path: int = BEST_PATH) -> None:
        self._memory, self._length, self._window, self._path = memory, length, window, path

    def check(self, batch: Batch) -> Iterator[Finding]:
        bits = 1 if batch.width == 1 else 8 * batch.data.itemsize
        # An anchor may fall inside a sample, so one more is covered.
        words = math.ceil((self._length + 1) * bits / 64)
        found, data = ffi.new("bl_finding *"), pointer(batch.data.view("u1"))
        lib.bl_repeat_test(
            found, self._memory, words, self._window * bits, data, batch.count * bits, self._path
        )
        if found.failed:
            yield _repeated(self._length, max(1, found.detail // bits), found.at // bits)


def repeat_across_gaps(window: Batch, earlier: list[Spaced], length: int) -> Iterator[Finding]:
    """No fingerprint outlives frequent gaps. So find the lag at which this window best matches the
    `earlier` ones and itself, and ask the same question there of the samples that were not lost."""
    if not window.shredded:
        return
    earlier.append(window.spaced())
    # The first two are kept for good, for a device that starts over.
    del earlier[2 : -max(2, min(_RECALLED_WINDOWS, _RECALLED_SAMPLES // window.count))]
    values, count = np.concatenate(earlier), len(earlier[-1])
    # Parities match where samples are copied, and much less where they only share a hum.
    known, parities = values != LOST, np.bitwise_count(values) & 1
    signs, size = known * (parities - parities[known].mean()), 1 << len(values).bit_length()
    latest = np.fft.rfft(np.r_[np.zeros(len(values) - count), signs[-count:]], size)
    products = np.fft.irfft(latest * np.fft.rfft(signs, size).conj())
    lag = 1 + int(products[1 : min(len(values), size - count)].argmax())
    now, before = values[lag:][-count:], values[:-lag][-count:]
    equal = (now == before)[(now != LOST) & (before != LOST)]
    if np.diff(np.flatnonzero(np.r_[True, ~equal, True])).max() > length:
        yield _repeated(length, lag, 0)


def _repeated(length: int, distance: int, at: int) -> Finding:
    expected = f"no {length:,} samples to come twice"
    seen = f"the same ones as {distance:,} samples before"
    return Finding("repeat", "The source repeats itself", expected, seen, _REPLAYING, at=at)
