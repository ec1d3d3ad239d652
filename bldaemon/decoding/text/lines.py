"""Text as people save it, turned into lines of UTF-8. An endless line is cut into pieces."""

import codecs
import re

_MARK_SIZE = 4  # the longest byte-order mark
_MARKS = {  # UTF-32 comes first, as its mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ZERO_BYTES = {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}
_LOOK_ALIKES = {
    **dict.fromkeys(map(ord, "\u00a0\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\ufeff\u200b"), ""),  # joined files have a mark in the middle
    **{ord("\uff10") + digit: str(digit) for digit in range(10)},  # full width
}
_OTHER_LINE_ENDS = bytes.maketrans(b"\r\v\f", b"\n\n\n")

# Ends a piece of a line that goes on. The transcoder has removed the input's own.
CONTINUED = b"\v"
LINE = re.compile(rb"[^\n\v]*[\n\v]")

MAX_LINE = 2**16  # a row of 10,000 five-digit samples fits


def _encoding(start: bytes, live: bool) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if live:  # a serial line often opens with stray zero bytes
        return "utf-8"
    zero = tuple(byte == 0 for byte in start[:_MARK_SIZE])
    return next((name for zeros, name in _ZERO_BYTES.items() if zeros == zero), "utf-8")


class Transcoder:
    """Digits are ASCII in every legacy code page, so those need not be told from UTF-8."""

    def __init__(self, live: bool) -> None:
        self._live = live
        self._start = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._after_return = False

    def convert(self, raw: bytes, final: bool = False) -> bytes:
        if self._decoder is None:
            raw = self._start = self._start + raw
            # A slow device's first digit must count at once, and no mark starts with one.
            if len(raw) < _MARK_SIZE and not (final or (self._live and raw[:1].isdigit())):
                return b""
            self._decoder = codecs.getincrementaldecoder(_encoding(raw, self._live))("replace")
            self._start = b""
        characters = self._decoder.decode(raw, final)
        if not characters.isascii():
            characters = characters.translate(_LOOK_ALIKES)
        if not characters:
            return b""
        text = characters.encode()
        if self._after_return:
            text = text.removeprefix(b"\n")
        self._after_return = text.endswith(b"\r")
        return text.replace(b"\r\n", b"\n").translate(_OTHER_LINE_ENDS)

    def drop_partial(self) -> None:
        self._start = b""
        self._after_return = False
        if self._decoder is not None:
            self._decoder.reset()


def _cut(piece: bytes) -> int:
    """Where to end a piece so that no number is split."""
    for separators in (b",;| \t", b".:-"):
        if cut := 1 + max(map(piece.rfind, separators)):
            return cut
    return len(piece)


class LineSplitter:
    """Cuts at places that the text alone fixes, and holds back at most `limit` bytes.

    The limit is even, so that a cut parts no pair of hex digits.
    """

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
