"""Standard output and standard error, as every command uses them. No numpy."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import IO, Any

import click

from bldaemon.errors import InputError

# click's own check of permissions names no next step, and calls them bad usage.
PATH = click.Path(readable=False)
MAX_SECONDS = 10**7  # over a hundred days, and within what a socket's time-out can hold


def say(message: str) -> None:
    click.echo(f"bldaemon: {message}", err=True)


def refuse_terminal(stream: IO[bytes], advice: str) -> None:
    if stream.isatty():
        raise InputError(f"binary output would garble the terminal. {advice}")


@contextlib.contextmanager
def reader_may_leave() -> Iterator[None]:
    """`| head` closing the pipe is a normal end."""
    try:
        yield
    except BrokenPipeError:
        # Python flushes standard output again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)


def timeout_option(meaning: str, name: str = "--timeout") -> Callable[[Any], Any]:
    def check(_context: object, _option: object, seconds: float | None) -> float | None:
        if seconds is not None and not 0 < seconds <= MAX_SECONDS:  # which refuses nan too
            raise click.BadParameter(f"give more than 0 seconds, and at most {MAX_SECONDS:,}.")
        return seconds

    return click.option(name, type=float, metavar="SECONDS", callback=check, help=meaning)
