"""Runs a processor once, to the end of its input. The first alarm ends the run.

`ByteRun` is the one way out for `extract`, `sample` and the Python API, so the backstop lies there.
"""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from typing import Any

from bldaemon.backstop import LEAST_SEED, Backstop, is_on
from bldaemon.common.choices import MIN_WINDOW
from bldaemon.common.claims import Claim
from bldaemon.errors import HealthError, InputError
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.intake import Chunk
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.pipeline.second_core import has_second_core
from bldaemon.samples.raw import Gap
from bldaemon.sources.base import EndOfInput, Source

_POLL_SECONDS = 0.25


def read_source(source: Source, poll: float = _POLL_SECONDS) -> Generator[bytes | Gap, None, None]:
    """Open the source and read it. An empty chunk means that nothing came for a while."""
    with contextlib.closing(source):
        source.open()
        yield from read_opened(source, poll)


def read_opened(source: Source, poll: float = _POLL_SECONDS) -> Iterator[bytes | Gap]:
    with contextlib.suppress(EndOfInput):
        while True:
            yield source.read(poll)


def backstop_for(asked: bool | None, source: Source | None, checked: bool) -> Backstop | None:
    """An unchecked run shows the bare algorithm, so it has one only on request."""
    if asked not in (None, True, False):
        raise InputError("bad option: `backstop` is True, False or None. See docs/python.md.")
    live = source is not None and not source.recorded
    return Backstop() if is_on(asked, live and checked) else None


def _flushed_on_error(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """If the source fails, an empty chunk first brings out the bytes of any windows that lag."""
    try:
        yield from chunks
    except Exception:  # A caller's own file object may raise any kind.
        yield b""
        raise


class ByteRun:
    """A processor with its backstop, if it has one."""

    def __init__(self, plan: Plan, backstop: Backstop | None) -> None:
        # Bytes must not wait for a chunk that may be long in coming. With the fallback, the output
        # test has a say in how the next windows are judged, so it must finish first.
        may_wait = plan.source and (plan.source.live or plan.source.blocks)
        overlap = has_second_core() and not (may_wait or plan.fallback)
        self.processor, self.backstop = Processor(replace(plan, overlap=overlap)), backstop
        self.written = 0  # results, counted by whoever writes them
        self._drained = False  # Every byte so far has been taken, and more were asked for.
        # The bytes that left before the latest step, by their claim, and the claims of that step.
        self._earlier, self._latest = Counter[Claim](), list[tuple[Claim, int]]()

    def by_claim(self) -> Counter[Claim]:
        """How many of the bytes that were written came under each claim."""
        return self._first(self.written)

    @property
    def fell_back(self) -> bool:
        return self.processor.plan.claim == "exact" and self.by_claim()["conditioned"] > 0

    @property
    def doubts_matter(self) -> bool:
        """A doubt about the model may concern only samples whose bytes are never asked for."""
        return self.fell_back or (self._drained and self.processor.plan.claim == "exact")

    def _first(self, count: int) -> Counter[Claim]:
        counts = self._earlier.copy()
        for claim, size in self._latest:
            counts[claim] += max(0, min(size, count - counts.total()))
        return counts

    def results(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """Bytes, a piece at a time. An alarm is raised as an error after the last of them."""
        return (step.output for step in self._steps(chunks))

    def _steps(self, chunks: Iterable[Chunk]) -> Iterator[Step]:
        processor, backstop = self.processor, self.backstop
        asked = time.monotonic()
        for chunk in processor.intake.paced(_flushed_on_error(chunks)):
            step = processor.feed(chunk, time.monotonic() - asked)
            leaving = Step(output=backstop.feed(step.output)) if backstop else step
            self._count(step, set_aside=len(step.output) - len(leaving.output))
            self._drained = False
            yield leaving
            self._drained = True
            if alarm := step.alarm:
                message = alarm.message
                if alarm.samples > processor.plan.limits.window and processor.accounts.bytes_out:
                    message += (
                        f" The fault is faint, and took {alarm.samples:,} samples to show: "
                        "discard the output of this run."
                    )
                raise (InputError if alarm.test == "format" else HealthError)(message)
            # The reader of this output may have kept us waiting, which is no silence of the source.
            if step.output:
                processor.intake.clock.resume()
            asked = time.monotonic()
        if lack := self._lack():
            raise HealthError(lack)

    def _count(self, step: Step, set_aside: int) -> None:
        self._earlier, self._latest = self._first(sys.maxsize), []
        for claim, size in step.claims:
            self._latest.append((claim, max(0, size - set_aside)))
            set_aside = max(0, set_aside - size)

    def _lack(self) -> str | None:
        """Why an input that has ended gave nothing, if it did."""
        plan, accounts = self.processor.plan, self.processor.accounts
        samples, window, unused = accounts.samples, plan.limits.window, not accounts.samples_used
        if unused and (outside := self.processor.intake.tally.out_of_range) > samples:
            raise InputError(
                f"{outside:,} samples lie outside the range that the profile or --width allows. "
                "Calibrate the source as it is now."
            )
        if samples == 0:
            raise InputError("the input holds no samples. Check the source, --format and --skip.")
        if unused and (unjudged := accounts.notices.get("unjudged")):
            return f"nothing was extracted. {unjudged}"
        if unused and plan.has_margin and (self.processor.healthy or not plan.checked):
            return f"{samples:,} samples yield less than the margin takes. Capture more."
        if unused and plan.checked:
            smaller = (1 << samples.bit_length() - 1) // 4
            advice = f", or accept weaker tests with --window {smaller}"
            return (
                f"too few samples to pass start-up. Expected {2 * window:,} in a row; saw "
                f"{samples:,} in all. Capture more{advice * (MIN_WINDOW <= smaller < window)}."
            )
        if self.backstop and not self.backstop.passed:
            return (
                f"{samples:,} samples yield no more than the {LEAST_SEED} bytes that the backstop "
                "sets aside. Capture more."
            )
        return None
