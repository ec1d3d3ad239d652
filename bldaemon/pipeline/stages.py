"""Samples to uniform bytes, in this order: quarantine, extractor, output test, ceiling, margin."""

import itertools
import math

import numpy as np

from bldaemon.entropy.ledger import Ledger
from bldaemon.errors import HealthError, InputError
from bldaemon.extraction.conditioner import Conditioner
from bldaemon.extraction.exact import Extractor, exact_extractor
from bldaemon.extraction.margin import Margin
from bldaemon.extraction.sampler import DigitPacker
from bldaemon.health.alarm import Finding
from bldaemon.health.baseline import History
from bldaemon.health.limits import Terms
from bldaemon.health.output import OutputTest
from bldaemon.health.quarantine import Quarantine
from bldaemon.health.raw import out_of_range
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.breaks import GAP, LOST_PHASE, Break
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.batches import Batch
from bldaemon.samples.raw import GOOD_PER_DAMAGED, MOST_GAPS_IN_A_ROW, Gap, Samples

OPENING = 16  # bytes by which a stream is known; two honest ones agree with probability 2^-128
# With the fallback, 1 sample in 20 may lie beyond the width, as 1 line in 20 may be damaged. A
# click may add a third of a second of sound. Before the first start, a wrong format is likelier.
_CLICK, _CLICK_AT_FIRST_START = 2**14, 128
_LOST_PHASES = 16  # during one start-up, after which the owner is told why it does not end
# As when many gaps cut a long chain's blocks short. The method is tried again after 64 windows.
_TOO_LITTLE = Finding(
    "output", "The method yields less than the margin takes", "more", "less", "", 64, symptom=True
)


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

    def feed(self, events: list[Samples | Gap], waited: float = 0, final: bool = False) -> Step:
        """If these are `final`, the last window has no next one to vouch for it, and stays."""
        step = Step()
        self.production.wait(step, waited)
        for event in events:
            if isinstance(event, Gap):
                self._admit_gap(step, event)
            elif not step.alarm:
                self._admit_samples(step, event)
        self._release(step, final)
        if final and not step.alarm:
            self.production.cut(step, final=True)
            self._heed_output(step)
        return step

    def interrupt(self, kind: Break) -> None:
        if "waiting" in kind.drops:
            self.quarantine.restart()
        if "passed" in kind.drops:
            self.production, self._doubt = Production(self.plan, self.ledger), None
        self.quarantine.queue.mark_gap()

    def _admit_gap(self, step: Step, gap: Gap) -> None:
        plan, quarantine = self.plan, self.quarantine
        # The phase is found from a window with no loss. If those do not come, the fallback does
        # without: no method needs the phase, and the tests find what that does to the model.
        hopeless = plan.fallback and quarantine.queue.has_gaps
        if not plan.checked:
            self.production.cut(step)
        elif gap is Gap.UNALIGNED and plan.model.period > 1 and not hopeless:
            self._release(step)
            self._lost_phases = 0 if quarantine.healthy else self._lost_phases + 1
            self.interrupt(LOST_PHASE)
        else:
            self.interrupt(GAP)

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

    def _release(self, step: Step, final: bool = False) -> None:
        """Test the whole windows that wait, and extract from those that may leave."""
        if step.alarm or not self.plan.checked:
            return
        released, alarm = self.quarantine.advance(final)
        for batch, passed in released:
            if not step.alarm:
                self._choose_production(step, passed.doubt or self._doubt)
                self._doubt = None if passed.doubt else self._doubt
            if not step.alarm:
                self.ledger.window = passed.shown
                self.production.feed(step, batch, passed.moved)
                self._heed_output(step)
        step.alarm = step.alarm or alarm

    def _choose_production(self, step: Step, doubt: str | None) -> None:
        """Samples that are in doubt go to the conditioner, and the others by the plan's method."""
        plan = self.plan.conditioned if doubt else self.plan
        if plan.claim != self.production.plan.claim:
            self.production.cut(step, final=True)  # so that no piece holds bytes of both claims
            self._heed_output(step)
            self.production = Production(plan, self.ledger, self.production.opening)
        if battery := self.quarantine.battery:
            words = f"{doubt}, so the output is conditioned wherever the model does not fit."
            battery.notices.post("fallback", doubt and words)

    def _heed_output(self, step: Step) -> None:
        """Act on the output test's finding, if it has one. A faint one is a misfit like another."""
        finding, exact = self.production.finding, self.production.plan.claim == "exact"
        if finding and finding.symptom and exact and self.plan.fallback:
            if self.quarantine.battery:
                self.quarantine.battery.doubt(finding)
            self._doubt = finding.cause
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


