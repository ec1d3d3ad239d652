"""Digits to numbers, a whole block at a time. The text has been checked against its form."""

import re

import numpy as np
from numpy.typing import NDArray

_HEX_DIGITS = b"0123456789abcdefABCDEF"
_NO_DIGIT = 255
_DIGIT_VALUES = bytes(int(chr(c), 16) if c in _HEX_DIGITS else _NO_DIGIT for c in range(256))
_ALL_BUT_DIGITS = bytes(c for c in range(256) if c not in _HEX_DIGITS)


def digits(text: bytes) -> NDArray[np.uint8]:
    """The value of every digit, with all else left out."""
    return np.frombuffer(text.translate(_DIGIT_VALUES, _ALL_BUT_DIGITS), np.uint8)


def hex_pairs(text: bytes) -> NDArray[np.integer]:
    nibbles = digits(text)
    return nibbles[0::2] << 4 | nibbles[1::2]


def numbers(text: bytes, radix: int) -> NDArray[np.uint32]:
    """The value of each run of digits. A run must fit 32 bits."""
    codes = np.frombuffer(text.translate(_DIGIT_VALUES), np.uint8)
    edges = np.flatnonzero(np.diff(codes != _NO_DIGIT, prepend=False, append=False))
    ends = edges[1::2]
    lengths = ends - edges[0::2]
    values = np.zeros(len(ends), np.uint32)
    for place in range(lengths.max(initial=0)):
        digit = codes.take(ends - (place + 1), mode="clip") * (lengths > place)
        values += digit * np.uint32(radix**place)
    return values


def decimals(text: bytes, mark: str | None) -> NDArray[np.integer | np.floating]:
    """The value of each number. `mark` is the decimal point or comma, where they have one."""
    if mark is None and not re.search(rb"-|\d{10}", text):
        return numbers(text, 10)
    found = re.findall(rb"-?[\d.]+(?:[eE][-+]?\d+)?", text.replace((mark or ".").encode(), b"."))
    # Long doubles, so that the steps between the times of a long clock keep their last digits.
    return np.array(found, "S").astype(np.longdouble) if found else np.empty(0, np.uint32)
