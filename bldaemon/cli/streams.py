"""Standard output and standard error, as every command uses them. No numpy."""

import contextlib
import functools
import io
import os
import select
import signal
import sys
from collections.abc import Iterator
from typing import IO

import click

from bldaemon.errors import BldaemonError, InputError

CUT_SHORT = 128 + signal.SIGTERM  # as a shell reports it
_AGAIN_SECONDS = 2.0  # twice what giving a device back may take

_stops: list[int] = []  # the exit code for each signal that has come


def say(message: str) -> None:
    """If nobody listens, the work goes on: the exit code is about the output alone."""
    try:
        click.echo(f"bldaemon: {message}", err=True)
    except OSError:
        _discard(sys.stderr)


def show(result: str | bytes) -> None:
    """Print a command's last word. A reader that has left changes nothing about the exit code."""
    try:
        click.echo(result)
    except BrokenPipeError:
        drop_unwritten()


def stop_with(code: int) -> None:
    signal.signal(signal.SIGTERM, functools.partial(_stop, code))


def _stop(code: int, number: int, _frame: object) -> None:
    """A finaliser or an extension's import swallows what is raised here, so the signal repeats."""
    _stops.append(code)
    sys.unraisablehook = lambda _: None  # which would print it
    signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(number))
    signal.setitimer(signal.ITIMER_REAL, _AGAIN_SECONDS)
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(code)


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """A signal unwinds the command, so that even a lost terminal gives a device its mode back."""
    stop_with(CUT_SHORT)
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, functools.partial(_stop, 128 + number))
    try:
        yield
    except Exception:
        if _stops:  # an import turns the stop into an error of its own
            sys.exit(_stops[0] or CUT_SHORT)
        raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        if _stops:
            drop_unwritten()


@contextlib.contextmanager
def until_stopped(endless: bool) -> Iterator[None]:
    """A signal is the normal end of what is endless. Anything else it has cut short."""
    stop_with(0 if endless else CUT_SHORT)
    try:
        yield
    except KeyboardInterrupt:
        if not endless:
            raise


def guard_standard_output() -> None:
    """Make every write whole, or an error.

    With PYTHONUNBUFFERED, Python's own stream takes part of a write and says nothing. With a
    closed descriptor there is none, and click drops what it is given.
    """
    if sys.stdout is None:
        sys.stdout = open(os.open(os.devnull, os.O_RDONLY), "w")  # noqa: SIM115
    elif isinstance(getattr(sys.stdout, "buffer", None), io.RawIOBase):
        sys.stdout = open(sys.stdout.fileno(), "w", closefd=False)  # noqa: SIM115
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w", errors="backslashreplace")  # noqa: SIM115


def write(stream: IO[bytes], data: bytes) -> None:
    stream.write(data)
    stream.flush()


def write_lines(text: bytes) -> None:
    """In pieces that a pipe takes whole or not at all, so that a signal never tears a number."""
    start = 0
    while start < len(text):
        end = text.rfind(b"\n", start, start + select.PIPE_BUF) + 1 or len(text)
        write(sys.stdout.buffer, text[start:end])
        start = end


def drop_unwritten() -> None:
    """Python flushes standard output again at exit, which would fail or wait again."""
    _discard(sys.stdout)


def _discard(stream: IO[str]) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def refuse_terminal(stream: IO[bytes], advice: str) -> None:
    if stream.isatty():
        raise InputError(f"binary output would garble the terminal. {advice}")


@contextlib.contextmanager
def reader_may_leave(owed: bool = False) -> Iterator[None]:
    """`| head` closing the pipe is a normal end, unless a named output is `owed` a count."""
    try:
        yield
    except BrokenPipeError:
        if owed:
            raise BldaemonError(
                "the output's reader left before every byte was written. Ask for fewer with -n."
            ) from None
        drop_unwritten()
        sys.exit(0)
