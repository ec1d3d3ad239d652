"""Looks for frames at the start of a stream, beside the decoder of any other format."""

from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.decoding.frames import wire
from bldaemon.decoding.frames.decoder import FramedDecoder
from bldaemon.errors import InputError

_BOOT_MESSAGE = 2**12  # bytes, several times what an ESP32 prints
_HEAD = _BOOT_MESSAGE + 2 * wire.LONGEST  # then come the rest of one frame, and a whole one


class UnlessFramed(Decoder):
    """Frames take over from a format that was only guessed, and refuse one that was named.

    A boot message can mislead the guess, so its error waits while a frame may yet come. The
    tally has it meanwhile, for a caller that will not wait so long.
    """

    def __init__(self, request: Request, tally: Tally, other: Decoder) -> None:
        super().__init__(request, tally)
        self._inner = other
        self._head: bytes | None = b""  # None once the search is over
        self._guessing = request.format is None  # and no sample has come of it yet
        self._error: InputError | None = None

    def feed(self, raw: bytes) -> Events:
        if self._head is None:
            return self._inner.feed(raw)
        self._head = head = self._head + raw
        if wire.END in raw and wire.holds_frame(head[:_HEAD].rpartition(wire.END)[0]):
            return self._take_over(head)
        events, tally = Events(), self.tally
        try:
            events = [] if self._error else self._inner.feed(raw)
        except InputError as error:
            self._error, tally.refusal = error, str(error)
            tally.pending = tally.pending[0] + 1, 0  # What came was a sign of life.
        self._guessing &= not events
        if self._error:
            if not self._guessing or len(head) >= (_BOOT_MESSAGE if head.isascii() else _HEAD):
                raise self._error
            tally.pending = tally.pending[0], wire.begun(head) + head.endswith(wire.END)
        elif len(head) >= _HEAD:
            self._head = None
        return events

    def finish(self) -> Events:
        if self._head and wire.holds_frame(self._head):
            return self._take_over(self._head) + self._inner.finish()
        if self._error:
            raise self._error
        return self._inner.finish()

    def gap(self) -> None:
        """The board may have been flashed meanwhile, so a search that is over begins again."""
        self._head = self._head + wire.END if self._head else b""  # No frame spans the place.
        self._inner.gap()

    def _take_over(self, head: bytes) -> Events:
        tally = self.tally
        if not self._guessing:
            raise InputError(
                f"The input is frames, but was being read as {tally.format}. Give --format framed. "
                "If the firmware has changed, calibrate again."
            )
        tally.format, tally.form, tally.skipped_lines, tally.damaged_lines = "framed", None, 0, 0
        self._inner, self._head = FramedDecoder(self.request, tally), None
        self._error = tally.refusal = None
        return self._inner.feed(head)
