"""Learns from the first lines how numbers are spelt and separated, and what a comma means."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from itertools import takewhile, zip_longest
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from bldaemon.common.choices import MAX_WIDTH, Format
from bldaemon.decoding.base import Request, Tally
from bldaemon.decoding.guessing import radix
from bldaemon.decoding.text.form import (
    DIGIT,
    HEX_PREFIX,
    MAX_DIGITS,
    USUAL,
    ZERO_FRACTION,
    LineForm,
)
from bldaemon.errors import InputError
from bldaemon.samples.raw import Values

_T = TypeVar("_T", bound=Hashable)

PADDING = b" \t\n\v,;\0\x1a"
# Each with the pattern that shows it, in order of trust: a comma may be a decimal mark, and a tab
# or a space may be padding.
DELIMITERS = {
    b"\t": rb"[^\s,;|] *\t\s*[^\s,;|]",
    b";": b";",
    b"|": rb"\|",
    b",": rb"(?<!:\d\d),|,(?!\d+[^\s,]*\s+\S)",  # but not a log's, as in 10:00:01,250 512
    b" ": b" ",
}
# A cell in any spelling. The groups are its prefix, its digits, its fraction and its exponent.
NUMBER: dict[Format, re.Pattern[bytes]] = {
    "bitstring": re.compile(b"()(%s+)()()" % DIGIT["bitstring"]),
    "decimal": re.compile(rb"([-+]?)(\d+|(?=[.,]\d))([.,]\d*)?([eE][-+]?\d+)?"),
    "hex": re.compile(b"(%s)?(%s+)()()" % (HEX_PREFIX, DIGIT["hex"])),
}

_SAMPLE_DIGITS = 4  # 16 bits in hex. Longer cells are a dump of bytes
THOUSANDS = "The numbers seem to have a thousands separator. Save them without it."

_PAIR = re.compile(rb"[-+]?(\d+),(\d+)([eE][-+]?\d+)?")
_LETTER = re.compile(rb"[A-Za-z]")
_COLUMNS = 8  # that are looked at: an endless line has thousands


def mode(items: Iterable[_T]) -> tuple[_T, float]:
    """The commonest item, and its share."""
    counts = Counter(items)
    item, count = counts.most_common(1)[0]
    return item, count / counts.total()


def mostly(answers: Iterable[object]) -> bool:
    """Whether more than half are true."""
    return sum(1 if answer else -1 for answer in answers) > 0


def find_delimiter(rows: list[bytes], candidates: dict[bytes, bytes]) -> bytes:
    for delimiter, pattern in candidates.items():
        if mostly(re.search(pattern, row.strip(PADDING)) for row in rows):
            return delimiter
    return b" "


def refuse_other_format(lines: list[bytes], stated: Format) -> None:
    numerals = radix.numerals_in(lines)
    evident = radix.evident_format(lines)
    if evident in (None, stated):
        return
    distinct = set(numerals)
    longest = max(map(len, distinct))
    if evident == "bitstring":
        digits = b"".join(numerals)
        # One bit a cell reads the same in any format, and 00 01 01 is a dump of bits as bytes.
        if longest == 1 or (stated == "hex" and b"1" not in digits[::2]):
            return
    elif evident == "decimal" and stated == "hex" and (longest == 1 or len(numerals) < 256):
        return  # the user's word outweighs a few lines without letters
    elif len(distinct) < 4 and longest <= MAX_DIGITS:
        return  # line noise, or a dying source
    raise InputError(f"The input looks like {evident}, not {stated}. Try --format {evident}.")


def cell_form(cells: list[bytes], format: Format) -> LineForm:
    """A form that has only the spelling of these cells filled in."""
    parts = [found.groups() for cell in cells if (found := NUMBER[format].fullmatch(cell))]
    fractional = [p for p in parts if p[3] or (p[2] and not re.fullmatch(ZERO_FRACTION, p[2]))]
    if len(fractional) > 1 and 20 * len(fractional) > len(parts):  # fewer may pass as damage
        return _real_form(parts)
    spelt = [digits for _, digits, _, _ in parts]
    length, share = mode(map(len, spelt))
    runs = format == "bitstring" or (format == "hex" and _is_dump(spelt, length))
    if runs:
        _refuse_unpadded(spelt, format)
        fixed = len(spelt) >= 3 and share >= USUAL
    elif length == 1:
        # Letters show that a whole hex digit is in use. A counter's few values above F do not.
        fixed = format == "hex" and share > 0.9 and not b"".join(spelt).isdigit()
    else:
        # Without zeros in front, 999 among four-digit readings is as good as they are.
        padded = sum(len(digits) == length and digits.startswith(b"0") for digits in spelt)
        fixed = 100 * padded > len(spelt) and share >= USUAL and length <= MAX_DIGITS
    if runs and format == "hex" and length % 2:
        raise InputError(
            "A hex dump has two digits a byte, and this one has an odd number. "
            "If each digit is a sample, put them on lines of their own: fold -w1 does that."
        )
    return LineForm(
        format=format,
        runs=runs,
        digits=length if fixed else None,
        prefixed=format == "hex" and sum(bool(part[0]) for part in parts) >= USUAL * len(parts),
        fractions=mostly(part[2] for part in parts),
        unbounded=format == "decimal" and _leave_sample_range(parts),
    )


def padded_form(request: Request, tally: Tally, values: Values) -> LineForm | None:
    """The form with a fixed length, if a capture has zeros in front that its start lacked."""
    if not (tally.form and tally.zero_padded) or request.form or request.differences:
        return None
    length, padded = tally.zero_padded.most_common(1)[0]
    base = 16 if tally.format == "hex" else 10
    # Damage can put a zero in front too, but not in front of most of the numbers that are short.
    short = np.count_nonzero(values < base ** (min(length, MAX_DIGITS) - 1))
    fixed = length <= MAX_DIGITS and 2 * padded > short and int(values.max()) < base**length
    return replace(tally.form, digits=length) if fixed else None


def _leave_sample_range(parts: list[tuple[bytes, ...]]) -> bool:
    """Whether too many lie outside 0..65,535 to be damage. Dropping them would cut off a tail."""
    large = sum(len(part[1]) > 20 or int(part[1] or 0) >> MAX_WIDTH > 0 for part in parts)
    return sum(part[0] == b"-" for part in parts) > 1 or 20 * large > len(parts)


def _real_form(parts: list[tuple[bytes, ...]]) -> LineForm:
    fractions = [part[2] for part in parts if part[2]]
    length, share = mode(map(len, fractions)) if fractions else (0, 0.0)
    plain = not any(part[3] for part in parts)
    if (length, share) == (4, 1) and plain and any(len(p[1]) == 3 and not p[2] for p in parts):
        raise InputError(THOUSANDS)
    # With a fixed number of decimals, a line that was cut short shows.
    # Where no number ends in a zero, the printer may leave those off.
    fixed = share * len(fractions) > 0.98 * len(parts) and any(f.endswith(b"0") for f in fractions)
    mark = mode(fraction[:1] for fraction in fractions)[0] if fractions else b"."
    return LineForm(
        format="decimal", mark=mark.decode(), decimals=length - 1 if fixed else None, unbounded=True
    )


def sample_count(row: list[bytes], form: LineForm) -> int:
    if not form.runs:
        return len(row)
    digits = sum(len(cell.lower().removeprefix(b"0x")) for cell in row)
    return digits if form.format == "bitstring" else max(1, digits // 2)


def _is_dump(spelt: list[bytes], usual_length: int) -> bool:
    if usual_length > MAX_DIGITS:
        return True
    too_wide = sum(len(digits.lstrip(b"0")) > _SAMPLE_DIGITS for digits in spelt)
    return usual_length > _SAMPLE_DIGITS and 20 * too_wide > len(spelt)


def _refuse_unpadded(runs: list[bytes], format: Format) -> None:
    """Words that were printed without their leading zeros have lost samples for good."""
    lengths = set(map(len, runs))
    enough = 16 if format == "bitstring" else 128  # for a leading 0 to turn up, at 1 in 2 or 16
    if len(runs) < enough or len(lengths) < 2 or not 4 < max(lengths) <= 32:
        return
    if not any(len(run) > 1 and run.startswith(b"0") for run in runs):
        raise InputError(
            "The words were printed without their leading zeros, so the samples cannot be told. "
            "Make the device print every digit, or one decimal number a line."
        )


def comma_in_doubt(line: bytes) -> bool:
    """Whether a word of this line can be one number or two. Neither 2,05 nor 1,095 is two."""
    return any(map(_PAIR.fullmatch, line.split()))


def commas_are_decimal(lines: Collection[bytes]) -> bool:
    """Whether any column of words shows it, since one input has one decimal mark."""
    words = (line.strip(PADDING + b'"').split()[:_COLUMNS] for line in lines)
    return any(map(_show_fractions, zip_longest(*words, fillvalue=b"")))


def commas_match_a_header(lines: list[bytes], rows: list[bytes]) -> bool:
    """Whether the last line of words above the rows has as many as they do."""
    usual, _ = mode(row.count(b",") for row in rows)
    above = takewhile(lambda line: not comma_in_doubt(line), lines)
    header = [line for line in above if _LETTER.search(line)][-1:]
    return any(line.count(b",") == usual for line in header)


def comma_warning(delimiter: bytes) -> str:
    return (
        "The commas could be decimal marks or delimiters, and are read as "
        f"{'delimiters' if delimiter == b',' else 'decimal marks'}. If that is wrong, add a "
        "header line and give --column a name. A single column needs no --column."
    )


def _show_fractions(words: Collection[bytes]) -> bool:
    """Whether one column's words, such as 2,05, show any sign of being decimal fractions."""
    pairs = [found for word in words if (found := _PAIR.fullmatch(word))]
    if 20 * len(pairs) <= len(words):
        return False
    wholes, fractions = ([pair[side] for pair in pairs] for side in (1, 2))
    lengths, kinds = set(map(len, fractions)), set(fractions)
    many = len(pairs) >= 128 and len(kinds) >= 10
    no_last_zero = not any(n.endswith(b"0") for n in kinds)
    bare = sum(word.lstrip(b"-").isdigit() for word in words)
    # In doubt a pair is one number, which never holds more than its two halves would seem to.
    signs = {
        "exponents": any(pair[3] for pair in pairs),
        "zeros after the comma alone": _padded(fractions) and not _padded(wholes),
        "a steady level": len(lengths) == 1
        and 4 * len(set(wholes)) <= len(kinds)
        and max(map(len, wholes)) <= 2,
        "tenths or halves": lengths == {1}
        and (len(kinds) > 4 or kinds == {b"0", b"5"})
        and min(map(len, wholes)) > 1,
        "last zeros left off": no_last_zero
        and ((many and len(lengths) > 1) or 5 * bare > len(words) >= 16),
        "one fraction for each whole": many
        and len({pair.group(1, 2) for pair in pairs}) == len(set(wholes)) < len(pairs) / 4,
    }
    return any(signs.values())


def _padded(numerals: Iterable[bytes]) -> bool:
    return any(len(n) > 1 and n.startswith(b"0") for n in numerals)
