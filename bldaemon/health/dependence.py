"""Holds a source to its model, and follows it when its probabilities move.

An exact method needs the model's form and not its figures. So a move only ends a block. But within
one window a sudden move looks like dependence. Such a window is left out, and raises no alarm if it
or the next shows that the source has moved. Dependence that comes without a move always does.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bldaemon._native._core import lib
from bldaemon.health.alarm import Finding, Mark
from bldaemon.health.baseline import bands_around
from bldaemon.health.limits import AT_REST, Limits
from bldaemon.health.residuals import LongerContext, ResidualCorrelation
from bldaemon.health.streams import Echoes, Monitor, Survey
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import MAX_CONTEXTS, PLAIN, Layout

# Windows left out with no two in a row passing, after which the source is too restless to use.
_RESTLESS = 16
_PARTS, _WANDER = 8, 0.004  # of a window; and var(P) / (P Q), as in Limits.model_error
_NEVER_EXCUSED = ("bias", "walk-drift")  # the monitor's findings against the bands of a fault


class Test(Protocol):
    def check(self, batch: Batch) -> Iterable[Finding]:
        """What failed in the first window that fails."""


class Dependence:
    """It sees the bits that are extracted from. `resting` is their counts in each context."""

    def __init__(
        self,
        layout: Layout,
        limits: Limits,
        fault_bands: NDArray[np.float64] | None,
        resting: NDArray[np.integer] | None,
        first: Batch,
    ) -> None:
        self._layout, self._limits, self._fault_bands = layout, limits, fault_bands
        self.monitor = Monitor(layout, limits, fault_bands)
        self._start_other_tests(first)
        self._gathered: list[NDArray[np.uint32]] = []
        counts = layout.tally(first) if resting is None else resting
        self._rest_at(counts, refine=counts.sum() <= limits.window * layout.width)
        self._doubt: list[Finding] = []  # of the latest window, unless the next one excuses it
        self._excused: list[Finding] = []
        self._passed = self._passed_in_a_row = self._left_out = 0

    def _rest_at(self, counts: NDArray[np.integer], refine: bool = False) -> None:
        self._bands = bands_around(counts, AT_REST)
        self.monitor.rest_at(self._bands)
        # One window that is small, or has many contexts, gives loose bands. The next tighten them.
        loose = self._layout != PLAIN or self._limits.window < Limits.window
        self._gathered = [counts.astype(np.uint32)] if refine and loose else []

    def _start_other_tests(self, first: Batch) -> None:
        layout, limits = self._layout, self._limits
        tests: list[Test] = [
            Echoes(limits) if layout == PLAIN else ResidualCorrelation(layout, limits)
        ]
        self._on_samples = tests
        self._on_halves: list[Test] = []
        if layout.width > 1 and layout.order == 0:
            # A sample's bits are spread over many contexts. Whether it is high or low is one bit.
            self._halves = _high_or_low(first, layout.period)
            layout, tests = Layout(1, layout.period), self._on_halves
            tests.append(Monitor(layout, limits))
        if layout == PLAIN:
            tests.append(Survey(limits))
        elif layout.contexts << layout.width <= MAX_CONTEXTS:
            tests.append(LongerContext(layout, limits))

    def check(self, batch: Batch, marks: list[Mark]) -> list[Finding]:
        """Marks each window up to the first that raises an alarm, and returns what failed there."""
        done, window = 0, self._limits.window
        while done < batch.count:
            # Independent bits go many windows at a time, for speed.
            most = (
                batch.count
                if self._layout == PLAIN and not (self._doubt or self._gathered)
                else window
            )
            count, moved, findings = self._run(batch.slice(done, min(most, batch.count - done)))
            index, done = (done + count - 1) // window, done + count
            if alarm := self._judge(findings, moved, math.ceil(count / window)):
                return [replace(each, at=done - 1) for each in alarm]
            latest = batch.slice(index * window, done - index * window)
            marks[index] = Mark(findings, moved, uneven=moved and self._uneven(latest))
            if findings:
                self.monitor = Monitor(self._layout, self._limits, self._fault_bands)
                self.monitor.rest_at(self._bands)
                self._start_other_tests(latest)
            self._follow(latest, moved)
        return []

    def unanswered(self) -> list[Finding]:
        """At the end of an input: what no later window can excuse any more."""
        restless = self._left_out > 1 and not self._passed_in_a_row
        return self._excused if self._doubt or restless else []

    def _run(self, batch: Batch) -> tuple[int, bool, list[Finding]]:
        """Up to the end of the first window that fails or moves."""
        count, findings = self.monitor.run(batch)
        batch, window, moved = batch.slice(0, count), self._limits.window, self.monitor.moved
        last = (count - 1) // window * window if moved else count
        findings += self._other_findings(batch.slice(0, last), 0) if last else []
        if moved:
            self._start_other_tests(batch.slice(last, count - last))  # at the new level
            findings += self._other_findings(batch.slice(last, count - last), last)
        first = min((found.at // window for found in findings), default=count)
        if (first + 1) * window < count:
            count, moved = (first + 1) * window, False
        return count, moved, [found for found in findings if found.at // window == first]

    def _other_findings(self, batch: Batch, start: int) -> list[Finding]:
        findings = [found for test in self._on_samples for found in test.check(batch)]
        if self._on_halves:
            halves = self._halves(batch)
            findings += [found for test in self._on_halves for found in test.check(halves)]
        return [replace(found, at=start + found.at) for found in findings]

    def _uneven(self, window: Batch) -> bool:
        """Whether the window's parts differ by more than the margin absorbs, by Pearson's test."""
        if self._layout == PLAIN:
            return False  # it is ranked in short pieces, of which a step spoils only one
        parts = np.array(
            [self._layout.tally(p) for p in window.split(-(-window.count // _PARTS))], float
        )
        parts = parts[:, parts.sum(axis=0).all(axis=1)]
        visits, ones = parts.sum(axis=2), parts[:, :, 1]
        chance = ones.sum(axis=0) / visits.sum(axis=0)
        variance = visits * chance * (1 - chance)
        statistic = (np.square(ones - visits * chance) / variance.clip(1e-9)).sum()
        freedom = np.count_nonzero(visits) - len(chance)
        beyond = statistic - freedom - 6 * math.sqrt(2 * freedom)
        return bool(beyond > _WANDER * 4 * variance.sum())

    def _judge(self, findings: list[Finding], moved: bool, windows: int) -> list[Finding]:
        """What raises an alarm, now that the last of so many windows has these findings."""
        doubt, self._doubt = self._doubt, [] if moved else findings
        self._passed += windows - bool(findings)
        self._passed_in_a_row += windows - bool(findings)
        self._left_out = bool(findings) + (self._left_out if self._passed_in_a_row < 2 else 0)
        if findings:
            self._passed_in_a_row, self._excused = 0, findings
        if doubt and not moved:
            return findings or doubt
        # A move explains neither a fault at start-up nor one that many windows built up.
        excusable = self._passed >= 2 and self._left_out <= _RESTLESS
        if excusable and all(f.windows <= 2 and f.test not in _NEVER_EXCUSED for f in findings):
            return []
        return findings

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
