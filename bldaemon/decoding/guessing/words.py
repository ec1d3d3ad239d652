"""Whether a stream of wide words may be realigned, where no profile says so."""

import math
from dataclasses import replace

import numpy as np

from bldaemon.decoding import unframed_decoder
from bldaemon.decoding.alignment import steps
from bldaemon.decoding.base import Decoder, Deferred, Events
from bldaemon.decoding.binary import WIDE_FORMATS
from bldaemon.samples.grid import Reals

# Bytes that are looked at. A live source's make one smallest health window of 16-bit words.
_HEAD, _LIVE_HEAD = 2**15, 2**11
_SURE = 6  # standard errors, which chance reaches once in a billion


class WordGuesser(Deferred):
    """A live source may pause long before its head is full, and is then judged on what it gave."""

    def feed(self, raw: bytes, whole: bool = False) -> Events:
        lull = self.request.live and not raw
        events = super().feed(raw, whole or lull)
        if not self._inner:
            self.tally.pending = len(self._head) // WIDE_FORMATS[self.request.format][0], 0
        return events + (self._inner.feed(b"") if lull and self._inner else [])

    def choose(self, head: bytes, whole: bool) -> Decoder | None:
        request, length = self.request, _LIVE_HEAD if self.request.live else _HEAD
        if len(head) < length and not whole:
            return None
        assert request.format
        size, order = WIDE_FORMATS[request.format]
        head = head[: min(length, len(head)) // size * size]
        if swapped := size == 2 and _is_swapped(head, order, request.channels):
            other = request.format[:-2] + ("be" if order == "<" else "le")
            self.tally.warn(
                f"The words seem to have their bytes in the other order. Give --format {other}."
            )
        # Samples over a zero byte are the very bytes of samples under one, joined in mid-word. A
        # file is taken to start with a word, and so is sound, which is often padded so.
        padded = not any(head[0 if order == "<" else size - 1 :: size])
        # Sound of 24 bits may also lie under a zero byte, which grids.py refuses by name.
        padded |= size == 4 and not any(head[3::4]) and 0xFF in head[2::4]
        unsigned = request.format.startswith("u")
        small = unsigned and (request.live or (request.width or 16) <= 8)
        realign = not swapped and (small or not padded)
        return unframed_decoder(replace(request, realign=realign), self.tally)


def _is_swapped(head: bytes, order: str, channels: int) -> bool:
    """Read from its second byte, such a stream looks nearly right. But each low byte then lies
    beside the high byte of another sample, which makes the steps a little larger."""
    if len(head) < 2 * (channels + _SURE**2):
        return False

    def smoothest(order: str) -> Reals:
        each = (steps(head[at : at - 2 or None], 2, order, channels) for at in (0, 1))
        return min((np.square(one, dtype=float) for one in each), key=np.sum)

    saved = smoothest(order) - smoothest("<" if order == ">" else ">")
    return bool(saved.mean() > _SURE * saved.std() / math.sqrt(len(saved)))
