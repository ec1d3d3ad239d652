"""Asks for rolls at a terminal. They are never echoed, so no screen or scrollback holds them."""

import contextlib
import os
import re
import select
import string
import termios
from collections.abc import Iterator

import click

from bldaemon.dice import notation, ranking

_ERASE, _END = "\b\x7f", "\x04"  # Backspace, in both of its codes, and Ctrl-D
# Keys that come closer together than this were pasted. A slip drops the rest of its paste, which
# would otherwise take the place of the rolls that were dropped.
_PASTE_SECONDS = 0.05


def ask(terminal: int, sides: int, outcomes: int) -> list[int]:
    """The rolls: enough for a result, unless the user gave up."""
    typing, status = _Typing(sides), _StatusLine()
    needed = ranking.rank([], sides, outcomes).needed
    with _unechoed(terminal), contextlib.closing(status):
        spaced = ", with a space or Enter after each" if sides >= 10 else ""
        status.say(f"This takes {needed:,} rolls; a biased die may need more.")
        status.say(f"Type each as {notation.faces_in_words(sides)}{spaced}.")
        status.say("They are not shown. Backspace takes one back, and Ctrl-C gives up.")
        while True:
            status.show(typing.prompt(needed))
            keys = _burst(terminal)
            ended = not keys or _END in keys
            slip = typing.press(keys.partition(_END)[0] + "\n" * ended)
            rolls = typing.rolls
            if slip:
                status.say(
                    f"Roll {len(rolls) + 1} {slip.cause}. The {len(rolls)} before it are kept."
                )
            if ended or len(rolls) > ranking.MAX_ROLLS:
                return rolls[: ranking.MAX_ROLLS]
            # Only Enter ends it, so that no roll spills over to the shell and into its history.
            if keys.endswith("\n") and not slip:
                ranked = ranking.rank(rolls, sides, outcomes)
                if ranked.result is not None:
                    return rolls
                if ranked.needed > needed:
                    more = ranking.about_how_many_more(rolls, sides, ranked)
                    status.say(f"Those are not enough yet. It will take about {more:,} more.")
                needed = ranked.needed


class _Typing:
    """What has been typed so far. It does no I/O."""

    def __init__(self, sides: int) -> None:
        self.rolls: list[int] = []
        self._sides, self._text = sides, ""
        # Someone who watches the die types on past a slip, so nothing counts until they look up.
        self._halted = False

    def prompt(self, needed: int) -> str:
        count = len(self.rolls)
        if self._halted:
            return f"Press Enter, then go on from roll {count + 1}. "
        if count >= needed:
            return f"{count} of {needed} rolls are in. Press Enter. "
        return f"{count} of {needed} rolls are in. Roll {count + 1}: "

    def press(self, keys: str) -> notation.Slip | None:
        """A slip is dropped, with all that follows it."""
        for key in keys:
            if self._halted:
                self._halted = key not in f"\n{_ERASE}"
            elif key not in _ERASE:
                self._text += key
            else:
                found = notation.words(self._text, self._sides)
                self._text = self._text[: found[-1].start() if found else 0]
        # The last number of a large die may still lack a digit.
        whole = self._text.rstrip(string.digits) if self._sides >= 10 else self._text
        self.rolls, slip = notation.read(notation.words(whole, self._sides), self._sides)
        if slip:
            self._halted = not self._text.endswith("\n")
            self._text = self._text[: slip.start]
        return slip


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