class Production:
    """The stages after the quarantine. The margin would hide a fault, so the output test is first.

    Each method adds to a step. Once there is a `finding`, nothing more is added.
    """

    def __init__(self, plan: Plan, ledger: Ledger, opening: bytes = b"") -> None:
        self.plan, self._ledger, model = plan, ledger, plan.model
        self.extractor: Extractor
        if plan.method == "sha256":
            self.extractor = Conditioner(model.width, ledger, plan.limits.window)
        else:
            self.extractor = exact_extractor(
                model, plan.method, plan.modulus, plan.block, plan.alphabet
            )
        self._packer = DigitPacker(plan.modulus) if plan.modulus else None
        self._test = OutputTest(plan.limits, model.width) if plan.checked else None
        self.margin = Margin(plan.absorbs, model.layout.width) if plan.absorbs else None
        self._ranks = plan.method == "recycle"  # A walk is too short to mind a move.
        self._unspent = 0  # samples behind the bits that do not yet make a byte
        self._samples = 0  # behind the bytes that have not yet left
        # The least credit of those samples, and of the ones that wait in the extractor.
        self._least = self._least_waiting = math.inf
        self.finding: Finding | None = None
        # A copy of a stream is known by its first bytes. They are taken before the margin, whose
        # blocks end by the clock, so that two copies would differ after it.
        self.opening = opening

    def feed(self, step: Step, batch: Batch, moved: bool = False) -> None:
        if moved and self._ranks and self.extractor.waiting:
            self.cut(step)
        # A ceiling binds each window by itself, so that none yields what another left unused.
        most = self.plan.limits.window if self._ledger.ceiling else batch.count
        start, parts = 0, [step.output]  # They are joined once, as adding to bytes copies all.
        while start < batch.count and not self.finding:
            count = min(batch.count - start, most, self.margin.room if self.margin else most)
            credit = self._ledger.behind_output(self.plan.unused_bits)
            waiting = self.extractor.waiting
            self._least_waiting = min(credit, self._least_waiting if waiting else credit)
            extracted = self.extractor.feed(batch.slice(start, count))
            step.output = b""
            self._pass_on(step, extracted, count, waiting + count - self.extractor.waiting)
            self._least_waiting = credit if self.extractor.waiting < count else self._least_waiting
            parts.append(step.output)
            start += count
        step.output = b"".join(parts)

    def cut(self, step: Step, final: bool = False) -> None:
        """No sample follows on from the last: extract from those that wait."""
        used = self.extractor.waiting
        self._pass_on(step, self.extractor.cut(), 0, used)
        if final and self.margin and not self.finding:
            self._give(step, self.margin.flush())

    def wait(self, step: Step, seconds: float) -> None:
        """The source kept us waiting. A slow one's bytes do not wait for a full margin block."""
        if self.margin:
            self._give(step, self.margin.wait(seconds))

    def _pass_on(self, step: Step, extracted: bytes, offered: int, used: int) -> None:
        packer = self._packer
        output = packer.feed(np.frombuffer(extracted, np.uint32)) if packer else extracted
        self.finding = self._test.check(output) if self._test else None
        if not self.finding:
            self._samples, self._unspent = self._samples + used, self._unspent + used
            self._least = min(self._least, self._least_waiting)
            self.opening += output[: OPENING - len(self.opening)]
            if output and self._ledger.ceiling:
                # A source that has grown fairer since calibration still yields within the ceiling.
                output, self._unspent = output[: self._ledger.most_bytes(self._unspent)], 0
            try:
                self._give(step, self.margin.feed(output, offered, used) if self.margin else output)
            except HealthError:
                if not self.plan.fallback:
                    raise
                self.finding = _TOO_LITTLE
            step.values += extracted if packer and not self.margin else b""

    def _give(self, step: Step, output: bytes) -> None:
        if output:
            step.credit = min(step.credit, self._least * self._samples / (8 * len(output)))
            step.claims.append((self.plan.claim, len(output)))
            step.output, step.opening = step.output + output, self.opening
        if output or not self.margin:
            step.samples += self._samples
            self._samples, self._least = 0, math.inf
