"""Asks for rolls at a terminal. They are never echoed, so no screen or scrollback holds them."""

import contextlib
import os
import re
import select
import termios
from collections.abc import Iterator

import click

from bldaemon.dice import notation, ranking

_END = "\x04"  # Ctrl-D
# Keys that come closer together than this were pasted. A slip drops the rest of its paste, which
# would otherwise take the place of the rolls that were dropped.
_PASTE_SECONDS = 0.05
# Someone who copies from paper types on past the last roll that is needed. Those rolls must not
# reach the shell and its history, so the input ends only after so long a pause.
_FINISHED_SECONDS = 2.0


def ask(terminal: int, sides: int, outcomes: int) -> list[int]:
    """The rolls: enough for a result, unless the user gave up."""
    typing, status = notation.Typing(sides), _StatusLine()
    needed, enough = ranking.rank([], sides, outcomes).needed, False
    with _unechoed(terminal), contextlib.closing(status):
        spaced = ", with a space or Enter after each" if sides >= 10 else ""
        status.say(f"This takes {needed:,} rolls; a biased die may need more.")
        status.say(f"Type each as {notation.faces_in_words(sides)}{spaced}.")
        status.say("They are not shown. Backspace takes a key back, and Ctrl-C gives up.")
        while len(typing.rolls) < ranking.MAX_ROLLS:
            status.show("Those are enough. " if enough else _prompt(typing, needed))
            if enough and not select.select([terminal], [], [], _FINISHED_SECONDS)[0]:
                break
            keys, ended, _ = (_burst(terminal) or _END).partition(_END)
            told = typing.slip is not None
            typing.press(keys + "\n" * len(ended))
            entered, count = bool(ended) or keys.endswith("\n"), len(typing.rolls)
            if typing.slip and not told:
                status.say(f"\aRoll {count + 1} {typing.slip.cause}.")
            enough = False
            if entered and typing.slip:
                typing.drop_slip()
                status.say(f"The {count} before it are kept. Go on from roll {count + 1}.")
            elif entered:
                ranked = ranking.rank(typing.rolls, sides, outcomes)
                if not (enough := ranked.result is not None) and ranked.needed > needed:
                    more = ranking.about_how_many_more(typing.rolls, sides, ranked)
                    status.say(f"Those are not enough yet. It will take about {more:,} more.")
                needed = ranked.needed
            if ended:
                break
    return typing.rolls[: ranking.MAX_ROLLS]


def _prompt(typing: notation.Typing, needed: int) -> str:
    count = len(typing.rolls)
    if typing.slip:
        return "Press Backspace or Enter. "
    return f"{count} of {needed} rolls{'; press Enter' * (count >= needed)}: "


class _StatusLine:
    """The last line of standard error, rewritten in place, under messages that stay."""

    def __init__(self) -> None:
        self._length = 0

    def show(self, text: str) -> None:
        click.echo(f"\r{' ' * self._length}\r{text}", err=True, nl=False)
        self._length = len(text)

    def say(self, text: str) -> None:
        self.show("")
        click.echo(text, err=True)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.show("")


def _burst(terminal: int) -> str:
    """The next key, or all of a paste. It is empty if the terminal has gone."""
    keys = b""
    while len(keys) < notation.MAX_BYTES and (more := os.read(terminal, notation.MAX_BYTES)):
        keys += more
        if not select.select([terminal], [], [], _PASTE_SECONDS)[0]:
            break
    return re.sub("\r\n?", "\n", keys.decode(errors="replace"))


@contextlib.contextmanager
def _unechoed(terminal: int) -> Iterator[None]:
    before, mode = termios.tcgetattr(terminal), termios.tcgetattr(terminal)
    local, special = 3, 6  # places in the list of attributes
    mode[local] &= ~(termios.ECHO | termios.ECHONL | termios.ICANON)
    mode[special][termios.VMIN], mode[special][termios.VTIME] = 1, 0
    mode[special][termios.VSUSP] = 0  # After Ctrl-Z, the shell would hand it back with echo on.
    try:
        termios.tcsetattr(terminal, termios.TCSANOW, mode)
        yield
    finally:
        with contextlib.suppress(termios.error):  # Rolls that were not read are discarded.
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
