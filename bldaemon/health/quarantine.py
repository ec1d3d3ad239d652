"""Holds samples back until their own window and the next have passed."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from bldaemon.health.alarm import Alarm, Finding
from bldaemon.health.baseline import START_UP_WINDOWS, Baseline, History
from bldaemon.health.battery import Battery
from bldaemon.health.limits import Terms
from bldaemon.health.outcomes import Mark, alarming, outcome
from bldaemon.samples.batches import Batch, SampleQueue

# What these tests catch within one window would show in a window of any size.
_GROSS = ("range", "repetition", "proportion", "entropy", "repeat")
_RESTLESS = 16  # windows left out in a row, after which a move excuses no more

Passed = list[tuple[Batch, Mark]]  # samples that may be extracted from, each with its `outcome`


class Quarantine:
    """Without a `baseline`, the first start-up that passes sets one, and it stays."""

    def __init__(self, terms: Terms, baseline: Baseline | None, history: History) -> None:
        self._terms, self._baseline, self._history = terms, baseline, history
        self.queue, self._window = SampleQueue(terms.model.width), terms.limits.window
        self.battery: Battery | None = None
        self._marks: list[Mark] = []  # of the tested windows, at the head of the queue
        self._latest = Mark()  # of the last window that was tested
        # Windows since start-up began, since the last alarm, and since one could last be used.
        self._passed = self.tested = self._idle = 0
        self.healthy = self.has_started = self._resuming = self._left_out = False

    @property
    def lacking(self) -> int:
        """The samples that start-up still needs."""
        windows = self._history.start_up(self._window) - self._passed
        return (windows + len(self._marks)) * self._window - len(self.queue)

    def restart(self) -> None:
        """The tests keep their evidence, or a source with many breaks could hide a faint fault."""
        self.queue.take(len(self.queue))
        self._marks, self._passed = [], 0
        self.healthy, self._resuming = False, self.battery is not None

    def fail(self, findings: Sequence[Finding]) -> Alarm:
        alarm = Alarm.of(findings, self._window, starting=not self.healthy)
        if alarm.samples > self._window or alarm.test not in _GROSS:
            self._history.penalty = max(self._history.penalty, alarm.samples)
        self.battery, self._latest, self.tested, self._idle = None, Mark(), 0, 0
        self.restart()
        return alarm

    def advance(self, final: bool = False) -> tuple[Passed, Alarm | None]:
        """Test the whole windows that wait. If `final`, also the rest, which never leaves."""
        window, queue = self._window, self.queue
        if (self._resuming or self.battery is None) and len(queue) < window:
            return [], None
        if self.battery is None:
            first, model, sound = queue.peek(0, window), self._terms.model, self._terms.sound
            baseline = self._baseline or Baseline.of_first_window(first, model, sound)
            self.battery = Battery(self._terms, baseline, self._history, first)
        elif self._resuming:
            queue.take(self.battery.out_of_phase(queue.peek(0, window)) % window)
            queue.mark_gap_at_head()
            self._resuming = False
        findings = self._test(self.battery, final)

        if not self.healthy:
            # Of a long start-up only the last windows are used, which bounds what is held.
            needed = self._history.start_up(window)
            self._take(len(self._marks) - max(0, self._passed - needed) - START_UP_WINDOWS)
            if self._passed >= needed:
                self.healthy = self.has_started = True
                self._history.penalty, self._baseline = 0, self.battery.baseline
        suspect = max((found.windows - 1 for found in findings), default=0)
        passed = self._take(len(self._marks) - 1 - suspect) if self.healthy else []
        return passed, self.fail(findings) if findings else None

    def _test(self, battery: Battery, final: bool) -> Sequence[Finding]:
        """Mark the windows that wait, up to the first that raises an alarm, and say what did."""
        window, fallback, tested = self._window, self._terms.fallback, len(self._marks)
        whole = len(self.queue) // window
        count = (len(self.queue) if final else whole * window) - tested * window
        for mark in battery.marks(self.queue.peek(tested * window, count)) if count else ():
            before, self._latest, self.tested = self._latest, mark, self.tested + 1
            self._idle = self._idle + 1 if before.doubt or mark.misfits else 0
            excusable = self.tested > START_UP_WINDOWS and self._idle <= _RESTLESS
            if findings := alarming(before, mark, fallback, excusable):
                return findings
            if len(self._marks) < whole:
                self._marks.append(mark)
                self._passed += mark.shown > 0  # A window that was not judged has not passed.
        # No later move can excuse an input's last window. Its own can, if the one before was used.
        last = replace(self._latest, moved=self._latest.moved and self._idle < 2)
        return alarming(last, Mark(), fallback, excusable=False) if final else ()

    def _take(self, windows: int) -> Passed:
        """Take so many windows from the queue, and give those that are not left out."""
        pairs = itertools.pairwise(self._marks[: max(0, windows) + 1])
        outcomes, passed = [outcome(*pair, self._terms.fallback) for pair in pairs], Passed()
        del self._marks[: len(outcomes)]
        for terms, alike in itertools.groupby(outcomes):
            count = len(list(alike))
            for size in [1] * count if terms and terms.moved else [count]:
                batch = self.queue.take(size * self._window)
                gaps = (0, *batch.gaps) if self._left_out else batch.gaps
                passed += [(replace(batch, gaps=gaps), terms)] if terms else []
                self._left_out = terms is None
        return passed
