"""WAV, as it comes. Python's `wave` reads neither floats nor the endless files that pipes carry."""

import re
import struct

import numpy as np

from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.decoding.binary import BINARY_FORMATS, BinaryDecoder, words_of
from bldaemon.errors import InputError
from bldaemon.samples.raw import Gap, Numbers

MAX_HEADER = 2**20  # tags and cover art before the samples
_ENDLESS = 0x7FFF0000  # a writer that cannot seek gives a size of 0, or one from here up
_STRAY = 512  # bytes past a file's stated end that go unremarked: padding, or a tag of 128
_MARK, _MARK_SIZE = re.compile(rb"RIFF....WAVE", re.S), 12  # in noise once in 2^64 bytes
_USUAL_CHUNKS = (b"data", b"fmt ", b"fact", b"LIST", b"JUNK", b"bext", b"id3 ")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WORDS = {  # by coding, and bytes in a word
    (_PCM, 1): BINARY_FORMATS["bytes"],
    (_PCM, 2): BINARY_FORMATS["s16le"],
    (_PCM, 3): BINARY_FORMATS["s24le"],
    (_PCM, 4): BINARY_FORMATS["s32le"],
    (_FLOAT, 4): words_of("<f4"),
    (_FLOAT, 8): words_of("<f8"),
}
_DAMAGED = "The WAV file's header is damaged or cut short. Save it again."


class _Padded24:
    """24 bits in four bytes. They belong at the top, but `arecord -f S24_LE` leaves them at the
    bottom, perhaps under a zero byte. That is taken to be so until a top byte is not zero."""

    _under_zeros = True

    def __call__(self, raw: bytes) -> Numbers:
        words = np.frombuffer(raw, "<i4")
        low = np.logical_and.accumulate(words >> 24 == 0) & self._under_zeros
        self._under_zeros = bool(low[-1])
        return Numbers(np.where(low, words << 8 >> 8, words), stored=True)


class Wav(Decoder):
    """Where another header comes among the samples, that is a gap, and its samples follow."""

    def __init__(self, request: Request, tally: Tally) -> None:
        super().__init__(request, tally)
        self._held, self._form = bytearray(), b""
        self._samples: BinaryDecoder | None = None
        self._left: int | None = None  # bytes of samples
        self._after = 0  # bytes that may follow them, such as tags

    def feed(self, raw: bytes, final: bool = False) -> Events:
        events, held = Events(), self._held
        held += raw
        while samples := self._samples or self._read_header():
            end = len(held) if self._left is None else min(len(held), self._left)
            if joined := _MARK.search(held, 0, end):
                end = joined.start()
            elif not final and end != self._left:  # The last bytes may begin a header.
                end = max(0, end - _MARK_SIZE + 1)
            events += samples.feed(bytes(held[:end]))
            del held[:end]
            self._left = None if self._left is None else self._left - end
            if not joined:
                break
            self._samples, self._left = None, None
            events.append(Gap.UNALIGNED)
            self.tally.warn("Several WAV files are joined. They are read in turn, with a gap.")
        if self._left == 0:
            self._after -= len(held)
            held.clear()
            if self._after < 0:
                self.tally.warn_of_unread_end()
        return events

    def _read_header(self) -> BinaryDecoder | None:
        """None until it is whole."""
        head, at, form = self._held, _MARK_SIZE, b""
        while at + 8 <= len(head) and at <= MAX_HEADER:
            name, size = struct.unpack_from("<4sI", head, at)
            at += 8
            if name == b"data":
                self._samples = self._decoder_for(form)
                self._left = size if 0 < size < _ENDLESS else None
                self._after = _STRAY + max(0, 8 + int.from_bytes(head[4:8], "little") - at - size)
                del head[:at]
                return self._samples
            if not name.isascii():
                raise InputError(_DAMAGED)
            form = bytes(head[at : at + size]) if name == b"fmt " else form
            # A chunk of odd size is padded, but some writers forget that.
            at += size + (size % 2 and not head.startswith(_USUAL_CHUNKS, at + size))
        if at > MAX_HEADER:
            raise InputError(
                f"The WAV header is over the limit of {MAX_HEADER >> 20} MiB. Save it again."
            )
        return None

    def _decoder_for(self, form: bytes) -> BinaryDecoder:
        if len(form) < 16:
            raise InputError(_DAMAGED)
        if self._form not in (b"", form):
            raise InputError("WAV files of different formats are joined. Give one at a time.")
        tag, channels, rate, _, frame, bits = struct.unpack_from("<HHIIHH", form)
        coding = int.from_bytes(form[24:26], "little") if tag == _EXTENSIBLE else tag
        if not channels or not frame or frame % channels:
            raise InputError(_DAMAGED)
        if coding not in (_PCM, _FLOAT):
            raise InputError("The WAV file is compressed or companded. Record it as plain PCM.")
        if (words := _WORDS.get((coding, size := frame // channels))) is None:
            raise InputError(
                f"The WAV file has {8 * size}-bit {'PCM' if coding == _PCM else 'float'} samples, "
                "which are not read. Save it as PCM of up to 32 bits."
            )
        words = (size, _Padded24()) if (tag, size, bits) == (_PCM, 4, 24) else words
        self._form, self.tally.rate = form, rate or None
        return BinaryDecoder(self.request, self.tally, words, channels)

    def finish(self) -> Events:
        events = self.feed(b"", final=True)
        if not self._form:
            raise InputError(_DAMAGED)
        if self._left:
            self.tally.warn(
                f"The WAV file is cut short: it lacks {self._left:,} bytes that its header gives."
            )
        return events
