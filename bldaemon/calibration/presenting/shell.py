"""Suggested commands, written so that a shell reads back exactly their words."""

import os
import shlex
from typing import NamedTuple

_FIRST, _LATER, _CONTINUED, _AND = "  ", "    ", " \\", " &&"

Command = list[tuple[str, ...]]  # its words; a flag and its value share a line


class NextStep(NamedTuple):
    purpose: str
    commands: list[Command]  # Each runs only if the one before succeeds.


def lines(step: NextStep, width: int) -> list[str]:
    each = ("\n".join(_wrapped(command, width - len(_AND))) for command in step.commands)
    return f"{_AND}\n".join(each).splitlines()


def _wrapped(command: Command, room: int) -> list[str]:
    """A word that is wider than the screen stays whole, and the terminal folds it."""
    pieces: list[str] = []
    for part in command:
        words = list(map(_quoted, part))
        pieces += [whole] if len(_LATER + (whole := " ".join(words))) <= room else words
    found = [_FIRST + pieces[0]]
    for piece in pieces[1:]:
        if len(f"{found[-1]} {piece}") <= room:
            found[-1] += f" {piece}"
        else:
            found[-1] += _CONTINUED
            found.append(_LATER + piece)
    return found


def _quoted(word: str) -> str:
    """Control characters must not reach the terminal, so they go in POSIX's $'...' form."""
    if word.isprintable():
        return shlex.quote(word)
    plain = set(range(ord(" "), ord("~") + 1)) - set(b"\\'!")  # ! recalls history
    escaped = (chr(byte) if byte in plain else f"\\{byte:03o}" for byte in os.fsencode(word))
    return f"$'{''.join(escaped)}'"
