"""The samples that a calibration judges, gathered from a device, a file or memory."""

import functools
import itertools
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from bldaemon.common.choices import MAX_WIDTH, MIN_WINDOW, Format
from bldaemon.decoding.base import Events, Request, Tally
from bldaemon.decoding.guessing import cells
from bldaemon.decoding.guessing.grids import clock_of
from bldaemon.decoding.numbers import Gridded, as_numbers, first_numbers
from bldaemon.decoding.text.form import LineForm
from bldaemon.entropy import innovation
from bldaemon.entropy.sp800_90b import MAX_BITS
from bldaemon.errors import InputError
from bldaemon.pipeline.intake import Chunk, Intake
from bldaemon.pipeline.memory import InMemory
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.batches import Batch
from bldaemon.samples.grid import WHOLE_NUMBERS, Fitted
from bldaemon.samples.raw import (
    GOOD_PER_DAMAGED,
    MOST_GAPS_IN_A_ROW,
    Gap,
    Numbers,
    Samples,
    Values,
    without_first,
)
from bldaemon.sources.base import Source

FEWEST_SAMPLES = 4 * MIN_WINDOW  # start-up, and as much again to try the profile on
# Below either of these, a correlation of 0.02 could pass unseen, and no exact verdict is given.
FEWEST_FOR_EXACT, FEWEST_UNCOMMON = 100_000, 5_000
RECOMMENDED = 1_000_000  # samples; SP 800-90B 3.1.1
DEFAULT_BITS = 2**24  # the longest span that the health tests judge
SIMULATED_BITS = 2**22  # enough to see the command work, in a few seconds
# Bytes of memory for each bit of a capture. On 2^24 bits the whole process takes up to 16 at any
# width. Half as much again is added for room.
_BYTES_A_BIT = 24
_CLOCK_TRIAL = 2**20  # words that are searched for the clusters that a rounded clock leaves
# A strict form turns each message line into a gap. So it is used only if messages are no commoner
# than damaged lines may be, once a preamble of up to 64 lines is set aside.
_MOST_MESSAGES, _PREAMBLE = 1 / GOOD_PER_DAMAGED, 64
_KEPT_PLAIN = 2**23  # bytes; packed bits and wide words stay under it, and would not shrink
MAX_RAW = 2**30  # bytes; a text log can be many times the size of its samples


class _Deflated(bytes):
    """A chunk of raw input that was compressed."""


class KeptInput:
    """The chunks as they were read, with None for the end of the input.

    A log with a bit a line can outweigh all else in a calibration, so a long input is compressed.
    """

    def __init__(self) -> None:
        self._chunks: list[Chunk | None] = []
        self.size = 0  # bytes, as they were read

    def append(self, chunk: Chunk | None) -> None:
        if isinstance(chunk, bytes):
            self.size += len(chunk)
            chunk = _Deflated(zlib.compress(chunk, 1)) if self.size > _KEPT_PLAIN else chunk
        self._chunks.append(chunk)

    def __iter__(self) -> Iterator[Chunk | None]:
        return (zlib.decompress(c) if isinstance(c, _Deflated) else c for c in self._chunks)

    @property
    def ended(self) -> bool:
        return self._chunks[-1] is None


