"""Runs a pipeline once, to the end of its input. The first alarm ends the run.

`run` is the one way out for `extract`, `sample` and the Python API, so the backstop lies there.
"""

import contextlib
import time
from collections.abc import Generator, Iterable

from bldaemon.backstop import LEAST_SEED, Backstop, is_on
from bldaemon.common.choices import MIN_WINDOW
from bldaemon.errors import HealthError, InputError
from bldaemon.health.alarm import CHECK_DEVICE
from bldaemon.pipeline.accounts import Step
from bldaemon.pipeline.pace import Silence
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.stages import Pipeline
from bldaemon.samples.raw import Event, Gap
from bldaemon.sources.base import EndOfInput, Source

# Boards that reset when their port is opened take 2 s, and some sketches then calibrate for 15.
SILENCE_SECONDS = 30
_POLL_SECONDS = 0.25

Chunk = bytes | Event


def read_source(
    source: Source, plan: Plan, poll: float = _POLL_SECONDS
) -> Generator[bytes | Gap, None, None]:
    """Open the source and read it. An empty chunk means that nothing came for a while."""
    silence = Silence(plan.silence_seconds, SILENCE_SECONDS)
    with contextlib.closing(source):
        source.open()
        quiet = 0.0
        while True:
            asked = time.monotonic()
            try:
                chunk = source.read(poll)
            except EndOfInput:
                return
            waited, heard = time.monotonic() - asked, isinstance(chunk, bytes) and bool(chunk)
            silence.waited(waited, heard)
            quiet = 0.0 if heard else quiet + waited
            if (source.live or silence.given) and quiet > silence.limit:
                raise HealthError(
                    f"{source.label} is silent. Expected samples; saw none for {silence.limit:.3g} "
                    f"seconds. {CHECK_DEVICE} Check also the speed and any start command. If it is "
                    "just slow, give --silence SECONDS."
                )
            yield chunk


def backstop_for(asked: bool | None, source: Source | None, checked: bool) -> Backstop | None:
    """An unchecked run shows the bare algorithm, so it has one only on request."""
    if asked not in (None, True, False):
        raise InputError("bad option: `backstop` is True, False or None. See docs/python.md.")
    live = source is not None and not source.recorded
    return Backstop() if is_on(asked, live and checked) else None


def run(
    pipeline: Pipeline, chunks: Iterable[Chunk], backstop: Backstop | None
) -> Generator[Step, None, None]:
    """Yield what passes. Raises HealthError after the last of it."""

    def steps() -> Generator[Step, None, None]:
        asked = time.monotonic()
        for chunk in chunks:
            yield pipeline.wait(time.monotonic() - asked)
            yield pipeline.feed(chunk)
            asked = time.monotonic()
        yield pipeline.finish()

    for step in steps():
        yield Step(output=backstop.feed(step.output)) if backstop else step
        window = pipeline.plan.limits.window
        if alarm := step.alarm:
            late = alarm.samples > window and pipeline.accounts.bytes_out
            raise HealthError(
                alarm.message
                + (
                    f" The fault is faint, and took {alarm.samples:,} samples to show: "
                    "discard the output of this run."
                    if late
                    else ""
                )
            )
    samples, unused = pipeline.accounts.samples, pipeline.accounts.samples_used == 0
    if samples == 0:
        raise InputError("the input holds no samples. Check the source, --format and --skip.")
    if unused and pipeline.figures().margin and (pipeline.healthy or not pipeline.checked):
        raise HealthError(f"{samples:,} samples yield less than the margin takes. Capture more.")
    if unused and pipeline.checked:
        raise HealthError(_too_few(samples, window))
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
