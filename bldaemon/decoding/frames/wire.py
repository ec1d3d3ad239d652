"""One frame: how it is delimited, escaped, checked and packed."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.samples.raw import Samples

END, _ESCAPED_END, _ESC, _ESCAPED_ESC = b"\xc0", b"\xdb\xdc", b"\xdb", b"\xdb\xdd"  # RFC 1055
VERSION, MOST_SAMPLES, INDICES = 1, 1024, 2**32
_HEADER, _CRC_BYTES = struct.Struct("<BBI"), 4  # the version, the width and the index
_SHORTEST = _HEADER.size + _CRC_BYTES
LONGEST = 2 * (_SHORTEST + MOST_SAMPLES * MAX_WIDTH // 8)  # with every byte escaped
_RESIDUE = 0x2144DF1C  # the CRC-32 of any message that ends in its own
BAD_CRC = "no frame has the right CRC"


class Frame(NamedTuple):
    width: int
    first: int  # the index of its first sample
    samples: int
    payload: bytes
    crc: bytes


def parse(piece: bytes) -> Frame | str:
    """What lies between two ENDs, as a frame, or else why it is none."""
    body = piece.replace(_ESCAPED_END, END).replace(_ESCAPED_ESC, _ESC)
    if len(body) < _SHORTEST or len(piece) > LONGEST or zlib.crc32(body) != _RESIDUE:
        return BAD_CRC
    version, width, first = _HEADER.unpack_from(body)
    if version != VERSION:
        return f"the frames have version {version}, and only {VERSION} is read"
    size = len(body) - _SHORTEST
    if not 1 <= width <= MAX_WIDTH or size % width or 8 * size > MOST_SAMPLES * width:
        return (
            f"a frame must hold a multiple of 8 samples, at most {MOST_SAMPLES:,}, "
            f"of 1 to {MAX_WIDTH} bits"
        )
    payload, crc = body[_HEADER.size : -_CRC_BYTES], body[-_CRC_BYTES:]
    return Frame(width, first, 8 * size // width, payload, crc)


def holds_frame(raw: bytes) -> bool:
    """Whether a piece has its CRC, as one piece of noise in 2^32 does."""
    pieces = (piece for piece in raw.split(END) if piece[:1] == bytes([VERSION]))
    return any(isinstance(parse(piece), Frame) for piece in pieces)


def begun(raw: bytes) -> int:
    """The length of the unfinished frame that these bytes end in, or 0 if they end in none."""
    piece = raw[raw.rfind(END) + 1 :]
    return min(len(piece), LONGEST) if piece[:1] == bytes([VERSION]) else 0


def unpack(payload: bytes, width: int) -> Samples:
    if width == 1:
        return Samples.from_lsb_first(payload)
    # Eight samples fill `width` bytes, and each lies within the 32 bits from its first byte.
    groups, padded = len(payload) // width, payload + bytes(4)
    values = np.empty((groups, 8), np.uint8 if width <= 8 else np.uint16)
    for place in range(8):
        byte, bit = divmod(place * width, 8)
        words = np.ndarray(groups, "<u4", padded, byte, (width,))
        values[:, place] = words >> bit & (1 << width) - 1
    return Samples.from_values(values.ravel())
