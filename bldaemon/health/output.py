"""The last line: one test of the extracted bytes, for what the tests on samples miss.

Every parity of a uniform byte's bits is a fair coin, so Hoeffding's inequality bounds each. A long
run of equal bits moves none of them, and is sought apart. The false-alarm probability is the same
tiny share as for any other test, so this filters nothing.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import BEST_PATH, mirrored, pointer
from bldaemon.health.alarm import CALIBRATE, Finding
from bldaemon.health.limits import Limits

_PIECE = 2**16  # bytes judged together at most, so that a short fault is not diluted
_SHORTEST = 2**8  # and at least: fewer can show only what the other tests cannot miss
_LONGEST = 2**21  # the 2^24 bits at which the correlation tolerance is reached
# A correlation below this is what faint dependence in the samples leaves, and costs next to no
# entropy. The tests on samples see more than 0.03 within one window.
_FAINT = 0.03
_CAUSE = "The extracted bytes are not uniform, so the source is not what its model says"


# The parities that are also judged together: the 8 bits, and the pairs at each lag.
_GROUPS = [[1 << i for i in range(8)]]
_GROUPS += [[(1 | 1 << lag) << i for i in range(8 - lag)] for lag in range(1, 7)]
_MEMBERS = np.array([np.bincount(group, minlength=256) for group in _GROUPS], float)
_SIGNS = np.r_[_MEMBERS.sum(axis=1), np.ones(255)]  # independent and fair, in each statistic
_NIBBLE_SIGNS = 1 - 2.0 * (np.bitwise_count(np.arange(16)[:, None] & np.arange(16)) & 1)


def _statistics(counts: NDArray[np.uint64]) -> NDArray[np.float64]:
    """Each one's sum over bytes with these counts. A byte's sign is the product of its halves'."""
    parities = (_NIBBLE_SIGNS @ counts.reshape(16, 16) @ _NIBBLE_SIGNS).ravel()
    return np.concatenate((_MEMBERS @ parities, parities[1:]))


class OutputTest:
    def __init__(self, limits: Limits, width: int) -> None:
        self._limits = limits
        evidence = limits.evidence + math.log(2)  # parities and runs share the budget
        # Two tails, two scales, and 16-bit samples can fill window / 2^15 pieces a window.
        self._needed = evidence + math.log(2 * 2 * len(_SIGNS) * (1 + 2 * limits.window / _PIECE))
        # A run of n starts at one place in 2^n, and a window gives fewer bits than it has.
        self._longest_run = math.ceil(evidence / math.log(2) + math.log2(limits.window * width))
        self._run = ffi.new("bl_run *")
        self._recent, self._recent_count = np.zeros(256, np.uint64), 0
        self._long_sums, self._long_count = np.zeros(len(_SIGNS)), 0

    def check(self, output: bytes) -> Finding | None:
        octets = np.frombuffer(output, np.uint8)
        return self._check_parities(octets) or self._check_runs(octets)

    def _check_runs(self, octets: NDArray[np.uint8]) -> Finding | None:
        found, bits = ffi.new("bl_finding *"), pointer(mirrored(octets))
        cutoff = self._longest_run
        lib.bl_repetition_test(found, self._run, cutoff, 1, bits, 8 * len(octets), BEST_PATH)
        if not found.failed:
            return None
        expected, seen = f"fewer than {cutoff} equal bits in a row", f"{found.observed:,.0f}"
        return Finding("output", _CAUSE, expected, seen, CALIBRATE)

    def _check_parities(self, octets: NDArray[np.uint8]) -> Finding | None:
        for start in range(0, len(octets), _PIECE):
            piece = octets[start : start + _PIECE]
            lib.bl_count_bytes(pointer(self._recent), pointer(piece), len(piece))
            self._recent_count += len(piece)
            if (count := self._recent_count) < _SHORTEST:
                continue
            sums = _statistics(self._recent)
            self._recent[:] = self._recent_count = 0
            self._long_sums += sums
            self._long_count += count
            found = self._judge(sums, count) or self._judge(self._long_sums, self._long_count)
            if found:
                return found
            if self._long_count >= _LONGEST:
                self._long_sums[:], self._long_count = 0, 0
        return None

    def _judge(self, sums: NDArray[np.float64], count: int) -> Finding | None:
        if (sums * sums / _SIGNS).max() <= 2 * count * self._needed:
            return None  # as below, before any tolerance
        signs = count * _SIGNS
        means = sums / signs
        beyond = np.maximum(abs(means) - self._limits.correlation_tolerance, 0)
        evidence = signs * beyond**2 / 2
        worst = int(evidence.argmax())
        if evidence[worst] <= self._needed:
            return None
        if worst == 0:
            seen = f"P(1) = {(1 - means[0]) / 2:.4f}"
        else:
            seen = f"a correlation of {means[worst]:+.4f} among the bits of a byte"
        # A byte takes at least 8 samples' bits, and with the automaton some 32.
        windows = max(1, 32 * count // self._limits.window)
        seen += f" in {count:,} bytes"
        found = Finding("output", _CAUSE, "fair and independent bits", seen, CALIBRATE, windows)
        return replace(found, symptom=abs(means[worst]) < _FAINT)
