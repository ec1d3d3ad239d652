"""Samples to uniform bytes: through the quarantine, and then to the production that suits them."""

import functools
import itertools
import math

import numpy as np

from bldaemon.entropy.ledger import Ledger
from bldaemon.errors import InputError
from bldaemon.extraction.conditioner import Conditioner
from bldaemon.health.alarm import Alarm, Finding
from bldaemon.health.baseline import History
from bldaemon.health.limits import Terms
from bldaemon.health.quarantine import Passed, Quarantine
from bldaemon.health.raw import out_of_range
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.breaks import GAP, LOST_PHASE, Break
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.production import Production
from bldaemon.pipeline.second_core import SecondCore
from bldaemon.samples.batches import Batch
from bldaemon.samples.raw import GOOD_PER_DAMAGED, MOST_GAPS_IN_A_ROW, Gap, Samples

# With the fallback, 1 sample in 20 may lie beyond the width, as 1 line in 20 may be damaged. A
# click may add a third of a second of sound. Before the first start, a wrong format is likelier.
_CLICK, _CLICK_AT_FIRST_START = 2**14, 128
_LOST_PHASES = 16  # during one start-up, after which the owner is told why it does not end
# A failed output test drops the rest of its batch, so a run that may go on has short batches.
_MOST_DROPPED = 2**18  # samples: the margin's longest stride, which cuts them this short anyway
_WORTH_A_THREAD = 2**21  # raw bits, which take ten times as long to extract as to hand over


