"""What `extract`, `sample` and `calibrate` say on standard error."""

import contextlib
import os
from collections.abc import Callable, Iterator

import click

from bldaemon.backstop import Backstop
from bldaemon.cli.streams import say
from bldaemon.common import claims
from bldaemon.errors import BldaemonError, InputError
from bldaemon.pipeline.processor import Processor
from bldaemon.sources.base import Source

unchecked_option = click.option(
    "--unchecked",
    is_flag=True,
    help="Run the bare algorithm on every sample, with no health tests. It turns the backstop off.",
)
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print warnings and errors only.")


def warner(source: Source, processor: Processor, backstop: Backstop | None) -> Callable[[], None]:
    """Says the warnings that are known now, and at each call those that the input has added."""
    said: set[str] = set()

    def warn() -> None:
        kernel = [claims.WITHOUT_KERNEL] if backstop and backstop.without_kernel else []
        for warning in (*source.warnings, *processor.warnings, *kernel):
            if warning not in said:
                said.add(warning)
                say(warning)

    warn()
    return warn


def warn_of_no_backstop(source: Source, flag: str) -> None:
    if not source.recorded:
        say(f"{flag} turns the backstop off. For keys, leave {flag} out.")


def summarise(processor: Processor, backstop: Backstop | None, made: str) -> None:
    figures, tally = processor.figures(), processor.intake.tally
    claim = claims.describe(figures.claim, figures.margin, figures.absorbs)
    if not processor.plan.checked:
        claim = "unchecked" if figures.claim == "exact" else f"{claim}, unchecked"
    form = tally.container or tally.format
    how = f"{form}, {figures.method}: {claim}"
    say(f"{made} from {figures.samples:,} samples ({how}); {claims.BACKSTOP[bool(backstop)]}.")
    for notice in processor.accounts.notices.values():
        say(f"notice. {notice} The claim stands.")
    if tally.skipped_lines or tally.damaged_lines:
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
