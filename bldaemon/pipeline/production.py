"""Samples that have passed to bytes, in this order: extractor, output test, ceiling, margin."""

import math

import numpy as np

from bldaemon.entropy.ledger import Ledger
from bldaemon.errors import HealthError
from bldaemon.extraction.conditioner import Conditioner
from bldaemon.extraction.exact import Extractor, exact_extractor
from bldaemon.extraction.margin import Margin
from bldaemon.extraction.sampler import DigitPacker
from bldaemon.health.alarm import Finding
from bldaemon.health.outcomes import Mark
from bldaemon.health.output import OutputTest
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.batches import Batch

OPENING = 16  # bytes by which a stream is known; two honest ones agree with probability 2^-128
# As when many gaps cut a long chain's blocks short. The method is tried again after 64 windows.
_TOO_LITTLE = Finding(
    "output", "The method yields less than the margin takes", "more", "less", "", 64, symptom=True
)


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

    def feed_passed(self, step: Step, batch: Batch, passed: Mark) -> None:
        """Windows from the quarantine, on the terms on which they left it."""
        self._ledger.window = passed.shown
        if passed.moved and not self.finding and self._ranks and self.extractor.waiting:
            self.cut(step)
        self.feed(step, batch)

    def feed(self, step: Step, batch: Batch) -> None:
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
