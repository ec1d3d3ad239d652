"""Finds the start of wide words again, after a link has lost a byte.

In a word that is read from the wrong byte, a noisy low byte lies on top, so the steps from word to
word are some 256 times as large. The stream is therefore read in every alignment at once, and moves
to one whose steps take fewer bits. It never moves to one that looks noisier, and so cannot hide a
fade. The evidence is a cumulative sum that restarts at zero (Page's test, 1954).

Words with padding, a tag or a second channel in them may be smoothest in a wrong alignment. So a
stream moves only if it is *plain*: it is known to be smoothest in the right one, or has shown that.
"""

import numpy as np
from numpy.typing import NDArray

# An alignment gains a point for each bit that it saves on a step, less one for each word. Uniform
# words, which favour none, reach so many points about once in e^(0.3 * 96) = 3e12 words.
_PROOF = 96
# Rows that are held back, and dropped at a slip. A sample of 12 bits saves about 4 on each step or
# more, and so has its proof in a quarter of them.
_HELD = 128
_PIECE = 2**14  # rows that are weighed at once, which bounds the work that a slip wastes


def words_at(raw: bytes, offset: int, size: int, order: str) -> NDArray[np.uint32]:
    """Each at the top of 32 bits, so that steps wrap and signs do not matter.

    `order` is NumPy's sign for the order of bytes.
    """
    count, spare = (len(raw) - offset) // size, 32 - 8 * size
    words = np.ndarray(count, f"{order}u4", raw + bytes(4), offset, (size,))
    return np.asarray(words << spare if order == "<" else words >> spare << spare)


def steps(words: NDArray[np.integer], channels: int) -> NDArray[np.int32]:
    return np.asarray(words[channels:] - words[:-channels]).view(np.int32)


def bits_in(between: NDArray[np.int32], size: int) -> NDArray[np.int32]:
    """The length of each of these steps, plus a constant."""
    return np.asarray(np.maximum(np.frexp(between.astype(np.float32))[1], 32 - 8 * size))


class Aligner:
    """Bytes in, whole rows out. A row is one word from each channel."""

    def __init__(self, size: int, order: str, channels: int, plain: bool) -> None:
        self._size, self._order, self._channels = size, order, channels
        self.row, self.plain = size * channels, plain
        self.restart()

    def restart(self) -> None:
        self._raw = b""
        self._given = self._weighed = 0  # rows at the start of `_raw`
        self._points = np.zeros((1, 1), np.int32)

    @property
    def held(self) -> bytes:
        return self._raw[self._given * self.row : len(self._raw) // self.row * self.row]

    def feed(self, raw: bytes) -> list[bytes | None]:
        """Runs of rows, with None at each slip."""
        runs: list[bytes | None] = []
        for start in range(0, len(raw), _PIECE * self.row):
            self._raw += raw[start : start + _PIECE * self.row]
            while (offset := self._weigh()) is not None:
                if not offset:
                    self.plain, self._points = True, np.zeros((1, 1), np.int32)
                    continue
                runs += [self._give(self._weighed - _HELD), None]
                # If a word lost some bytes, the rest of one row goes, so channels keep their turns.
                rest = self._raw[(self._weighed + 1) * self.row - self._size + offset :]
                self.restart()
                self._raw, self._given = rest, 1  # A flush may have given part of that row.
            runs.append(self._give(self._weighed - _HELD))
        return runs

    def flush(self) -> bytes:
        """All that it holds. The evidence stays, so that a slow source is realigned too."""
        return self._give(len(self._raw) // self.row)

    def _weigh(self) -> int | None:
        """Weigh rows until an offset has its proof. Only 0 can, until the stream is plain."""
        raw, size, channels = self._raw[self._weighed * self.row :], self._size, self._channels
        # A step ends in the next row, and a word of another alignment reaches into a third.
        count = (len(raw) - size + 1) // self.row - 1
        if count < 1:
            return None
        each = [steps(words_at(raw, at, size, self._order), channels) for at in range(size)]
        own, *others = (bits_in(between[: count * channels], size) for between in each)
        if self.plain:
            saved = own - np.array(others)
        else:  # A low byte that stands still may be padding, and proves nothing.
            low_byte_moved = each[0][: count * channels] << 8 * size - 8 != 0
            saved = (np.min(others, axis=0, keepdims=True) - own) * low_byte_moved
        sums = (saved - 1).cumsum(axis=1, dtype=np.int32)[:, channels - 1 :: channels]
        points = sums - np.minimum(np.minimum.accumulate(sums, axis=1), -self._points)
        proved = np.flatnonzero(points.max(axis=0) >= _PROOF)
        last = int(proved[0]) if len(proved) else count - 1
        self._weighed, self._points = self._weighed + last + 1, points[:, last : last + 1]
        return int(self._points.argmax()) + self.plain if len(proved) else None

    def _give(self, end: int) -> bytes:
        run = self._raw[self._given * self.row : max(0, end) * self.row]
        self._given = max(self._given, end)
        done = min(self._given, self._weighed)
        self._raw = self._raw[done * self.row :]
        self._given, self._weighed = self._given - done, self._weighed - done
        return run
