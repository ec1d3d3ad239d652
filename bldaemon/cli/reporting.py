"""What `extract`, `sample`, `calibrate` and `assess` say, and how they guard their files."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import click

from bldaemon.cli.streams import say
from bldaemon.common import claims
from bldaemon.documents.files import check_writable
from bldaemon.errors import BldaemonError, InputError
from bldaemon.pipeline.offline import ByteRun, read_source
from bldaemon.pipeline.remarks import Remarks
from bldaemon.sources.base import Source

unchecked_option = click.option(
    "--unchecked",
    is_flag=True,
    help="Run the bare algorithm on every sample, with no health tests. It turns the backstop off.",
)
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
                if run.written == count:
                    break
        say_each(remarks.urgent())
    finally:  # An alarm does not take back the bytes that were written.
        if run.fell_back:
            say(remarks.by_claim())


def say_each(remarks: Iterable[str]) -> None:
    for words in remarks:
        say(words)


def conclude(run: ByteRun, count: int | None, unit: str, quiet: bool) -> None:
    written = run.written
    if not quiet:
        _summarise(run, f"{written:,} {unit}")
    if count is not None and written < count:
        raise BldaemonError(f"the input ended after {written:,} of {count:,} {unit}. Capture more.")


def _summarise(run: ByteRun, made: str) -> None:
    processor, backstop = run.processor, run.backstop
    plan, accounts, tally = processor.plan, processor.accounts, processor.intake.tally
    claim = claims.describe(plan.claim, plan.width, plan.has_margin, plan.absorbs)
    method = str(plan.method)
    if not plan.checked:
        claim = "unchecked" if plan.claim == "exact" else f"{claim}, unchecked"
    elif run.fell_back:
        claim, method = "conditioned where the model did not fit", f"{method} with the fallback"
    how = f"{tally.container or tally.format}, {method}: {claim}"
    say(f"{made} from {accounts.samples:,} samples ({how}); {claims.BACKSTOP[bool(backstop)]}.")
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
