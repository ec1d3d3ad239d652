"""Telling a decimal comma from one that parts two numbers. Neither 2,05 nor 1,095 is two."""

import re
from collections.abc import Collection, Iterable
from itertools import takewhile, zip_longest

from bldaemon.decoding.guessing.cells import PADDING, mode

_PAIR = re.compile(rb"[-+]?(\d+),(\d+)([eE][-+]?\d+)?")
_LETTER = re.compile(rb"[A-Za-z]")
_COLUMNS = 8  # that are looked at: an endless line has thousands


def are_in_doubt(line: bytes) -> bool:
    """Whether a word of this line can be read both ways."""
    return any(map(_PAIR.fullmatch, line.split()))


def are_decimal(lines: Collection[bytes]) -> bool:
    """Whether any column of words shows it, since one input has one decimal mark."""
    words = (line.strip(PADDING + b'"').split()[:_COLUMNS] for line in lines)
    return any(map(_show_fractions, zip_longest(*words, fillvalue=b"")))


def match_a_header(lines: list[bytes], rows: list[bytes]) -> bool:
    """Whether the last line of words above the rows has as many as they do."""
    usual, _ = mode(row.count(b",") for row in rows)
    above = takewhile(lambda line: not are_in_doubt(line), lines)
    header = [line for line in above if _LETTER.search(line)][-1:]
    return any(line.count(b",") == usual for line in header)


def warning(delimiter: bytes) -> str:
    return (
        "The commas could be decimal marks or delimiters, and are read as "
        f"{'delimiters' if delimiter == b',' else 'decimal marks'}. If that is wrong, add a "
        "header line and give --column a name. A single column needs no --column."
    )


def _show_fractions(words: Collection[bytes]) -> bool:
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
