"""gzip, unpacked as it comes."""

import zlib

from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.errors import InputError

# Lines of bits with P(1) = 0.002 shrink 200 times, and a bomb 1,000 times.
MAX_EXPANSION, _FREE_BYTES = 256, 2**23
_PIECE = 2**20
_SLICE = 2**12  # Deflate expands 1,032 times at most, so this unpacks to about 4 MiB or less.


class Gzipped(Decoder):
    def __init__(self, request: Request, tally: Tally, inner: Decoder) -> None:
        super().__init__(request, tally)
        self._inner, self._member = inner, zlib.decompressobj(wbits=31)
        self._packed = self._unpacked = 0

    def feed(self, raw: bytes) -> Events:
        events, unpacked = Events(), bytearray()
        for start in range(0, len(raw), _SLICE):
            unpacked += self._unpack(raw[start : start + _SLICE])
            # A log that is appended to has a member for each line, and each call inward is slow.
            if len(unpacked) >= _PIECE or start + _SLICE >= len(raw):
                events += self._inner.feed(bytes(unpacked))
                unpacked.clear()
        return events

    def _unpack(self, raw: bytes) -> bytes:
        pieces, self._packed = [], self._packed + len(raw)
        while raw:
            if self._member.eof:  # files may be joined, or padded with zeros
                if not (raw := raw.lstrip(b"\0")):
                    break
                self._member = zlib.decompressobj(wbits=31)
            try:
                pieces.append(self._member.decompress(raw))
            except zlib.error:
                raise InputError("The gzip file is damaged. Check it with gzip -t.") from None
            raw = self._member.unused_data
        self._unpacked += sum(map(len, pieces))
        if self._unpacked > max(_FREE_BYTES, MAX_EXPANSION * self._packed):
            raise InputError(
                f"The gzip file expands past the limit of {MAX_EXPANSION} times its size, "
                "which noise does not. If it is sound, pipe it in through zcat."
            )
        return b"".join(pieces)

    def finish(self) -> Events:
        if not self._member.eof:
            raise InputError(
                "The gzip file is cut short. To use what it has, pipe it through zcat."
            )
        return self._inner.finish()
