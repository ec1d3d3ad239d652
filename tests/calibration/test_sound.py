"""Sound is credited by policy, and a recording's flaws cost only the samples that they touch."""

import io
import json

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import signal
from scipy.io import wavfile

import bldaemon as api
from tests.support import bldaemon
from tests.uniformity import assert_uniform

CONDITION = "nothing filtered the samples after the converter"


def noise(count=120_000, spread=25, seed=1):
    return np.random.default_rng(seed).normal(0, spread, count)


def wav(values, deep=False):
    """A `deep` one has 24 bits at the top of 32."""
    words = np.rint(values).astype("<i4") << 8 if deep else np.rint(values).astype("<i2")
    wavfile.write(file := io.BytesIO(), 48_000, words)
    return file.getvalue()


def with_a_voice(values, loudness):
    values[70_000:90_000] += loudness * np.sin(np.arange(20_000) / 21.7) * np.hanning(20_000)
    return values


@pytest.mark.parametrize(
    "values",
    [
        noise(),
        256 * signal.resample_poly(noise(140_000, 1.2).round(), 147, 160),
        256 * signal.lfilter(*signal.butter(1, 0.005, "high"), noise(spread=1.5).round()),
    ],
    ids=["plain", "resampled", "filtered"],
)
@pytest.mark.slow
def test_a_recording_gives_a_quarter_of_a_bit_at_most_and_is_never_exact(values):
    result = api.calibrate(raw := wav(values, deep=True))
    assert (result.credit, result.limited_by) == (0.25, "the ceiling")
    assert [(row.claim, round(row.bytes_per_second)) for row in result.yields] == [
        ("conditioned", 1200)
    ]
    assert_uniform(output := api.extract(raw, profile=result.profile, max_entropy=8))
    assert len(values) / 80 < len(output) <= len(values) / 40


@pytest.mark.slow
def test_an_owner_replaces_the_ceiling_also_over_an_old_profile(tmp_path):
    (file := tmp_path / "x.wav").write_bytes(wav(noise()))
    said = bldaemon("calibrate", file, "--write-profile", old := tmp_path / "old").stdout.decode()
    assert "--max-entropy H" in " ".join(said.split()) and "exact if" not in said
    flags = ("--profile", old, "--max-entropy", 9, "--write-profile", old, "--details")
    done = bldaemon("calibrate", file, *flags)
    said = " ".join(done.stdout.decode().split())
    assert "--max-entropy 9 replaces the ceiling" in said and CONDITION in said
    assert "Shannon" in said  # which is why the yield is above the credit
    done = bldaemon("extract", file, "--profile", old)
    assert len(done.stdout) > 30_000 and CONDITION in done.stderr and "Sound" not in done.stderr


@pytest.mark.slow
def test_raw_pcm_and_older_profiles_keep_their_results_and_are_warned_of(tmp_path):
    raw = noise().round().astype("<i2").tobytes()
    result = api.calibrate(raw, format="s16le")
    assert result.method == "recycle" and "dithered or decoded" in str(result.warnings)
    replace(result.profile, version=2, format=None).save(profile := tmp_path / "p")
    for flags in (("--profile", profile), ()):
        done = bldaemon("extract", "-", *flags, "--window", 8192, stdin=wav(noise()))
        assert "exact if" in done.stderr and "dithered or decoded" in done.stderr
    assert "dithered" not in str(api.calibrate(raw, format="s16le", max_entropy=0.25).warnings)


def test_bits_need_no_such_condition():
    done = bldaemon("extract", "sim:bias=0.7", "-n", 32)
    assert "exact if" in done.stderr and CONDITION not in done.stderr


@pytest.mark.parametrize("ceiling", [None, 4])
@pytest.mark.parametrize(("level", "deep"), [(0, False), (-37, False), (900, True)])
def test_dither_alone_is_a_muted_input(level, deep, ceiling):
    dither = level + np.random.default_rng(1).triangular(-1, 0, 1, 50_000)
    dither[20_000] += 500
    result = api.calibrate(wav(dither, deep), max_entropy=ceiling)
    assert result.verdict == "reject" and "muted" in result.reason


@pytest.mark.parametrize(("peak", "decay"), [(8e6, 150), (-3e6, 900), (40_000, 30)])
@pytest.mark.slow
def test_a_pop_does_not_set_the_grid(peak, decay):
    values = noise() + peak * np.exp(-np.arange(120_000) / decay)
    profile = api.calibrate(raw := wav(values, deep=True)).profile
    assert profile.step == 256 and profile.min_entropy == 0.25 and 22 < profile.noise < 26
    assert api.extract(raw, profile=profile)


@pytest.mark.parametrize("zeros", [144, 700])
@pytest.mark.slow
def test_leading_zeros_are_a_warm_up_however_loud_the_rest(zeros):
    values = with_a_voice(noise(), 9000)
    usual = api.calibrate(wav(values), max_entropy=8)
    result = api.calibrate(wav(np.r_[np.zeros(zeros), values]), max_entropy=8)
    assert result.skipped_samples >= zeros and result.credit > 0.8 * usual.credit


