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
_WORD = re.compile(rf"[^{_SEPARATORS}]+")
# A line of "#" and digits with no letter is no comment, as it may be a 3 typed with Shift down.
_COMMENT = re.compile(r"(?m)^[ \t]*+#(?:.*[^\W\d_].*|[^\d\n]*$)")
_BACKSPACE, _KILL_LINE = "\b\x7f", "\x15"
_TOO_MANY = f"dice take at most {MAX_ROLLS:,} rolls, in {MAX_BYTES // 2**20} MiB of text."


class Slip(NamedTuple):
    start: int  # in the text
    written: str
    cause: str


def _words(text: str, sides: int, from_zero: bool = False) -> list[re.Match[str]]:
    """Up to 9 sides, each character is a roll. Past that, 112 could be 1 and 12, or 11 and 2.

    A d10's digits may run together in threes or more. But a 10 among them could be one roll or two,
    so that run is left whole, as a slip, unless the die is known to be marked `from_zero`.
    """
    rolls: list[re.Match[str]] = []
    for word in _WORD.finditer(text):
        digits_of_d10 = sides == 10 and len(word[0]) > 2 and (from_zero or "10" not in word[0])
        rolls += _CHARACTER.finditer(text, *word.span()) if sides < 10 or digits_of_d10 else [word]
    return rolls


def faces_in_words(sides: int) -> str:
    return "H or T" if sides == 2 else f"a face from 1 to {sides}"


def _read(found: list[re.Match[str]], sides: int) -> tuple[list[int], Slip | None]:
    """The faces, counted from 0, as far as the first slip."""
    known = possible = _markings(sides)
    rolls: list[int] = []
    for word in found:
        # Past 10 sides, a leading zero is padding. On a d10, 07 could also be two rolls.
        mark = (word[0].removeprefix("0") or "0") if sides > 10 else word[0].upper()
        if not (possible := [marking for marking in possible if mark in marking]):
            cause = f"is not {faces_in_words(sides)}"
            if len(mark) > len(str(sides - 1)) and mark.isdecimal():
                cause += ", or needs spaces to be read in one way"
            if any(mark in marking for marking in known):
                cause = "is written in another way than the earlier ones"
            return rolls, Slip(word.start(), word[0], cause)
        rolls.append(possible[0][mark])
    return rolls, None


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
    # A d10 that is marked 0 to 9 has nine zeros after another digit for each one after a 1. Where
    # tens are written as 10, only a slip has any.
    from_zero = text.count("0") > 2 * text.count("10") + 1
    rolls, slip = _read(_words(text, sides, from_zero)[: MAX_ROLLS + 1], sides)
    if slip:
        line = text.count("\n", 0, slip.start) + 1
        column = slip.start - text.rfind("\n", 0, slip.start)
        # A longer word may be good rolls that lack a space, and those are secret.
        shown = f" ({slip.written!a})" if len(slip.written) == 1 else ""
        raise InputError(
            f"roll {len(rolls) + 1}{shown}, at line {line}, column {column}, {slip.cause}. "
            "Correct it, or check --sides, and run this again."
        )
    if len(rolls) > MAX_ROLLS:
        raise InputError(f"{_TOO_MANY} Give only the first {MAX_ROLLS:,}.")
    return rolls


class Typing:
    """Rolls as their keys are pressed."""

    def __init__(self, sides: int) -> None:
        self.rolls: list[int] = []  # as far as the first slip
        self.slip: Slip | None = None
        self._sides, self._text = sides, ""

    def press(self, keys: str) -> None:
        """Backspace takes back one key, and Ctrl-U all since the last Enter."""
        for key in keys:
            if key in _BACKSPACE:
                self._text = self._text[:-1]
            elif key == _KILL_LINE:
                self._text = self._text[: self._text.rfind("\n") + 1]
            else:
                self._text += key
        found = _words(self._text, self._sides)
        if self._sides >= 10 and found and found[-1].end() == len(self._text):
            found.pop()  # It may still lack a digit.
        self.rolls, self.slip = _read(found, self._sides)

    def drop_slip(self) -> None:
        """With all that follows it."""
        assert self.slip
        self._text = self._text[: self.slip.start]
        self.press("\n")
