"""Whether a stream of wide words is being read from the middle of one, where no profile can say.

Smaller steps in another alignment are no proof, as padding or a tag gives those too. The proof is
that the words overflow their width, or that the bytes of the other alignment carry into each other.
"""

import numpy as np
from numpy.typing import NDArray

from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.decoding.binary import WIDE_FORMATS, WordDecoder, overflows

_BLOCK, _LIVE_BLOCK = 2**14, 2**10  # rows. A live source's are one smallest health window.
_FIRST = 64  # rows that show how a block starts
_SMOOTHER = 2  # bits a step, which is over five standard errors of so many uniform words
_STANDARD_ERRORS = 6  # Chance reaches so many once in a billion.
_MAY_START_LATE = (
    "The words vary much less when read from another byte. Unless they hold a tag or a second "
    "channel, the input starts in the middle of a sample. Drop its first bytes, or give the "
    "--width of unsigned samples."
)


class WordGuesser(Decoder):
    """Checks each block's alignment until one is found wrong. The aligner then takes over.

    After a gap the checks begin again.
    """

    def __init__(self, request: Request, tally: Tally) -> None:
        super().__init__(request, tally)
        self._words = WordDecoder(request, tally, plain=False)
        self._row = self._words.aligner.row
        self._length = self._row * (_LIVE_BLOCK if request.live else _BLOCK)
        self._block, self._given = b"", 0

    def feed(self, raw: bytes) -> Events:
        if self.request.live and not raw:  # The source has paused, so nothing is held back.
            return self._read(len(self._block)) + self._words.feed(b"")
        self._block, events = self._block + raw, Events()
        while self._block and (self._words.aligner.plain or len(self._block) >= self._length):
            end = len(self._block) if self._words.aligner.plain else self._length
            events += self._read(end)
            self._block, self._given = self._block[end:], 0
        held = len(self._block) - self._given + len(self._words.aligner.held)
        self.tally.pending = held // self._row, 0
        return events

    def finish(self) -> Events:
        return self._read(len(self._block)) + self._words.finish()

    def gap(self) -> None:
        self._block, self._given, self._words.aligner.plain = b"", 0, False
        self._words.gap()

    def _read(self, end: int) -> Events:
        """Decode the block up to `end`, apart from what was passed on during a pause."""
        fresh, self._given, aligner = self._block[self._given : end], end, self._words.aligner
        if fresh and not aligner.plain and self._is_misaligned(self._block[:end]):
            aligner.plain = True
        return self._words.feed(fresh) if fresh else []

    def _is_misaligned(self, block: bytes) -> bool:
        request, channels = self.request, self.request.channels
        size, order = WIDE_FORMATS[request.format]
        too_wide = overflows(request, block)
        if request.differences or len(block) < _FIRST * self._row:  # Times need not be smooth.
            return too_wide
        # A banner may hide how it starts, and a later slip how it goes on, so both spans count.
        alignments = [_words_at(block, at, size, order) for at in range(size)]
        each = [_bits_in(_steps(words, channels), size) for words in alignments]
        bits = np.array([(one[: _FIRST * channels].mean(), one.mean()) for one in each])
        saved = (bits[0] - bits).max(axis=1)
        smoother = saved.max() >= _SMOOTHER
        offset = int(saved.argmax() if smoother else bits[:, 1].argmin())
        # Each word of the smoothest alignment is cut where a word of ours would end.
        words, high_bits = alignments[offset], 8 * (offset or 1)
        highs, lows = words >> 32 - high_bits << 32 - high_bits, words << high_bits
        beside = (highs[:-1], lows[1:]) if order == "<" else (highs[1:], lows[:-1])
        within, across = _carry(highs, lows, channels), _carry(*beside, channels)
        if size == 2 and across > abs(within):
            other = f"{request.format}"[:-2] + ("be" if order == "<" else "le")
            self.tally.warn(
                f"The words seem to have their bytes in the other order. Give --format {other}."
            )
            return False
        if too_wide or (smoother and within > abs(across)):
            return True
        padded = not any(block[0 if order == "<" else size - 1 :: size])
        self.tally.warn(_MAY_START_LATE if smoother and not padded else None)
        return False


def _words_at(raw: bytes, offset: int, size: int, order: str) -> NDArray[np.uint32]:
    """Each at the top of 32 bits, so that steps wrap and signs do not matter.

    `order` is NumPy's sign for the order of bytes.
    """
    count, spare = (len(raw) - offset) // size, 32 - 8 * size
    words = np.ndarray(count, f"{order}u4", raw + bytes(4), offset, (size,))
    return np.asarray(words << spare if order == "<" else words >> spare << spare)


def _steps(words: NDArray[np.integer], channels: int) -> NDArray[np.int32]:
    return np.asarray(words[channels:] - words[:-channels]).view(np.int32)


def _bits_in(between: NDArray[np.int32], size: int) -> NDArray[np.int32]:
    """The length of each of these steps, plus a constant."""
    return np.asarray(np.maximum(np.frexp(between.astype(np.float32))[1], 32 - 8 * size))


def _carry(highs: NDArray[np.integer], lows: NDArray[np.integer], channels: int) -> float:
    """How far the low parts fall as the high parts rise, as in one number; 0 within chance."""
    falls = np.sign(_steps(highs, channels)) * (lows[:-channels].astype(float) - lows[channels:])
    total = float(falls.sum())
    return total if abs(total) > _STANDARD_ERRORS * np.linalg.norm(falls) else 0.0