@pytest.mark.slow
def test_a_dropout_that_lowers_the_credit_is_given_a_position():
    values = with_a_voice(noise(), 9000)
    values[50_000:50_144] = 0
    result = api.calibrate(wav(values), max_entropy=8)
    assert "from sample 50,00" in f"{result.limited_by} {result.reason}"


@pytest.mark.parametrize(("stale", "back"), [(5964, 6000), (300, 24_000), (2000, 1)])
@pytest.mark.slow
def test_a_stale_tail_is_left_out(stale, back):
    values = noise()
    for at in range(len(values) - stale, len(values)):
        values[at] = values[at - back]
    result = api.calibrate(raw := wav(values))
    assert abs(result.samples + stale - len(values)) < 3 and "stale" in str(result.warnings)
    assert api.extract(raw, profile=result.profile)


@pytest.mark.parametrize("place", [60_000, 90_000])
@pytest.mark.slow
def test_any_other_repeat_is_rejected_with_its_position(place):
    values = noise()
    values[place : place + 30_000] = values[place - 40_000 : place - 10_000]
    assert f"from sample {place + 1:,}" in api.calibrate(wav(values)).reason


@pytest.mark.parametrize("ceiling", [None, 8])
@pytest.mark.parametrize("loudness", [900, 3e6])
@pytest.mark.slow
def test_a_voice_costs_only_the_samples_that_it_touches(ceiling, loudness, tmp_path):
    api.calibrate(wav(noise(), deep=True), max_entropy=ceiling).profile.save(tmp_path / "p")
    quiet, loud = (
        bldaemon("extract", "-", "--profile", tmp_path / "p", "--fallback", stdin=wav(each, True))
        for each in (noise(300_000, seed=2), with_a_voice(noise(300_000, seed=2), loudness))
    )
    assert loud.returncode == 0 and len(loud.stdout) > 0.7 * len(quiet.stdout)
    assert " lines" not in loud.stderr


@pytest.mark.parametrize("level", [-600, 130, 45_000])
def test_the_range_follows_a_level_and_hides_no_fade(level):
    def volts(level, spread, seed):
        return np.rint(level + noise(60_000, spread, seed)) / 4096

    profile = api.calibrate(volts(0, 13, 1)).profile
    usual, moved = (api.extract(volts(each, 13, 2), profile=profile) for each in (0, level))
    assert len(moved) > 0.75 * len(usual)
    with pytest.raises(api.HealthError, match="faded"):
        api.extract(volts(level, 4, 2), profile=profile)


@pytest.mark.slow
def test_numbers_that_no_range_holds_are_named(tmp_path):
    np.save(file := tmp_path / "x.npy", noise(60_000).round() / 64)
    bldaemon("calibrate", file, "--write-profile", tmp_path / "p")
    for values, words in ((noise(spread=1e5).round() / 64, "outside the range"), (noise(), "grid")):
        np.save(file, values)
        done = bldaemon("extract", file, "--profile", tmp_path / "p")
        assert done.returncode == 2 and words in done.stderr and " lines" not in done.stderr


def test_json_says_what_limits_the_credit():
    time = np.arange(60_000)
    hum = 2000 + sum(300 / k * np.sin(k * time / 6.27 + k * k) for k in range(1, 13))
    raw = np.rint(hum + noise(60_000, 0.7)).astype("<u2").tobytes()
    result = json.loads(bldaemon("calibrate", "-", "--format", "u16le", "--json", stdin=raw).stdout)
    assert result["limited_by"] == "its noise" and result["credit"] < result["min_entropy"]


@pytest.mark.slow
def test_dither_gives_nothing_without_a_profile_or_under_that_of_a_faint_card():
    dither = wav(np.random.default_rng(1).triangular(-1, 0, 1, 150_000))
    for profile in (None, api.calibrate(wav(noise(spread=0.62))).profile):
        with pytest.raises(api.HealthError, match="muted"):
            api.extract(dither, profile=profile)
    assert api.extract(wav(noise(spread=0.62, seed=2)), profile=profile)


@pytest.mark.parametrize("ceiling", [None, 8])
@pytest.mark.parametrize("length", [1, 20_000])
@pytest.mark.slow
def test_a_loud_event_does_not_coarsen_the_grid(length, ceiling):
    values = noise()
    values[70_000 : 70_000 + length] += 5e6 * np.cos(np.arange(length) / 21.7)
    profile = api.calibrate(raw := wav(values, deep=True), max_entropy=ceiling).profile
    assert (profile.step, profile.skip) == (256, None)
    assert 22 < profile.noise < 26 and api.extract(raw, profile=profile)


@pytest.mark.slow
def test_the_walk_does_not_pass_the_ceiling():
    profile = api.calibrate(raw := wav(noise())).profile
    with pytest.raises(api.InputError, match="ceiling"):
        api.sample(raw, 6, direct=True, profile=profile)


@pytest.mark.slow
def test_a_short_recording_is_promised_nothing_that_the_ceiling_forbids():
    raw = wav(noise(40_000))
    by_policy, by_owner = (" ".join(api.calibrate(raw, max_entropy=h).warnings) for h in (None, 9))
    assert "would be needed for an exact verdict" in by_owner
    assert "would meet SP 800-90B." in by_policy and "exact verdict" not in by_policy
