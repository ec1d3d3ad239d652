"""Decoders: raw bytes in, samples out, with no I/O."""

import numpy as np

from bldaemon.decoding.base import Decoder
from bldaemon.decoding.binary import BINARY_FORMATS, BinaryDecoder
from bldaemon.errors import InputError
from bldaemon.samples import Gap, Samples
from bldaemon.settings import Format

__all__ = ["Decoder", "make_decoder"]


class _Bitstring(Decoder):
    format = "bitstring"

    def feed(self, raw: bytes) -> list[Samples | Gap]:
        digits = raw.translate(None, b" \t\r\n")
        if digits.translate(None, b"01"):
            raise InputError("The input holds more than 0, 1 and white space. Check --format.")
        return [Samples.from_bits(np.frombuffer(digits, np.uint8) & 1)] if digits else []

    def finish(self) -> list[Samples | Gap]:
        return []

    def gap(self) -> None:
        """Nothing is held back."""


def make_decoder(
    format: Format | None,
    column: int | str | None = None,
    width: int | None = None,
    live: bool = False,
) -> Decoder:
    if format in BINARY_FORMATS:
        return BinaryDecoder(format)
    if format == "bitstring":
        return _Bitstring()
    raise InputError("Give --format packed, packed-lsb, bytes, u16le, u32le, u32be or bitstring.")
