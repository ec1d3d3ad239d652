"""The C statistics against plain definitions, and the tail bounds against exact probabilities."""

import math
from collections import Counter, defaultdict
from itertools import combinations, groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bldaemon._native._core import lib
from bldaemon._native.binding import PATHS, pointer
from bldaemon.health.baseline import History
from bldaemon.health.limits import TESTS, Limits, binomial_cutoff
from bldaemon.health.raw import AdaptiveProportion, RepeatedBlocks, RepetitionCount
from bldaemon.samples.model import Layout
from tests.extraction import reference
from tests.extraction.enumeration import batch_of
from tests.support import biased_bits

every_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)


def pairs(bits, lag, path=lib.BL_PORTABLE, start=0):
    data = pointer(batch_of([1] * start + list(bits)).data)
    return lib.bl_count_pairs(data, (start, len(bits)), int(np.sum(bits)), lag, path)


@every_path
@pytest.mark.parametrize("width", [1, 8])
@given(
    cutoff=st.integers(3, 200),
    before=st.integers(0, 200),
    extra=st.integers(-1, 1),
    size=st.integers(1, 300),
)
def test_repetition_count_fails_at_its_cutoff_and_not_before(
    path, width, cutoff, before, extra, size
):
    run = [before % 2] * (cutoff + extra)
    values = [i % 2 for i in range(before)] + run + [(before + 1 + i) % 2 for i in range(130)]
    assert max(len(list(group)) for _, group in groupby(values)) == cutoff + extra
    test, failures = RepetitionCount(cutoff, path), []
    for index, piece in enumerate(batch_of(values, width).split(size)):
        failures += [index * size + found.at for found in test.check(piece)]
    assert failures[:1] == ([before + cutoff - 1] if extra >= 0 else [])


