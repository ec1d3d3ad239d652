"""SP 800-90B section 5: the tests that samples must pass to be assessed as IID."""

import math

import msgspec

from bldaemon.calibration.recording import Progress
from bldaemon.entropy.sp800_90b import Assessment, longest_repeat
from bldaemon.entropy.sp800_90b.symbols import Symbols
from bldaemon.errors import InputError
from bldaemon.samples.raw import Values
from bldaemon.standards import chi_square, permutation
from bldaemon.standards.chi_square import LEVEL, ChiSquare
from bldaemon.standards.permutation import Standing
from bldaemon.standards.statistics import Population

FEWEST = 1000  # samples. Bits are counted in eights, and the longest lag is 32 of those.


class RepeatTest(msgspec.Struct, frozen=True):
    length: int
    p_value: float  # of one so long or longer
    passed: bool


class Iid(msgspec.Struct, frozen=True, kw_only=True):
    passed: bool
    failed: list[str]  # the names of the tests
    min_entropy: float | None  # bits a sample, by the most common value; only if it passed
    independence: ChiSquare | None = None
    goodness_of_fit: ChiSquare | None = None
    longest_repeat: RepeatTest | None = None
    permutation: list[Standing] = []


def check(values: Values) -> None:
    if len(values) < FEWEST:
        raise InputError(
            f"--iid needs {FEWEST:,} samples, and there are {len(values):,}. Capture more."
        )


def run(
    values: Values, width: int, non_iid: Assessment, every_shuffle: bool, progress: Progress
) -> Iid:
    symbols = Symbols.from_values(values)
    if symbols.alphabet == 1:
        return Iid(passed=False, failed=["every sample is the same"], min_entropy=None)
    independence, fit = chi_square.tests(symbols)
    repeat, population = _repeat(symbols), Population(values)
    quick = {"independence": independence, "goodness of fit": fit, "longest repeat": repeat}
    failed = [name for name, test in quick.items() if test and not test.passed]
    standings = permutation.measure(population)
    if every_shuffle or not failed:
        permutation.rank(population, standings, every_shuffle, progress)
    failed += [each.name for each in standings if each.passed is False]
    commonest = non_iid.estimates[0]
    entropy = min(commonest.literal or 0.0, width * (commonest.bitstring or 1.0))
    return Iid(
        passed=not failed,
        failed=failed,
        min_entropy=None if failed else entropy,
        independence=independence,
        goodness_of_fit=fit,
        longest_repeat=repeat,
        permutation=standings,
    )


def _repeat(symbols: Symbols) -> RepeatTest:
    """Section 5.2.5."""
    length = longest_repeat(symbols.data)[0]
    match = float(((symbols.counts / len(symbols)) ** 2).sum()) ** length
    pairs = math.comb(len(symbols) - length + 1, 2)
    p_value = -math.expm1(pairs * math.log1p(-match)) if match < 1 else 1.0
    return RepeatTest(length, p_value, p_value >= LEVEL)
