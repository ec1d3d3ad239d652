"""Holds a source to its model, and follows it when its probabilities move.

An exact method needs the model's form and not its figures. So a move only ends a block. It erases
no evidence, since the tests of dependence compare each window with its own probabilities.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import lib
from bldaemon.health.alarm import Finding
from bldaemon.health.baseline import Bands, Counts, bands_around
from bldaemon.health.limits import AT_REST, Limits
from bldaemon.health.outcomes import Mark
from bldaemon.health.residuals import LongerContext, correlations_left
from bldaemon.health.streams import Monitor, Survey, echoes
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import MAX_CONTEXTS, PLAIN, Layout

_PARTS, _WANDER = 8, 0.004  # of a window; and var(P) / (P Q), as in Limits.model_error
_ROWS_AT_ONCE = 16  # of residuals, one for each bit of each window; more gain no speed


class Dependence:
    """It sees the bits that are extracted from. `resting` is their usual counts in each context."""

    def __init__(
        self, layout: Layout, limits: Limits, first: Batch, faults: Bands | None, resting: Counts
    ) -> None:
        self._layout, self._limits = layout, limits
        self.monitor = Monitor(layout, limits, faults)
        self._rest_at(resting, refine=resting.sum() <= limits.window * layout.width)
        # A sample's bits are spread over many contexts. Whether it is high or low is one bit.
        halves = layout.width > 1 and layout.order == 0
        self._cut = _high_or_low(first, layout.period) if halves else None
        layout = Layout(1, layout.period) if halves else layout
        self._survey = Survey(limits) if layout == PLAIN else None
        self._tests: list[Monitor | LongerContext] = [Monitor(layout, limits)] if halves else []
        if layout != PLAIN and layout.contexts << layout.width <= MAX_CONTEXTS:
            self._tests.append(LongerContext(layout, limits))

    def _rest_at(self, counts: Counts, refine: bool = False) -> None:
        self.monitor.rest_at(bands_around(counts, AT_REST))
        # One window that is small, or has many contexts, gives loose bands. The next tighten them.
        loose = self._layout != PLAIN or self._limits.window < Limits.window
        self._gathered = [counts.astype(np.uint32)] if refine and loose else []

    def marks(self, batch: Batch) -> Iterator[Mark]:
        """One for each window."""
        return self._marks_of_plain_bits(batch) if self._layout == PLAIN else self._marks(batch)

    def _marks_of_plain_bits(self, batch: Batch) -> Iterator[Mark]:
        """They go many windows at a time, for speed."""
        done, window = 0, self._limits.window
        while done < batch.count:
            hurry = not (self._gathered or batch.broken)
            most = max(window, self._survey.asleep) if hurry and self._survey else window
            given = batch.slice(done, min(most, batch.count - done))
            filled = given.filled()
            grown = window + filled.count - given.count
            count, mark = self._run(filled, grown, list(echoes(filled, self._limits, grown)))
            count = min(count, given.count)
            yield from [*(Mark() for _ in range((count - 1) // window)), mark]
            done += count

    def _marks(self, batch: Batch) -> Iterator[Mark]:
        layout, limits = self._layout, self._limits
        # A chain's lost sample cannot be made up, so its tests work around the gaps.
        independent = (layout.period, layout.order) == (1, 0)
        for some in batch.split(limits.window * max(1, _ROWS_AT_ONCE // layout.width)):
            windows = [each.filled() if independent else each for each in some.split(limits.window)]
            findings = correlations_left(windows, layout, limits)
            for each, gross in zip(windows, findings, strict=True):
                yield self._run(each, max(limits.window, each.count), gross)[1]

    def _run(self, batch: Batch, window: int, gross: list[Finding]) -> tuple[int, Mark]:
        """Up to the end of the first window that fails or moves, and the mark of that window.

        A `window` whose gaps were filled has grown, and is judged whole. The tests for a `gross`
        correlation have already run.
        """
        layout, limits = self._layout, self._limits
        end = min([batch.count, *((found.at // window + 1) * window for found in gross)])
        count, found = self.monitor.run(batch.slice(0, end), window)
        found += gross if count == end else []
        moved, last = self.monitor.moved, (count - 1) // window * window
        tested = latest = batch.slice(last, count - last)
        if self._cut:
            self._cut = _high_or_low(latest, layout.period) if moved else self._cut
            tested = self._cut(latest)
        found += [each for other in self._tests for each in other.check(tested)]
        if self._survey:
            # The survey needs one level, so it starts afresh at a move. After a finding it does so
            # too, or it would be asleep when the source is next trusted.
            self._survey.asleep -= last
            self._survey = Survey(limits) if moved else self._survey
            found += self._survey.check(tested)
            self._survey = Survey(limits) if found else self._survey
        self._follow(latest, moved)
        doubt = "The source moved inside a window" if moved and self._uneven(latest) else None
        # Only a bias that has left the bands of a fault is more than a misfit.
        faults = [each for each in found if each.test == "bias"]
        misfits = [each for each in found if each.test != "bias"]
        return count, Mark(math.inf, moved, doubt, misfits, faults)

    def _uneven(self, window: Batch) -> bool:
        """Whether the window's parts differ by more than the margin absorbs, by Pearson's test."""
        if self._layout == PLAIN:
            return False  # it is ranked in short pieces, of which a step spoils only one
        pieces = window.split(-(-window.count // _PARTS))
        parts = np.array([self._layout.tally(piece) for piece in pieces], float)
        parts = parts[:, parts.sum(axis=0).all(axis=1)]
        visits, ones = parts.sum(axis=2), parts[:, :, 1]
        chance = ones.sum(axis=0) / visits.sum(axis=0)
        variance = visits * chance * (1 - chance)
        statistic = (np.square(ones - visits * chance) / variance.clip(1e-9)).sum()
        freedom = np.count_nonzero(visits) - len(chance)
        beyond = statistic - freedom - 6 * math.sqrt(2 * freedom)
        return bool(beyond > _WANDER * 4 * variance.sum())

    def _follow(self, latest: Batch, moved: bool) -> None:
        if moved:
            self._rest_at(self._layout.tally(latest), refine=True)
        elif self._gathered:
            self._gathered.append(self._layout.tally(latest))
            if len(self._gathered) == lib.BL_SCALE_STEP:
                self._rest_at(np.sum(self._gathered, axis=0))


def _high_or_low(first: Batch, period: int) -> Callable[[Batch], Batch]:
    """Cuts each phase's values where the first window is split most evenly."""

    def phases(batch: Batch) -> NDArray[np.intp]:
        places = [np.arange(since, since + count) for _, count, since in batch.segments()]
        return np.concatenate(places) % period

    cuts = np.zeros(period, np.uint16)
    values, first_phases = first.samples.values(), phases(first)
    for phase in range(period):
        below = np.bincount(values[first_phases == phase], minlength=1).cumsum()
        cuts[phase] = abs(2 * below - below[-1]).argmin()

    def cut(batch: Batch) -> Batch:
        limit = cuts[0] if period == 1 else cuts[phases(batch)]
        return batch.with_values((batch.samples.values() > limit).view(np.uint8), 1)

    return cut
