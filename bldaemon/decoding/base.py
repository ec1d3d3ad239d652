"""What every decoder is asked, what it gives, and what it keeps count of."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field

from bldaemon.common.choices import Format
from bldaemon.decoding.frames import wire
from bldaemon.decoding.frames.history import FrameHistory
from bldaemon.decoding.text import prose
from bldaemon.decoding.text.form import LineForm
from bldaemon.errors import InputError
from bldaemon.samples.grid import WHOLE_NUMBERS, Grid
from bldaemon.samples.raw import GOOD_PER_DAMAGED, Event

Events = list[Event]


@dataclass(frozen=True)
class Request:
    format: Format | None = None  # None: tell it from the input
    column: int | str | None = None  # by number from 1, or by name
    width: int | None = None  # a line with a wider value is damaged; binary words are not checked
    live: bool = False  # it starts and ends in the middle of a line, and little is held back
    channels: int = 1
    one_channel: bool = False  # An owner has said so, and it is not just the default.
    differences: bool = False
    realign: bool | None = None  # wide words, after a lost byte; None: if they prove plain
    period: int = 1  # of the model, if its phase 0 is a line's first sample
    form: LineForm | None = None  # None: learn it from the first lines
    grid: Grid | None = None  # None: learn it from the first numbers
    forced: bool = False  # an owner named the format, so it holds even for a container
    settled: bool = False  # a profile has said all of the above, so nothing is left to guess
    # Calibration judges all the numbers together, so it gets even plain whole ones as Numbers.
    calibrating: bool = False

    @property
    def as_they_stand(self) -> bool:
        """Whether whole numbers are the samples. Differences and ticks have their own width."""
        return not self.differences and self.grid in (None, WHOLE_NUMBERS)

    @property
    def joins_rows(self) -> bool:
        """Whether the rows of an array are read one after another."""
        return self.one_channel and not isinstance(self.column, int)

    def channel(self, channels: int) -> int:
        """The index of the one that is asked for, of so many as the input has."""
        has = f"The input has {channels} channel{'s' * (channels > 1)}"
        if self.channels not in (1, channels):
            raise InputError(f"{has}, by its header. Leave --channels out.")
        if self.column is None and channels == 1:
            return 0
        if isinstance(self.column, int) and self.column <= channels:
            return self.column - 1
        choice = "Leave --column out" if channels == 1 else f"Give --column 1 to {channels}"
        raise InputError(f"{has}. {choice}.")


@dataclass
class Tally:
    """What has been learnt of an input. It outlives a decoder."""

    format: Format | None = None
    form: LineForm | None = None
    container: str | None = None
    rate: float | None = None  # samples a second, where a container says
    width: int | None = None  # bits in a sample, where frames say
    frames: FrameHistory = field(default_factory=FrameHistory)
    plain_words: bool | None = None  # whether wide words have proved plain: see alignment.py
    refusal: str | None = None  # why the input gives no samples just now, if a decoder knows
    lines: int = 0  # of any kind
    skipped_lines: int = 0  # banners, headers and status lines; blank lines are not counted
    damaged_lines: int = 0  # cut, merged or out of range
    out_of_range: int = 0  # numbers on their grid, for which the width had no room
    # What is held back and may yet become samples: whole lines, and digits of an unfinished one.
    pending: tuple[int, int] = (0, 0)
    # Calibration counts the numbers that have a zero in front, by their length.
    zero_padded: Counter[int] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    @property
    def unit(self) -> str:
        """What the input comes in, and so what can be damaged."""
        return "frames" if self.format == "framed" else "lines" if self.form else "numbers"

    def warn(self, words: str | None) -> None:
        if words and words not in self.warnings:
            self.warnings.append(words)

    def warn_of_unread_end(self) -> None:
        self.warn(
            f"The {self.container} file goes on past the end that its header gives, as when files "
            "are joined, and the rest is not read. Save the samples as one file."
        )


class Decoder(ABC):
    """Bytes in, samples or numbers out. How the bytes are cut into calls never changes those.

    An InputError is final: make a new decoder to go on.
    """

    def __init__(self, request: Request, tally: Tally) -> None:
        self.request, self.tally = request, tally

    @abstractmethod
    def feed(self, raw: bytes) -> Events:
        """What `raw` completes. No bytes mean a lull, in which a decoder may stop waiting."""

    def finish(self) -> Events:
        """The input has ended: what was held back."""
        return []

    def gap(self) -> None:  # noqa: B027
        """Input was lost here. The caller passes its own Gap on.

        All that is held back is dropped, so nothing from before the loss comes out after it.
        """


class Deferred(Decoder):
    """Holds the start of the input back, then becomes the decoder that it calls for."""

    def __init__(self, request: Request, tally: Tally) -> None:
        super().__init__(request, tally)
        self._head, self._after_gap = b"", False
        self._inner: Decoder | None = None

    @abstractmethod
    def choose(self, head: bytes, whole: bool) -> Decoder | None:
        """None while the head is too short, unless it is the `whole` input."""

    def feed(self, raw: bytes, whole: bool = False) -> Events:
        if self._inner is None:
            self._head += raw
            if not self._head or (inner := self.choose(self._head, whole)) is None:
                *lines, rest = (self._head + b" ").splitlines()
                unfinished = wire.begun(self._head) or prose.digits_alone(rest)
                self.tally.pending = sum(map(prose.has_digit, lines)), unfinished
                return []
            self._inner, raw, self._head, self.tally.pending = inner, self._head, b"", (0, 0)
            if self._after_gap:
                inner.gap()
        return self._inner.feed(raw)

    def finish(self) -> Events:
        held = self.feed(b"", whole=True)
        return held + self._inner.finish() if self._inner else []

    def gap(self) -> None:
        self._head, self._after_gap = b"", True
        if self._inner is not None:
            self._inner.gap()


class Damage:
    """One line in 20 may be damaged. Good ones earn an allowance, up to a limit, so that a burst
    of damage passes and hours of good input do not excuse a stream that has gone bad."""

    _FIRST, _MOST = 20, 200

    def __init__(
        self,
        tally: Tally,
        samples_per_line: int = 1,
        one_in: int = GOOD_PER_DAMAGED,
        advice: str = "Check --format and --column",
    ) -> None:
        self._tally, self._one_in, self._advice = tally, one_in, advice
        self._cost = one_in * samples_per_line
        self._allowance = self._FIRST * self._cost

    def good(self, samples: int) -> None:
        self._allowance = min(self._allowance + samples, self._MOST * self._cost)

    def bad(self, reason: str) -> None:
        self._tally.damaged_lines += 1
        self._allowance -= self._cost
        if self._allowance < 0:
            raise self.too_much(reason)

    def too_much(self, reason: str) -> InputError:
        port = "; on a serial port, check its speed and that it has one reader"
        return InputError(
            f"Too many {self._tally.unit} are damaged, more than 1 in {self._one_in}: "
            f"{reason}. {self._advice}{port if self._tally.form else ''}."
        )