@dataclass(frozen=True)
class Capture:
    label: str
    values: Values
    width: int
    width_given: bool
    request: Request  # how it was read, with the format, form and grid that were found
    gaps: dict[int, list[Gap]]  # by the sample that follows
    chunks: KeptInput
    period: int  # as the driver declares it
    caveats: tuple[str, ...]
    rate: float | None  # samples a second
    cut_short: bool  # a file had more
    tally: Tally  # of the lines that were skipped or damaged
    skipped: int  # samples left out at the start
    grid_warning: str | None  # among the caveats; only the profile can tell it to the daemon
    sound: bool  # from a card or a WAV file
    numbers: Events  # as they were before their grid was found; empty if they needed none

    @property
    def format(self) -> Format | None:
        return self.request.format

    @property
    def raw(self) -> bytes:
        """A copy of the input, which is not kept. Empty for samples that came as an array."""
        return b"".join(chunk for chunk in self.chunks if isinstance(chunk, bytes))

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def batch(self) -> Batch:
        whole = Batch.of(Samples.from_values(self.values), self.width)
        places = tuple(place for place, gaps in self.gaps.items() for _ in gaps)
        return Batch(whole.data, whole.count, whole.width, places)

    @functools.cached_property
    def needs_headroom(self) -> bool:
        """Whether a longer capture might well hold a sample too large for this one's width."""
        if self.width_given or self.width in (1, 16) or (self.width, self.format) == (8, "bytes"):
            return False
        top = int(self.values.max())
        # An even spread has a 16th of its samples up there, and a tail far fewer.
        thinning = np.count_nonzero(self.values >= top - top // 16) < len(self) / 256
        # Twice the gain, in a far longer run, reaches three times as far.
        return bool(thinning and top + 1 + 2 * (top - np.median(self.values)) >= 1 << self.width)

    def after(self, count: int) -> "Capture":
        """Without its first `count` samples, rounded up to whole periods to keep the phase."""
        count = -(-count // self.period) * self.period
        if self.numbers and self.request.grid != WHOLE_NUMBERS:
            keeps_full_width = self.sound and self.width == MAX_WIDTH
            return self.on_new_grid(count, MAX_WIDTH if keeps_full_width else self.request.width)
        return replace(
            self,
            **width_fields(self.values[count:], self.width if self.width_given else None),
            gaps={place - count: gaps for place, gaps in self.gaps.items() if place > count},
            skipped=self.skipped + count,
            numbers=without_first(count, self.numbers)[0],
        )

    def on_new_grid(self, skip: int, width: int | None) -> "Capture":
        """Without its first `skip` numbers, on a grid that a loud start no longer coarsens."""
        numbers, left = Events(), skip
        for event in self.numbers:
            kept, left = without_first(left, [event])
            if self.sound and self.request.live and isinstance(event, Gap):
                left = skip  # A card warms up again after each overrun.
            numbers += kept
        request, tally = replace(self.request, grid=None, width=width), Tally(form=self.tally.form)
        values, gaps, fitted = _on_grid(numbers, Gridded(request, tally))
        if self.sound and fitted.grid.rounded:
            # Steps that are coarse enough for a click would hide the noise. So the grid is that of
            # a usual stretch, and louder sound leaves gaps, as it does when the source runs.
            values, gaps, fitted = _on_grid(
                numbers, Gridded(request, tally), _usual_stretch(numbers)
            )
        caveats = [each for each in self.caveats if each != self.grid_warning]
        return replace(
            self,
            **width_fields(values, width or fitted.width),
            request=replace(self.request, grid=fitted.grid),
            gaps=gaps,
            caveats=tuple(filter(None, (*caveats, fitted.warning))),
            skipped=self.skipped + skip,
            grid_warning=fitted.warning,
            numbers=numbers,
        )

    def replay(self) -> Iterator[Samples | Gap]:
        for start, end in itertools.pairwise((0, *self.gaps, len(self))):
            yield from self.gaps.get(start, ())
            yield Samples.from_values(self.values[start:end])


def _default_bits(source: Source | None) -> int:
    """Only a live source's length depends on the memory, so a file gets one verdict everywhere."""
    if source and source.live:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return min(DEFAULT_BITS, memory // 2 // _BYTES_A_BIT)
    return SIMULATED_BITS if source and source.simulated else DEFAULT_BITS


class Recorder:
    """Takes chunks until it is `full`. Without a `limit` that is at `default_bits`."""

    def __init__(self, plan: Plan, limit: int | None = None, default_bits: int = 0) -> None:
        """`plan` is one that was made for calibration."""
        self.plan, self.limit, self.intake = plan, limit, Intake(plan)
        self._default_bits = default_bits or _default_bits(plan.source)
        self._chunks = KeptInput()
        self._events: Events = []
        self._largest = self.count = 0
        self._check_limit()

    @property
    def _width(self) -> int:
        return self.plan.width or self.intake.tally.width or max(1, self._largest.bit_length())

    @property
    def wanted(self) -> int:
        return self.limit or self._default_bits // self._width

    @property
    def full(self) -> bool:
        # By default one sample more is awaited, to learn whether a file had more.
        return self.count >= self.wanted + (self.limit is None) or self._chunks.size >= MAX_RAW

    def feed(self, chunk: Chunk | None) -> None:
        """Raises HealthError if the source has fallen silent."""
        self._chunks.append(chunk)
        self._events += (events := self.intake.feed(chunk))
        for event in (event for event in events if not isinstance(event, Gap)):
            used = event.values()[: max(0, self.wanted - self.count)]
            if isinstance(event, Samples) or used.dtype.kind == "u":
                largest = int(used.max(initial=0))
            else:
                largest = 1 << MAX_WIDTH  # until their grid is known
            self._largest = max(self._largest, min(largest, (1 << MAX_WIDTH) - 1))
            self.count += event.count
            if isinstance(event, Samples) and largest >> self._width:
                raise InputError(
                    f"some samples do not fit {self._width} bits. Check --width and --format."
                )
        self._check_limit()

    def _check_limit(self) -> None:
        if self.wanted * self._width > MAX_BITS:
            raise InputError(
                f"at most {MAX_BITS // self._width:,} samples of {self._width} bits can be "
                "assessed. Give a smaller --samples."
            )

    def _strict_form(self, values: Values) -> LineForm | None:
        """The form with `strict` set, if the samples follow a signal and messages are rare.

        A message or a blank line may stand for a lost sample. Under hum, the jump that this leaves
        would pass for noise unless it is marked.
        """
        tally, form, asked = self.intake.tally, self.intake.tally.form, self.plan.request.form
        if not form or (asked and asked.strict) or values.max() < 2:
            return None
        lines = (self.count + self.plan.skip) / form.samples_per_line
        if tally.lines - tally.damaged_lines > lines * (1 + _MOST_MESSAGES) + _PREAMBLE:
            return None
        head = Batch.of(Samples.from_values(values[: innovation.SHARPEST_FRAME]), MAX_WIDTH)
        views = innovation.measure(head, step=1.0, period=1)
        return structs.replace(form, strict=True) if views and not views[0][0].flat else None

    def finish(self, ended: bool, rate: float | None = None) -> Capture:
        """`ended` says that the input came to its end, so the decoder may flush what it holds."""
        if ended:
            self.feed(None)
        # The grid is learnt only now, from all the numbers.
        events = first_numbers(self._events, self.wanted)
        words = [each.data for each in events if isinstance(each, Samples) and not each.packed]
        if words and clock_of(np.concatenate(words)[:_CLOCK_TRIAL].astype(float)):
            events = [as_numbers(each) for each in events]
        values, gaps, fitted = _on_grid(events, self.intake.gridded)
        source, tally, request = self.plan.source, self.intake.tally, self.plan.request
        # If the first lines did not show the padding, cut lines have passed for samples.
        padded = fitted.grid == WHOLE_NUMBERS and cells.padded_form(request, tally, values)
        if form := padded or self._strict_form(values):
            self.plan = replace(self.plan, request=replace(request, form=form))
            self.intake = Intake(self.plan)
            self._events = [event for chunk in self._chunks for event in self.intake.feed(chunk)]
            return self.finish(False, rate)
        endless = request.live or bool(source and source.simulated)
        return Capture(
            label=source.label if source else InMemory.label,
            **width_fields(values, self.plan.width or fitted.width or tally.width),
            request=replace(request, format=tally.format, form=tally.form, grid=fitted.grid),
            gaps=gaps,
            chunks=self._chunks,
            period=source.period if source else 1,
            caveats=(*(source.warnings if source else ()), *tally.warnings),
            rate=rate or tally.rate,
            cut_short=self.full and not endless and self.limit is None,
            tally=tally,
            skipped=self.plan.skip,
            grid_warning=fitted.warning,
            sound=self.intake.sound,
            numbers=events if any(isinstance(each, Numbers) for each in events) else [],
        )


def _on_grid(
    events: Events, gridded: Gridded, learnt_from: Events | None = None
) -> tuple[Values, dict[int, list[Gap]], Fitted]:
    gridded.learn_from(learnt_from or events, drop_outliers=not learnt_from)
    values, gaps = values_and_gaps(gridded.feed(events, final=True))
    return values, gaps, gridded.fitted or Fitted(WHOLE_NUMBERS)


def _usual_stretch(events: Events) -> Events:
    """The stretch of the numbers whose range is the median one."""
    numbers = np.concatenate([each.values() for each in events if not isinstance(each, Gap)])
    stretches = np.array_split(numbers, max(1, len(numbers) // FEWEST_SAMPLES))
    stretches.sort(key=lambda each: float(each.max()) - float(each.min()))
    return [Numbers(stretches[len(stretches) // 2], stored=True)]


def width_fields(values: Values, given: int | None) -> dict[str, Any]:
    """The fields of a capture that follow from its width."""
    width = given or max(1, int(values.max()).bit_length())
    values = values.astype(np.uint8 if width <= 8 else np.uint16, copy=False)
    return {"values": values, "width": width, "width_given": given is not None}


def values_and_gaps(events: list[Samples | Gap]) -> tuple[Values, dict[int, list[Gap]]]:
    pieces, gaps, count = [], dict[int, list[Gap]](), 0
    for event in events:
        if isinstance(event, Samples):
            pieces.append(event.values())
            count += event.count
        elif count and len(here := gaps.setdefault(count, [])) < MOST_GAPS_IN_A_ROW:
            here.append(event)
    if not count:
        raise InputError("the input holds no samples. Check the source, --format and --skip.")
    gaps.pop(count, None)
    return np.concatenate(pieces), gaps
