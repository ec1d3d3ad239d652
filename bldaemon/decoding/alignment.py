"""Finds the start of wide words again, after a link has lost a byte or was joined in mid-word.

In a word that is read from the wrong byte, a noisy low byte lies on top, so the steps from word to
word are some 256 times as large. The stream is therefore read in every alignment at once, and moves
to one whose steps take fewer bits. It never moves to one that looks noisier, and so cannot hide a
fade. The evidence is a cumulative sum that restarts at zero (Page's test, 1954).
"""

import numpy as np
from numpy.typing import NDArray

# An alignment gains a point for each bit that it saves on a step, less one for each word. Uniform
# words, which favour none, reach so many points about once in e^(0.3 * 96) = 3e12 words.
_PROOF = 96
# Frames that are held back, and dropped at a slip. A sample of 12 bits saves at least 4 on each
# step, and so has its proof in a quarter of them.
_HELD = 128
_PIECE = 2**14  # frames that are weighed at once, which bounds the work that a slip wastes


def steps(raw: bytes, size: int, order: str, lag: int, offset: int = 0) -> NDArray[np.int32]:
    """Between words that are `lag` apart, at the top of 32 bits. They wrap, so signs do not matter.

    `order` is NumPy's sign for the order of bytes.
    """
    count, spare = (len(raw) - offset) // size, 32 - 8 * size
    words = np.ndarray(count, f"{order}u4", raw + bytes(4), offset, (size,))
    words = words << spare if order == "<" else words >> spare << spare
    return np.asarray(words[lag:] - words[:-lag]).view(np.int32)


class Aligner:
    """Bytes in, whole frames out. A frame is one word from each channel."""

    def __init__(self, size: int, order: str, channels: int) -> None:
        self._size, self._order, self._channels = size, order, channels
        self._frame = size * channels
        self.restart()

    def restart(self) -> None:
        self._raw = b""
        self._given = self._weighed = 0  # frames at the start of `_raw`
        self._points = np.zeros((self._size - 1, 1), np.int32)  # of the other alignments

    @property
    def held(self) -> int:
        return max(0, len(self._raw) // self._frame - self._given)

    def feed(self, raw: bytes) -> list[bytes | None]:
        """Runs of frames, with None at each slip."""
        runs: list[bytes | None] = []
        for start in range(0, len(raw), _PIECE * self._frame):
            self._raw += raw[start : start + _PIECE * self._frame]
            while offset := self._weigh():
                runs += [self._give(self._weighed - _HELD), None]
                # What goes makes whole frames with what was lost, so channels keep their turns.
                rest = self._raw[(self._weighed + 1) * self._frame - self._size + offset :]
                self.restart()
                self._raw, self._given = rest, 1  # In a lull, that frame may have been given.
            runs.append(self._give(self._weighed - _HELD))
        return runs

    def flush(self) -> bytes:
        """All that it holds. The evidence stays, so that a slow source is realigned too."""
        return self._give(len(self._raw) // self._frame)

    def _weigh(self) -> int:
        """Weigh the frames up to a slip, and give the offset that it calls for, or else 0."""
        raw = self._raw[self._weighed * self._frame :]
        # A step ends in the next frame, and a word of another alignment reaches into a third.
        count = (len(raw) - self._size + 1) // self._frame - 1
        if count < 1:
            return 0
        own, *others = (self._bits(raw, offset, count) for offset in range(self._size))
        sums = (own - np.array(others) - self._channels).cumsum(axis=1, dtype=np.int32)
        points = sums - np.minimum(np.minimum.accumulate(sums, axis=1), -self._points)
        proved = np.flatnonzero(points.max(axis=0) >= _PROOF)
        last = int(proved[0]) if len(proved) else count - 1
        self._weighed, self._points = self._weighed + last + 1, points[:, last : last + 1]
        return 1 + int(self._points.argmax()) if len(proved) else 0

    def _bits(self, raw: bytes, offset: int, count: int) -> NDArray[np.int32]:
        """The bits in the steps of each frame, plus a constant."""
        between = steps(raw, self._size, self._order, self._channels, offset)
        bits = np.frexp(between[: count * self._channels].astype(np.float32))[1]
        bits = np.maximum(bits, 32 - 8 * self._size)
        return bits.reshape(count, -1).sum(axis=1, dtype=np.int32) if self._channels > 1 else bits

    def _give(self, end: int) -> bytes:
        run = self._raw[self._given * self._frame : max(0, end) * self._frame]
        self._given = max(self._given, end)
        done = min(self._given, self._weighed)
        self._raw = self._raw[done * self._frame :]
        self._given, self._weighed = self._given - done, self._weighed - done
        return run
