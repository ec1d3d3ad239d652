"""The raw binary formats: whole words in, samples or numbers out."""

from collections.abc import Callable

import numpy as np

from bldaemon.common.choices import Format
from bldaemon.decoding.alignment import Aligner
from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.decoding.text import prose
from bldaemon.samples.raw import Gap, Numbers, Samples

_HEAD, _SHORTEST_TEXT = 512, 64  # bytes: several lines, and too many to be printable by chance

Words = tuple[int, Callable[[bytes], Samples | Numbers]]  # the bytes in one, and how to read some


def words_of(dtype: str) -> Words:
    """Unsigned words of up to 16 bits are samples as they stand."""
    kind = np.dtype(dtype)

    def read(raw: bytes) -> Samples | Numbers:
        words = np.frombuffer(raw, kind).astype(kind.newbyteorder("="), copy=False)
        plain = kind.kind == "u" and kind.itemsize <= 2
        return Samples.from_values(words) if plain else Numbers(words, stored=True)

    return kind.itemsize, read


def _from_s24le(raw: bytes) -> Numbers:
    padded = np.zeros((len(raw) // 3, 4), np.uint8)
    padded[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
    return Numbers(padded.view("<i4").ravel() >> 8, stored=True)


def _from_u32le(raw: bytes) -> Samples:
    return Samples.from_msb_first(np.frombuffer(raw, np.uint32).byteswap().tobytes())


BINARY_FORMATS: dict[Format, Words] = {
    "packed": (1, Samples.from_msb_first),
    "packed-lsb": (1, Samples.from_lsb_first),
    "bytes": words_of("u1"),
    "u16le": words_of("<u2"),
    "u16be": words_of(">u2"),
    "s8": words_of("i1"),
    "s16le": words_of("<i2"),
    "s16be": words_of(">i2"),
    "s24le": (3, _from_s24le),
    "s32le": words_of("<i4"),
    "u32le": (4, _from_u32le),
    "u32be": (4, Samples.from_msb_first),
}
# Those whose words are numbers of several bytes: how many, and NumPy's sign for their order.
WIDE_FORMATS: dict[Format | None, tuple[int, str]] = {
    name: (BINARY_FORMATS[name][0], "<" if name.endswith("le") else ">")
    for name in ("u16le", "u16be", "s16le", "s16be", "s24le", "s32le")
}
_SLIPPED = (
    "The input began in the middle of a sample, or lost bytes. Its alignment was found again, and "
    "the samples about each such place were left out."
)


class BinaryDecoder(Decoder):
    """Reads one of so many interleaved channels. A last partial frame is dropped."""

    def __init__(self, request: Request, tally: Tally, words: Words, channels: int) -> None:
        super().__init__(request, tally)
        self._channel, self._channels = request.channel(channels), channels
        self._frame, self._read = words[0] * channels, words[1]
        self._partial = b""
        # The start of an input on which an owner has forced a raw format, until it is looked at.
        self._head = b"" if request.forced and request.format else None

    def feed(self, raw: bytes) -> Events:
        if self._head is not None:
            self._head += raw[: _HEAD - len(self._head)]
            if len(self._head) == _HEAD:
                self.finish()
        raw = self._partial + raw
        end = len(raw) - len(raw) % self._frame
        self._partial = raw[end:]
        if not end:
            return []
        read = self._read(raw[:end])
        return [
            read.part(slice(self._channel, None, self._channels)) if self._channels > 1 else read
        ]

    def finish(self) -> Events:
        head, self._head = self._head or b"", None
        if len(head) >= _SHORTEST_TEXT and (text := prose.kind_of_text(head)):
            self.tally.warn(
                f"The input is {text[0]}, but --format {self.request.format} reads its characters "
                f"and line ends as samples. Make no keys from that. {text[1]}."
            )
        return []

    def gap(self) -> None:
        self._partial = b""


def overflows(request: Request, raw: bytes) -> bool:
    """Whether any of these words is a sample as it stands, and too large for the width."""
    if request.format not in ("u16le", "u16be") or not (request.width and request.as_they_stand):
        return False
    words = np.frombuffer(raw, f"{WIDE_FORMATS[request.format][1]}u2", len(raw) // 2)
    return bool(int(words.max(initial=0)) >> request.width)


class WordDecoder(Decoder):
    """Reads a wide format from a link that may lose bytes."""

    def __init__(self, request: Request, tally: Tally, plain: bool) -> None:
        super().__init__(request, tally)
        assert request.format
        self._words = BinaryDecoder(
            request, tally, BINARY_FORMATS[request.format], request.channels
        )
        self.aligner = Aligner(*WIDE_FORMATS[request.format], request.channels, plain)

    def feed(self, raw: bytes) -> Events:
        events, aligner = Events(), self.aligner
        # Nothing waits through a lull, unless it may be the start of a slip.
        lull = self.request.live and not raw
        flush = lull and not (aligner.plain and overflows(self.request, aligner.held))
        for run in [aligner.flush()] if flush else aligner.feed(raw):
            self.tally.warn(_SLIPPED if run is None else None)
            events += [Gap.UNALIGNED] if run is None else self._words.feed(run)
        self.tally.pending = len(aligner.held) // aligner.row, 0
        self.tally.plain_words = self.tally.plain_words or aligner.plain
        return events

    def finish(self) -> Events:
        return self._words.feed(self.aligner.flush()) + self._words.finish()

    def gap(self) -> None:
        self.aligner.restart()
