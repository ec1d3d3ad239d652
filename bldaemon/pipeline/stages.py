"""Samples to uniform bytes, in this order: quarantine, extractor, output test, margin, ceiling."""

import math

import numpy as np

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.errors import InputError
from bldaemon.extraction.conditioner import Conditioner
from bldaemon.extraction.exact import Extractor, exact_extractor
from bldaemon.extraction.margin import Margin
from bldaemon.extraction.sampler import DigitPacker
from bldaemon.health.alarm import Finding
from bldaemon.health.output import OutputTest
from bldaemon.health.quarantine import History, Passed, Quarantine
from bldaemon.health.raw import out_of_range
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.breaks import GAP, LOST_PHASE, Break
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.batches import Batch
from bldaemon.samples.raw import Gap, Samples

OPENING = 16  # bytes by which a stream is known; two honest ones agree with probability 2^-128


class Pipeline:
    """Built once from a complete plan. After an alarm it must be interrupted before it is fed."""

    def __init__(self, plan: Plan, history: History) -> None:
        self.plan, self.ceiling = plan, math.inf  # on the credit of the latest samples to pass
        baseline = plan.profile.health_baseline() if plan.profile else None
        self.quarantine = Quarantine(plan.model, plan.modelled, plan.limits, baseline, history)
        self.production = Production(plan)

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
            self._fail(step, self.production.finding)
        return step

    def interrupt(self, kind: Break) -> None:
        if "waiting" in kind.drops:
            self.quarantine.restart()
        if "passed" in kind.drops:
            self.production = Production(self.plan)
        self.quarantine.queue.mark_gap()

    def _admit_gap(self, step: Step, gap: Gap) -> None:
        if not self.plan.checked:
            self.production.cut(step)
        elif gap is Gap.UNALIGNED and self.plan.model.period > 1:
            self._release(step)
            self.interrupt(LOST_PHASE)
        else:
            self.interrupt(GAP)

    def _admit_samples(self, step: Step, samples: Samples) -> None:
        plan = self.plan
        limit = plan.alphabet or 1 << plan.model.width
        if not samples.packed and samples.data.max(initial=0) >= limit:
            if plan.alphabet or not plan.checked:
                flag = "--alphabet" if plan.alphabet else "--width"
                raise InputError(
                    f"a sample lies outside 0..{limit - 1}. Check --format and {flag}."
                )
            self._admit_samples(step, samples.part(slice(int((samples.data >= limit).argmax()))))
            self._release(step)
            self._fail(step, out_of_range(limit))
        elif not plan.checked:
            self.production.feed(step, Passed(Batch.of(samples, plan.model.width)))
        else:
            if not self.quarantine.healthy and self.production.extractor.waiting:
                # These passed before a break, and a flaky device would never fill their block.
                self.production.cut(step)
                self._fail(step, self.production.finding)
            self.quarantine.queue.append(Batch.of(samples, plan.model.width))

    def _release(self, step: Step, final: bool = False) -> None:
        """Test the whole windows that wait, and extract from those that may leave."""
        if step.alarm or not self.plan.checked:
            return
        released, alarm = self.quarantine.advance(final)
        for passed in released:
            if not step.alarm:
                self.ceiling = passed.ceiling
                self.production.feed(step, passed)
                self._fail(step, self.production.finding)
        step.alarm = step.alarm or alarm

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

    def __init__(self, plan: Plan) -> None:
        model = plan.model
        self.extractor: Extractor
        if plan.method == "sha256":
            credited = plan.profile.min_entropy if plan.profile else None
            self.extractor = Conditioner(model.width, credited, plan.limits.window)
        else:
            self.extractor = exact_extractor(
                model, plan.method, plan.modulus, plan.block, plan.alphabet
            )
        self._packer = DigitPacker(plan.modulus) if plan.modulus else None
        self._test = OutputTest(plan.limits, model.width) if plan.checked else None
        self.margin = Margin(plan.absorbs, model.layout.width) if plan.absorbs else None
        self._ranks = plan.method == "recycle"  # A walk is too short to mind a move.
        self._ceiling = plan.max_entropy or math.inf
        self._allowed = 0.0  # bytes
        self._samples = 0  # behind the bytes that have not yet left
        self.finding: Finding | None = None
        # A copy of a stream is known by its first bytes. They are taken before the margin, whose
        # blocks end by the clock, so that two copies would differ after it.
        self._opening = b""

    def feed(self, step: Step, passed: Passed) -> None:
        batch = passed.batch
        if isinstance(self.extractor, Conditioner):
            self.extractor.limit(min(passed.ceiling, self._ceiling))
        elif passed.moved and self._ranks and self.extractor.waiting:
            self.cut(step)
        start, parts = 0, [step.output]  # They are joined once, as adding to bytes copies all.
        while start < batch.count and not self.finding:
            count = min(batch.count - start, self.margin.room if self.margin else batch.count)
            waiting = self.extractor.waiting
            extracted = self.extractor.feed(batch.slice(start, count))
            step.output = b""
            self._pass_on(step, extracted, count, waiting + count - self.extractor.waiting)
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
            self._samples += used
            self._opening += output[: OPENING - len(self._opening)]
            self._give(step, self.margin.feed(output, offered, used) if self.margin else output)
            step.values += extracted if packer and not self.margin else b""

    def _give(self, step: Step, output: bytes) -> None:
        if output or not self.margin:
            samples, self._samples = self._samples, 0
            # A source that has grown fairer since calibration still yields within the ceiling.
            self._allowed += min(self._ceiling, MAX_WIDTH) * samples / 8
            output = output[: int(self._allowed)]
            self._allowed -= len(output)
            step.output, step.opening = step.output + output, self._opening
            step.samples += samples
