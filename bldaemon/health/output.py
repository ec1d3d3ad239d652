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

_SHORTEST = 2**8  # bytes worth a look: fewer can show only what the other tests cannot miss
_PIECE = 2**16  # bytes that are judged by themselves, so that a short fault is not diluted
_LONGEST = 2**21  # the 2^24 bits at which the correlation tolerance is reached
# Each look judges what is new, the piece so far and the longest span so far. A span ends where the
# count of bytes is a multiple of its figure here, so it is judged whole however the bytes come.
_SPANS = (1, _PIECE, _LONGEST)
# A correlation below this is what faint dependence in the samples leaves, and costs next to no
# entropy. The tests on samples see more than 0.03 within one window.
_FAINT = 0.03
_CAUSE = "The extracted bytes are not uniform: the source is not what its model says"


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
        # Bytes come once a window, or once in the margin's stride of 2^17 raw bits or more, and a
        # piece takes 2^19 or more. Each look tries two tails.
        looks = 1 + limits.window * width / 2**16
        self._needed = evidence + math.log(looks * 2 * len(_SPANS) * len(_SIGNS))
        # A run of n starts at one place in 2^n, and a window gives fewer bits than it has.
        self._longest_run = math.ceil(evidence / math.log(2) + math.log2(limits.window * width))
        self._run = ffi.new("bl_run *")
        self._recent = np.zeros(256, np.uint64)  # how often each byte came since the last look
        self._count = 0  # of all bytes
        self._sums = np.zeros((len(_SPANS), len(_SIGNS)))
        self._starts = [0] * len(_SPANS)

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
        while len(octets):
            room = _PIECE - self._count % _PIECE
            part, octets = octets[:room], octets[room:]
            lib.bl_count_bytes(pointer(self._recent), pointer(part), len(part))
            self._count += len(part)
            due = len(part) == room or self._count - self._starts[0] >= _SHORTEST
            if due and (found := self._look()):
                return found
        return None

    def _look(self) -> Finding | None:
        self._sums += _statistics(self._recent)
        self._recent.fill(0)
        found, peaks = None, (self._sums**2 / _SIGNS).max(axis=1).tolist()
        for at, span in enumerate(_SPANS):
            count = self._count - self._starts[at]
            # This is the bound of `_judge` before any tolerance, which spares nearly every call.
            if not found and peaks[at] > 2 * self._needed * count:
                found = self._judge(self._sums[at], count)
            if self._count % span == 0:
                self._sums[at], self._starts[at] = 0, self._count
        return found

    def _judge(self, sums: NDArray[np.float64], count: int) -> Finding | None:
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
