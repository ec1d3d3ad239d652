"""A suggested command, written so that a shell reads back exactly its words."""

import os
import shlex
from typing import NamedTuple

_FIRST, _LATER, _CONTINUED = "  ", "    ", " \\"


class NextStep(NamedTuple):
    purpose: str
    parts: list[tuple[str, ...]]  # the command's words; a flag and its value share a line


def lines(step: NextStep, width: int) -> list[str]:
    """A word that is wider than the screen stays whole, and the terminal folds it."""
    room = width - len(_CONTINUED)
    pieces: list[str] = []
    for part in step.parts:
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
