"""Runs a processor once, to the end of its input. The first alarm ends the run.

`run` is the one way out for `extract`, `sample` and the Python API, so the backstop lies there.
"""

import contextlib
import itertools
import time
from collections.abc import Generator, Iterable

from bldaemon.backstop import LEAST_SEED, Backstop, is_on
from bldaemon.common.choices import MIN_WINDOW
from bldaemon.errors import HealthError, InputError
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.intake import Chunk
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.raw import Gap
from bldaemon.sources.base import EndOfInput, Source

_POLL_SECONDS = 0.25


def read_source(source: Source, poll: float = _POLL_SECONDS) -> Generator[bytes | Gap, None, None]:
    """Open the source and read it. An empty chunk means that nothing came for a while."""
    with contextlib.closing(source), contextlib.suppress(EndOfInput):
        source.open()
        while True:
            yield source.read(poll)


def backstop_for(asked: bool | None, source: Source | None, checked: bool) -> Backstop | None:
    """An unchecked run shows the bare algorithm, so it has one only on request."""
    if asked not in (None, True, False):
        raise InputError("bad option: `backstop` is True, False or None. See docs/python.md.")
    live = source is not None and not source.recorded
    return Backstop() if is_on(asked, live and checked) else None


def run(
    processor: Processor, chunks: Iterable[Chunk], backstop: Backstop | None
) -> Generator[Step, None, None]:
    """Yield what passes. An alarm is raised as an error after the last of it."""
    asked = time.monotonic()
    for chunk in itertools.chain(chunks, [None]):
        step = processor.feed(chunk, time.monotonic() - asked)
        yield Step(output=backstop.feed(step.output)) if backstop else step
        if alarm := step.alarm:
            message = alarm.message
            if alarm.samples > processor.plan.limits.window and processor.accounts.bytes_out:
                message += (
                    f" The fault is faint, and took {alarm.samples:,} samples to show: "
                    "discard the output of this run."
                )
            raise (InputError if alarm.test == "format" else HealthError)(message)
        if step.output:  # Its reader may have kept us waiting, which is no silence of the source.
            processor.intake.clock.resume()
        asked = time.monotonic()
    plan, samples = processor.plan, processor.accounts.samples
    unused = processor.accounts.samples_used == 0
    if samples == 0:
        raise InputError("the input holds no samples. Check the source, --format and --skip.")
    if unused and plan.has_margin and (processor.healthy or not plan.checked):
        raise HealthError(f"{samples:,} samples yield less than the margin takes. Capture more.")
    if unused and plan.checked:
        raise HealthError(_too_few(samples, plan.limits.window))
    if backstop and not backstop.passed:
        raise HealthError(
            f"{samples:,} samples yield no more than the {LEAST_SEED} bytes that the backstop "
            "sets aside. Capture more."
        )


def _too_few(samples: int, window: int) -> str:
    smaller = (1 << samples.bit_length() - 1) // 4
    advice = (
        f", or accept weaker tests with --window {smaller}"
        if MIN_WINDOW <= smaller < window
        else ""
    )
    return (
        f"too few samples to pass start-up. Expected {2 * window:,} in a row; saw {samples:,} in "
        f"all. Capture more{advice}."
    )
