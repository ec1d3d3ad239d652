"""Finds the grid of equal steps that some numbers lie on."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.errors import InputError
from bldaemon.samples.grid import OFF_GRID, WHOLE_NUMBERS, Fitted, Grid, Reals
from bldaemon.samples.raw import Numbers

_CODES = 1 << MAX_WIDTH
_ON_GRID = 0.97  # values on no grid are that near to one 70% of the time, and a few may be damaged
_FEWEST = 16  # numbers
# One step can be printed in six ways: two roundings of each of three neighbouring floats.
_LARGEST_CLUSTER = 6
# The errors of this many steps are summed. If they are independent, the variance grows as much.
_SUMMED = 256
# Subtracting two times leaves an error under this share of the largest step, far below 16 bits.
_FLOAT_ERROR = 1e-9
# The room on each side, as a multiple of the furthest number seen: twice the gain, in a longer run.
_REACH = 3
# Fractions that show no grid but their last digit count only if they span this few of its steps.
_MOST_PRINTED_STEPS = 4096
_NO_GRID = (
    "The numbers lie on no grid of equal steps, so their digits cannot be told from noise. They "
    "may have been filtered, averaged or rescaled. Save the converter's raw readings."
)


def learn(parts: list[Numbers], width: int | None, timed: bool) -> tuple[Fitted, float, float]:
    """The grid of these numbers, and the least and greatest of them that are not outliers."""
    # Unsigned numbers of up to 16 bits are not made reals, which would take up to 8 times the
    # memory. They are all valid samples, so `_fit` returns before it subtracts any of them.
    small = all(part.data.dtype.kind == "u" and part.data.itemsize <= 2 for part in parts)
    numbers: NDArray[Any] = np.concatenate([part.data if small else part.reals() for part in parts])
    numbers = numbers[np.isfinite(numbers)]
    kind, bounds = parts[0].data.dtype, (-math.inf, math.inf)
    # A converter's own words hold no damage. Other arrays may have been read from text.
    words = parts[0].stored and kind.kind in "iu" and kind.itemsize <= 4
    if not words and (far := _outliers(numbers)).any():
        numbers = numbers[~far]
        bounds = float(numbers.min()), float(numbers.max())
    if words and kind.itemsize == 4 and _lacks_sign(numbers):
        raise InputError(
            "The words hold signed 24-bit samples under a zero byte, as `arecord -t raw -f S24_LE` "
            "writes them. Record a WAV file instead, by leaving out -t raw."
        )
    pcm = words and kind.kind == "i" and kind.itemsize <= 2
    full_scale = (int(np.iinfo(kind.name).min), int(np.iinfo(kind.name).max)) if pcm else None
    return _fit(numbers, width, full_scale, timed), *bounds


def _lacks_sign(numbers: Reals) -> bool:
    """Whether they lie at both ends of 24 bits, as noise about zero does, and nowhere else."""
    low, _, _, high = np.histogram(numbers, 4, (0, 2**24))[0].tolist()
    return bool(low + high == len(numbers) and min(low, high) > len(numbers) / 1000)


def _outliers(numbers: Reals) -> NDArray[np.bool_]:
    """Marks values that a wide empty range parts from the rest, as when two lines ran together."""
    values, counts = np.unique(numbers, return_counts=True)
    if len(values := values.astype(float)) < 3:
        return np.zeros(len(numbers), bool)
    first, last = np.searchsorted(counts.cumsum(), np.array([0.025, 0.975]) * len(numbers))
    gaps = np.diff(values)
    wide = np.flatnonzero(gaps > 4 * (values[last] - values[first] + gaps.min()))
    low, high = max(wide[wide < first] + 1, default=0), min(wide[wide >= last], default=len(gaps))
    far = (numbers < values[low]) | (numbers > values[high])
    # Far values that keep coming are the source's own, such as its rails, if they can be samples.
    if far.sum() > 2 * (len(values) - (high + 1 - low)) + 2:
        far &= (numbers >= _CODES) & (values[high] < _CODES)
    return np.asarray(far)


def _fit(
    numbers: Reals, width: int | None, full_scale: tuple[int, int] | None, timed: bool
) -> Fitted:
    """`full_scale` is the range of a signed word, all of which a loud signal may use.

    `timed` numbers are the steps of a clock, whose last digit may well be its tick.
    """
    whole = bool((numbers == np.rint(numbers)).all())
    if clock := clock_of(numbers, timed):
        clustered = (
            f"The steps cluster {clock[1]:.4g} apart, as when a clock's ticks are rounded in "
            "print. They are counted in those ticks, and the finer digits are not credited."
        )
        placed = _placed(numbers.astype(float), *clock, width, None, clustered)
        return placed._replace(grid=placed.grid._replace(rounded=True))
    strays = np.count_nonzero((numbers < 0) | (numbers >= _CODES))
    if (
        whole
        and not full_scale
        and strays <= min(len(numbers) // _FEWEST, 1 + len(numbers) // 10**4)
    ):
        return Fitted(WHOLE_NUMBERS)
    if len(numbers) < _FEWEST:
        raise InputError(
            "Too few numbers to find their offset and step. Give more, or integers from 0."
        )
    if np.count_nonzero(np.diff(numbers) > 0) > 99 * np.count_nonzero(np.diff(numbers) < 0) + 8:
        raise InputError(
            "The numbers only ever rise, as times do. If they are the times of events, give "
            "--differences; else pick the samples with --column."
        )
    values = np.unique(numbers)
    if abs(values).max() > 2**53:
        raise InputError(
            "The numbers have too many digits to be readings. Check --format and --column."
        )
    if len(values) <= 2 and not full_scale:
        return Fitted(Grid(float(values[0]), float(np.ptp(values)) or 1.0), 1)
    origin, step = (timed and _ticks(values)) or _lattice(values, whole)
    warning = None
    if not whole and abs(math.log10(step) - round(math.log10(step))) < 1e-4:
        if np.ptp(values) > _MOST_PRINTED_STEPS * step and not timed:
            raise InputError(_NO_GRID)
        warning = (
            f"The only grid that shows is the last printed digit, {step:g}. If the numbers were "
            "filtered or averaged, they hold less than they seem to: use the raw readings."
        )
    return _placed(numbers, origin, step, width, full_scale, warning)


def clock_of(numbers: Reals, timed: bool = False) -> tuple[float, float] | None:
    """A point of the grid of ticks and its step, if the numbers are steps between rounded times.

    Unless they are known to be `timed`, their rounding must show it. One step's error is the next
    one's with the other sign, so it cancels in a sum, where the noise of readings adds up.
    """
    clock = _rounded_clock(np.unique(numbers).astype(float))
    if timed or not clock:
        return clock
    ticks = np.unique(np.rint((numbers - clock[0]) / clock[1]), return_inverse=True)[1]
    errors = numbers - (np.bincount(ticks, numbers) / np.bincount(ticks))[ticks]
    size = min(_SUMMED, math.isqrt(len(errors)))
    sums = errors[: len(errors) // size * size].reshape(-1, size).sum(axis=1)
    return clock if sums.var() < size * errors.var() / 4 else None


def _rounded_clock(values: Reals) -> tuple[float, float] | None:
    """A tick that is no whole number of printed units gives a cluster of steps for each count.

    Which of them comes follows from the clock's phase, so it looks like noise and is none.
    """
    values = values[np.diff(values, prepend=-math.inf) > _FLOAT_ERROR * abs(values).max(initial=0)]
    if len(values) < 4:
        return None
    gaps = np.diff(values)
    unit, clock = float(gaps.min()), None
    reach = 1.5 * unit
    while reach < gaps.max():  # the coarsest wins: a float may have rounded the ticks first
        starts = np.r_[0, np.flatnonzero(gaps > reach) + 1]
        sizes, reach = np.diff(starts, append=len(values)), 1.5 * reach
        if sizes.max() > _LARGEST_CLUSTER:
            break
        centres = np.add.reduceat(values, starts) / sizes
        if (sizes > 1).sum() > 1 and (found := _refined(centres, _smallest(np.diff(centres)))):
            origin, step = found
            off = abs(((values - origin) / step + 0.5) % 1 - 0.5) * step
            # Any whole number lies within a unit of every third, so there must be room between.
            clock = found if np.quantile(off, _ON_GRID) + unit / 2 < OFF_GRID * step else clock
    return clock


def _smallest(gaps: Reals) -> float:
    """The mean of the gaps that are one step wide, taking the lowest 5% to be such."""
    return float(gaps[gaps < 1.5 * np.quantile(gaps, 0.05)].mean())


def _ticks(values: Reals) -> tuple[float, float] | None:
    """Times in seconds have the grid that they would have in whole ticks, down to nanoseconds."""
    for scale in (10**places for places in range(10)):
        ticks = np.rint(values * scale)
        if np.allclose(ticks, values * scale, rtol=1e-9, atol=0):
            origin, step = _lattice(np.unique(ticks), whole=True)
            return origin / scale, step / scale
    return None


def _lattice(values: Reals, whole: bool) -> tuple[float, float]:
    """A point of the coarsest grid that holds the distinct values, and its step."""
    gaps = np.diff(values)
    middle = gaps[len(gaps) // 4 : len(gaps) - len(gaps) // 4]
    divisor = float(np.gcd.reduce(gaps.astype(np.int64)) or 1) if whole else 0.0
    if len(gaps) >= (_FEWEST if whole else 2):
        # Where every step is taken, the mean gap is the step. Else the smallest gaps are.
        guesses = (float(middle.mean()), _smallest(gaps))
        fits = [
            found for each in guesses if each > 2 * divisor and (found := _refined(values, each))
        ]
        if fits:
            # Any grid is within a third of a step of the one that is half as coarse again.
            return fits[-1] if 1.25 < fits[0][1] / fits[-1][1] < 2 else fits[0]
    if not whole:
        raise InputError(_NO_GRID)
    return float(values[0]), divisor


def _refined(values: Reals, step: float) -> tuple[float, float] | None:
    """Fits outwards from the middle, since a small error in the step adds up over many."""
    origin = float(values[len(values) // 2])
    by_distance, count = values[np.argsort(abs(values - origin), kind="stable")], 4
    while count < 4 * len(values):
        near = by_distance[:count] - origin
        places = np.rint(near / step)
        if np.ptp(places) >= min(8, len(values) - 1):
            step, shift = np.polyfit(places, near, 1).tolist()
            origin += shift
        count *= 2
    errors = abs((values - origin) / step % 1 - 0.5)
    return (origin, step) if np.mean(errors >= 0.5 - OFF_GRID) >= _ON_GRID else None


def _placed(
    numbers: Reals,
    origin: float,
    step: float,
    width: int | None,
    full_scale: tuple[int, int] | None,
    warning: str | None,
) -> Fitted:
    """Chooses the offset, with room on both sides."""
    low, middle, high = np.rint((np.quantile(numbers, [0, 0.5, 1]) - origin) / step).tolist()
    if full_scale and (full_scale[1] - full_scale[0]) / step < 1 << (width or MAX_WIDTH):
        first = math.ceil((full_scale[0] - origin) / step - OFF_GRID)
        width = width or int((full_scale[1] - origin) / step - first + OFF_GRID).bit_length()
        return Fitted(Grid(origin + first * step, step), max(2, width))
    below, above = _REACH * (middle - low + 1), _REACH * (high - middle + 1)
    # A third of the way up, the level lies far from where many bits change at once.
    width = width or min(MAX_WIDTH, math.ceil(math.log2(max(3 * below, 1.5 * above))))
    codes = 1 << width
    coarser = 2 ** max(0, math.ceil(math.log2((below + above) / _REACH * 1.5 / codes)))
    share = 1 / 3 if below + above <= codes * 2 / 3 else below / (below + above)
    if coarser > 1:
        warning = (
            f"The numbers span more than {width} bits of their grid, so they are counted in steps "
            f"of {coarser * step:g}. Finer noise is not credited."
        )
    offset = origin + (middle - coarser * int(share * codes)) * step
    return Fitted(Grid(offset, step * coarser, coarser > 1), width, warning)
