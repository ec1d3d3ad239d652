"""`bldaemon sample`."""

import time

import click

from bldaemon.cli import reporting, streams
from bldaemon.cli.options import CHOICE_SECTIONS, backstop_option, choice_options
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.common.choices import Choices
from bldaemon.pipeline import remarks
from bldaemon.pipeline.integer_run import IntegerRun
from bldaemon.sources import parse_source


@click.command(
    "sample",
    cls=SectionedCommand,
    sections={COMMON: ("-m", "--count", "--profile", "--quiet", "--details"), **CHOICE_SECTIONS},
    examples=["bldaemon sample infnoise --profile profile.yaml -m 6 -n 10"],
)
@click.argument("spec", metavar="SOURCE")
@click.option(
    "-m", "m", type=int, required=True, metavar="M", help="Write values from 0 to M-1. Required."
)
@click.option("-n", "--count", type=click.IntRange(0), help="Stop after this many values.")
@click.option("--alphabet", type=int, metavar="K", help="The samples run from 0 to K-1.")
@click.option(
    "--direct",
    is_flag=True,
    help="Make each value by one walk on the samples, with no margin or backstop.",
)
@backstop_option
@reporting.unchecked_option
@reporting.quiet_option
@reporting.details_option
@choice_options()
def command(
    spec: str,
    m: int,
    count: int | None,
    alphabet: int | None,
    direct: bool,
    backstop: bool | None,
    unchecked: bool,
    quiet: bool,
    details: bool,
    choices: Choices,
) -> None:
    """Turn raw samples into fair integers, one a line.

    SOURCE is as for `extract`. The values are drawn from extracted bytes, or as with --direct if
    that takes fewer samples. With the backstop, --profile, --method, --margin or --fallback, it is
    always bytes.
    """
    source = parse_source(spec)
    reporting.refuse_overwriting([spec, choices.profile], None)
    integers = IntegerRun(
        choices,
        source,
        m,
        direct=direct,
        alphabet=alphabet,
        checked=not unchecked,
        backstop=backstop,
    )
    if (direct or unchecked) and backstop is None:
        reporting.say_each(remarks.no_backstop(source, "--direct" if direct else "--unchecked"))
    endless = count is None and (source.live or source.simulated)
    began = time.monotonic()
    with streams.reader_may_leave(), streams.until_stopped(endless):
        reporting.deliver(integers, source, _write, count)
    reporting.conclude(integers, count, "values", began, quiet, details)


def _write(values: list[int]) -> None:
    streams.write_lines(("\n".join(map(str, values)) + "\n").encode())
