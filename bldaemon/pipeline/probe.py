"""The first phase: completes a plan from the first window of samples and the time that it took."""

from dataclasses import replace

import numpy as np

from bldaemon.common.choices import MIN_WINDOW
from bldaemon.common.claims import MUTED
from bldaemon.entropy import credit
from bldaemon.errors import HealthError
from bldaemon.extraction.exact import default_block
from bldaemon.health.alarm import UNMUTE
from bldaemon.health.baseline import Baseline
from bldaemon.health.limits import Limits, power_of_two_within
from bldaemon.pipeline.intake import Intake
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.batches import Batch
from bldaemon.samples.pieces import within_one_step
from bldaemon.samples.raw import Gap, Samples

# The longest that an owner of a slow device should wait for a window, and for a block.
WINDOW_SECONDS, BLOCK_SECONDS = 10, 30
_PERIODS_A_WINDOW = 64
# The backstop's seed and a first key take about this many samples from `automaton`, if they are as
# weak as bits with P(1) = 0.9. `recycle` needs a quarter as many.
_AUTOMATON_FIRST_KEY = 2**15


class Probe:
    """`plan` is the best guess so far, from which `status` makes its forecast."""

    def __init__(self, asked: Plan, intake: Intake) -> None:
        self.plan = self._asked = asked
        self.held: list[Samples | Gap] = []
        self.count, self._intake = 0, intake
        self._width = asked.width or ((asked.alphabet or 1) - 1).bit_length()  # 0 while unknown
        # The smallest window in which a repeat would show, as far as is known.
        credited = asked.profile.min_entropy if asked.profile else 1
        self._least_window = Limits.window_for(credited, MIN_WINDOW)

    def completes(self, events: list[Samples | Gap], final: bool) -> bool:
        """Hold these too. True once `plan` is complete."""
        for event in events:
            self._hold(event)
        asked, clock = self._asked, self._intake.clock
        self.plan = plan = self._paced(rate) if (rate := clock.pace or clock.rate) else asked
        window, varying = plan.limits.window, None
        shrunk = window < asked.limits.window
        # The mean rate is good enough for a forecast, but one stall must not shrink the window.
        early = self.count < window or (shrunk and not clock.pace)
        if not self.count or (early and not final and (asked.adjustable or not self._width)):
            return False
        width = self._width or 1
        # No test of independence can tell dither from noise.
        guarded = asked.checked and not asked.profile and self._intake.sound and width > 1
        if guarded and within_one_step(self._first_window(window, width).samples.values()):
            raise HealthError(f"{MUTED} {UNMUTE}")
        if plan is not asked and not asked.profile:
            first = self._first_window(window, width)
            model = replace(plan, request=replace(plan.request, width=width)).model
            baseline = Baseline.of_first_window(first, model)
            # A constant window is left to fail its tests, since no larger one would help.
            weak = Limits.window_for(max(baseline.credit, credit.LEAST), window) > window
            if shrunk and weak and np.count_nonzero(baseline.histogram) > 1:
                self._least_window = 2 * window
                return self.completes([], final)
            # The margin is sized by how many bits vary. One is added, as so short a window can miss
            # a bit that varies rarely.
            varying = min(baseline.variation(width)[0] + 1, model.layout.width)
        # Where samples are the times between events, the pace depends on their values, and so
        # would the length of their own block. That could bias the output. A margin allows for it,
        # and without one the samples that set the pace are dropped.
        if plan is not asked and not plan.has_margin and plan.claim == "exact":
            self.held = []
        self.plan = replace(plan, request=self._intake.settle(width), varying_bits=varying)
        return True

    def was_too_hopeful(self) -> bool:
        """Whether the source has slowed so much since its first window that it needs a new plan."""
        clock, window = self._intake.clock, self.plan.limits.window
        pace = clock.seconds > 2 * WINDOW_SECONDS and clock.pace
        return bool(pace and 4 * self._paced(pace).limits.window <= window)

    def _hold(self, event: Samples | Gap) -> None:
        """Frames have a width. Else zeros and ones make a source of bits, or the format decides."""
        if isinstance(event, Samples):
            wanted, self.count = self._asked.limits.window - self.count, self.count + event.count
            self._width = self._width or self._intake.tally.width or 0
            if event.packed:
                self._width = self._width or 1
            elif not self._width and event.data[:wanted].max(initial=0) > 1:
                self._width = 8 * event.data.itemsize
        self.held.append(event)

    def _first_window(self, window: int, width: int) -> Batch:
        values = np.concatenate([each.values() for each in self.held if isinstance(each, Samples)])
        return Batch.of(Samples.from_values(np.minimum(values[:window], (1 << width) - 1)), width)

    def _paced(self, rate: float) -> Plan:
        """The plan for a source of this pace. It is the one that was asked for, if that suits."""
        plan, may_change = self._asked, self._asked.adjustable
        if "method" in may_change and BLOCK_SECONDS * rate < _AUTOMATON_FIRST_KEY:
            plan = replace(plan, method="recycle")
        period, window = plan.profile.period if plan.profile else 1, plan.limits.window
        wanted = power_of_two_within(max(WINDOW_SECONDS * rate, _PERIODS_A_WINDOW * period))
        # A size is kept if it takes up to twice the time that is wanted, as larger ones are better.
        slow = "window" in may_change and window > 2 * WINDOW_SECONDS * rate
        if slow and (window := min(window, max(wanted, self._least_window))) < plan.limits.window:
            plan = replace(plan, limits=replace(plan.limits, window=window))
        block = plan.block or default_block(self._width or 1)
        if "block" in may_change and (slow or block > 2 * BLOCK_SECONDS * rate):
            plan = replace(plan, block=min(block, max(wanted, window)))
        return self._asked if plan == self._asked else plan
