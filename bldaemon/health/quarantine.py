"""Holds samples back until their own window and the next have passed."""

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bldaemon._native._core import ffi
from bldaemon.health.alarm import Alarm, Finding, Mark
from bldaemon.health.baseline import Baseline
from bldaemon.health.battery import Battery
from bldaemon.health.limits import Limits
from bldaemon.samples.batches import Batch, SampleQueue
from bldaemon.samples.model import Model

_START_UP_WINDOWS = 2
# What these tests catch within one window would show in a window of any size.
_GROSS = ("range", "repetition", "proportion", "entropy", "repeat")


@dataclass
class History:
    """What is known against a source. It is kept apart, so that it outlives a change of plan."""

    # A replay is known by these fingerprints of past samples.
    fingerprints: Any = field(default_factory=lambda: ffi.new("bl_memory *"))
    penalty: int = 0  # the most samples that a fault took to show, since start-up last passed

    def start_up(self, limits: Limits) -> int:
        """How many windows must pass. A faint fault would pass fewer than those that caught it."""
        return max(_START_UP_WINDOWS, self.penalty // limits.window + 1)


class Passed(NamedTuple):
    """Samples that may be extracted from."""

    batch: Batch
    ceiling: float = math.inf  # on their credit
    moved: bool = False  # since the samples before


class Quarantine:
    """Without a `baseline`, the first start-up that passes sets one, and it stays."""

    def __init__(
        self,
        model: Model,
        modelled: bool,
        limits: Limits,
        baseline: Baseline | None,
        history: History,
    ) -> None:
        self._model, self._modelled, self._limits = model, modelled, limits
        self._baseline, self._history = baseline, history
        self.queue = SampleQueue(model.width)
        self.battery: Battery | None = None
        self._marks: list[Mark] = []  # of the tested windows, at the head of the queue
        self._passed = 0  # windows since start-up began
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
        self.battery = None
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
            fingerprints = self._history.fingerprints
            self.battery = Battery(
                self._model, self._modelled, self._limits, baseline, fingerprints, first
            )
        elif self._resuming:
            queue.take(self.battery.out_of_phase(queue.peek(0, window)) % window)
            queue.mark_gap_at_head()
            self._resuming = False
        tested = len(self._marks) * window
        whole = (len(queue) - tested) // window
        count = len(queue) - tested if final else whole * window
        marks, findings = self.battery.check(queue.peek(tested, count)) if count else ([], [])
        if findings:
            whole = findings[0].at // window
        elif final:
            findings = self.battery.unanswered()
        self._marks += marks[:whole]
        self._passed += whole

        if not self.healthy:
            # Of a long start-up only the last windows are used, which bounds what is held.
            needed = self._history.start_up(self._limits)
            held_from = self._passed - len(self._marks)
            self._take(min(self._passed, needed - _START_UP_WINDOWS) - held_from)
            if self._passed >= needed:
                self.healthy = self.has_started = True
                self._history.penalty = 0
                self._baseline = self.battery.baseline
        suspect = max((found.windows - 1 for found in findings), default=0)
        passed = self._take(len(self._marks) - 1 - suspect) if self.healthy else []
        return passed, self.fail(findings) if findings else None

    def _take(self, windows: int) -> list[Passed]:
        """Take so many windows from the queue, and give those that are not left out.

        A change that begins late in a window shows in the next, so the marks of both count.
        """
        outcomes = [
            (
                bool(own.uneven or own.excused or next_.excused),
                min(own.ceiling, next_.ceiling),
                own.moved,
            )
            for own, next_ in itertools.pairwise([*self._marks, Mark()][: max(0, windows) + 1])
        ]
        del self._marks[: len(outcomes)]
        passed = []
        for (left_out, ceiling, moved), alike in itertools.groupby(outcomes):
            count = len(list(alike))
            for size in [1] * count if moved else [count]:
                batch = self.queue.take(size * self._limits.window)
                if not left_out:
                    gaps = (
                        (0, *(gap for gap in batch.gaps if gap)) if self._left_out else batch.gaps
                    )
                    passed.append(Passed(replace(batch, gaps=gaps), ceiling, moved))
                self._left_out = left_out
        return passed
