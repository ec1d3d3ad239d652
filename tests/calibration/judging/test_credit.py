"""No source is credited with more than it holds, and an exact result is found if there is one."""

import numpy as np
import pytest

import bldaemon
from bldaemon.calibration.judging import warm_up
from bldaemon.common.choices import Choices
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source
from tests import moving
from tests.calibration.cases import UNMODELLED
from tests.moving import adc, bits, change, hum, record
from tests.uniformity import assert_uniform

COUNT = 2**18


def bits_a_sample(values, **options):
    return 8 * len(bldaemon.extract(values, **options)) / len(values)


@pytest.mark.parametrize(
    ("harmonics", "period", "noise"),
    [(3, 19.37, 0.3), (12, 192.3, 1), (12, 960.1, 0.3), (30, 1500, 0.6)],
)
@pytest.mark.slow
def test_hum_is_credited_with_no_more_than_its_noise_holds(harmonics, period, noise):
    source = adc(noise, level=hum(harmonics, period), width=10)
    result, truth = bldaemon.calibrate(record(source, COUNT)), moving.entropy_under_hum(noise)
    assert 0.6 * truth < result.credit == result.profile.min_entropy <= truth


@pytest.mark.parametrize("scale", [1.25, 1.61, 4.89])
@pytest.mark.slow
def test_rescaled_readings_are_credited_in_their_own_steps(scale):
    values = np.rint(record(adc(0.5, level=hum(12), width=10), COUNT // 4) * scale).astype(int)
    assert 0 < bldaemon.calibrate(values).credit <= moving.entropy_under_hum(0.5)


@pytest.mark.slow
def test_hum_alone_is_rejected():
    assert bldaemon.calibrate(record(adc(0.01, level=hum(12)), COUNT)).verdict == "reject"


@pytest.mark.parametrize("chosen", [None, "0-1", "0-4", "2-5"])
@pytest.mark.slow
def test_no_choice_of_bits_yields_more_than_whole_samples_hold(chosen):
    values = record(moving.narrow_band(), COUNT)
    result = bldaemon.calibrate(values, bits=chosen)
    assert max(row.bits_per_sample for row in result.yields) < 3.3
    assert 0 < bits_a_sample(values, profile=result.profile) < 3.3
    if chosen in ("0-4", "2-5"):
        assert result.method == "sha256" and "does not reach" in result.reason
        with pytest.raises(bldaemon.HealthError, match="does not reach"):
            bldaemon.extract(values, bits=chosen, method="recycle")


@pytest.mark.parametrize(("padding", "chosen"), [(0, "0-3"), (4, "4-7")])
@pytest.mark.slow
def test_the_low_bits_are_found_above_any_padding(padding, chosen):
    source = adc(memory=0.9)
    result = bldaemon.calibrate(record(source, COUNT) << padding)
    assert (result.verdict, result.bits) == ("iid", chosen) and chosen in result.reason
    fresh = record(source, 2**21, seed=2) << padding
    assert bits_a_sample(fresh, profile=result.profile) > 3.8
    with pytest.raises(bldaemon.HealthError, match="faded"):
        bldaemon.extract(record(adc(5), COUNT) << padding, profile=result.profile)


@pytest.mark.parametrize(
    "source",
    [
        adc(level=lambda time: 900 * np.exp(-time / 3000)),
        adc(gain=change(0, 1, 5000)),
        bits(lambda time: 0.5 + 0.4 * np.exp(-time / 10_000)),
        bits(change(0, 0.5, 300)),
    ],
)
@pytest.mark.slow
def test_a_warm_up_is_left_out(source):
    values = record(source, 2**19)
    result = bldaemon.calibrate(values)
    assert result.verdict == "iid" and any("warm-up" in warning for warning in result.warnings)
    assert result.samples + result.skipped_samples == len(values) < 4 * result.samples / 3
    assert_uniform(bldaemon.extract(values, profile=result.profile))


def test_skip_leaves_out_just_so_many():
    values = record(moving.steady(0.7), COUNT)
    assert (
        bldaemon.calibrate(values, skip=1001).histogram
        == bldaemon.calibrate(values[1001:]).histogram
    )
    raw = np.packbits(values).tobytes()
    assert bldaemon.extract(raw, format="packed", skip=1001) == bldaemon.extract(values[1001:])
    assert bldaemon.calibrate(values).skipped_samples == 0


@pytest.mark.parametrize(("rise", "over"), [(0.01, 2**22), (0.015, 2**20), (0.05, 2**22)])
@pytest.mark.slow
def test_slow_drift_invents_no_period_or_chain(rise, over):
    result = bldaemon.calibrate(record(bits(change(0.5 - rise, 0.5, 0, over)), 2**22))
    assert (result.chain.period, result.chain.order) == (1, 0)
    assert result.verdict == "iid" or rise > 0.015


@pytest.mark.parametrize("place", [70_001, 200_000])
@pytest.mark.parametrize(("source", "stray"), [(adc(3, width=10), 1023), (moving.steady(0.6), 5)])
@pytest.mark.slow
def test_one_stray_value_invents_no_period_or_chain(source, stray, place):
    values = record(source, COUNT)
    values[place] = stray
    assert bldaemon.calibrate(values).verdict == "iid"


@pytest.mark.parametrize("count", [8, 16])
@pytest.mark.slow
def test_xored_rings_get_a_lasting_warning_and_obey_a_ceiling(count):
    values = record(moving.rings(count, 1e-6), 2**20)
    result = bldaemon.calibrate(values)
    assert any("pseudo-random" in each for each in result.profile.warnings)
    assert set(result.profile.warnings) <= set(result.warnings)
    capped = bldaemon.calibrate(values, max_entropy=0.25)
    assert capped.credit == 0.25 and [row.method for row in capped.yields] == ["sha256"]
    for options in (
        {"profile": capped.profile},
        {"profile": capped.profile, "max_entropy": 1},
        {"profile": result.profile, "max_entropy": 0.25},
    ):
        assert 0.15 < bits_a_sample(values, **options) <= 0.25 * 256 / 320


def test_a_ceiling_that_the_model_keeps_to_leaves_it_exact():
    values, fairer = record(moving.steady(0.7), 2**20), record(moving.steady(0.5), 2**20)
    profile = bldaemon.calibrate(values, max_entropy=0.9).profile
    assert profile.method == "recycle" and bits_a_sample(values, profile=profile) > 0.8
    assert bits_a_sample(fairer, profile=profile) <= 0.9
    assert bits_a_sample(values, method="recycle", max_entropy=0.3) <= 0.3
    with pytest.raises(bldaemon.InputError, match="ceiling"):
        bldaemon.sample(values, 6, direct=True, max_entropy=0.3)


def test_a_known_model_brings_its_own_ceiling():
    assert Plan.of(Choices(), parse_source("infnoise")).max_entropy == pytest.approx(
        0.88, abs=0.001
    )


def test_a_change_in_the_middle_is_no_warm_up():
    captures = (
        UNMODELLED["a chain that changes"](np.random.default_rng(s)) for s in range(100, 112)
    )
    assert not any(map(warm_up.length, captures))
