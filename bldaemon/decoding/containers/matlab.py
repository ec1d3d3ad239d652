"""The numeric arrays of a MATLAB level 5 file.

SciPy reads these too, but one damaged byte in a type's number crashes it, and it trusts the size
that a compressed variable declares.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The numbers are those of MathWorks' "MAT-File Format".
_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_NUMERIC_CLASSES, _OPAQUE, _COMPLEX = range(6, 16), 17, 0x800

Variables = dict[str, NDArray[Any] | None]  # by name; None for what is no array of real numbers


def arrays(raw: memoryview, most: int, too_large: Callable[[int], None]) -> Variables:
    """`too_large` raises once they unpack to more than `most` bytes."""
    order, found, total = "<" if bytes(raw[126:128]) == b"IM" else ">", Variables(), 0
    for kind, content in _elements(raw[_HEADER:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(content, most + 1 - total)
            too_large(total := total + len(unpacked))
            if not stream.eof:
                raise ValueError("cut short")
            kind, content = next(_elements(memoryview(unpacked), order))
        if kind != _MATRIX or not content:
            continue
        parts = _elements(content, order)
        (flags,) = struct.unpack_from(f"{order}I", next(parts)[1])
        # An object such as a table has no shape before its name.
        shape = b"" if flags & 0xFF == _OPAQUE else bytes(next(parts)[1])
        found[name := bytes(next(parts)[1]).decode("latin-1")] = None
        if flags & 0xFF in _NUMERIC_CLASSES and not flags & _COMPLEX:
            kind, values = next(parts)
            array = np.frombuffer(values, order + _TYPES[kind])
            found[name] = array.reshape(np.frombuffer(shape, f"{order}u4").tolist(), order="F")
    found.pop("", None)  # MATLAB's own notes on objects
    return found


def _elements(raw: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, at)
        start = at + 8
        if kind >> 16:  # up to four bytes lie within the tag
            kind, size, start = kind & 0xFFFF, kind >> 16, at + 4
        if not kind or start + size > len(raw):
            raise ValueError("damaged or cut short")
        yield kind, raw[start : start + size]
        at = start + size if kind == _COMPRESSED else at + -(-(start + size - at) // 8) * 8
