"""The tests that suit one model. They are set up from a first window, and again after an alarm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bldaemon.entropy import credit
from bldaemon.health import raw
from bldaemon.health.alarm import CHECK_DEVICE, TEST_NAMES, Finding
from bldaemon.health.baseline import Bands, Baseline, History, bands_around
from bldaemon.health.dependence import Dependence
from bldaemon.health.gauges import Gauges
from bldaemon.health.limits import AT_REST, Limits, Terms, with_odds_times
from bldaemon.health.outcomes import Mark
from bldaemon.health.streams import Monitor
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import PLAIN


class Battery:
    def __init__(self, terms: Terms, baseline: Baseline, history: History, first: Batch) -> None:
        model, modelled, limits = terms.model, terms.modelled, terms.limits
        self._model, self._window, self._history = model, limits.window, history
        period = model.watched.period
        baseline = baseline.turned(baseline.turn_for(model.watched.tally(first), period), period)
        if not baseline.histogram.any():  # A profile may leave it out.
            baseline = replace(baseline, histogram=np.bincount(first.samples.values()))
        self._gauges = gauges = Gauges(terms, baseline, first)
        self.baseline = replace(baseline, noise=gauges.noise.usual if gauges.noise else None)
        self.notices = gauges.notices
        self._doubt, self._doubted = "", 0  # why the model is in doubt, and for how many windows
        self._dependence: Dependence | None = None
        self._too_weak = _too_weak(first, baseline.credit, limits)
        if self._too_weak:
            return

        # The cutoffs are those of a source at the floor, since it may sink so far and still serve.
        likeliest = credit.likeliest(credit.FLOOR * baseline.credit)
        most = (likeliest,) if model.width > 1 else (likeliest, likeliest)
        tolerance = limits.drift_tolerance
        faults = bands_around(baseline.counts, tolerance) if tolerance else None
        if modelled and model.watched == PLAIN:
            faults = _floor_bands(baseline) if faults is None else faults
            most = (1 - faults[0, 0], faults[0, 1])
        self._repeat_length = limits.repeat_length(likeliest)
        self._gross = [
            raw.RepetitionCount(limits.repetition_cutoff(likeliest)).check,
            raw.AdaptiveProportion(raw.proportion_cutoffs(limits, model.width, most)).check,
            raw.RepeatedBlocks(history.fingerprints, self._repeat_length, limits.window).check,
        ]
        if modelled and model.whole:
            self._dependence = Dependence(model.layout, limits, first, faults, baseline.counts)
            return
        if modelled:
            bits, layout = model.select(first), model.layout
            self._dependence = Dependence(layout, limits, bits, None, layout.tally(bits))
        if faults is not None:
            self._gross.append(Monitor(model.watched, limits, faults, dependence=False).check)

    def out_of_phase(self, batch: Batch) -> int:
        """How many samples to drop for a resumed stream to be in the phase that it was."""
        watched = self._model.watched
        return self.baseline.turn_for(watched.tally(batch), watched.period)

    def readings(self) -> dict[str, float | None]:
        tests = self._dependence
        return tests.monitor.readings() if tests else {"bias": self.notices.share_of_ones}

    def doubt(self, misfit: Finding) -> None:
        """A faint misfit would pass fewer windows than showed it, so the doubt lasts as long."""
        span = f", over {misfit.windows * self._window:,} samples" if misfit.windows > 1 else ""
        self._doubt = f"{misfit.cause} ({TEST_NAMES[misfit.test]} test{span})"
        self._doubted = max(self._doubted, misfit.windows)

    def marks(self, batch: Batch) -> Iterator[Mark]:
        """One for each window. Do not go on after one that has faults."""
        if self._too_weak:
            yield Mark(faults=[self._too_weak])
        window, gauges = self._window, self._gauges
        gross = [found for check in self._gross for found in check(batch)]
        marks = self._dependence.marks(self._model.select(batch)) if self._dependence else None
        for start in range(0, batch.count, window):
            mark = next(marks) if marks else Mark()
            if here := [found for found in gross if start <= found.at < start + window]:
                mark.misfits = [*mark.misfits, *(found for found in here if found.symptom)]
                mark.faults = [*mark.faults, *(found for found in here if not found.symptom)]
            for found in reversed(mark.misfits):  # The first names the cause best.
                self.doubt(found)
            if self._doubted:
                mark.doubt, self._doubted = self._doubt, self._doubted - 1
            # Most windows of independent bits need no more, and are many to a millisecond.
            plain = gauges.resting and not (gauges.noise or mark.moved or mark.doubt or batch.gaps)
            if not plain and start + window <= batch.count:
                gauges.read(piece := batch.slice(start, window), mark)
                earlier, length = self._history.shredded, self._repeat_length
                mark.faults = [*mark.faults, *raw.repeat_across_gaps(piece, earlier, length)]
            yield mark


def _floor_bands(baseline: Baseline) -> Bands:
    """For independent bits: where P(1) leaves them the floor's share of their min-entropy."""
    low, high = bands_around(baseline.counts, 1)[0]
    most = np.maximum([1 - low, high], 0.5) ** credit.FLOOR
    return np.array([[1 - most[0], most[1]]])


def _too_weak(first: Batch, credited: float, limits: Limits) -> Finding | None:
    """A stuck or replayed window could pass unseen if chance repeats filled half of it."""
    likeliest = with_odds_times(credit.likeliest(credited), AT_REST)
    if likeliest < 1 and limits.repeat_length(likeliest) <= limits.window // 2:
        return None
    if not (others := first.count - int(np.bincount(first.samples.values()).max())):
        seen = f"{first.count:,} in a row"
        return Finding("repetition", "The source is stuck", "samples to vary", seen)
    cause = "The source holds too little entropy to be tested in windows of this size"
    expected = "half a window to hold enough that a repeat would show"
    seen = f"only {others:,} of {first.count:,} samples differ from the commonest value"
    advice = f"{CHECK_DEVICE} If it is meant to be so weak, set a larger --window."
    return Finding("entropy", cause, expected, seen, advice)
