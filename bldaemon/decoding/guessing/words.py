"""Whether a stream of wide words starts in the middle of one, where no profile can say.

Smaller steps in another alignment are no proof, as padding or a tag gives those too. The proof is
that the words overflow their width, or that the bytes of the other alignment carry into each other.
"""

import numpy as np
from numpy.typing import NDArray

from bldaemon.decoding.alignment import bits_in, steps, words_at
from bldaemon.decoding.base import Decoder, Deferred, Events
from bldaemon.decoding.binary import WIDE_FORMATS, WordDecoder, overflows

# Bytes that are looked at. A live source's make one smallest health window of 16-bit words.
_HEAD, _LIVE_HEAD = 2**15, 2**11
_FIRST = 64  # rows that show how the stream starts, since it may slip later
_SMOOTHER = 2  # bits a step, which is over five standard errors of so many uniform words
_SURE = 6  # standard errors, which chance reaches once in a billion
_MAY_START_LATE = (
    "The words vary much less when read from another byte. Unless they hold a tag or a second "
    "channel, the input starts in the middle of a sample. Drop its first bytes, or give the "
    "--width of unsigned samples."
)


class WordGuesser(Deferred):
    """A live source may pause long before its head is full, and is then judged on what it gave."""

    def feed(self, raw: bytes, whole: bool = False) -> Events:
        lull = self.request.live and not raw
        events = super().feed(raw, whole or lull)
        if not self._inner:
            self.tally.pending = len(self._head) // WIDE_FORMATS[self.request.format][0], 0
        return events + (self._inner.feed(b"") if lull and self._inner else [])

    def choose(self, head: bytes, whole: bool) -> Decoder | None:
        length = _LIVE_HEAD if self.request.live else _HEAD
        if len(head) < length and not whole:
            return None
        return WordDecoder(self.request, self.tally, plain=self._starts_late(head[:length]))

    def _starts_late(self, head: bytes) -> bool:
        request, channels = self.request, self.request.channels
        size, order = WIDE_FORMATS[request.format]
        first = _FIRST * size * channels
        too_wide = overflows(request, head[:first])
        # An older profile fits the words as they were read then, and times need not be smooth.
        if request.grid or request.differences or len(head) < first:
            return too_wide
        bits = [
            bits_in(steps(words_at(head[:first], at, size, order), channels), size).mean()
            for at in range(size)
        ]
        offset = int(np.argmin(bits))
        # Each word of the smoothest alignment is cut where a word of ours would end.
        words, high_bits = words_at(head, offset, size, order), 8 * (offset or 1)
        highs, lows = words >> 32 - high_bits << 32 - high_bits, words << high_bits
        beside = (highs[:-1], lows[1:]) if order == "<" else (highs[1:], lows[:-1])
        within, across = _carry(highs, lows, channels), _carry(*beside, channels)
        if size == 2 and across > abs(within):
            other = f"{request.format}"[:-2] + ("be" if order == "<" else "le")
            self.tally.warn(
                f"The words seem to have their bytes in the other order. Give --format {other}."
            )
            return False
        smoother = bits[0] - bits[offset] >= _SMOOTHER
        if too_wide or (smoother and within > abs(across)):
            return True
        padded = not any(head[0 if order == "<" else size - 1 :: size])
        self.tally.warn(_MAY_START_LATE if smoother and not padded else None)
        return False


def _carry(highs: NDArray[np.integer], lows: NDArray[np.integer], channels: int) -> float:
    """How far the low parts fall as the high parts rise, as in one number; 0 within chance."""
    falls = np.sign(steps(highs, channels)) * (lows[:-channels].astype(float) - lows[channels:])
    return float(falls.sum()) if abs(falls.sum()) > _SURE * np.linalg.norm(falls) else 0.0
