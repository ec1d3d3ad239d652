"""Finds the start of wide words again, after a link has lost a byte.

In a word that is read from the wrong byte, a noisy low byte lies on top, so the steps from word to
word are some 256 times as large. The stream is therefore read in every alignment at once, and moves
to one whose steps take fewer bits. It never moves to one that looks noisier, and so cannot hide a
fade. The evidence is a cumulative sum that restarts at zero (Page's test, 1954).

Words with padding, a tag or a second channel in them may be smoothest in a wrong alignment. So a
stream moves only if it is *plain*: it is known to be smoothest in the right one, or has shown that.
"""

from bldaemon._native._core import ffi, lib

# An alignment gains a point for each bit that it saves on a step, less one for each word. Uniform
# words, which favour none, reach so many points about once in e^(0.3 * 96) = 3e12 words.
_PROOF = 96
# Rows that are held back, and dropped at a slip. A sample of 12 bits saves about 4 on each step or
# more, and so has its proof in a quarter of them.
_HELD = 128
_PIECE = 2**16  # rows that are weighed at once, which bounds the work that a slip wastes


class Aligner:
    """Bytes in, whole rows out. A row is one word from each channel."""

    def __init__(self, size: int, order: str, channels: int, plain: bool) -> None:
        self._size, self._words = size, (size, channels, order == ">")
        self.row, self.plain = size * channels, plain
        self.restart()

    def restart(self) -> None:
        self._raw = b""
        self._given = self._weighed = 0  # rows at the start of `_raw`
        self._points = [0] * self._size  # of each offset, in bytes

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
                    self.plain = True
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
        raw = ffi.from_buffer("uint8_t[]", memoryview(self._raw)[self._weighed * self.row :])
        # A step ends in the next row, and a word of another alignment reaches into a third.
        rows, found = max(0, (len(raw) - self._size + 1) // self.row - 1), []
        for offset in range(1, self._size) if self.plain else [0]:
            points = ffi.new("int *", self._points[offset])
            weighed = lib.bl_weigh_offset(points, _PROOF, self._words, offset, raw, rows)
            self._points[offset] = points[0]
            found += [(weighed, -points[0], offset)] if points[0] >= _PROOF else []
        # The earliest proof counts, and then the strongest. All points start afresh after one.
        rows, _, proved = min(found, default=(rows, 0, None))
        self._weighed += rows
        return proved

    def _give(self, end: int) -> bytes:
        run = self._raw[self._given * self.row : max(0, end) * self.row]
        self._given = max(self._given, end)
        done = min(self._given, self._weighed)
        self._raw = self._raw[done * self.row :]
        self._given, self._weighed = self._given - done, self._weighed - done
        return run
