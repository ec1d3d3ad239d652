"""What `extract`, `sample`, `calibrate` and `assess` say, and how they guard their files."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import click

from bldaemon.cli import flags
from bldaemon.cli.streams import say
from bldaemon.common import claims
from bldaemon.common.quoting import byte_rate, duration
from bldaemon.documents.files import check_writable
from bldaemon.errors import BldaemonError, InputError
from bldaemon.pipeline.offline import ByteRun, read_source
from bldaemon.pipeline.remarks import Remarks
from bldaemon.sources.base import Source

_ENOUGH_FOR_A_RATE = 2**12  # bytes; fewer would mostly time the start-up tests

unchecked_option = click.option(
    "--unchecked",
    is_flag=True,
    help="Run the bare algorithm on every sample, with no health tests. It turns the backstop off.",
)
details_option = flags.details_option("the method and the margin to the summary")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print warnings and errors only.")


def deliver(run: ByteRun, source: Source, write: Callable[[Any], None], count: int | None) -> None:
    """Read the source, and write the run's results up to the `count`."""
    remarks = Remarks(run)
    say_each(remarks.urgent())
    try:
        with contextlib.closing(read_source(source)) as chunks:
            for results in run.results(chunks):
                say_each(remarks.urgent())
                if results := results[: None if count is None else count - run.written]:
                    write(results)
                    run.written += len(results)
                    say_each(remarks.urgent())  # These may have been the first conditioned bytes.
                if run.written == count:
                    break
        say_each(remarks.urgent())
    finally:
        say_each(remarks.fallback())


def say_each(remarks: Iterable[str]) -> None:
    for words in remarks:
        say(words)


def conclude(
    run: ByteRun, count: int | None, unit: str, began: float, quiet: bool, details: bool
) -> None:
    """`began` is the monotonic time at which the run started."""
    written, seconds = run.written, time.monotonic() - began
    if not quiet:
        tally, samples = run.processor.intake.tally, run.processor.accounts.samples
        made = f"{written:,} {unit} from {samples:,} samples ({tally.container or tally.format})"
        timed = unit == "bytes" and written >= _ENOUGH_FOR_A_RATE
        say(f"{made} in {duration(seconds)}{f': {byte_rate(written / seconds)}' * timed}.")
        _state_claims(run, details)
    if count is not None and written < count:
        raise BldaemonError(f"the input ended after {written:,} of {count:,} {unit}. Capture more.")


def _state_claims(run: ByteRun, details: bool) -> None:
    plan, backstop = run.processor.plan, run.backstop
    claim = claims.describe(
        plan.claim, plan.width, plan.has_margin, plan.absorbs if details else None
    )
    method = str(plan.method)
    if not plan.checked:
        claim = "unchecked" if plan.claim == "exact" else f"{claim}, and unchecked"
        claim += ": no health test ran"
    elif run.fell_back:
        claim, method = "conditioned where the model did not fit", f"{method} with the fallback"
    say(f"the output is {claim}.{f' The method is {method}.' * details}")
    say(
        claims.for_keys(
            bool(backstop),
            simulated=bool(plan.source and plan.source.simulated),
            recorded=bool(plan.source and plan.source.recorded),
            without_kernel=bool(backstop and backstop.without_kernel),
        )
    )
    remarks = Remarks(run)
    if plan.fallback and plan.claim == "exact" and not run.fell_back:
        say(remarks.by_claim())
    say_each(remarks.final())


def check_outputs(inputs: list[str | None], paths: list[str | None]) -> None:
    """Before the capture, which may take minutes."""
    named = [path for path in paths if path is not None]
    files = named + ["/dev/stdout"] * os.path.isfile("/dev/stdout")
    if len(set(map(os.path.realpath, files))) < len(files):
        raise InputError("two outputs name the same file. Give each its own.")
    for path in named:
        refuse_overwriting(inputs, path)
        check_writable(path)


def refuse_overwriting(inputs: list[str | None], output: str | None) -> None:
    """`inputs` are paths, source specs or "-"; those that name no file cannot be harmed.

    With no `output`, it is standard output, which `>>` may have pointed at an input.
    """
    output = "/dev/stdout" if output is None else output
    if not os.path.isfile(output):
        return
    for name in filter(None, inputs):
        path = "/dev/stdin" if name == "-" else name.removeprefix("file:")
        if os.path.exists(path) and os.path.samefile(path, output):
            raise InputError(f"{output!r} is also an input, and would be lost. Name another file.")


@contextlib.contextmanager
def failure_noted(unsaved: list[str], path: str) -> Iterator[None]:
    """A full disk must not cost the verdict, nor the files that go elsewhere."""
    try:
        yield
    except (BldaemonError, OSError) as error:
        say(str(error))
        unsaved.append(path)
