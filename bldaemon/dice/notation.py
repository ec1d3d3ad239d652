"""Reads rolls as people write them. What could be read in two ways is a slip, and never a guess."""

import json
import re
from typing import NamedTuple

from bldaemon.dice.ranking import MAX_ROLLS
from bldaemon.errors import InputError

MAX_BYTES = 2**20  # over 50 for each roll that is allowed
# A full stop, a colon and a bracket are not among these, since they would let line numbers pass.
_SEPARATORS = r"\s,;|/\-"
_CHARACTER = re.compile(rf"[^{_SEPARATORS}]")
_NUMBER = re.compile(rf"[0-9]+|[^{_SEPARATORS}]")
_COMMENT = re.compile(r"(?m)^[ \t]*#(?![0-9]).*")  # "#1415" is 31415, typed with Shift down
_TOO_MANY = f"dice take at most {MAX_ROLLS:,} rolls, in {MAX_BYTES // 2**20} MiB of text."


class Slip(NamedTuple):
    start: int  # in the text
    written: str
    cause: str


def words(text: str, sides: int) -> list[re.Match[str]]:
    """Up to 9 sides, each character is a roll. Past that, 112 could be 1 and 12, or 11 and 2."""
    return list((_CHARACTER if sides < 10 else _NUMBER).finditer(text))


def faces_in_words(sides: int) -> str:
    return "H or T" if sides == 2 else f"a face from 1 to {sides}"


def read(found: list[re.Match[str]], sides: int) -> tuple[list[int], Slip | None]:
    """The faces, counted from 0, as far as the first slip."""
    known = possible = _markings(sides)
    rolls: list[int] = []
    for word in found:
        mark = _mark(word[0])
        if not (possible := [marking for marking in possible if mark in marking]):
            cause = f"is not {faces_in_words(sides)}"
            if any(mark in marking for marking in known):
                cause = "is written in another way than the earlier ones"
            return rolls, Slip(word.start(), word[0], cause)
        rolls.append(possible[0][mark])
    return rolls, None


def _mark(written: str) -> str:
    """A leading zero is padding, as in 07."""
    return (written.removeprefix("0") or "0").upper()


def _markings(sides: int) -> list[dict[str, int]]:
    """The ways in which such a die is marked. All the rolls must keep to one of them."""
    plain = [str(face) for face in range(1, sides + 1)]
    markings = [plain]
    if sides in (2, 10, 100):  # These have 0, or 00, for their highest face.
        markings.append([*plain[:-1], "0"])
    if sides == 2:
        markings.append(["H", "T"])
    return [{mark: face for face, mark in enumerate(marks)} for marks in markings]


def read_file(data: bytes, sides: int) -> list[int]:
    """Raises InputError at a slip."""
    if len(data) > MAX_BYTES:
        raise InputError(f"{_TOO_MANY} For a device's samples, use `bldaemon extract`.")
    text = data.decode(json.detect_encoding(data), "replace")  # which knows Notepad's encodings
    text = _COMMENT.sub("", "\n".join(text.splitlines()))
    found = words(text, sides)
    if sides == 10 and _digits_of_a_d10([word[0] for word in found]):
        found = list(_CHARACTER.finditer(text))
    rolls, slip = read(found[: MAX_ROLLS + 1], sides)
    if slip:
        line = text.count("\n", 0, slip.start) + 1
        column = slip.start - text.rfind("\n", 0, slip.start)
        # A longer word may be good rolls that lack a space, and those are secret.
        shown = f" ({slip.written!a})" if len(slip.written) == 1 else ""
        spaces = ", with a space between rolls" if len(slip.written) > 1 else ""
        raise InputError(
            f"roll {len(rolls) + 1}{shown}, at line {line}, column {column}, {slip.cause}. "
            f"Correct it{spaces}, or check --sides, and run this again."
        )
    if len(rolls) > MAX_ROLLS:
        raise InputError(f"{_TOO_MANY} Give only the first {MAX_ROLLS:,}.")
    return rolls


def _digits_of_a_d10(written: list[str]) -> bool:
    """Whether these are the faces 0 to 9, run together. If each 0 follows a 1, it may be a ten."""
    run_together = sum(map(len, written)) > 2 * len(written)
    text = "".join(written)
    return run_together and ("10" not in text or text.count("0") > text.count("10"))
