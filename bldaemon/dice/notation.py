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
# A line such as "#1415" is no comment, but 31415 typed with Shift down.
_COMMENT = re.compile(r"(?m)^[ \t]*+#(?![ \t,]*+[0-9][0-9 \t,]*+$).*")
_BACKSPACE, _KILL_LINE = "\b\x7f", "\x15"
_TOO_MANY = f"dice take at most {MAX_ROLLS:,} rolls, in {MAX_BYTES // 2**20} MiB of text."


class Slip(NamedTuple):
    start: int  # in the text
    written: str
    cause: str


def _words(text: str, sides: int) -> list[re.Match[str]]:
    """Up to 9 sides, each character is a roll. Past that, 112 could be 1 and 12, or 11 and 2."""
    found = list((_CHARACTER if sides < 10 else _WORD).finditer(text))
    if sides != 10 or all(len(word[0]) < 3 for word in found):
        return found
    # The digits of a d10 are run together here. A 10 among them may be one roll or two, unless a 0
    # that follows no 1 shows the die to be marked from 0 to 9. Left whole, it is named as a slip.
    from_zero = text.count("0") > text.count("10")
    rolls: list[re.Match[str]] = []
    for word in found:
        doubtful = word[0] == "10" or ("10" in word[0] and not from_zero)
        rolls += [word] if doubtful else _CHARACTER.finditer(text, *word.span())
    return rolls


def faces_in_words(sides: int) -> str:
    return "H or T" if sides == 2 else f"a face from 1 to {sides}"


def _read(found: list[re.Match[str]], sides: int) -> tuple[list[int], Slip | None]:
    """The faces, counted from 0, as far as the first slip."""
    known = possible = _markings(sides)
    rolls: list[int] = []
    for word in found:
        mark = _mark(word[0])
        if not (possible := [marking for marking in possible if mark in marking]):
            cause = f"is not {faces_in_words(sides)}"
            if len(mark) > len(str(sides)) and mark.isdecimal():
                cause += ", or lacks a space between rolls"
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
    rolls, slip = _read(_words(text, sides)[: MAX_ROLLS + 1], sides)
    if slip:
        line = text.count("\n", 0, slip.start) + 1
        column = slip.start - text.rfind("\n", 0, slip.start)
        # A longer word may be good rolls that lack a space, and those are secret.
        shown = f" ({slip.written!a})" if len(slip.written) == 1 else ""
        raise InputError(
            f"roll {len(rolls) + 1}{shown}, at line {line}, column {column}, {slip.cause}. "
            f"Correct it, or check --sides, and run this again."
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
        """Backspace takes back one roll or slip, and Ctrl-U all since the last Enter."""
        for key in keys:
            if key in _BACKSPACE:
                found = _words(self._text, self._sides)
                self._text = self._text[: found[-1].start() if found else 0]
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
