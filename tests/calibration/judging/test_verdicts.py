"""The right verdict on sources whose truth is known."""

import numpy as np
import pytest

import bldaemon
from bldaemon import theory
from bldaemon.calibration.judging import counting, figures
from tests.calibration.cases import (
    COUNT,
    EXACT_IN_LOW_BITS,
    MODELLED,
    UNMODELLED,
    bit_chain,
    coins,
    gaussian,
    smoothed,
)
from tests.uniformity import assert_uniform


@pytest.mark.parametrize("name", MODELLED)
@pytest.mark.slow
def test_a_chain_is_found_and_its_profile_serves_fresh_samples(name):
    make, period, order = MODELLED[name]
    result = bldaemon.calibrate(make(np.random.default_rng(1)))
    assert result.verdict == ("iid" if (period, order) == (1, 0) else "markov"), result.reason
    assert (result.chain.period, result.chain.order) == (period, order)
    # One sample is dropped, since a device is joined at any phase.
    fresh = make(np.random.default_rng(2))[1:]
    output = bldaemon.extract(fresh, profile=result.profile)
    assert_uniform(output)
    assert 8 * len(output) < result.chain.entropy * len(fresh)


@pytest.mark.parametrize("name", UNMODELLED)
@pytest.mark.slow
def test_no_exact_claim_is_made_for_what_no_chain_explains(name):
    result = bldaemon.calibrate(UNMODELLED[name](np.random.default_rng(1)))
    if name in EXACT_IN_LOW_BITS:
        assert (result.verdict, result.bits) == ("iid", EXACT_IN_LOW_BITS[name]), result.reason
        return
    assert result.verdict == "unmodelled", result.reason
    assert result.chain.departures and result.method == "sha256"
    assert [row.claim for row in result.yields] == ["conditioned"]


@pytest.mark.parametrize(("count", "chance"), [(90_000, 0.5), (COUNT, 0.01)])
def test_too_little_evidence_is_not_independence(count, chance):
    result = bldaemon.calibrate(coins(np.random.default_rng(1), chance, count))
    assert result.verdict == "unmodelled" and "cannot tell" in result.reason
    assert any("short" in warning for warning in result.warnings)


def test_an_unmodelled_profile_refuses_an_exact_method():
    values = UNMODELLED["a ramp"](np.random.default_rng(1))
    profile = bldaemon.calibrate(values).profile
    with pytest.raises(bldaemon.InputError, match="sha256"):
        bldaemon.extract(values, profile=profile, method="recycle")
    output = bldaemon.extract(values, profile=profile)
    assert_uniform(output)
    assert len(output) // 32 * 320 <= profile.min_entropy * len(values)


def test_a_period_beyond_the_standards_predictors_is_not_credited():
    rng = np.random.default_rng(1)
    result = bldaemon.calibrate(np.resize(coins(rng, 0.5, 3001), COUNT) ^ coins(rng, 0.2))
    assert result.min_entropy > 0.5
    assert result.profile.min_entropy == pytest.approx(-np.log2(0.8), abs=0.01)


@pytest.mark.slow
def test_the_low_bits_of_a_dependent_adc_can_be_exact_and_a_dead_one_is_still_caught():
    rng = np.random.default_rng(1)
    values = gaussian(smoothed(rng, 0.5), 12)
    result = bldaemon.calibrate(values, bits="0-3")
    assert result.verdict == "iid"
    assert_uniform(bldaemon.extract(values, profile=result.profile))
    with pytest.raises(bldaemon.HealthError):
        bldaemon.extract(gaussian(rng.normal(size=COUNT) / 20, 12), profile=result.profile)


@pytest.mark.parametrize("change", [[0.5, 0.5], [0.2, 0.7]])
@pytest.mark.slow
def test_a_chain_may_change_its_probabilities_until_half_its_entropy_is_gone(change):
    rng = np.random.default_rng(1)
    profile = bldaemon.calibrate(bit_chain(rng, [[0.3, 0.7], [0.7, 0.3]])).profile
    assert_uniform(bldaemon.extract(bit_chain(rng, [change, [0.7, 0.3]]), profile=profile))
    with pytest.raises(bldaemon.HealthError, match="lost half"):
        bldaemon.extract(bit_chain(rng, [[0.15, 0.85], [0.85, 0.15]]), profile=profile)


def test_one_capture_gets_one_result():
    values = coins(np.random.default_rng(1), 0.7)
    assert bldaemon.calibrate(values) == bldaemon.calibrate(values.copy())


def test_the_figures_agree_with_the_theory():
    result = bldaemon.calibrate(coins(np.random.default_rng(1), 0.7))
    assert result.shannon_entropy == pytest.approx(0.8813, abs=0.003)
    assert result.renyi_entropy == pytest.approx(0.7859, abs=0.005)
    assert result.walks.mean == pytest.approx(4.18586, abs=4 * result.walks.standard_error)
    assert result.walks.law == pytest.approx(result.walks.expected_law, abs=0.006)
    rates = {row.method: row.bits_per_sample for row in result.yields}
    assert rates["automaton"] == pytest.approx(0.99 / 4.18586, rel=0.01)  # less the margin
    assert result.method == "recycle" and rates["recycle"] > 0.97 * 0.8813


def test_walk_lengths_are_those_of_the_papers_sampler():
    values = np.random.default_rng(1).choice(3, 500, p=[0.7, 0.2, 0.1]).tolist()
    start = 0
    for length in figures.walk_lengths(values):
        assert theory.reference_sample(values[start : start + length], 2) is not None
        assert theory.reference_sample(values[start : start + length - 1], 2) is None
        start += length
    assert start > 450


@pytest.mark.parametrize("visits", [30, 3000])
def test_a_useless_clue_gives_no_more_evidence_than_chance_allows(visits):
    rng = np.random.default_rng(1)
    trials = (rng.multinomial(visits, [0.4, 0.3, 0.2, 0.1], (4, 256)) for _ in range(300))
    evidence = np.array([counting.gain(counts)[1] for counts in trials])
    assert 0 < np.mean(evidence > 1) < np.exp(-1) and evidence.max() < 9