@every_path
@pytest.mark.parametrize(("width", "value", "cutoff"), [(1, 0, 600), (1, 1, 700), (8, 1, 600 // 2)])
@pytest.mark.parametrize("extra", [-1, 0, 1])
def test_adaptive_proportion_fails_at_its_cutoff_and_not_before(path, width, value, cutoff, extra):
    block = 1024 if width == 1 else 512
    values = [i % 2 for i in range(block)] + [value] * (cutoff + extra)
    values += [1 - value] * (2 * block - len(values))
    test = AdaptiveProportion([600, 700] if width == 1 else [cutoff], path)
    failures = [found.at for found in test.check(batch_of(values, width))]
    assert failures == ([2 * block - 1] if extra >= 0 else [])


@pytest.mark.parametrize(
    ("block", "entropy", "standard", "corrected"),
    [
        (1024, 0.2, 941, 941),
        (1024, 1, 589, 590),
        (512, 0.5, 410, 411),
        (512, 4, 62, 63),
        (512, 8, 13, 14),
    ],
)
def test_cutoffs_match_table_2_of_sp_800_90b(block, entropy, standard, corrected):
    evidence = 20 * math.log(2)
    assert binomial_cutoff(block, 2**-entropy, evidence) == standard
    assert 1 + binomial_cutoff(block - 1, 2**-entropy, evidence) == corrected


@pytest.mark.parametrize("probability", [0.01, 0.5, 0.76])
def test_cutoffs_keep_the_budget_far_below_double_precision(probability):
    cutoff = binomial_cutoff(1024, probability, 60)
    tail = stats.binom(1024, probability).logsf
    assert tail(cutoff - 1) <= -60 < tail(cutoff - 2)


def test_the_default_budget_is_one_false_alarm_a_year_at_10_mbit():
    limits = Limits()
    windows_a_year = 10e6 * 86400 * 365.25 / limits.window
    assert TESTS * math.exp(-limits.evidence) * windows_a_year == pytest.approx(1)
    assert limits.repetition_cutoff(0.5) == 54


@every_path
@given(lag=st.integers(1, 130), count=st.integers(131, 20_000), start=st.sampled_from([0, 3, 64]))
def test_pairs_are_counted_as_defined(path, lag, count, start):
    bits = biased_bits(count, 0.9, seed=lag).astype(int)
    reordered = np.concatenate([bits[first::lag] for first in range(lag)])
    ones = bits.sum()
    expected = reordered[1:] @ reordered[:-1] - ones * (ones - 1) / count
    assert pairs(bits, lag, path, start).excess == pytest.approx(expected)


@pytest.mark.parametrize(("ones", "lag"), [(4, 1), (7, 3), (9, 5)])
def test_the_law_of_pairs_is_exact(ones, lag):
    found = [pairs([i in at for i in range(14)], lag) for at in combinations(range(14), ones)]
    excess = np.array([each.excess for each in found])
    assert excess.mean() == pytest.approx(0, abs=1e-9)
    assert excess.var() == pytest.approx(found[0].variance)


@pytest.mark.parametrize("ones", [1300, 32768, 59000])
def test_bennetts_bound_holds_in_the_far_tail(ones):
    law = stats.hypergeom(2**16, ones - 1, ones)
    for deviations in (-5, 5, 8, 10):
        count = round(law.mean() + deviations * law.std())
        tail = law.logsf(count - 1) if deviations > 0 else law.logcdf(count)
        bound = -lib.bl_pairs_evidence((count - law.mean(), law.var(), 1), 0)
        assert tail <= bound < 0.35 * tail


def test_expected_draws_are_the_papers():
    assert lib.bl_expected_draws(0.5) == pytest.approx(3.40147, abs=1e-5)
    assert lib.bl_expected_draws(0.3) == pytest.approx(4.18586, abs=1e-5)


def test_the_bounds_on_walks_hold_for_every_input_of_16_draws():
    ways = defaultdict(Counter)
    for bits in product((0, 1), repeat=16):
        walks = len(reference.automaton(bits))
        if walks > len(reference.automaton(bits[:-1])):
            ways[walks][sum(bits)] += 1
    tightest = math.inf
    for walks, by_ones in ways.items():
        for ones, count in by_ones.items():
            likeliest = count * (ones / 16) ** ones * (1 - ones / 16) ** (16 - ones)
            slack = -math.log(likeliest) - lib.bl_dependence_evidence(walks, 16 - ones, ones)
            tightest = min(tightest, slack)
        chance = sum(count * 0.3**ones * 0.7 ** (16 - ones) for ones, count in by_ones.items())
        assert lib.bl_drift_evidence(walks, 16, 0.3) <= -math.log(chance) + 1e-6
    assert tightest == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("rows", [16, 128])
@pytest.mark.parametrize("bias", [0.02, 0.5])
def test_the_surveys_gain_is_dominated_by_a_unit_exponential(rows, bias):
    ones = np.arange(rows + 1)
    gain = stats.binom.logpmf(ones, rows, ones / rows) - stats.binom.logpmf(ones, rows, bias)
    for tilt in (0.1, 0.5, 0.9):
        assert stats.binom.pmf(ones, rows, bias) @ np.exp(tilt * gain) <= 1 / (1 - tilt)


@every_path
@pytest.mark.parametrize("shift", [1, 8, 55, 897, 12_345])
def test_a_repeat_is_found_at_any_bit_offset_and_its_distance_named(path, shift):
    bits = biased_bits(2**17)
    test = RepeatedBlocks(History().fingerprints, 200, 2**16, path)
    assert not list(test.check(batch_of(bits)))
    [found] = test.check(batch_of(bits[shift : shift + 2**16]))
    assert f" {2**17 - shift:,} samples before" in found.seen


@pytest.mark.parametrize("layout", [Layout(1, 2, 3), Layout(12), Layout(3, 5, 1)])
def test_residuals_are_each_bit_less_its_mean_in_its_state(layout):
    values = np.random.default_rng(1).integers(1 << layout.width, size=700).astype(np.uint16)
    later = values[layout.order :]
    states = [(i % layout.period, *values[i : i + layout.order]) for i in range(len(later))]
    alike = np.array([[a == b for a in states] for b in states])
    bits = later >> np.arange(layout.width)[:, None] & 1
    expected = bits - bits @ alike.astype(float) / alike.sum(axis=0)
    assert np.allclose(layout.residuals(values), expected, atol=1e-6)
