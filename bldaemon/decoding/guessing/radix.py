"""Which text format the first lines are written in, as far as they show it."""

import re

from bldaemon.common.choices import Format
from bldaemon.decoding.text import prose

# Were numbers that use all of 0 to 9 hex, about 6 in 16 would end in a letter. None in 32 has
# odds of (10/16)^32, or 1 in 3 million.
_ENOUGH_NUMBERS = 32
_ENOUGH_BITS = 32  # as unlikely from decimal numbers, unless the source is dead
_NUMERAL = re.compile(rb"(?<![\w])(?:0[xX])?[0-9A-Fa-f]+(?![\w])")
_OTHER_LETTER = re.compile(rb"[G-WYZg-wyz\x01-\x08\x0e-\x19\x80-\xff]")
_ONLY_DECIMAL = re.compile(rb"-\d+|[-+]?(?:\d*\.\d+|\d+(?=[eE][-+]))(?:[eE][-+]?\d+)?")
_EXPONENT = re.compile(rb"(?<=\d\.)\d+[eE][-+]\d+")


def numerals_in(lines: list[bytes]) -> list[bytes]:
    """The numbers in the lines that are not prose. A header such as A0 is no evidence of hex."""
    rows = [line for line in lines if not (prose.is_blank(line) or prose.is_prose(line))]
    if rows and (prose.is_hex_name(rows[0]) or (rows[1:] and not prose.starts_with_digit(rows[0]))):
        del rows[0]
    rows = [row for row in rows if not _OTHER_LETTER.search(row)]
    return _NUMERAL.findall(_EXPONENT.sub(b"", b"".join(rows)))


def evident_format(lines: list[bytes]) -> Format | None:
    """None where the numbers can be read in more than one way."""
    rows = b" ".join(line for line in lines if not prose.is_prose(line))
    fields = [field.strip(b"\"'[]") for field in re.split(rb"[\s,;|]+", rows) if field]
    if 10 * sum(_ONLY_DECIMAL.fullmatch(field) is not None for field in fields) > len(fields) > 2:
        return "decimal"
    numerals = numerals_in(lines)
    if not numerals:
        return None
    lettered = sum(not numeral.isdigit() for numeral in numerals)
    # Fewer letters than this may be line noise.
    if 20 * lettered > len(numerals) and (lettered > 1 or len(numerals) < 8):
        return "hex"
    longest = max(map(len, numerals))
    bits = [numeral for numeral in numerals if not numeral.strip(b"01")]
    if 20 * (len(numerals) - len(bits)) <= len(numerals):
        return "bitstring" if _are_bits(bits) else None
    if longest == 1 and not lettered:
        return "decimal"  # hex gives the same values
    return "decimal" if lettered <= 1 and _skips_the_letters(numerals) else None


def _are_bits(numerals: list[bytes]) -> bool:
    lengths = set(map(len, numerals))
    if lengths == {1}:
        return True
    if max(lengths) <= 5 and len(set(numerals)) <= 4:  # 00 and 01; a source stuck at 1000
        return False
    return sum(map(len, numerals)) >= _ENOUGH_BITS


def _skips_the_letters(numerals: list[bytes]) -> bool:
    """Whether the values go from ...9 to ...0, where hex would have six more in between."""
    short = [numeral for numeral in numerals if numeral.isdigit() and len(numeral) <= 20]
    if len(short) < _ENOUGH_NUMBERS:
        return False
    values = set(map(int, short))
    digits = max(len({value // place % 10 for value in values}) for place in (1, 10, 100))
    return digits >= 8 or any(v % 10 == 9 and v + 1 in values for v in values)
