"""Holds samples back until their own window and the next have passed, and decides their outcome."""

import itertools
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bldaemon.health.alarm import Alarm, Finding, Mark
from bldaemon.health.baseline import Baseline
from bldaemon.health.battery import Battery
from bldaemon.health.limits import Limits
from bldaemon.health.raw import Memory
from bldaemon.samples.batches import Batch, SampleQueue
from bldaemon.samples.model import Model

_START_UP_WINDOWS = 2
# What these tests catch within one window would show in a window of any size.
_GROSS = ("range", "repetition", "proportion", "entropy", "repeat")
# Without the fallback, a move excuses none of these, nor a misfit that took more windows to show.
_NO_MOVE_EXPLAINS, _SPAN_OF_A_MOVE = ("repetition", "walk-drift"), 2
_RESTLESS = 16  # windows left out in a row, after which moves excuse no more


@dataclass
class History:
    """What is known against a source. It is kept apart, so that it outlives a change of plan."""

    memory: Memory = field(default_factory=Memory)
    penalty: int = 0  # the most samples that a fault took to show, since start-up last passed

    def start_up(self, limits: Limits) -> int:
        """How many windows must pass. A faint fault would pass fewer than those that caught it."""
        return max(_START_UP_WINDOWS, self.penalty // limits.window + 1)


class Passed(NamedTuple):
    """Samples that may be extracted from."""

    batch: Batch
    shown: float  # bits a sample, for the ledger
    moved: bool = False  # since the samples before
    doubt: str | None = None  # why only the conditioner may have them


class Quarantine:
    """Without a `baseline`, the first start-up that passes sets one, and it stays."""

    def __init__(
        self,
        model: Model,
        modelled: bool,
        fallback: bool,
        limits: Limits,
        baseline: Baseline | None,
        history: History,
    ) -> None:
        self._model, self._modelled, self._limits = model, modelled, limits
        self._baseline, self._history, self._fallback = baseline, history, fallback
        self.queue = SampleQueue(model.width)
        self.battery: Battery | None = None
        self._marks: list[Mark] = []  # of the tested windows, at the head of the queue
        self._latest = Mark()  # of the last window that was tested
        # Windows since start-up began, since the last alarm, and since one could last be used.
        self._passed = self._tested = self._idle = 0
        self.healthy = self.has_started = self._resuming = self._left_out = False

    @property
    def lacking(self) -> int:
        """The samples that start-up still needs."""
        windows = self._history.start_up(self._limits) - self._passed
        return (windows + len(self._marks)) * self._limits.window - len(self.queue)

    def restart(self) -> None:
        """The tests keep their evidence, or a source with many breaks could hide a faint fault."""
        self.queue.take(len(self.queue))
        self._marks, self._passed = [], 0
        self.healthy, self._resuming = False, self.battery is not None

    def fail(self, findings: list[Finding]) -> Alarm:
        alarm = Alarm.of(findings, self._limits.window, starting=not self.healthy)
        if alarm.samples > self._limits.window or alarm.test not in _GROSS:
            self._history.penalty = max(self._history.penalty, alarm.samples)
        self.battery, self._latest, self._tested, self._idle = None, Mark(), 0, 0
        self.restart()
        return alarm

    def advance(self, final: bool = False) -> tuple[list[Passed], Alarm | None]:
        """Test the whole windows that wait. If `final`, also the rest, which never leaves."""
        window, queue = self._limits.window, self.queue
        if (self._resuming or self.battery is None) and len(queue) < window:
            return [], None
        if self.battery is None:
            first = queue.peek(0, window)
            baseline = self._baseline or Baseline.of_first_window(first, self._model)
            setting = (self._model, self._modelled, self._limits, baseline, self._history.memory)
            self.battery = Battery(*setting, first)
        elif self._resuming:
            queue.take(self.battery.out_of_phase(queue.peek(0, window)) % window)
            queue.mark_gap_at_head()
            self._resuming = False
        tested = len(self._marks) * window
        count = len(queue) - tested if final else (len(queue) - tested) // window * window
        needed, findings = self._history.start_up(self._limits), list[Finding]()
        for index, mark in enumerate(
            self.battery.marks(queue.peek(tested, count)) if count else ()
        ):
            if findings := self._faults(mark):
                break
            if (index + 1) * window <= count:
                self._marks.append(mark)
                self._passed += mark.shown > 0  # A window that was not judged has not passed.
        else:
            # No window is left that could show a move.
            unexcused = not self._latest.moved or self._idle > 1
            findings = [*self._latest.misfits] if final and unexcused and not self._fallback else []

        if not self.healthy:
            # Of a long start-up only the last windows are used, which bounds what is held.
            self._take(len(self._marks) - max(0, self._passed - needed) - _START_UP_WINDOWS)
            if self._passed >= needed:
                self.healthy = self.has_started = True
                self._history.penalty = 0
                self._baseline = self.battery.baseline
        suspect = max((found.windows - 1 for found in findings), default=0)
        passed = self._take(len(self._marks) - 1 - suspect) if self.healthy else []
        return passed, self.fail(findings) if findings else None

    def doubt(self, misfit: Finding) -> None:
        """Take note of a misfit that showed only in the output."""
        if self.battery:
            self.battery.doubt(misfit)
        for mark in self._marks:
            mark.doubt = misfit.cause

    def _faults(self, mark: Mark) -> list[Finding]:
        """What raises an alarm, now that the next window has this mark."""
        before, self._latest, self._tested = self._latest, mark, self._tested + 1
        self._idle = self._idle + 1 if before.doubt or mark.misfits else 0
        if mark.faults or self._fallback:
            return [*mark.faults, *mark.misfits] if mark.faults else []
        # A sudden move looks like dependence, in its own window or in the one before it shows.
        if before.misfits and not (before.moved or mark.moved):
            return [*(mark.misfits or before.misfits)]
        excusable = self._tested > _START_UP_WINDOWS and self._idle <= _RESTLESS
        plain = (
            f.windows <= _SPAN_OF_A_MOVE and f.test not in _NO_MOVE_EXPLAINS for f in mark.misfits
        )
        return [] if not mark.misfits or (excusable and all(plain)) else [*mark.misfits]

    def _take(self, windows: int) -> list[Passed]:
        """Take so many windows from the queue, and give those that are not left out.

        A change that begins late in a window shows in the next, so the marks of both count.
        """
        outcomes = [
            (
                min(own.shown, next_.shown),
                own.moved,
                own.doubt or (next_.misfits and next_.doubt) or None,
            )
            for own, next_ in itertools.pairwise(self._marks[: max(0, windows) + 1])
        ]
        del self._marks[: len(outcomes)]
        passed = []
        for (shown, moved, doubt), alike in itertools.groupby(outcomes):
            count, left_out = len(list(alike)), not shown or bool(doubt and not self._fallback)
            for size in [1] * count if moved else [count]:
                batch = self.queue.take(size * self._limits.window)
                if not left_out:
                    batch = replace(batch, gaps=(0, *batch.gaps)) if self._left_out else batch
                    passed.append(Passed(batch, shown, moved, doubt))
                self._left_out = left_out
        return passed
