"""Telling a line that never held a sample from one that lost it.

Neither kind becomes a sample. The difference is that a lost sample leaves a gap.
"""

import re

_BLANK = re.compile(rb"""[\s,;"'\0\x1a]*""")  # with a spreadsheet's empty row, and DOS's end mark
_MISSING = re.compile(
    r"(?i)(?:^|[,;\t])[ \"]*(?:nan|n/?a|null|none|inf|ovf|[-?])[ \"]*(?:$|[,;\t])"
)
_RULE = re.compile(r"[^\w\0-\x08\x0e-\x1f\ufffd]*|_+")
_CLOCK = re.compile(r"[\[ ]*(?:(?:\d+[-/.]\d+[-/.]\d+|\d+:\d\d:\d\d(?:\.\d+)?)[ TZ\]]*)+")
# Samples that ran into a message: "7CPM = 12", "5,6,7,ready", "010011010111 ready".
_SAMPLES_FIRST = re.compile(r"\d+[A-Z][A-Za-z]|(?:\d+ *[,;\t] *){2}|[0-9A-Fa-f]{12}")
_LETTER = r"[^\W\d_]"
_NOT_HEX = r"[^\W\d_A-Fa-f]"
_WORD = re.compile(rf"{_LETTER}{_NOT_HEX}|{_NOT_HEX}(?:{_LETTER}|:)|{_LETTER}\d*(?: *=|: )")


def is_blank(line: bytes) -> bool:
    return _BLANK.fullmatch(line) is not None


def has_missing_value(line: bytes) -> bool:
    return _MISSING.search(line.decode(errors="replace").strip()) is not None


def is_prose(line: bytes) -> bool:
    """Whether this is a banner, a header or a status line."""
    text = line.decode(errors="replace").strip()
    if text.startswith(("#", "//")) or _CLOCK.fullmatch(text):
        return True
    if _SAMPLES_FIRST.match(text) or _MISSING.search(text):
        return False
    return bool(_WORD.search(text) or _RULE.fullmatch(text))
