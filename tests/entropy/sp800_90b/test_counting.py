"""The C loops against the standard's steps in plain Python."""

import itertools
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bldaemon.entropy.sp800_90b import longest_repeat, predictors, tuples
from bldaemon.entropy.sp800_90b.symbols import Symbols
from tests.entropy.sp800_90b import definitions

PREDICTORS = ["multi_mcw", "lag", "multi_mmc", "lz78y"]
short_inputs = st.sampled_from([1, 2, 4, 255, 256, 65_535]).flatmap(
    lambda top: st.lists(st.integers(0, top), min_size=2, max_size=40)
)


def assert_same_score(name, values):
    ours = getattr(predictors, name)(Symbols.from_values(values))
    assert ours == getattr(definitions, name)(tuple(values.tolist()))


def changing_source(alphabet, seed):
    """Noise, then cycles and a drift, so that each scoreboard's winner changes."""
    rng = np.random.default_rng(seed)
    noise = rng.integers(alphabet, size=1500)
    cycles = [np.resize(rng.integers(alphabet, size=n), 3 * n + 300) for n in (128, 5, 77)]
    drift = (np.arange(1000) // 90 + rng.integers(2, size=1000)) % alphabet
    return np.concatenate([noise, *cycles, drift, noise[:300]])


@pytest.mark.parametrize("alphabet", [2, 5, 1000])
@pytest.mark.parametrize("name", PREDICTORS)
def test_predictors_on_a_changing_source(name, alphabet):
    assert_same_score(name, changing_source(alphabet, seed=alphabet))


@given(short_inputs, st.integers(1, 4), st.sampled_from(PREDICTORS))
def test_predictors_on_short_inputs(values, repeats, name):
    assert_same_score(name, np.tile(values, repeats))


@pytest.mark.slow
def test_a_full_model_learns_nothing_new():
    noise = np.random.default_rng(1).integers(700, size=118_000)
    # 100,000 pairs are reached before the end, which can then not be learnt from its repeats.
    values = np.concatenate([noise, noise[:500], noise[-500:], noise[-500:]])
    assert_same_score("multi_mmc", values)


@pytest.mark.parametrize(("alphabet", "length"), [(2, 25_000), (6, 9000)])
@pytest.mark.slow
def test_a_full_dictionary_admits_nothing_new(alphabet, length, monkeypatch):
    monkeypatch.setattr(predictors, "_FIRST_TABLE_BITS", 15)  # so that the table must grow
    noise = np.random.default_rng(2).integers(alphabet, size=length)
    assert_same_score("lz78y", np.concatenate([noise, np.tile(noise[-40:], 50)]))


@given(short_inputs, st.integers(1, 3), st.sampled_from([1, 3, tuples.PIECE]))
def test_tuple_counts_and_the_longest_repeat(values, repeats, least_band):
    values = np.tile(values, repeats)
    commonest, equal_pairs = definitions.tuple_counts(tuple(values.tolist()))
    common, repeat = tuples.shared_prefixes(values)
    with mock.patch.object(tuples, "PIECE", least_band):
        bands = tuples.tuple_counts(common, repeat.length)
        ours = [row for band in bands for row in zip(*band, strict=True)]
    assert ours == list(zip(itertools.count(1), commonest, equal_pairs))

    length, first, second = longest_repeat(values)
    assert repeat == (length, first, second)
    assert length == len(commonest)
    assert first < second or length == 0
    assert np.array_equal(values[first : first + length], values[second : second + length])


@pytest.mark.parametrize("period", [1, 2, 1001])
def test_a_long_repeat_takes_no_more_memory_than_noise(period):
    def peak(values):
        tracemalloc.start()
        try:
            tuples.t_tuple_and_lrs(values)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    noise = np.random.default_rng(3).integers(2, size=2**21)
    assert peak(np.resize(noise[:period], len(noise))) <= 1.05 * peak(noise)
