"""The margin: its hash, its size, its cost, and when it is on."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy import stats

import bldaemon
from bldaemon._native.binding import HASH_PATHS
from bldaemon.extraction.margin import PATIENCE_SECONDS, hashed, tail_size
from tests import moving
from tests.extraction import reference
from tests.health.feeding import WINDOW, as_samples, pipeline, until_alarm
from tests.support import biased_bits

BITS = biased_bits(2**21)


@pytest.mark.parametrize("carryless", HASH_PATHS.values(), ids=HASH_PATHS)
@given(head=st.integers(1, 5000), steps=st.integers(1, 9))
def test_each_path_equals_the_stated_matrix(carryless, head, steps):
    block = np.random.default_rng(head).bytes(head + 16 * steps)
    assert hashed(block, 16 * steps, carryless) == reference.margin(block, 16 * steps)


@pytest.mark.parametrize(("samples", "rho"), [(2**10, 0.25), (2**18, 0.004), (2**20, 0.033)])
def test_the_tail_covers_the_exact_likelihood_ratio_of_a_correlated_source(samples, rho):
    """Against fair bits, a sticky source's log ratio is linear in a binomial count of repeats."""
    repeats = samples - stats.binom.ppf(2.0**-65, samples, (1 - rho) / 2)
    unlucky = repeats * math.log2(1 + rho) + (samples - repeats) * math.log2(1 - rho)
    tail = 8 * tail_size(samples * rho**2 / 2 / math.log(2))
    assert 128 + unlucky < tail < 128 + 1.1 * unlucky + 256


@pytest.mark.parametrize("bias", [0.5, 0.7, 0.9])
@pytest.mark.parametrize("method", ["automaton", "sampler", "recycle"])
def test_it_costs_at_most_2_percent(method, bias):
    bits = biased_bits(2**23, bias)
    options = {"method": method, "modulus": 143 if method == "sampler" else None}
    bare, made = (len(bldaemon.extract(bits, margin=on, **options)) for on in (False, True))
    assert 0.98 * bare < made < bare
    if method == "recycle":
        limit = len(bits) * stats.entropy([bits.mean(), 1 - bits.mean()], base=2)
        assert 8 * made > 0.96 * limit


def test_the_output_is_the_hash_of_the_bare_output():
    bare, made = (bldaemon.extract(BITS[: 3 * WINDOW], margin=on) for on in (False, True))
    assert made == reference.margin(bare, len(bare) - len(made))


@pytest.mark.parametrize("method", ["automaton", "recycle"])
def test_the_output_does_not_depend_on_chunking(method):
    chunks = (4099, 100_003, 2**21)
    outputs = {until_alarm(pipeline(method=method, margin=True), BITS, size) for size in chunks}
    assert len(outputs) == 1 and outputs.pop()[0]


def test_it_is_on_by_default_except_where_bytes_were_released():
    new = bldaemon.calibrate(BITS[: 2**18]).profile
    profiles = {None: None, 1: replace(new, version=1), 2: new}
    for method, version in itertools.product(("automaton", "sampler", "recycle"), profiles):
        options = {"method": method, "profile": profiles[version]}
        options["modulus"] = 6 if method == "sampler" else None
        default, on, off = (
            bldaemon.extract(BITS, margin=m, **options) for m in (None, True, False)
        )
        assert on != off and default == (on if method == "recycle" or version == 2 else off)
    off = bldaemon.extract(BITS, profile=new, margin=False)
    assert bldaemon.extract(BITS, profile=replace(new, margin=False)) == off
    bare = bldaemon.extract(BITS, profile=new, checked=False)
    assert bare.startswith(off)


def test_the_walk_itself_has_no_margin():
    with pytest.raises(bldaemon.InputError, match="no margin"):
        bldaemon.sample(BITS, 6, direct=True, margin=True)
    assert bldaemon.sample(BITS, 6, margin=True) != bldaemon.sample(BITS, 6)


def test_a_slow_source_gets_a_shorter_block():
    line = pipeline(1024, method="recycle", block=1024)
    assert not line.feed(b"", 60).output and not line.feed(as_samples(BITS[:3072])).output
    assert not line.feed(b"", PATIENCE_SECONDS / 2).output
    made = line.feed(b"", PATIENCE_SECONDS / 2).output
    bare = bldaemon.extract(BITS[:2048], method="recycle", block=1024, checked=False)
    assert len(made) >= 32 and made == reference.margin(bare, len(bare) - len(made))


def test_too_little_for_the_margin_is_an_error():
    with pytest.raises(bldaemon.HealthError, match=r"less than the margin takes\. Capture more"):
        bldaemon.extract(BITS[:2048], window=1024, margin=True)
    with pytest.raises(bldaemon.HealthError, match="less than the margin takes, which is"):
        bldaemon.extract(biased_bits(2**21, 0.01), window=1024, margin=True, checked=False)


@pytest.mark.parametrize("chunk", [1000, 2**21])
@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
def test_a_long_run_is_caught_before_the_margin_hides_it(pair, chunk):
    """Sixty mixed pairs pass every test of the samples, and give sixty equal bits."""
    bits = biased_bits(2**20, 0.5)
    bits[600_000:600_120] = pair * 60
    _, alarm = until_alarm(pipeline(margin=True), bits, chunk)
    assert alarm.test == "output" and "equal bits in a row" in alarm.message


@pytest.mark.slow
def test_bits_that_never_vary_cost_nothing():
    """Charged for all 15 bits in so small a window, this source would give no byte."""
    quiet = moving.adc(0.8, level=lambda time: -2767.7, width=16)
    profile = bldaemon.calibrate(moving.record(quiet, 2**18)).profile
    fresh, options = moving.record(quiet, 2**18, seed=2), {"method": "automaton", "window": 1024}
    bare, made = (
        bldaemon.extract(fresh, profile=profile, margin=on, **options) for on in (False, True)
    )
    assert len(made) > 0.4 * len(bare)
