"""The last steps of decoding: differences, if asked for, and numbers to samples on their grid."""

import math

import numpy as np
from numpy.typing import NDArray

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.decoding.base import Damage, Events, Request, Tally
from bldaemon.errors import InputError
from bldaemon.samples.grid import Fitted
from bldaemon.samples.raw import Event, Gap, Numbers, Samples

# The numbers that a grid is learnt from. A live source's are half the smallest health window.
_HEAD, _LIVE_HEAD = 2**16, 2**9
_LATEST = 1e30  # past any clock, and far from overflow


class Differences:
    """The steps between numbers. One that falls is a counter's wrap."""

    def __init__(self) -> None:
        self._last = np.empty(0, np.longdouble)
        self._wraps_seen: set[float] = set()
        self._wrap = 0.0
        self._first: list[float] = []  # numbers

    def feed(self, events: Events) -> Events:
        steps: Events = []
        for event in events:
            if isinstance(event, Gap):
                steps += [event] * (1 + len(self._last))  # The step across it is lost too.
                self._last = self._last[:0]
                continue
            read = event.values()
            times = np.concatenate([self._last, read], dtype=np.longdouble)
            times[~(abs(times) < _LATEST)] = np.nan  # so the steps on both sides are damage
            self._last, between = times[-1:], np.diff(times)
            for place in np.flatnonzero(between < 0).tolist():
                between[place] += self._counter_size(float(times[place]), float(times[place + 1]))
            self._check_counts(times[1:])
            if (times != np.rint(times)).any():  # digits past those that they hold are rounding
                sizes = np.ceil(np.log10(np.maximum(abs(times[1:]), 1e-30)))
                unit = 10.0 ** (
                    sizes - np.finfo(np.result_type(read, np.float32).name).precision
                ).astype(float)
                between = np.rint(between / unit) * unit
            stored = isinstance(event, Samples) or event.stored
            steps += [Numbers(between.astype(float), stored)] if len(between) else []
        return steps

    def _check_counts(self, times: NDArray[np.longdouble]) -> None:
        """Readings fall as often as they rise, and the wraps made up for them would look random.
        A counter that wraps so often runs through all its range."""
        if len(self._first) == _LIVE_HEAD:
            return
        self._first += times[: _LIVE_HEAD - len(self._first)].astype(float).tolist()
        if len(self._first) == _LIVE_HEAD and 0.25 < np.mean(np.diff(self._first) < 0) < 0.75:
            least, low, high, most = np.nanquantile(self._first, [0.01, 0.1, 0.9, 0.99]).tolist()
            if high - low < _size_above(most, least) / 2:
                raise InputError(
                    "The numbers rise and fall as readings do, and are no times of events. "
                    "Leave --differences out, or pick the times with --column."
                )

    def _counter_size(self, before: float, after: float) -> float:
        """The largest that has come twice stays: a long step can wrap from low down, and one
        damaged line must not count for good."""
        size = _size_above(before, after)
        if size in self._wraps_seen:
            self._wrap = max(self._wrap, size)
        self._wraps_seen.add(size)
        return max(size, self._wrap)


def _size_above(high: float, low: float) -> float:
    """The least power of two or ten at which a counter with these values could wrap."""
    top = 2 * max(high + 1, -low) if low < 0 else high + 1
    return float(min(base ** math.ceil(math.log(top, base) - 1e-12) for base in (2, 10)))


class Gridded:
    """Turns numbers into samples. One that is off the grid or out of range is damage."""

    def __init__(self, request: Request, tally: Tally) -> None:
        self._request, self._tally, self._damage = request, tally, Damage(tally)
        self.fitted = Fitted(request.grid) if request.grid else None
        self._held: Events = []
        self.waiting = 0  # numbers that are held until there are enough to learn the grid from
        self._bounds = -math.inf, math.inf  # A number beyond these is an outlier.

    def feed(self, events: Events, final: bool = False) -> list[Samples | Gap]:
        if self.fitted is None:
            self._held += events
            self.waiting += sum(e.count for e in events if isinstance(e, Numbers))
            head = _LIVE_HEAD if self._request.live else _HEAD
            if self.waiting and self.waiting < head and not final:
                return []
            if self.waiting:  # Plain samples pass here on every read, and have no grid to learn.
                self.learn_from(first_numbers(self._held, head), drop_outliers=False)
            events, self._held, self.waiting = self._held, [], 0
        converted: list[Samples | Gap] = []
        rounded = self.fitted and self.fitted.grid.rounded
        for event in events:
            read = as_numbers(event) if rounded else event
            converted += self._samples(read) if isinstance(read, Numbers) else [read]
        return converted

    def learn_from(self, events: Events, drop_outliers: bool) -> None:
        if parts := [event for event in events if isinstance(event, Numbers)]:
            from bldaemon.decoding.guessing.grids import learn

            self.fitted, low, high = learn(parts, self._request.width, self._request.differences)
            self._bounds = (low, high) if drop_outliers else self._bounds
            self._tally.warn(self.fitted.warning)

    def _samples(self, event: Numbers) -> list[Samples | Gap]:
        assert self.fitted
        width = (
            self._request.width
            or self.fitted.width
            or (8 if event.data.itemsize == 1 else MAX_WIDTH)
        )
        numbers = event.reals()
        codes, good = self.fitted.grid.codes(numbers, width)
        good &= (numbers >= self._bounds[0]) & (numbers <= self._bounds[1])
        values, start = codes.astype(np.uint8) if width <= 8 else codes, 0
        converted: list[Samples | Gap] = []
        for end in (*np.flatnonzero(~good).tolist(), len(values)):
            self._damage.good(end - start)
            converted += [Samples.from_values(values[start:end])] if end > start else []
            if end < len(values):
                self._damage.bad(
                    "the numbers lie off their grid or outside its range, so calibrate again"
                )
                converted.append(Gap.UNALIGNED)
            start = end + 1
        return converted


def as_numbers(event: Event) -> Event:
    """Unsigned words are samples as they stand, unless they turn out to have a grid."""
    return Numbers(event.values(), stored=True) if isinstance(event, Samples) else event


def first_numbers(events: Events, count: int) -> Events:
    """The events up to the end of so many samples or numbers."""
    kept: Events = []
    for event in events:
        if count > 0:
            kept.append(event if isinstance(event, Gap) else event.part(slice(count)))
            count -= 0 if isinstance(event, Gap) else event.count
    return kept
