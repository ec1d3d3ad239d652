"""Raw bytes to samples, for every command that reads a source. It notices when none come."""

import itertools
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from bldaemon.common.claims import SOUND_UNCAPPED
from bldaemon.decoding import make_decoder
from bldaemon.decoding.base import Events, Request, Tally
from bldaemon.decoding.binary import BINARY_FORMATS
from bldaemon.decoding.frames.decoder import CHECK_LINK
from bldaemon.decoding.numbers import Differences, Gridded
from bldaemon.decoding.text.form import TableForm
from bldaemon.entropy.credit import SOUND_CEILING
from bldaemon.errors import HealthError, InputError
from bldaemon.pipeline.breaks import PAUSE, Break
from bldaemon.pipeline.clock import SampleClock
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.grid import WHOLE_NUMBERS
from bldaemon.samples.raw import Event, Gap, Numbers, Samples, count_of, without_first

Chunk = bytes | Event  # what a driver reads, or samples that are already in memory

# The least seconds that a source may be silent for. The daemon opens it again, and so loses little
# by being early. Another command gives up, so it allows for a board that resets when its port is
# opened, which takes 2 s, and for a sketch that then calibrates for 15.
_SERVING_SILENCE, _OFFLINE_SILENCE = 10.0, 30.0
_BOOTING = 2.5  # seconds from the first of a boot's messages to the last; a reset takes 2
_KEPT = 2**10  # of the bytes that came in place of samples, which is enough to tell their kind
_MOST_AT_ONCE = 2**21  # samples, which take a few tenths of a second. A watchdog allows several.
_SIGNED_PCM = ("s8", "s16le", "s16be", "s24le", "s32le")
_NOT_TEXT = re.compile(rb"[^\t\n\r -~]")


class Silence(HealthError):
    """No sample came within the limit."""


