"""A pipeline's end: extractor -> output test -> margin, which would hide a fault from the test."""

import math

import numpy as np

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.extraction.conditioner import Conditioner
from bldaemon.extraction.margin import Margin
from bldaemon.extraction.methods import Extractor, exact_extractor
from bldaemon.extraction.sampler import DigitPacker
from bldaemon.health.alarm import Finding
from bldaemon.health.output import OutputTest
from bldaemon.health.quarantine import Passed
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.model import Model

OPENING = 16  # bytes by which a stream is known; two honest ones agree with probability 2^-128


class Production:
    """Each method adds to a step. Once there is a `finding`, nothing more is added."""

    def __init__(self, plan: Plan, model: Model, checked: bool, alphabet: int | None) -> None:
        self._extractor: Extractor
        if plan.method == "sha256":
            credited = plan.profile.min_entropy if plan.profile else None
            self._extractor = Conditioner(model.width, credited, plan.limits.window)
        else:
            block = plan.block_of(model)
            self._extractor = exact_extractor(model, plan.method, plan.modulus, block, alphabet)
        self._packer = DigitPacker(plan.modulus) if plan.modulus else None
        self._test = OutputTest(plan.limits, model.width) if checked else None
        self.absorbs = plan.model_error(model) if plan.has_margin(checked) else None
        self._margin = None if self.absorbs is None else Margin(self.absorbs, model.layout.width)
        self._window = plan.limits.window
        self._ranks = plan.method == "recycle"  # a walk is too short to mind a move
        self._ceiling = plan.max_entropy or math.inf
        self._allowed = 0.0  # bytes
        self._samples = 0  # behind the bytes that have not yet left
        self.finding: Finding | None = None
        # The first bytes, before the margin: its blocks end by the clock, so copies would differ.
        self.opening = b""

    def feed(self, step: Step, passed: Passed) -> None:
        batch = passed.batch
        if isinstance(self._extractor, Conditioner):
            self._extractor.limit(min(passed.ceiling, self._ceiling))
        elif passed.moved and self._ranks and self._extractor.waiting:
            self.cut(step)
        start, parts = 0, [step.output]  # joined once, as adding to bytes copies them all
        while start < batch.count and not self.finding:
            count = min(batch.count - start, self._margin.room if self._margin else batch.count)
            waiting = self._extractor.waiting
            extracted = self._extractor.feed(batch.slice(start, count))
            step.output = b""
            self._pass_on(step, extracted, count, waiting + count - self._extractor.waiting)
            parts.append(step.output)
            start += count
        step.output = b"".join(parts)

    def cut(self, step: Step, final: bool = False) -> None:
        """No sample follows on from the last: extract from those that wait."""
        used = self._extractor.waiting
        self._pass_on(step, self._extractor.cut(), 0, used)
        if final and self._margin and not self.finding:
            self._give(step, self._margin.flush())

    def wait(self, step: Step, seconds: float) -> None:
        if self._margin:
            self._give(step, self._margin.wait(seconds))

    def awaited(self) -> tuple[str, int]:
        """What the next bytes wait for, and at least how many samples it lacks."""
        if (lacking := self._extractor.lacking) > self._window:
            return "a digest" if isinstance(self._extractor, Conditioner) else "a block", lacking
        if self._margin and self._margin.samples:
            return "enough bits for the margin", self._margin.lacking()
        return "the next window", lacking

    def _pass_on(self, step: Step, extracted: bytes, offered: int, used: int) -> None:
        packer = self._packer
        output = packer.feed(np.frombuffer(extracted, np.uint32)) if packer else extracted
        self.finding = self._test.check(output) if self._test else None
        if not self.finding:
            self._samples += used
            self.opening += output[: OPENING - len(self.opening)]
            self._give(step, self._margin.feed(output, offered, used) if self._margin else output)
            step.values += extracted if packer and not self._margin else b""

    def _give(self, step: Step, output: bytes) -> None:
        if output or not self._margin:
            samples, self._samples = self._samples, 0
            # A source that has grown fairer since calibration still yields within the ceiling.
            self._allowed += min(self._ceiling, MAX_WIDTH) * samples / 8
            output = output[: int(self._allowed)]
            self._allowed -= len(output)
            step.output += output
            step.samples += samples
