"""Section 3.1.3: run every estimator on the samples and on their bits, and take the least."""

from collections.abc import Callable, Iterator

import msgspec
import numpy as np

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.entropy.sp800_90b import frequencies, predictors, tuples
from bldaemon.entropy.sp800_90b.symbols import Symbols
from bldaemon.errors import InputError
from bldaemon.samples.pieces import histogram
from bldaemon.samples.raw import Values

MAX_BITS = 2**27  # samples times width; at 10 bytes a bit, calibrating so many needs 1.4 GB
_STANDARD_WIDTH = 8  # the standard's estimators are for alphabets of up to 256 symbols
_NAMES = (
    "Most Common Value",
    "Collision",
    "Markov",
    "Compression",
    "t-Tuple",
    "LRS",
    "MultiMCW Prediction",
    "Lag Prediction",
    "MultiMMC Prediction",
    "LZ78Y Prediction",
)


class Estimate(msgspec.Struct, frozen=True):
    """None where the estimator does not apply, or the input is too short for it."""

    name: str
    literal: float | None  # bits a sample
    bitstring: float | None  # bits a bit


class Assessment(msgspec.Struct, frozen=True):
    min_entropy: float  # bits a sample: the lesser of `original` and width times `bitstring`
    original: float  # the least literal estimate
    bitstring: float | None  # the least bit-string estimate; None with two values or fewer
    estimates: list[Estimate]


def assess(
    values: Values, width: int, progress: Callable[[float], None] | None = None
) -> Assessment:
    """Assess samples of `width` bits. `progress` is told the share done, up to 1.

    Fewer than two samples are assessed at 0.
    """
    return assess_with_repeat(values, width, progress)[0]


def assess_with_repeat(
    values: Values, width: int, progress: Callable[[float], None] | None = None
) -> tuple[Assessment, tuples.Repeat]:
    """Also the samples' longest repeat, which the estimates find on their way."""
    _check(values, width)
    values = values.astype(np.uint8 if width <= _STANDARD_WIDTH else np.uint16, copy=False)
    binary = np.count_nonzero(histogram(values)) <= 2
    views = [values]
    if width > _STANDARD_WIDTH and not binary:
        views.append(_narrowed(values, width))
    literal_views = len(views)
    if not binary:
        views.append(_bit_string(values, width))

    results: list[list[float | None]] = [[] for _ in views]
    repeats = []
    done, total = 0, len(_NAMES) * sum(len(view) + 1 for view in views)
    for result in results:
        # The suffix sort takes the most memory, so it runs before the symbols are made.
        t_tuple, lrs, repeat = tuples.t_tuple_and_lrs(views[0])
        symbols = Symbols.from_values(views.pop(0))  # which frees the view
        repeats.append(repeat)
        for estimate in _estimates(symbols, t_tuple, lrs):
            result.append(estimate)
            done += len(symbols) + 1
            if progress:
                progress(done / total)
        del symbols

    literal = [_least(*each) for each in zip(*results[:literal_views], strict=True)]
    per_bit = [None] * len(_NAMES) if binary else results[-1]
    original = _least(*literal) or 0.0
    bitstring = _least(*per_bit)
    return Assessment(
        min_entropy=original if bitstring is None else min(original, width * bitstring),
        original=original,
        bitstring=bitstring,
        estimates=[Estimate(*row) for row in zip(_NAMES, literal, per_bit, strict=True)],
    ), repeats[0]


def _check(values: Values, width: int) -> None:
    if not 1 <= width <= MAX_WIDTH:
        raise InputError(f"Samples are 1 to {MAX_WIDTH} bits wide, not {width}. Check --width.")
    if values.ndim != 1 or values.dtype.kind not in "biu":
        raise InputError("The samples must be a one-dimensional array of integers.")
    if len(values) * width > MAX_BITS:
        raise InputError(
            f"At most {MAX_BITS // width:,} samples of this width can be assessed. Use fewer: "
            "the standard asks for a million."
        )
    if len(values) and not 0 <= int(values.min()) <= int(values.max()) < 1 << width:
        raise InputError(f"Some samples do not fit {width} bits. Check --width and --format.")


def _estimates(symbols: Symbols, *of_tuples: float | None) -> Iterator[float | None]:
    """In the order of _NAMES."""
    yield frequencies.most_common_value(symbols)
    for estimator in (frequencies.collision, frequencies.markov, frequencies.compression):
        yield estimator(symbols) if symbols.binary else None
    yield from of_tuples
    for predictor in (predictors.multi_mcw, predictors.lag, predictors.multi_mmc, predictors.lz78y):
        yield predictors.predictor_entropy(predictor(symbols), symbols.alphabet)


def _least(*estimates: float | None) -> float | None:
    return min((estimate for estimate in estimates if estimate is not None), default=None)


def _bit_string(values: Values, width: int) -> Values:
    """Each sample's bits, the top one first."""
    bits = np.empty((len(values), width), np.uint8)
    for place in range(width):
        bits[:, place] = values >> width - 1 - place & 1
    return bits.ravel()


def _narrowed(values: Values, width: int) -> Values:
    """The lowest eight bits that vary, a reduction in the manner of section 6.4.

    A wide alphabet starves the predictors of examples, which would flatter the source. Whole
    samples are at least as hard to guess as a part of them, so crediting only the part is safe.
    """
    varying = int(np.bitwise_or.reduce(values ^ values[0]))
    kept = [bit for bit in range(width) if varying >> bit & 1][:_STANDARD_WIDTH]
    narrow: Values = values & np.uint16(sum(1 << bit for bit in kept))
    return narrow