class Pipeline:
    """Built once from a complete plan. After an alarm it must be interrupted before it is fed."""

    def __init__(self, plan: Plan, history: History) -> None:
        self.plan, profile = plan, plan.profile
        self.ledger = Ledger(profile.min_entropy if profile else None, plan.max_entropy)
        baseline = profile.health_baseline() if profile else None
        terms = Terms(plan.model, plan.modelled, plan.fallback, plan.limits, plan.sound)
        self.quarantine = Quarantine(terms, baseline, history)
        self.production = Production(plan, self.ledger)
        self._lost_phases = 0
        self._strays = 0.0  # samples beyond the width, less the share that later ones have excused
        self._doubt: str | None = None  # from the output, for the windows that were tested before
        self._lagging: Passed = []  # These are extracted from while the next windows are tested.

    @functools.cached_property
    def _second_core(self) -> SecondCore:
        return SecondCore()

    def feed(self, events: list[Samples | Gap], waited: float = 0, final: bool = False) -> Step:
        """If these are `final`, the last window has no next one to vouch for it, and stays."""
        step = Step()
        self.production.wait(step, waited)
        for event in events:
            if isinstance(event, Gap):
                self._admit_gap(step, event)
            elif not step.alarm:
                self._admit_samples(step, event)
        self._release(step, final, may_lag=self.plan.overlap and not final)
        if final and not step.alarm:
            self.production.cut(step, final=True)
            self._heed_output(step)
        return step

    def catch_up(self) -> Step:
        """In place of a step that could not be taken: the bytes of the windows that lag."""
        step = Step()
        if self._lagging:
            self._extract_lagging(step)
        return step

    def interrupt(self, kind: Break) -> None:
        if "waiting" in kind.drops:
            self.quarantine.restart()
        if "passed" in kind.drops:
            self.production, self._doubt = Production(self.plan, self.ledger), None
        self.quarantine.queue.mark_gap()

    def _admit_gap(self, step: Step, gap: Gap) -> None:
        plan, quarantine = self.plan, self.quarantine
        if not plan.checked:
            return self.production.cut(step)
        if gap is not Gap.UNALIGNED or plan.model.period == 1:
            return self.interrupt(GAP)
        self._release(step)  # What still waits then does not depend on the size of a read.
        # The phase is found from a window with no loss. If those do not come, the fallback does
        # without: no method needs the phase, and the tests find what that does to the model.
        if plan.fallback and quarantine.queue.has_gaps:
            return self.interrupt(GAP)
        self._lost_phases = 0 if quarantine.healthy else self._lost_phases + 1
        self.interrupt(LOST_PHASE)

    def _admit_samples(self, step: Step, samples: Samples) -> None:
        plan = self.plan
        limit = plan.alphabet or 1 << plan.model.width
        if samples.packed or samples.data.max(initial=0) < limit:
            return self._admit_good(step, samples)
        if plan.alphabet or not plan.checked:
            flag = "--alphabet" if plan.alphabet else "--width"
            raise InputError(f"a sample lies outside 0..{limit - 1}. Check --format and {flag}.")
        outside = samples.data >= limit
        edges = (np.flatnonzero(np.diff(outside)) + 1).tolist()
        for start, end in itertools.pairwise((0, *edges, samples.count)):
            if step.alarm:
                break
            if outside[start]:
                self._admit_strays(step, end - start, limit)
            else:
                self._admit_good(step, samples.part(slice(start, end)))

    def _admit_strays(self, step: Step, count: int, limit: int) -> None:
        """With the fallback they are gaps. If they were clipped, they would pass for noise."""
        self._release(step)
        self._strays += count
        most = _CLICK if self.quarantine.has_started else _CLICK_AT_FIRST_START
        if not self.plan.fallback or self._strays > most:
            self._strays = min(self._strays, most)
            return self._fail(step, out_of_range(limit))
        for _ in range(min(count, MOST_GAPS_IN_A_ROW)):
            self._admit_gap(step, Gap.UNALIGNED)
        step.notices["range"] = "Some samples lie outside the source's width, and are left out."

    def _admit_good(self, step: Step, samples: Samples) -> None:
        batch = Batch.of(samples, self.plan.model.width)
        self._strays = max(0, self._strays - batch.count / GOOD_PER_DAMAGED)
        if not self.plan.checked:
            return self.production.feed(step, batch)
        if not self.quarantine.healthy and self.production.extractor.waiting:
            # These passed before a break, and a flaky device would never fill their block.
            self.production.cut(step)
            self._heed_output(step)
        self.quarantine.queue.append(batch)

    def _release(self, step: Step, final: bool = False, may_lag: bool = False) -> None:
        """Test the whole windows that wait, and extract from those that may leave."""
        if step.alarm or not self.plan.checked:
            return
        released, alarm = self._advance(step, final)
        bits = self.plan.model.width * sum(batch.count for batch, _ in released)
        if may_lag and bits >= _WORTH_A_THREAD and not (alarm or step.alarm):
            self._lagging = released
            return
        if self.plan.fallback:
            size = max(self.plan.limits.window, _MOST_DROPPED)
            released = [(part, passed) for batch, passed in released for part in batch.split(size)]
        # Only windows that were tested after the output's doubt arose can take it over.
        heard = self._doubt
        for batch, passed in released:
            if not step.alarm:
                self._choose_production(step, passed.doubt or self._doubt)
                if heard and passed.doubt:
                    self._doubt = heard = None
            if not step.alarm:
                self.production.feed_passed(step, batch, passed)
                self._heed_output(step)
        step.alarm = step.alarm or alarm

    def _advance(self, step: Step, final: bool) -> tuple[Passed, Alarm | None]:
        """Run the tests, and meanwhile extract from any windows that passed in the step before."""
        if not self._lagging:
            return self.quarantine.advance(final)
        return self._second_core.both(
            lambda: self._extract_lagging(step), lambda: self.quarantine.advance(final)
        )

    def _extract_lagging(self, step: Step) -> None:
        """It leaves the quarantine alone, and so can run beside the tests.

        The quarantine need not hear of an alarm from here, as the first alarm ends a run that lags.
        """
        lagging, self._lagging = self._lagging, []
        for batch, passed in lagging:
            self.production.feed_passed(step, batch, passed)
        if finding := self.production.finding:
            step.alarm = Alarm.of([finding], self.plan.limits.window, starting=False)

    def _choose_production(self, step: Step, doubt: str | None) -> None:
        """Samples that are in doubt go to the conditioner, and the others by the plan's method."""
        plan = self.plan.conditioned if doubt else self.plan
        if plan.claim != self.production.plan.claim:
            self.production.cut(step, final=True)  # so that no piece holds bytes of both claims
            self._heed_output(step)
            self.production = Production(plan, self.ledger, self.production.opening)
        self._tell(step, doubt)

    def _tell(self, step: Step, doubt: str | None) -> None:
        words = doubt and f"{doubt}, so the output is conditioned wherever the model does not fit."
        if words:  # The step carries it, as an alarm in a later window drops the battery's notices.
            step.notices.setdefault("fallback", words)
        if battery := self.quarantine.battery:
            battery.notices.post("fallback", words)

    def _heed_output(self, step: Step) -> None:
        """Act on the output test's finding, if it has one. A faint one is a misfit like another."""
        finding, exact = self.production.finding, self.production.plan.claim == "exact"
        if finding and finding.symptom and exact and self.plan.fallback:
            if self.quarantine.battery:
                self.quarantine.battery.doubt(finding)
            self._doubt = finding.cause
            self._tell(step, self._doubt)
            self.production = Production(self.plan, self.ledger, self.production.opening)
        else:
            self._fail(step, finding)

    @property
    def notices(self) -> dict[str, str]:
        """Those that stand, by their kind."""
        battery, healthy = self.quarantine.battery, self.quarantine.healthy
        standing = dict(battery.notices.standing) if battery else {}
        if self._lost_phases >= _LOST_PHASES and not healthy:
            standing["unjudged"] = (
                "Samples are lost too often to follow the model's period, so none is used. "
                "Mend the link, or give --fallback."
            )
        return standing

    def _fail(self, step: Step, finding: Finding | None) -> None:
        if finding and not step.alarm:
            step.alarm = self.quarantine.fail([finding])

    def awaited(self) -> tuple[str, int]:
        """What the next bytes wait for, and the fewest samples that will bring it."""
        if not self.quarantine.healthy:
            return "start-up", self.quarantine.lacking
        extractor, margin = self.production.extractor, self.production.margin
        what, lacking, window = "the next window", extractor.lacking, self.plan.limits.window
        if lacking > window:
            what = "a digest" if isinstance(extractor, Conditioner) else "a block"
        elif margin and margin.samples:
            what, lacking = "enough bits for the margin", margin.lacking()
        return what, (math.ceil(lacking / window) + 1) * window - len(self.quarantine.queue)
