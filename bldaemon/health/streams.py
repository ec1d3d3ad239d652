"""Dependence and drift of bit streams: the Python side of the C monitor and survey."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import BEST_PATH, automaton, bit_buffer, pointer, spans_pointer
from bldaemon.health.alarm import CALIBRATE, RECALIBRATE, Finding
from bldaemon.health.baseline import Bands
from bldaemon.health.limits import Limits
from bldaemon.samples.batches import Batch, SampleQueue
from bldaemon.samples.model import PLAIN, Layout

# A survey takes as long as 100 windows of the other tests. It reads the first 2^17 samples of
# every 2^28, which keeps it near 5% of their cost.
_SURVEYED, _SURVEY_EVERY = 2**17, 2**28
_MOVES = (lib.BL_WALK_MOVE, lib.BL_BIAS_MOVE)
_DEPENDENT = "The samples depend on each other"


class Monitor:
    """Autocorrelation, E(T) two ways and bias, in each context of a layout."""

    def __init__(
        self, layout: Layout, limits: Limits, faults: Bands | None = None, dependence: bool = True
    ) -> None:
        self._layout, self._limits, self._dependence = layout, limits, dependence
        self._streams = ffi.new("bl_stream[]", layout.contexts)
        self._members = np.frombuffer(ffi.buffer(self._streams)).reshape(layout.contexts, -1)
        self._members[:, :2] = (0, 1) if faults is None else faults
        self._members[:, 2:4] = (0, 1)
        self._scratch = pointer(bit_buffer(2 * limits.window))
        head = (automaton(BEST_PATH), self._streams, layout.contexts, self._scratch)
        bounds = (limits.evidence, limits.correlation_tolerance, limits.unexplained)
        self.state = ffi.new("bl_monitor *", (*head, *bounds))

    def rest_at(self, bands: Bands) -> None:
        """From here on, to leave these bands is a move."""
        self._members[:, 2:4] = bands
        lib.bl_monitor_resume(self.state)

    @property
    def moved(self) -> bool:
        return any(self.state.findings[kind].failed for kind in _MOVES)

    def check(self, batch: Batch) -> Iterator[Finding]:
        # With the tests of dependence it is given one window at a time, which may have been filled.
        return iter(self.run(batch, batch.count if self._dependence else self._limits.window)[1])

    def run(self, batch: Batch, window: int) -> tuple[int, list[Finding]]:
        """Stops after the first window that fails or moves. Gives its end, and what failed."""
        done, layout = 0, self._layout
        ffi.buffer(self.state.findings)[:] = bytes(ffi.sizeof(self.state.findings))
        if layout == PLAIN and self._dependence:
            stopped = lib.bl_monitor_bits(self.state, window, pointer(batch.data), batch.count)
            done = self.state.findings[0].at + 1 if stopped else batch.count
            return done, list(self._findings(done - 1))
        for piece in batch.split(window):
            done += piece.count
            if self._dependence:
                # A short segment has too few bits in any context to be tested alone.
                parts = [layout.pooled(piece)] if piece.shredded else None
                for bits, spans in parts or (layout.split(piece, s) for s in piece.segments()):
                    lib.bl_monitor_take(self.state, pointer(bits), spans_pointer(spans))
            else:
                lib.bl_monitor_take_counts(self.state, pointer(layout.tally(piece)))
            if lib.bl_monitor_judge(self.state):
                break
        return done, list(self._findings(done - 1))

    def readings(self) -> dict[str, float | None]:
        """The latest figures, for status."""
        draws = {key: getattr(self.state, key) or None for key in ("mean_draws", "expected_draws")}
        return draws | {"bias": self.state.bias if self.state.windows else None}

    def _findings(self, at: int) -> Iterator[Finding]:
        for kind, found in enumerate(self.state.findings):
            if found.failed and kind not in _MOVES:
                yield replace(self._in_words(kind, found), at=at, windows=found.windows)

    def _in_words(self, kind: int, found: Any) -> Finding:
        where = "" if self._layout == PLAIN else " in one of the model's contexts"
        if self._layout.width > 1:
            where = " for one bit of the samples"
        if kind == lib.BL_CORRELATION:
            return _correlated(found, self._limits, where)
        draws, usual = f"mean T {found.observed:.3f}{where}", f"{found.expected:.3f} draws a walk"
        if kind == lib.BL_WALK_DEPENDENCE:
            expected = f"{usual}, as independent samples of this bias take"
            return Finding("walk-dependence", _DEPENDENT, expected, draws, CALIBRATE)
        side = "at most" if found.observed > found.expected else "at least"
        if kind == lib.BL_WALK_DRIFT:
            expected = f"{side} {usual}, from the baseline's Rényi entropies"
            return Finding("walk-drift", "The source has drifted", expected, draws, RECALIBRATE)
        expected, seen = f"P(1) {side} {found.expected:.3f}", f"P(1) {found.observed:.3f}{where}"
        what = "distribution has" if self._layout.width == 1 else "level or spread has"
        return Finding("bias", f"The source's {what} changed", expected, seen, RECALIBRATE)


def _correlated(found: Any, limits: Limits, where: str = "") -> Finding:
    expected = f"a correlation within ±{limits.correlation_tolerance:g}, give or take chance"
    seen = f"correlation {found.observed:+.3f} at lag {found.detail}{where}"
    return Finding("autocorrelation", _DEPENDENT, expected, seen, CALIBRATE)


def echoes(batch: Batch, limits: Limits, window: int) -> Iterator[Finding]:
    """A gross correlation at any far lag in independent bits, in the first window that has one."""
    found = ffi.new("bl_finding *")
    bounds = (limits.evidence, limits.correlation_tolerance, window)
    lib.bl_echo_test(found, *bounds, pointer(batch.data), batch.count, BEST_PATH)
    if found.failed:
        yield replace(_correlated(found, limits), at=found.at, correlation=found.observed)


class Survey:
    """Far lags and periodic bias in independent bits, at start-up and now and then."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._gathered = limits, SampleQueue(1)
        self.asleep = 0  # samples. Until they have passed it can be given many windows at a time.

    def check(self, batch: Batch) -> Iterator[Finding]:
        if self.asleep > 0:
            self.asleep -= batch.count
            return
        self._gathered.append(batch)
        count = 1 << len(self._gathered).bit_length() - 1
        if count <= len(self._gathered) - batch.count:
            return  # It has not reached another power of two.
        limits, data = self._limits, self._gathered.peek(0, count).data
        if count >= _SURVEYED:
            self._gathered, self.asleep = SampleQueue(1), _SURVEY_EVERY - count
        lag, period = ffi.new("bl_finding *"), ffi.new("bl_finding *")
        bounds = limits.evidence, limits.correlation_tolerance
        windows = -(-count // limits.window)
        lib.bl_survey(lag, period, *bounds, pointer(data), count, BEST_PATH)
        if lag.failed:
            yield replace(_correlated(lag, limits), windows=windows)
        if period.failed:
            cause = f"The bias follows a period of {period.detail} samples"
            seen = f"P(1) from {period.expected:.2f} to {period.observed:.2f} across the period"
            yield Finding("period", cause, "the same P(1) at every place", seen, CALIBRATE, windows)
