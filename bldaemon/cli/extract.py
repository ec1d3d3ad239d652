"""`bldaemon extract`."""

import contextlib
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from typing import BinaryIO

import click

from bldaemon.cli import flags, reporting, streams
from bldaemon.cli.options import CHOICE_SECTIONS, backstop_option, choice_options
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.common.choices import Choices
from bldaemon.documents.files import close_to_others, existing
from bldaemon.pipeline import offline, remarks
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source


@click.command(
    "extract",
    cls=SectionedCommand,
    sections={
        COMMON: ("--profile", "--count", "--output", "--backstop", "--quiet", "--details"),
        **CHOICE_SECTIONS,
    },
    examples=[
        "bldaemon extract infnoise --profile profile.yaml -n 32 -o key",
        "bldaemon extract capture.bin --format packed -o random.bin",
    ],
)
@click.argument("spec", metavar="SOURCE")
@click.option(
    "-o",
    "--output",
    type=flags.PATH,
    help="Write to this file, closed to other users, and not to standard output. A file that "
    "exists is overwritten.",
)
@click.option("-n", "--count", type=click.IntRange(0), help="Stop after this many bytes.")
@backstop_option
@reporting.unchecked_option
@reporting.quiet_option
@reporting.details_option
@choice_options()
def command(
    spec: str,
    output: str | None,
    count: int | None,
    backstop: bool | None,
    unchecked: bool,
    quiet: bool,
    details: bool,
    choices: Choices,
) -> None:
    """Turn raw samples into uniform bytes, such as a key.

    SOURCE is a file, - for standard input, sim:bias=0.7, serial:PATH, or a model that
    `bldaemon devices` lists. Use the output only if the exit code is 0: after a failure, the file
    may be empty, short or the old one.
    """
    source = parse_source(spec)
    last_stage = offline.backstop_for(backstop, source, not unchecked)
    plan = Plan.of(choices, source, checked=not unchecked, padded=bool(last_stage))
    run = offline.ByteRun(plan, last_stage)
    if unchecked and backstop is None:
        reporting.say_each(remarks.no_backstop(source, "--unchecked"))
    output = None if output == "-" else output
    reporting.refuse_overwriting([spec, choices.profile], output)
    began = time.monotonic()
    with (
        streams.reader_may_leave(owed=output is not None and count is not None),
        streams.until_stopped(count is None and (source.live or source.simulated)),
        _writer(output) as write,
    ):
        reporting.deliver(run, source, write, count)
    reporting.conclude(run, count, "bytes", began, quiet, details)


@contextlib.contextmanager
def _writer(path: str | None) -> Iterator[Callable[[bytes], None]]:
    """An old file is emptied only once there is output for it, or the run has succeeded."""
    with contextlib.ExitStack() as stack:
        stream: BinaryIO = sys.stdout.buffer
        if path is not None:
            existing(path)
            # These bytes may become keys, so the file is closed to other users.
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_NOCTTY, 0o600)
            stream = stack.enter_context(open(descriptor, "wb"))
        streams.refuse_terminal(stream, "Use -o FILE, or a pipe.")
        stale = path is not None and stat.S_ISREG(os.fstat(stream.fileno()).st_mode)

        def write(data: bytes) -> None:
            nonlocal stale
            if stale:
                close_to_others(stream.fileno())
                stream.truncate(0)
                stale = False
            streams.write(stream, data)

        yield write
        write(b"")
