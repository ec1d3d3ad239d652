"""The tests on whole samples that need no model: SP 800-90B's two, and repeated blocks."""

import math
from collections.abc import Iterator
from typing import Any

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import BEST_PATH, pointer
from bldaemon.health.alarm import CHECK_DEVICE, Finding
from bldaemon.health.limits import Limits
from bldaemon.samples.batches import Batch

# A correlation of 0.75 makes runs four times as long. Beyond that, the source is plainly stuck.
_STUCK_CUTOFFS = 4


def out_of_range(limit: int) -> Finding:
    cause, advice = "A sample lies outside the source's range", "Check --format and --width."
    expected = f"values from 0 to {limit - 1}"
    return Finding("range", 0, cause, expected, "a larger one", f"{advice} {CHECK_DEVICE}")


class RepetitionCount:
    def __init__(self, cutoff: int, path: int = BEST_PATH) -> None:
        self._cutoff, self._path = cutoff, path
        self._run = ffi.new("bl_run *")

    def check(self, batch: Batch) -> Iterator[Finding]:
        found, data = ffi.new("bl_finding *"), pointer(batch.data)
        lib.bl_repetition_test(
            found, self._run, self._cutoff, batch.width, data, batch.count, self._path
        )
        if found.failed:
            stuck = found.observed >= _STUCK_CUTOFFS * self._cutoff
            yield Finding(
                "repetition",
                found.at,
                "The source is stuck" if stuck else "The source is stuck, or sticks for too long",
                f"fewer than {self._cutoff:,} equal samples in a row",
                f"{found.observed:,.0f} in a row",
                CHECK_DEVICE,
                symptom=not stuck,
            )


class AdaptiveProportion:
    def __init__(self, cutoffs: list[int], path: int = BEST_PATH) -> None:
        self._cutoffs, self._path = ffi.new("uint32_t[]", cutoffs), path

    @staticmethod
    def cutoffs(limits: Limits, width: int, most: tuple[float, ...]) -> list[int]:
        """`most` bounds P(0) and P(1) for bits, and the likeliest value for wider samples."""
        return [limits.proportion_cutoff(p, _block(width), width > 1) for p in most]

    def check(self, batch: Batch) -> Iterator[Finding]:
        found, data = ffi.new("bl_finding *"), pointer(batch.data)
        lib.bl_proportion_test(found, self._cutoffs, batch.width, data, batch.count, self._path)
        if found.failed:
            block = _block(batch.width)
            # The Repetition Count's one cutoff is far too long for the rarer of two values.
            stuck = found.observed == block
            yield Finding(
                "repetition" if stuck else "proportion",
                found.at,
                "The source is stuck" if stuck else "One value has become too common",
                f"it fewer than {found.expected:.0f} times in {block:,} samples",
                f"{found.observed:.0f} of {block:,}",
                CHECK_DEVICE,
            )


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
            yield Finding(
                "repeat",
                found.at // bits,
                "The source repeats itself",
                f"no {self._length:,} samples to come twice",
                f"the same ones as {max(1, found.detail // bits):,} samples before",
                "It is oscillating, replaying a buffer or starting a sequence over, so it is not "
                "noise. Check its circuit and its firmware.",
            )
