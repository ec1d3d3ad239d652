"""Text cut into lines, and an endless line into pieces, at places that the text alone fixes."""

import re

# Ends a piece of a line that goes on. The transcoder has removed the input's own.
CONTINUED = b"\v"
LINE = re.compile(rb"[^\n\v]*[\n\v]")

MAX_LINE = 2**16  # a row of 10,000 five-digit samples fits


def _cut(piece: bytes) -> int:
    """Where to end a piece so that no number is split."""
    for separators in (b",;| \t", b".:-"):
        if cut := 1 + max(map(piece.rfind, separators)):
            return cut
    return len(piece)


class LineSplitter:
    """Holds back at most `limit` bytes. It is even, so that a cut parts no pair of hex digits."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.partial = b""

    def split(self, text: bytes) -> bytes:
        """The lines and pieces that `text` completes."""
        text = self.partial + text
        done = []
        start = 0
        while True:
            if end := text.rfind(b"\n", start, start + self.limit + 1) + 1:
                done.append(text[start:end])
            elif len(text) - start > self.limit:
                end = start + _cut(text[start : start + self.limit])
                done += [text[start:end], CONTINUED]
            else:
                self.partial = text[start:]
                return b"".join(done)
            start = end