class Intake:
    """It can be fed on after an InputError, since a live source may yet recover."""

    def __init__(self, plan: Plan, tally: Tally | None = None) -> None:
        self._plan, self.tally = plan, tally or Tally()
        live = plan.source and plan.source.live
        least = _SERVING_SILENCE if plan.serving else _OFFLINE_SILENCE if live else math.inf
        self.clock = SampleClock(plan.silence_seconds, least)
        self.request = self._asked = plan.request
        self._decoder = make_decoder(self.request, self.tally)
        self._differences, self.gridded = Differences(), Gridded(self.request, self.tally)
        self._to_skip, self._stale = plan.skip, False
        self.stray, self._gaps = b"", 0  # what has come in place of samples
        self._outside = 0  # how many had been out of range when the last sample came
        # An array or an archive may unpack to more than should be worked on in one step.
        self.backlog, self._finished = deque[Event](), False
        self._warn_of_sound()

    @property
    def ended(self) -> bool:
        return self._finished and not self.backlog

    @property
    def sound(self) -> bool:
        """Whether it is known to be that: a card or a WAV file."""
        return bool(self._plan.source and self._plan.source.sound) or self.tally.container == "WAV"

    def paced(self, chunks: Iterable[Chunk]) -> Iterator[Chunk | None]:
        """The chunks and their end, with an empty one for each piece of a backlog."""
        for chunk in itertools.chain(chunks, [None]):
            yield chunk
            while self.backlog:
                yield b""

    def feed(self, chunk: Chunk | None) -> Events:
        """None ends the input. Only calibration gets numbers that are not yet on a grid."""
        raw = chunk if isinstance(chunk, bytes) else b""
        events: Events = []
        try:
            events += self._decode(None if chunk is None else raw)
            if isinstance(chunk, Gap):
                self._decoder.gap()
                self._gaps, events = self._gaps + 1, [*events, chunk]
            events = self._differences.feed(events) if self.request.differences else events
        except InputError:
            if self.request.form:  # A header may have moved the column since the plan was made.
                self.request = replace(self.request, form=self.tally.form)
            self._decoder, self._differences = make_decoder(self.request, self.tally), Differences()
            raise
        events += [chunk] if isinstance(chunk, Samples | Numbers) else []
        count, lost = count_of(events), self._lost
        if self._stale and raw:
            events, self._stale = [], False
        events, self._to_skip = without_first(self._to_skip, events)
        if isinstance(chunk, Gap):
            self._restart_card()
        if not self.request.calibrating:
            events = [*self.gridded.feed(events, final=self.ended)]
        # A number that lies off the grid, such as a sensor's error code, is no sample.
        count = max(0, count - (self._lost - lost))
        # A line end or a last word soon after a sample says nothing about the silence that follows.
        if self.clock.quiet > self.clock.limit / 2:
            self.stray = (self.stray + raw[-_KEPT:])[-_KEPT:]
        if self.clock.tick(count, self.tally.pending) and chunk is not None:
            raise Silence(self._explain_silence(self.stray))
        if self.clock.alive:
            self.stray, self._gaps, self._outside = b"", 0, self.tally.out_of_range
        return events

    def _decode(self, raw: bytes | None) -> Events:
        refused = self.tally.refusal
        if raw or not self.backlog:
            self._finished = raw is None
            self.backlog += self._decoder.finish() if raw is None else self._decoder.feed(raw)
            self._warn_of_sound()
        # A guess that failed on a boot message waits for frames, but not while other bytes come.
        tally, patience = self.tally, _BOOTING if raw else self.clock.limit / 2
        no_frame_begun = tally.format != "framed" and not tally.pending[1]
        if refused and no_frame_begun and self.request.live and self.clock.quiet > patience:
            raise InputError(refused)
        events, room = Events(), math.inf if self.request.calibrating else _MOST_AT_ONCE
        while self.backlog and (room > 0 or self.request.live):
            events.append(event := self.backlog.popleft())
            room -= 0 if isinstance(event, Gap) else event.count
        return events

    @property
    def _lost(self) -> int:
        return self.tally.damaged_lines + self.tally.out_of_range

    def _warn_of_sound(self) -> None:
        """Wherever no ceiling applies. A calibration of what is known to be sound sets one."""
        raw_pcm = self.tally.format in _SIGNED_PCM and not self.request.differences
        if not self._plan.max_entropy and (not self.request.calibrating if self.sound else raw_pcm):
            how = "anew" if self.sound else f"with --max-entropy {SOUND_CEILING}"
            self.tally.warn(f"{SOUND_UNCAPPED} To make keys from sound, calibrate it {how}.")

    def _restart_card(self) -> None:
        """After an overrun or a pause it warms up again, as it does when it is opened."""
        if self._plan.source and self._plan.source.sound:
            self._to_skip = self._plan.skip

    def take_over(self, other: "Intake") -> None:
        """Go on where another left a pipe. A header or a word's first bytes never come again."""
        ours, theirs = ((r.format, r.column, r.channels) for r in (self._asked, other._asked))
        # Text finds its place at the next line, and must be read as the new profile says.
        if ours == theirs and (other.tally.container or other.tally.format in BINARY_FORMATS):
            self._decoder = other._decoder
            self.tally.format, self.tally.container = other.tally.format, other.tally.container

    def settle(self, width: int) -> Request:
        """Hold the source from now on to what the decoder has found, and return that."""
        grid = self.gridded.fitted.grid if self.gridded.fitted else WHOLE_NUMBERS
        format_, form = self.tally.format, self.tally.form
        self.request = replace(self.request, format=format_, form=form, grid=grid, width=width)
        return self.request

    def interrupt(self, kind: Break) -> list[Samples | Gap]:
        """Act on a break, and return the mark that it leaves among the samples."""
        live, piped = self.request.live, bool(self._plan.source and self._plan.source.piped)
        if "learnt" in kind.drops:
            # A header is no sample, and a board prints it only once, so its column is remembered.
            if isinstance(form := self.tally.form, TableForm):
                self._asked = replace(self._asked, column=form.column)
            self.request, self._differences = self._asked, Differences()
            # A new decoder would lose its place among binary words, or inside a file.
            if live and (self.tally.form or self.tally.refusal or self.tally.format == "framed"):
                self.tally.form, self._decoder = None, make_decoder(self.request, self.tally)
        self.stray, self._stale = b"", piped and kind is PAUSE
        # A named pipe stays open, so its next byte always follows on from its last.
        unbroken = self._stale or bool(self._plan.source and self._plan.source.stays_open)
        if "line" in kind.drops and live and not unbroken:
            self._decoder.gap()
        if "skip" in kind.drops:
            self._to_skip = self._plan.skip
        elif kind is PAUSE:
            self._restart_card()
        if "waiting" in kind.drops:
            self.gridded = Gridded(self.request, self.tally)
        self.clock.interrupt(forget_rate="waiting" in kind.drops)
        return self.gridded.feed(self._differences.feed([Gap.UNALIGNED]))

    def _explain_silence(self, stray: bytes) -> str:
        """The stray bytes may be samples in another form, so only their kind is named."""
        advice = "Look at what it sends, and check --format and --column."
        if self._plan.source and self._plan.source.withheld:
            cause, advice = self._plan.source.withheld
        elif self.tally.out_of_range > self._outside:
            cause, advice = "The samples lie outside their range", "Check --width, or calibrate."
        elif not stray:
            cause = "The source is silent"
            advice = "Check its power, cable, speed and any start command."
        elif self.tally.format == "framed":
            cause = f"The source sends no usable frames: {self.tally.refusal or 'none ever ends'}"
            advice = f"{CHECK_LINK}."
        elif not stray.strip(b"\0 \t\r\n"):
            cause = f"The source sends only {'NUL bytes' if 0 in stray else 'blank lines'}"
        elif 10 * len(_NOT_TEXT.findall(stray)) > len(stray):
            cause = "The source sends bytes that are not text, as at a wrong baud rate"
            advice = "Check the port's speed, as in serial:PATH,baud=9600, and --format."
        elif self._gaps > 1:
            cause = "The source gives too little between its gaps, as a first line is never used"
            advice = "Have it write more samples each time, and give --format."
        else:
            cause = "What the source sends holds no samples, like error messages, codes or nan"
        said = self._plan.source.complaint() if self._plan.source else ""
        return (
            f"{cause}. Expected a sample within {self.clock.limit:.3g} s, and saw none. "
            f"{said}{advice} "
            "If it is just slow, raise --silence or silence_seconds."
        )
