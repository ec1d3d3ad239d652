"""The tests that suit one model. They are set up from a first window, and again after an alarm."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bldaemon.entropy import credit
from bldaemon.entropy.ledger import Unjudged, least
from bldaemon.health.alarm import CHECK_DEVICE, TEST_NAMES, Finding, Mark
from bldaemon.health.baseline import Baseline, Notices, bands_around
from bldaemon.health.dependence import Dependence
from bldaemon.health.gauges import ChainEntropy, Guessing, NoiseGauge, Reading
from bldaemon.health.limits import AT_REST, Limits, with_odds_times
from bldaemon.health.raw import (
    AdaptiveProportion,
    Memory,
    RepeatedBlocks,
    RepetitionCount,
    repeat_across_gaps,
)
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
        memory: Memory,
        first: Batch,
    ) -> None:
        self._model, self._limits, self._memory = model, limits, memory
        period = model.watched.period
        baseline = baseline.turned(baseline.turn_for(model.watched.tally(first), period), period)
        if not baseline.histogram.any():  # A profile may leave it out.
            baseline = replace(baseline, histogram=np.bincount(first.samples.values()))
        self.baseline, self.notices = baseline, Notices(baseline, model.width)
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
        self._repeat_length = limits.repeat_length(likeliest)
        self._gross: list[RepetitionCount | AdaptiveProportion | RepeatedBlocks | Monitor] = [
            RepetitionCount(limits.repetition_cutoff(likeliest)),
            AdaptiveProportion(AdaptiveProportion.cutoffs(limits, model.width, most)),
            RepeatedBlocks(memory.fingerprints, self._repeat_length, limits.window),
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
        self._chain = ChainEntropy(baseline, model) if modelled and model.width == 1 else None
        self._guessing = Guessing(baseline, limits)
        # Whole samples that fit their model hold what they did, unless they move or held less.
        self._can_rest = self._resting = modelled and model.whole
        self._doubt, self._doubted = "", 0  # why, and for how many windows more

    def out_of_phase(self, batch: Batch) -> int:
        """How many samples to drop for a resumed stream to be in the phase that it was."""
        watched = self._model.watched
        return self.baseline.turn_for(watched.tally(batch), watched.period)

    def readings(self) -> dict[str, float | None]:
        if self._dependence:
            return self._dependence.monitor.readings()
        return {"bias": self._share_of_ones}

    def doubt(self, misfit: Finding) -> None:
        """A faint misfit would pass fewer windows than those that showed it, so it lasts as long."""
        span = f", over {misfit.windows * self._limits.window:,} samples" * (misfit.windows > 1)
        self._doubt = f"{misfit.cause} ({TEST_NAMES[misfit.test]} test{span})"
        self._doubted = max(self._doubted, misfit.windows)

    def marks(self, batch: Batch) -> Iterator[Mark]:
        """One for each window. Do not go on after one that has faults."""
        if self._too_weak:
            yield Mark(faults=[self._too_weak])
        window, gross = self._limits.window, defaultdict(list)
        for found in (found for test in self._gross for found in test.check(batch)):
            gross[found.at // window].append(found)
        marks = self._dependence.marks(self._model.select(batch)) if self._dependence else None
        for index, start in enumerate(range(0, batch.count, window)):
            mark = next(marks) if marks else Mark()
            for found in gross.get(index, ()):
                mark.add(found)
            for found in mark.misfits:
                self.doubt(found)
            if self._doubted:
                mark.doubt, self._doubted = self._doubt, self._doubted - 1
            self._resting &= not (mark.moved or mark.doubt)
            if start + window <= batch.count and (self._noise or batch.gaps or not self._resting):
                self._gauge(batch.slice(start, window), mark)
            yield mark

    def _gauge(self, window: Batch, mark: Mark) -> None:
        credited, readings = self.baseline.credit, list[Reading]()
        if self._chain and self._resting and not window.shredded:
            return
        if self._chain:
            readings.append(self._chain.read(window))
            self.notices.read_counts(self._model.layout.tally(window))
        else:
            self.notices.read_level(window)
            ones = np.bitwise_count(window.samples.values()).sum(dtype=np.uint32)
            self._share_of_ones = int(ones) / window.width / window.count
        if mark.doubt or window.shredded or not (self._chain or self._resting):
            readings += self._guessing.read(window, closely=bool(mark.doubt))
        if window.shredded:
            readings += repeat_across_gaps(window, self._memory.shredded, self._repeat_length)
        # A share r of copied bits gives a correlation of r, though it may change no best guess.
        for found in mark.misfits if self._chain else ():
            kept = 1 - abs(found.correlation or 0)
            readings.append(credited * kept if kept >= credit.FLOOR else found)
        self._resting = self._can_rest and all(
            isinstance(r, float) and r >= credited for r in readings
        )
        readings += [self._noise.read(window)] if self._noise else []
        mark.faults = [*mark.faults, *(each for each in readings if isinstance(each, Finding))]
        mark.shown = least(each for each in readings if not isinstance(each, Finding))
        reasons = (each.reason for each in readings if isinstance(each, Unjudged))
        self.notices.post(
            "unjudged", next((f"{each} Those windows earn nothing." for each in reasons), None)
        )
        self.notices.read_credit(mark.shown)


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
        return Finding("repetition", "The source is stuck", "samples to vary", seen)
    return Finding(
        "entropy",
        "The source holds too little entropy to be tested in windows of this size",
        "half a window to hold enough that a repeat would show",
        f"only {others:,} of {first.count:,} samples differ from the commonest value",
        f"{CHECK_DEVICE} If it is meant to be so weak, set a larger --window.",
    )
