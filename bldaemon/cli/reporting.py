"""What `extract`, `sample` and `calibrate` say on standard error."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any

import click

from bldaemon.cli.streams import say
from bldaemon.common import claims
from bldaemon.errors import BldaemonError, InputError
from bldaemon.pipeline.offline import ByteRun, read_source
from bldaemon.sources.base import Source

unchecked_option = click.option(
    "--unchecked",
    is_flag=True,
    help="Run the bare algorithm on every sample, with no health tests. It turns the backstop off.",
)
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print warnings and errors only.")


def deliver(run: ByteRun, source: Source, write: Callable[[Any], None], count: int | None) -> None:
    """Read the source, and write the run's results up to the `count`."""
    said: set[str] = set()

    def warn() -> None:
        kernel = [claims.WITHOUT_KERNEL] if run.backstop and run.backstop.without_kernel else []
        # A live run may never end, so what lowers or withholds its claim is said at once.
        notices, kinds = run.processor.accounts.notices, ["unjudged"] + ["fallback"] * run.fell_back
        urgent = {kind: claims.notice(kind, notices) for kind in kinds if kind in notices}
        for key in (*source.warnings, *run.processor.intake.tally.warnings, *kernel, *urgent):
            if key not in said:
                said.add(key)
                say(urgent.get(key, key))

    warn()
    try:
        with contextlib.closing(read_source(source)) as chunks:
            for results in run.results(chunks):
                warn()
                if results := results[: None if count is None else count - run.written]:
                    write(results)
                    run.written += len(results)
                if run.written == count:
                    break
        warn()
    finally:  # An alarm does not take back the bytes that were written.
        if run.fell_back:
            say(_by_claim(run))


def _by_claim(run: ByteRun) -> str:
    counts = run.by_claim()
    width = run.processor.plan.width
    parts = (f"{counts[claim]:,} bytes {claims.worded(claim, width)}" for claim in claims.WORDS)
    return f"by claim: {'; '.join(parts)}."


def warn_of_no_backstop(source: Source, flag: str) -> None:
    if not source.recorded:
        say(f"{flag} turns the backstop off. For keys, leave {flag} out.")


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
    if plan.fallback and plan.claim == "exact" and not run.fell_back:
        say(_by_claim(run))
    for kind in accounts.notices:
        if kind not in ("unjudged", "fallback"):
            say(claims.notice(kind, accounts.notices))
    if tally.out_of_range:
        say(f"left out {tally.out_of_range:,} samples that lay outside the range.")
    if tally.damaged_lines and not tally.form:
        say(f"skipped {tally.damaged_lines:,} damaged {tally.unit}.")
    elif tally.skipped_lines or tally.damaged_lines:
        say(
            f"skipped {tally.skipped_lines:,} lines that hold no samples, "
            f"and {tally.damaged_lines:,} damaged ones."
        )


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
