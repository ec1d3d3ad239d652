"""`bldaemon dice`."""

import contextlib
import io
import sys
from typing import BinaryIO

import click

from bldaemon.cli import flags, streams
from bldaemon.cli.dice_prompt import ask
from bldaemon.cli.sections import SectionedCommand
from bldaemon.common.claims import KEY_BYTES
from bldaemon.dice import dependence, notation, ranking
from bldaemon.errors import BldaemonError, HealthError, InputError


@click.command("dice", cls=SectionedCommand, examples=["bldaemon dice --sides 6"])
@click.argument("path", metavar="[FILE]", type=flags.PATH, default="-")
@click.option(
    "--sides",
    type=click.IntRange(2, ranking.MAX_SIDES),
    required=True,
    metavar="K",
    help="The die's sides; 2 for a coin. Required.",
)
@click.option(
    "-n",
    "--count",
    type=click.IntRange(1),
    help="How many bytes, or integers with --range. Default: 32 bytes, or 1 integer.",
)
@click.option("--range", "m", type=int, metavar="M", help="Write integers in 0..M-1, one a line.")
@click.option("-q", "--quiet", is_flag=True, help="Print no summary.")
def command(path: str, sides: int, count: int | None, m: int | None, quiet: bool) -> None:
    """Make a key in hex from rolls of a die, or tosses of a coin.

    With no FILE it reads standard input, and asks for the rolls if that is a terminal. The result
    is exactly uniform whatever the die's bias, if the rolls are real and independent. Made-up rolls
    are not random. There is no backstop, so the same rolls always give the same result.
    """
    modulus, count = (256, count or KEY_BYTES) if m is None else (m, count or 1)
    outcomes = ranking.outcomes_of(count, modulus)
    with _opened(path) as file:
        if file.isatty():
            rolls = ask(file.fileno(), sides, outcomes)
        else:
            rolls = notation.read_file(file.read(notation.MAX_BYTES + 1), sides)
    ranked = ranking.rank(rolls, sides, outcomes)
    # Spare rolls do not change the result, but they too are evidence of how the rolls were made.
    if dependence.refused([*ranked.batches, rolls[ranked.used :]], sides):
        raise HealthError(
            "the rolls depend on each other, as counted, sorted, copied or made-up ones do. Roll "
            "afresh, with one die shaken well, and write down every roll in the order that it came."
        )
    if ranked.result is None:
        raise BldaemonError(_too_few(rolls, sides, ranked))
    digits = ranking.as_digits(ranked.result, count, modulus)
    lines = [bytes(digits).hex()] if m is None else map(str, digits)
    streams.write_lines("".join(f"{line}\n" for line in lines).encode())
    if not quiet:
        used = f"{ranked.used:,}"
        used = f"all {used}" if ranked.used == len(rolls) else f"the first {used} of {len(rolls):,}"
        streams.say(
            f"used {used} rolls (exact if they are real and independent; no backstop). Keep them "
            "as secret as the result, and use them for nothing else."
        )


def _opened(path: str) -> contextlib.AbstractContextManager[BinaryIO]:
    if path == "-":
        return contextlib.nullcontext(sys.stdin.buffer if sys.stdin else io.BytesIO())
    try:
        return open(path, "rb")
    except OSError as error:
        # The name is not repeated, since it may be the rolls themselves.
        raise InputError(
            f"cannot read FILE: {error.strerror}. Name a file of rolls, or none to type them in."
        ) from None


def _too_few(rolls: list[int], sides: int, ranked: ranking.Ranked) -> str:
    more = ranking.about_how_many_more(rolls, sides, ranked)
    advice = "Give these again, with the new ones after them."
    if ranked.batches and len(set(rolls)) == 1:
        advice = "All of them are the same, so check the die."
    elif len(rolls) + more > ranking.MAX_ROLLS:
        advice = f"That is past the limit of {ranking.MAX_ROLLS:,}, so ask for less with -n."
    return f"too few rolls: about {more:,} more are needed, after these {len(rolls):,}. {advice}"
