"""The tests that suit one model. They are set up from a first window, and again after an alarm."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldaemon.entropy import credit
from bldaemon.health.alarm import CHECK_DEVICE, Finding, Mark
from bldaemon.health.baseline import Baseline, Notices, bands_around
from bldaemon.health.dependence import Dependence, Test
from bldaemon.health.gauges import ChainEntropy, Guessing, NoiseGauge
from bldaemon.health.limits import AT_REST, Limits, with_odds_times
from bldaemon.health.raw import AdaptiveProportion, RepeatedBlocks, RepetitionCount
from bldaemon.health.streams import Monitor
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import PLAIN, Model


class Battery:
    """`modelled` says that the source is held to its model, and not only to its credit."""

    def __init__(
        self,
        model: Model,
        modelled: bool,
        limits: Limits,
        baseline: Baseline,
        memory: Any,
        first: Batch,
    ) -> None:
        self._model, self._limits = model, limits
        period = model.watched.period
        turn = baseline.turn_for(model.watched.tally(first), period)
        baseline = baseline.turned(turn, period)
        if not baseline.histogram.any():  # A profile may leave it out.
            baseline = replace(baseline, histogram=np.bincount(first.samples.values()))
        self.baseline = baseline
        self.notices = Notices(baseline, model.width)
        self._dependence: Dependence | None = None
        self._share_of_ones: float | None = None
        self._too_weak = _too_weak(first, baseline.credit, limits)
        if self._too_weak:
            return

        # The cutoffs are those of a source at the floor, since it may sink so far and still serve.
        likeliest = credit.likeliest(credit.FLOOR * baseline.credit)
        most = (likeliest,) if model.width > 1 else (likeliest, likeliest)
        tolerance = limits.drift_tolerance
        fault_bands = bands_around(baseline.counts, tolerance) if tolerance else None
        if modelled and model.watched == PLAIN:
            fault_bands = _floor_bands(baseline) if fault_bands is None else fault_bands
            most = (1 - fault_bands[0, 0], fault_bands[0, 1])
        self._gross: list[Test] = [
            RepetitionCount(limits.repetition_cutoff(likeliest)),
            AdaptiveProportion(AdaptiveProportion.cutoffs(limits, model.width, most)),
            RepeatedBlocks(memory, limits.repeat_length(likeliest), limits.window),
        ]
        if modelled and model.whole:
            self._dependence = Dependence(model.layout, limits, fault_bands, baseline.counts, first)
        else:
            if modelled:
                self._dependence = Dependence(model.layout, limits, None, None, model.select(first))
            if fault_bands is not None:
                self._gross.append(Monitor(model.watched, limits, fault_bands, dependence=False))

        self._noise = NoiseGauge(baseline, model, modelled, first) if model.width > 1 else None
        if self._noise:
            self.baseline = replace(baseline, noise=self._noise.usual)
        self._chain = modelled and model.width == 1
        self._gauge = ChainEntropy(baseline, model) if self._chain else Guessing(baseline, limits)
        # Under a model of whole samples, their entropy changes only when they move.
        self._only_moves = modelled and model.whole
        self._ceiling = math.inf

    def out_of_phase(self, batch: Batch) -> int:
        """How many samples to drop for a resumed stream to be in the phase that it was."""
        watched = self._model.watched
        return self.baseline.turn_for(watched.tally(batch), watched.period)

    def readings(self) -> dict[str, float | None]:
        if self._dependence:
            return self._dependence.monitor.readings()
        return {"bias": self._share_of_ones}

    def check(self, batch: Batch) -> tuple[list[Mark], list[Finding]]:
        """A mark for each window, and the findings of the first that fails. Do not go on then."""
        if self._too_weak:
            return [], [self._too_weak]
        window = self._limits.window
        marks = [Mark()] * math.ceil(batch.count / window)
        findings = [found for test in self._gross for found in test.check(batch)]
        if self._dependence:
            findings += self._dependence.check(self._model.select(batch), marks)
        first = min((found.at // window for found in findings), default=len(marks))
        for index in range(min(first + 1, batch.count // window)):
            if self._chain and not marks[index].moved:
                if self._ceiling < math.inf:
                    marks[index] = marks[index]._replace(ceiling=self._ceiling)
                continue
            marks[index], found = self._gauged(batch.slice(index * window, window), marks[index])
            if found:
                first, findings = (
                    index,
                    [*findings, *(replace(f, at=index * window) for f in found)],
                )
                break
        failed = [found for found in findings if found.at // window == first]
        # The window may also have failed tests of dependence that a move would have excused. Now
        # that there is an alarm anyway, they are added, since they help to name its cause.
        return marks, failed and [*failed, *marks[first].excused]

    def unanswered(self) -> list[Finding]:
        return self._dependence.unanswered() if self._dependence else []

    def _gauged(self, window: Batch, mark: Mark) -> tuple[Mark, list[Finding]]:
        readings = [self._noise.read(window)] if self._noise else []
        if mark.moved or not self._only_moves:
            readings.append(self._gauge.read(window))
            if isinstance(readings[-1], float):
                self._ceiling = readings[-1] if readings[-1] < self.baseline.credit else math.inf
        if findings := [each for each in readings if isinstance(each, Finding)]:
            return mark, findings
        ceiling = min([self._ceiling, *(each for each in readings if isinstance(each, float))])
        if not self._chain:
            self.notices.read_level(window)
            ones = np.bitwise_count(window.samples.values()).sum(dtype=np.uint32)
            self._share_of_ones = int(ones) / window.width / window.count
        elif mark.moved:
            self.notices.read_counts(self._model.layout.tally(window))
        self.notices.read_credit(ceiling)
        return mark._replace(ceiling=ceiling if ceiling < self.baseline.credit else math.inf), []


def _floor_bands(baseline: Baseline) -> NDArray[np.float64]:
    """For independent bits: where P(1) leaves them the floor's share of their min-entropy."""
    low, high = bands_around(baseline.counts, 1)[0]
    most = np.maximum([1 - low, high], 0.5) ** credit.FLOOR
    return np.array([[1 - most[0], most[1]]])


def _too_weak(first: Batch, credited: float, limits: Limits) -> Finding | None:
    """A stuck or replayed window could pass unseen if chance repeats filled half of it."""
    likeliest = with_odds_times(credit.likeliest(credited), AT_REST)
    if likeliest < 1 and limits.repeat_length(likeliest) <= limits.window // 2:
        return None
    values = first.samples.values()
    others = first.count - int(np.bincount(values).max())
    if others == 0:
        seen = f"{first.count:,} in a row"
        return Finding(
            "repetition", 0, "The source is stuck", "samples to vary", seen, CHECK_DEVICE
        )
    return Finding(
        "entropy",
        0,
        "The source holds too little entropy to be tested in windows of this size",
        "half a window to hold enough that a repeat would show",
        f"only {others:,} of {first.count:,} samples differ from the commonest value",
        f"{CHECK_DEVICE} If it is meant to be so weak, set a larger --window.",
    )
