"""`bldaemon read`."""

import functools
import sys
from collections.abc import Iterator

import click

from bldaemon.cli import flags, streams
from bldaemon.cli.sections import SectionedCommand
from bldaemon.client import DEFAULT_SOCKET, Client, WarnedClient
from bldaemon.common.claims import WITHOUT_KERNEL, StreamMark
from bldaemon.common.integers import IntegerDrawer

_BYTES_A_WRITE = 2**16
# The leftover after a batch is dropped. It is under 3 bytes, so under 0.6% of the least batch.
_VALUES_A_WRITE = 2**12
_WARNINGS = {
    StreamMark.SIMULATED: "the daemon reads the simulator. Make no keys from these bytes.",
    StreamMark.CAN_REPEAT: "these bytes can repeat: the daemon reads a file, a pipe or a "
    "program, with the backstop off. For keys, run it with --backstop, or put `backstop: true` in "
    "its config.",
    StreamMark.WITHOUT_KERNEL: WITHOUT_KERNEL,
}


@click.command(
    "read",
    cls=SectionedCommand,
    examples=["bldaemon read -n 32 --hex", "bldaemon read -n 10 --range 6"],
)
@click.option(
    "-n",
    "--count",
    type=click.IntRange(0),
    required=True,
    help="How many bytes, or integers with --range. Required.",
)
@click.option(
    "--socket",
    "path",
    type=flags.PATH,
    default=DEFAULT_SOCKET,
    metavar="PATH",
    help=f"The daemon's socket. Default: {DEFAULT_SOCKET}.",
)
@click.option("--hex", "as_hex", is_flag=True, help="Write hexadecimal text.")
@click.option("--range", "m", type=int, metavar="M", help="Write integers in 0..M-1, one a line.")
@flags.timeout_option("Give up after this long without a byte. Default: wait.")
def command(count: int, path: str, as_hex: bool, m: int | None, timeout: float | None) -> None:
    """Read bytes or integers from a running daemon."""
    if m is not None:
        IntegerDrawer(m)  # a bad range is bad usage, whether or not a daemon runs
    elif not as_hex:
        streams.refuse_terminal(sys.stdout.buffer, "Use --hex, or redirect it.")
    warn_once = functools.cache(lambda mark: streams.say(_WARNINGS[mark]))
    with streams.reader_may_leave(), WarnedClient(path, timeout, warn_once) as client:
        if m is None:
            for piece in _bytes(client, count, as_hex):
                streams.write(sys.stdout.buffer, piece)
        else:
            for piece in _lines(client, count, as_hex, m):
                streams.write_lines(piece)


def _batches(count: int, size: int) -> Iterator[int]:
    return (min(size, count - start) for start in range(0, count, size))


def _bytes(client: Client, count: int, as_hex: bool) -> Iterator[bytes]:
    for size in _batches(count, _BYTES_A_WRITE):
        data = client.read(size)
        yield data.hex().encode() if as_hex else data
    if as_hex:
        yield b"\n"


def _lines(client: Client, count: int, as_hex: bool, m: int) -> Iterator[bytes]:
    line = b"%x\n" if as_hex else b"%d\n"
    for size in _batches(count, _VALUES_A_WRITE):
        yield b"".join(line % value for value in client.integers(m, size))
