"""The last steps of decoding: differences, if asked for, and numbers to samples on their grid."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.decoding.base import Damage, Events, Request, Tally
from bldaemon.errors import InputError
from bldaemon.samples.grid import WHOLE_NUMBERS, Fitted, Reals
from bldaemon.samples.raw import MOST_GAPS_IN_A_ROW, Event, Gap, Numbers, Samples

# The numbers that a grid is learnt from. A live source's are half the smallest health window.
_HEAD, _LIVE_HEAD = 2**16, 2**9
_LATEST = 1e30  # past any clock, and far from overflow
_WATCHED = 2**10  # numbers that show whether a level has left its range: the smallest health window
_PIECE = 2**16  # numbers that are placed at once, which bounds the work that a move wastes
_MOVED = (
    "The level left the range that was found for it, and the range was moved to follow it. If the "
    "change is meant, calibrate again."
)


class Differences:
    """The steps between numbers. One that falls is a counter's wrap."""

    def __init__(self) -> None:
        self._last = np.empty(0, np.longdouble)
        self._wraps_seen: set[float] = set()
        self._wrap = 0.0
        self._first: list[float] = []  # the first numbers, for `_check_counts`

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
        """Refuse readings that are not times, since the wraps assumed for them would look random.

        Readings fall as often as they rise. A counter that wraps so often covers its whole range.
        """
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
        """The value at which the counter wrapped between these two.

        A long step can wrap from a low value, so the largest size seen is remembered. It must be
        seen twice for that, so that one damaged line does not set it for good.
        """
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
    """Turns numbers into samples. One that is off the grid is damage.

    The range is only our guess at the room that a signal needs. So a reading outside it is a plain
    gap, and the range follows a level that has left it. That moves every sample by the same amount,
    at a gap, and so hides no loss of noise.
    """

    def __init__(self, request: Request, tally: Tally) -> None:
        self._request, self._tally, self._damage = request, tally, Damage(tally)
        self.fitted = Fitted(request.grid) if request.grid else None
        self._held: Events = []
        self.waiting = 0  # numbers that are held until there are enough to learn the grid from
        self._bounds: tuple[float, float] | None = None  # A number beyond these is an outlier.
        self._watched = np.empty(0)  # the places since one lay outside the range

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
            self._bounds = (low, high) if drop_outliers else None
            self._tally.warn(self.fitted.warning)

    def _samples(self, event: Numbers) -> list[Samples | Gap]:
        assert self.fitted
        request, numbers, converted = self._request, event.reals(), list[Samples | Gap]()
        bytewide = event.stored and event.data.itemsize == 1
        width = request.width or self.fitted.width or (8 if bytewide else MAX_WIDTH)
        # The range follows the level only if we guessed it. Printed whole numbers have their own,
        # and one that was learnt with bounds already holds every number but the outliers.
        guessed = event.stored or self.fitted.grid != WHOLE_NUMBERS
        follows = guessed and not (self._bounds or request.differences)
        while len(numbers):
            piece = numbers[: _WATCHED - len(self._watched) if len(self._watched) else _PIECE]
            places = self.fitted.grid.places(piece)
            outside = (places < 0) | (places >= 1 << width)
            if not follows:
                low, high = self._bounds or (-math.inf, math.inf)
                places[outside | (piece < low) | (piece > high)] = np.nan
            elif len(self._watched) or outside[0]:
                places = places[:_WATCHED]
                self._watched = np.r_[self._watched, places]
            elif outside.any():
                places = places[: outside.argmax()]
            converted += self._between_gaps(places, width)
            if len(self._watched) == _WATCHED:
                converted += self._follow(1 << width)
            numbers = numbers[len(places) :]
        return converted

    def _between_gaps(self, places: Reals, width: int) -> list[Samples | Gap]:
        good, converted = (places >= 0) & (places < 1 << width), list[Samples | Gap]()
        edges = (np.flatnonzero(np.diff(good)) + 1).tolist()
        for start, end in itertools.pairwise((0, *edges, len(places))):
            if good[start]:
                self._damage.good(end - start)
                kind = np.uint8 if width <= 8 else np.uint16
                converted.append(Samples.from_values(places[start:end].astype(kind)))
                continue
            damaged = int(np.isnan(places[start:end]).sum())
            self._tally.out_of_range += end - start - damaged
            for _ in range(damaged):
                self._damage.bad("they lie off their grid or outside its range, so calibrate again")
            converted += [Gap.UNALIGNED] * min(end - start, MOST_GAPS_IN_A_ROW)
        return converted

    def _follow(self, codes: int) -> list[Gap]:
        """Move the range if it loses over 1 in 20 of these numbers, and has ample room for them."""
        assert self.fitted
        places, self._watched = self._watched[~np.isnan(self._watched)], np.empty(0)
        low, high = np.quantile(places, [0.01, 0.99]).tolist()
        lost = np.mean((places < 0) | (places >= codes))
        # A capture has one grid, which goes into its profile.
        if lost < 1 / 20 or high - low > codes * 2 / 3 or self._request.calibrating:
            return []
        # It moves by eighths, so that all the bits of a sample but the top three stay as they were.
        eighth, grid = max(1, codes // 8), self.fitted.grid
        shift = round((low - (codes - (high - low)) / 3) / eighth) * eighth
        self.fitted = self.fitted._replace(
            grid=grid._replace(offset=grid.offset + shift * grid.step)
        )
        self._tally.warn(_MOVED)
        return [Gap.UNALIGNED]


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
