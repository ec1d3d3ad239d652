"""What follows from a source's speed: its windows, blocks and method, and the limit on silence.

No clock is read here. The caller says how long it has waited.
"""

from dataclasses import replace

import numpy as np

from bldaemon.entropy import credit
from bldaemon.health.baseline import Baseline
from bldaemon.health.limits import Limits, power_of_two_within
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.batches import Batch
from bldaemon.samples.raw import Samples, Values

# The longest that an owner of a slow device should wait for a window, and for a block.
WINDOW_SECONDS, BLOCK_SECONDS = 10, 30
# A rate is measured over this long and this many samples, which gives it to 6%; or over the many.
_SECONDS, _FEW_SAMPLES, _MANY_SAMPLES = 5.0, 256, 2**18
_PERIODS_A_WINDOW = 64
# The backstop's seed and a first key take about this many samples from `automaton`, if they are as
# weak as bits with P(1) = 0.9. `recycle` needs a quarter as many.
_AUTOMATON_FIRST_KEY = 2**15


class Meter:
    """Samples for each second of waiting, so that a reader who is behind does not slow it."""

    def __init__(self) -> None:
        self.rate: float | None = None
        self._waited, self._samples_then = 0.0, 0

    def waited(self, seconds: float, samples: int) -> bool:
        """`samples` have come in all. True when a measurement is complete."""
        if not self._samples_then:  # the first ones gathered for an unknown time
            self._samples_then = samples
            return False
        self._waited += seconds
        new = samples - self._samples_then
        complete = new >= (_FEW_SAMPLES if self._waited >= _SECONDS else _MANY_SAMPLES)
        if new and self._waited and (complete or self._waited >= _SECONDS):
            self.rate = new / self._waited
        if complete:
            self._waited, self._samples_then = 0.0, samples
        return complete and self.rate is not None


def paced(plan: Plan, rate: float, seen: Values, width: int) -> Plan:
    """The plan for a source this slow. `seen` are some of its samples, which are never used.

    Where a sample is itself a time, a size that its own window had a say in would bias it.
    """
    if plan.may_recycle and BLOCK_SECONDS * rate < _AUTOMATON_FIRST_KEY:
        plan = replace(plan, method="recycle")
    model, limits, varying = plan.model(width), plan.limits, None
    # Twice the time that is wanted is not worth a new start. A chain's contexts need all its block.
    long_window = not plan.own_window and limits.window > 2 * WINDOW_SECONDS * rate
    long_block = (
        not (plan.own_block or model.order) and plan.block_of(model) > 2 * BLOCK_SECONDS * rate
    )
    if not (long_window or long_block):
        return plan
    if plan.profile:
        credited = plan.profile.min_entropy
    else:
        batch = Batch.of(Samples.from_values(np.minimum(seen, (1 << width) - 1)), width)
        baseline = Baseline.of_first_window(batch, model)
        credited = max(baseline.credit, credit.LEAST)
        # One bit more, for the contexts that so few samples have not yet shown to vary.
        varying = min(baseline.variation(width)[0] + 1, model.layout.width)
    wanted = power_of_two_within(max(WINDOW_SECONDS * rate, _PERIODS_A_WINDOW * model.period))
    if long_window:
        limits = replace(limits, window=min(limits.window, Limits.window_for(credited, wanted)))
    block = min(plan.block_of(model), max(wanted, limits.window)) if long_block else plan.block
    if (limits, plan.block_of(model)) == (plan.limits, replace(plan, block=block).block_of(model)):
        return plan
    return replace(plan, limits=limits, block=block, varying_bits=varying)


class Silence:
    """How long a source may be quiet: what its owner says, or else what its pauses have been."""

    # Of events that come at random, one gap in e^20 is twenty times the mean.
    _MEANS, _LONGESTS, _MOST = 20, 3, 3600.0
    _RECENT, _HALF_LIFE = 16, 600.0  # gaps in the mean; seconds for the longest to fade

    def __init__(self, given: float | None, least: float) -> None:
        self.given, self._least = given, least
        self._quiet = self._mean = self._longest = 0.0
        self._heard = 0

    @property
    def limit(self) -> float:
        usual = max(self._least, self._MEANS * self._mean, self._LONGESTS * self._longest)
        return self.given or min(usual, self._MOST)

    def waited(self, seconds: float, heard: bool) -> None:
        self._quiet += seconds
        if not heard:
            return
        if self._heard:  # the wait for the first bytes is the device's start, and no pause
            self._mean += (self._quiet - self._mean) / min(self._heard, self._RECENT)
            self._longest = max(self._quiet, self._longest * 0.5 ** (self._quiet / self._HALF_LIFE))
        self._heard, self._quiet = self._heard + 1, 0.0
