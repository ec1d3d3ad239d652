"""Telling a line that never held a sample from one that lost it.

Neither kind becomes a sample. The difference is that a lost sample leaves a gap.
"""

import re

from bldaemon.decoding.text.lines import Transcoder

_BLANK = re.compile(rb"""[\s,;"'\0\x1a]*""")  # with a spreadsheet's empty row, and DOS's end mark
# A field that stands for a lost value. od and hexdump write * for lines that they leave out.
_MISSING = re.compile(
    r'(?i)(?:^|[,;\t])[ "]*+(?:nan|#?n/?a|null|none|-?inf(?:inity)?|ovf|#[a-z/0]+[!?]|[-?*])'
    r'[ "]*+(?:$|[,;\t])'
)
_CLOCK = re.compile(r"\[?(?:(?:\d{1,4}([-/.])\d\d?\1\d{1,4}|\d+:\d\d:\d\d[.\d]*+)[ TZ\]]*+){1,2}")
# Samples that ran into a message: "7CPM = 12", "5,6,7,ready", "010011010111 ready".
_SAMPLES_FIRST = re.compile(r"\d++[A-Z][A-Za-z]|(?:\d++ *[,;\t] *){2}|[0-9A-Fa-f]{12}")
_SAMPLES_LATER = re.compile(r"(?:[,;\t] *+\d++){8}")
_HEX_PREFIX = re.compile(r"\b0[xX]")
_LETTER = r"[^\W\d_]"
_NOT_HEX = r"[^\W\d_A-Fa-f]"
# Two letters that are not both hex digits, or a label such as "A0 =".
_WORD = re.compile(rf"{_LETTER}{_NOT_HEX}|{_NOT_HEX}(?:{_LETTER}|:)|{_LETTER}\d*+(?: *=|: )")
_RULE = re.compile(r"[^\w\0-\x08\x0e-\x1f\ufffd]*|_+")  # such as a row of dashes
_HEX_NAME = re.compile(rb"""(?i)[\s"']*(?:adc|dac)\d?[\s"',;]*""")
_DIGIT = re.compile(rb"\d")
_NUMERALS = re.compile(rb"[\s\0\1\dA-Fa-fx,;:.|+-]*+")  # with bits that are sent as bytes
_NO_TEXT = re.compile(rb"[\0-\x08\x0e-\x1f\x7f]|\xef\xbf\xbd")  # control codes, or no UTF-8
# Lines of at least 16 characters, in either of RFC 4648's alphabets, perhaps in a PEM wrapper.
_BASE64 = re.compile(rb"(?:-----[A-Z ]+-----\s+)?(?:[\w+/-]{16,}+=*+\s*+)+[\w+/-]*+=*+\s*+")
BASE64 = "base64 text", "Decode it first, with `base64 -d`"
_NUMBERS = "If it holds numbers, leave --format out"
LETTERS = "If letters stand for the samples, make them digits first, as with `tr HT 10` for tosses"


def _decoded(line: bytes) -> str:
    return _HEX_PREFIX.sub("", line.decode(errors="replace").strip())


def is_blank(line: bytes) -> bool:
    return _BLANK.fullmatch(line) is not None


def is_prose(line: bytes) -> bool:
    """Whether this is a banner, a header or a status line."""
    text = _decoded(line)
    if _MISSING.search(text):
        return False
    if text.startswith(("#", "//")) or _CLOCK.fullmatch(text):
        return True
    if _SAMPLES_FIRST.match(text) or _SAMPLES_LATER.search(text):
        return False
    return bool(_WORD.search(text) or _RULE.fullmatch(text))


def is_hex_name(line: bytes) -> bool:
    """Whether this is one of the common headers that also read as a hex number."""
    return _HEX_NAME.fullmatch(line) is not None


def starts_with_digit(line: bytes) -> bool:
    return line.lstrip(b" \t\"',;")[:1].isdigit()


def could_be_header(line: bytes) -> bool:
    """Before the first sample a line need not hold a word to be a header: x,y is one."""
    text = _decoded(line)
    return not (starts_with_digit(line) or _MISSING.search(text) or _SAMPLES_LATER.search(text))


def may_hold_samples(line: bytes, in_table: bool) -> bool:
    """Whether a form can be learnt from this line. A table's rows may hold words."""
    if is_blank(line):
        return False
    return not is_prose(line) or (in_table and has_digit(line))


def has_digit(line: bytes) -> bool:
    return _DIGIT.search(line) is not None


def digits_alone(text: bytes) -> int:
    """How many digits the text holds, or 0 if it also holds what is no part of any number."""
    return sum(map(text.count, b"\x010123456789")) if _NUMERALS.fullmatch(text) else 0


def kind_of_text(head: bytes) -> tuple[str, str] | None:
    """What these first bytes are if they are plainly text, and how to make samples of them.

    Noise may be printable too, but it does not keep to base64's alphabet. Where it often hits a
    separator, it also hits the next code, or the same one twice in a row.
    """
    if _BASE64.fullmatch(head) and len(set(head)) > 32:
        return BASE64
    text = Transcoder(live=False).convert(head)
    if _NO_TEXT.search(text) or 4 * len(b"".join(text.split())) < len(text):
        return None
    marks = [mark for mark in (b"\t", b" ", b",", b";") if 2 * mark not in text]
    marks = [b"\n", *(mark for mark in marks if mark == b"\t" or mark[0] + 1 not in text)]
    if all(text.count(mark) <= len(text) / 200 for mark in marks):
        return None
    return "text", LETTERS if 10 * len(_DIGIT.findall(text)) < len(text) else _NUMBERS
