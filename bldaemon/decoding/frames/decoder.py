"""A stream of frames in, samples and gaps out."""

from bldaemon.decoding.base import Damage, Decoder, Events, Request, Tally
from bldaemon.decoding.frames import wire
from bldaemon.decoding.frames.wire import END, INDICES, LONGEST, Frame
from bldaemon.errors import InputError
from bldaemon.samples.raw import MOST_GAPS_IN_A_ROW, Gap

# Damage that depends on the data, as on a port that alters one byte value, selects the frames that
# are left. If two in three are left, that takes at most log2(3/2) = 0.6 bit from each.
_GOOD_PER_DAMAGE = 3
CHECK_LINK = "Check the firmware, the port's speed, and that the port is raw and has one reader"
_REPEATED = "Some frames came twice, and were left out. Check the firmware and the link."


class FramedDecoder(Decoder):
    def __init__(self, request: Request, tally: Tally) -> None:
        super().__init__(request, tally)
        self._channel, self._history = request.channel(request.channels), tally.frames
        self._width = request.width if request.as_they_stand else None
        self._damage = Damage(tally, one_in=_GOOD_PER_DAMAGE, advice=CHECK_LINK)
        self._partial = b""
        self._run: list[Frame] = []  # They follow on from each other, and are unpacked together.
        self._joining = True  # Before the first frame, boot messages or a cut frame are no damage.
        self._joined_bytes = 0
        self._broken = False  # whether a bad piece has come since the last frame

    def feed(self, raw: bytes) -> Events:
        *pieces, rest = (self._partial + raw).split(END)
        self._partial = rest[: LONGEST + 1]  # which is enough to know that it is too long
        events = Events()
        for piece in filter(None, pieces):
            self._read(piece, events)
        # A slow board may send each sample as it comes, long before the frame ends. If the stream
        # was joined in the middle of a frame, the rest of that one and the next must come first.
        self._joined_bytes = min(self._joined_bytes + len(raw), 2 * LONGEST)
        self.tally.pending = 0, self._joined_bytes if self._joining else wire.begun(rest)
        return events + self._unpack()

    def finish(self) -> Events:
        """The last frame needs no END, and one that is cut short is no damage."""
        events = self.feed(END) if isinstance(wire.parse(self._partial), Frame) else []
        if self._joining and not self.request.live and (self._partial or self.tally.refusal):
            cause = self.tally.refusal or wire.BAD_CRC
            raise InputError(f"The input is not read as framed: {cause}. Check --format.")
        return events

    def gap(self) -> None:
        self._partial, self._joining, self._joined_bytes = b"", True, 0
        self._history.forget_place()

    def _read(self, piece: bytes, events: Events) -> None:
        frame, expected = wire.parse(piece), self._history.expected
        if isinstance(frame, str):
            if not (self._broken or self._joining):
                self._damage.bad("bytes were lost or altered")
            self._broken, self.tally.refusal = True, frame
        elif not frame.samples:
            return
        elif self._history.admit(frame):
            self._check_width(frame.width)
            if expected is not None and (self._broken or frame.first != expected):
                events += self._unpack() + self._gaps(frame, (frame.first - expected) % INDICES)
            self._run.append(frame)
            self._damage.good(1)
            self._broken = self._joining = False
            self.tally.refusal = None
        else:
            self.tally.refusal = "the frames repeat earlier ones"
            self.tally.warn(_REPEATED)

    def _check_width(self, width: int) -> None:
        if self._width not in (None, width):
            raise InputError(
                f"A frame holds {width}-bit samples, where {self._width} bits were expected. "
                "If the firmware has changed, calibrate again. Frames need no --width."
            )
        self._width, self.tally.width = width, width if self.request.as_they_stand else None

    def _gaps(self, frame: Frame, skipped: int) -> list[Gap]:
        """One for each sample that was lost before this frame, where the index says how many."""
        channels, period = self.request.channels, self.request.period
        lost = max(1, skipped // channels) if skipped < INDICES // 2 else 1
        turn = period * channels
        aligned = period > 1 and frame.first % turn == frame.samples % turn == 0
        return [Gap.ALIGNED if aligned else Gap.UNALIGNED] * min(lost, MOST_GAPS_IN_A_ROW)

    def _unpack(self) -> Events:
        run, self._run, channels = self._run, [], self.request.channels
        if not run:
            return []
        samples = wire.unpack(b"".join(frame.payload for frame in run), run[0].width)
        start = (self._channel - run[0].first) % channels
        samples = samples.part(slice(start, None, channels)) if channels > 1 else samples
        return [samples] if samples.count else []
