"""`bldaemon sample`."""

import contextlib

import click

from bldaemon.cli import reporting, streams
from bldaemon.cli.options import backstop_option, choice_options
from bldaemon.common.choices import Choices
from bldaemon.errors import BldaemonError
from bldaemon.pipeline import offline
from bldaemon.pipeline.integer_run import IntegerRun
from bldaemon.sources import parse_source


@click.command("sample")
@click.argument("spec", metavar="SOURCE")
@click.option("-m", "m", type=int, required=True, metavar="M", help="Values are from 0 to M-1.")
@click.option("-n", "--count", type=click.IntRange(0), help="Stop after this many values.")
@click.option("--alphabet", type=int, metavar="K", help="Samples are from 0 to K-1.")
@click.option("--direct", is_flag=True, help="One walk a value: no bytes, margin or backstop.")
@backstop_option
@reporting.unchecked_option
@reporting.quiet_option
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
    choices: Choices,
) -> None:
    """Turn raw samples into fair integers, one a line.

    Without --direct, --method, --margin, --profile or the backstop, the cheaper route is chosen
    from M and the alphabet.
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
        reporting.warn_of_no_backstop(source, "--direct" if direct else "--unchecked")
    warn = reporting.warner(source, integers.processor, integers.backstop)
    written = 0
    with (
        streams.reader_may_leave(),
        streams.until_stopped(count is None and (source.live or source.simulated)),
        contextlib.closing(offline.read_source(source)) as chunks,
    ):
        for values in integers.run(chunks):
            warn()
            if count is not None:
                del values[count - written :]
            if values:
                streams.write_lines(("\n".join(map(str, values)) + "\n").encode())
                written += len(values)
            if written == count:
                break
    if not quiet:
        reporting.summarise(integers.processor, integers.backstop, f"{written:,} values")
    if count is not None and written < count:
        raise BldaemonError(f"the input ended after {written:,} of {count:,} values. Capture more.")
