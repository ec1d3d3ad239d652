"""A suggested command, written so that a shell reads back exactly its words."""

from typing import NamedTuple

from bldaemon.common.quoting import shell_quoted

_FIRST, _LATER, _CONTINUED = "  ", "    ", " \\"


class NextStep(NamedTuple):
    purpose: str
    parts: list[tuple[str, ...]]  # the command's words; a flag and its value share a line


def lines(step: NextStep, width: int) -> list[str]:
    """A word that is wider than the screen stays whole, and the terminal folds it."""
    room = width - len(_CONTINUED)
    pieces: list[str] = []
    for part in step.parts:
        words = list(map(shell_quoted, part))
        pieces += [whole] if len(_LATER + (whole := " ".join(words))) <= room else words
    found = [_FIRST + pieces[0]]
    for piece in pieces[1:]:
        if len(f"{found[-1]} {piece}") <= room:
            found[-1] += f" {piece}"
        else:
            found[-1] += _CONTINUED
            found.append(_LATER + piece)
    return found
