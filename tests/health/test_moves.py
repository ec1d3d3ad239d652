"""A source that moves gets a notice and stays up. One that loses its entropy does not."""

import functools
from typing import NamedTuple

import numpy as np
import pytest
from msgspec.structs import replace

import bldaemon
from bldaemon.common.choices import Choices, HealthChoices
from bldaemon.documents.profile import load_profile
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from tests import moving
from tests.health.feeding import WINDOW, until_alarm
from tests.moving import STEADY, adc, bits, change, hum, record
from tests.support import ROOT
from tests.uniformity import assert_uniform

ONSET = 5 * WINDOW + 23_456
RELEASED = ROOT / "tests/released/2e6022f"


@functools.cache
def calibrated(source, count=2**18):
    return bldaemon.calibrate(record(source, count))


class Run(NamedTuple):
    output: bytes
    alarm: object
    used: int
    notices: dict


def run(profile, source, windows=16, **choices):
    line = Processor(Plan.of(Choices(**choices), None, profile))
    output, alarm = until_alarm(line, record(source, windows * WINDOW, seed=2))
    return Run(output, alarm, line.accounts.samples_used, line.accounts.notices)


def assert_stays_up(done, notice, windows=16):
    assert not done.alarm, done.alarm.message
    assert set(done.notices) - {"credit"} == ({notice} if notice else set())
    assert done.used >= (windows - 4) * WINDOW
    assert_uniform(done.output)


@pytest.mark.parametrize("over", [1, 2 * WINDOW, 8 * WINDOW], ids=["step", "fast", "slow"])
@pytest.mark.parametrize(("before", "after"), [(0.5, 0.6), (0.45, 0.55), (0.6, 0.4)])
@pytest.mark.parametrize("profiled", [True, False])
def test_a_bias_that_moves_is_a_notice(before, after, over, profiled):
    profile = bldaemon.calibrate(record(moving.steady(before), 2**18)).profile if profiled else None
    done = run(profile, bits(change(before, after, ONSET, over)), margin=True)
    assert_stays_up(done, "bias")


@pytest.mark.parametrize("over", [1, 8 * WINDOW], ids=["step", "ramp"])
@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [("level", 0, 15), ("level", 0, -150), ("gain", 1, 0.85), ("gain", 1, 2)],
)
@pytest.mark.parametrize(("name", "memory"), [("white ADC", 0), ("AR(0.9) ADC", 0.9)])
@pytest.mark.slow
def test_a_level_or_gain_that_moves_is_a_notice(name, memory, kind, before, after, over):
    source = adc(memory=memory, **{kind: change(before, after, ONSET, over)})
    assert_stays_up(run(calibrated(STEADY[name]).profile, source), kind)


@pytest.mark.parametrize("late", [200, 2000, 20_000, WINDOW - 200])
@pytest.mark.slow
def test_a_step_is_a_notice_wherever_in_a_window_it_falls(late):
    source = adc(level=change(0, 100, 6 * WINDOW - late))
    assert_stays_up(run(calibrated(STEADY["white ADC"]).profile, source, 12), "level", 12)


@pytest.mark.parametrize("name", ["wide-iid", "wide-low-bits", "wide-unmodelled"])
@pytest.mark.slow
def test_released_profiles_give_notices_too_and_still_catch_a_fading_noise(name):
    profile, memory = load_profile(RELEASED / f"profile-{name}.yaml"), 0.9 * (name != "wide-iid")
    spread = 20 / np.sqrt(1 - memory**2)
    source = functools.partial(adc, spread, memory, width=10)
    assert_stays_up(run(profile, source(level=change(0, 3 * spread, ONSET))), "level")
    for onset in (-1, ONSET):
        faded = run(profile, source(gain=change(1, 0.5, onset)))
        assert faded.alarm.test == "noise" and faded.used <= max(0, onset)


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.slow
def test_a_steady_source_raises_no_alarm(name):
    done = run(calibrated(STEADY[name]).profile, STEADY[name], 18)
    assert_stays_up(done, None, 18)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("fair bits", bits(change(0.5, 0.71, ONSET))),
        ("white ADC", adc(gain=change(1, 0.5, ONSET))),
        ("AR(0.9) ADC", adc(memory=0.9, gain=change(1, 0.5, ONSET))),
        ("AR(0.9) ADC", adc(memory=0.9, gain=change(1, 0.02, ONSET), level=hum(3, height=70))),
        ("hum over noise of 1", adc(1, level=hum(3), gain=change(1, 0.5, ONSET), width=10)),
        ("hum over noise of 0.3", adc(0.3, level=hum(12), gain=change(1, 0.5, ONSET), width=10)),
    ],
)
@pytest.mark.slow
def test_half_the_entropy_is_an_alarm_and_leaks_nothing(name, source):
    done = run(calibrated(STEADY[name]).profile, source, 8)
    assert done.alarm and 0 < done.used <= ONSET


@pytest.mark.slow
def test_one_of_two_channels_may_not_fade_alone():
    def channels(fading):
        gain = change(1, fading, ONSET)
        return adc(20, level=hum(3), gain=lambda time: np.where(time % 2, gain(time), 1))

    result = calibrated(channels(1))
    done = run(result.profile, channels(0.3), 8)
    assert result.bits and done.alarm.test == "noise" and 0 < done.used <= ONSET


@pytest.mark.parametrize(("harmonics", "window"), [(3, None), (12, 2048)])
@pytest.mark.slow
def test_a_digest_holds_256_bits_while_the_noise_fades(harmonics, window):
    def source(gain):
        return adc(1, level=hum(harmonics), gain=gain, width=10)

    profile = bldaemon.calibrate(record(source(lambda time: 1), 2**18)).profile
    # Version 1 knew no noise, and credited such a source with too much.
    for each in (profile, replace(profile, version=1, noise=None, min_entropy=1.9)):
        for noise in (1, 0.75, 0.62, 0.3):
            health = HealthChoices(window=window)
            done = run(each, source(lambda time, noise=noise: noise), 2, health=health)
            held = done.used * moving.entropy_under_hum(noise)
            assert held >= 256 * (len(done.output) // 32)
            assert bool(done.alarm) == (noise == 0.3) or noise == 0.62


@pytest.mark.slow
def test_an_owners_drift_tolerance_is_still_an_alarm():
    health = HealthChoices(drift_tolerance=1.25)
    for name, source in (
        ("fair bits", bits(change(0.5, 0.6, ONSET))),
        ("white ADC", adc(level=change(0, 50, ONSET))),
        ("AR(0.9) ADC", adc(memory=0.9, level=change(0, 50, ONSET))),
    ):
        assert run(calibrated(STEADY[name]).profile, source, 8, health=health).alarm.test == "bias"


def test_dependence_that_comes_with_a_move_is_still_an_alarm():
    def source(rng, time):
        later = adc(memory=0.3, level=lambda time: 100)(rng, time)
        return np.where(time < ONSET, adc()(rng, time), later)

    done = run(calibrated(STEADY["white ADC"]).profile, source, 10)
    assert done.alarm and 0 < done.used <= ONSET


def test_no_block_is_ranked_across_a_move():
    """The same samples before the move give the same bytes, whatever follows it."""
    profile = replace(calibrated(STEADY["white ADC"]).profile, block=2**20)
    outputs = [
        run(profile, adc(level=change(0, level, 4 * WINDOW - 1)), 8, margin=False).output
        for level in (30, -30)
    ]
    assert outputs[0][:200_000] == outputs[1][:200_000] and outputs[0] != outputs[1]


def test_the_output_does_not_depend_on_chunking_across_moves():
    values = record(bits(change(0.4, 0.6, ONSET)), 16 * WINDOW)
    lines = (Processor(Plan.of(Choices(method="recycle"))) for _ in range(3))
    outputs = {
        until_alarm(line, values, size)
        for line, size in zip(lines, (9999, 2**16, 2**20), strict=True)
    }
    assert len(outputs) == 1 and outputs.pop()[1] is None


@pytest.mark.slow
def test_noise_between_sharp_edges_is_credited_and_watched():
    def source(gain):
        def edges(time):
            return 150 * np.sign(np.sin(time / 30.617)) + 100 * np.sin(time / 17.3)

        return adc(0.5, level=edges, gain=lambda time: gain, width=10)

    result = calibrated(source(1))
    assert result.credit <= moving.entropy_under_hum(0.5)
    assert not run(result.profile, source(1), 4).alarm
    faded = run(result.profile, source(0.4), 4)
    assert faded.alarm.test == "noise" and not faded.output


@pytest.mark.slow
def test_noise_that_halves_is_an_alarm_though_it_clipped():
    assert run(calibrated(adc(900)).profile, adc(450), 3).alarm.test == "noise"


@pytest.mark.parametrize("window", [1024, 16_384])
def test_a_step_is_a_notice_in_small_windows_too(window):
    done = run(None, bits(change(0.42, 0.58, 60_000)), 3, health=HealthChoices(window=window))
    assert not done.alarm and "bias" in done.notices


@pytest.mark.slow
def test_a_bit_that_two_levels_share_is_not_stuck():
    def source(shift):
        return lambda rng, time: moving.popcorn_adc(3, 64)(rng, time) + shift

    assert not run(calibrated(source(32)).profile, source(48), 4).alarm


@pytest.mark.slow
def test_no_window_is_ranked_across_a_step_in_the_gain():
    profile = calibrated(adc(10, level=lambda time: 100)).profile
    for onset in range(3 * WINDOW, 4 * WINDOW, 11_000):
        source = adc(10, level=lambda time: 100, gain=change(1, 2, onset))
        assert_stays_up(run(profile, source, 6, margin=False), "gain", 6)


TAGS = {
    "a count": lambda rng, time: time % 10,
    "a flag": lambda rng, time: 4 * (rng.random(len(time)) < 0.01),
    "a floating bit": lambda rng, time: rng.integers(0, 2, len(time)),
}


@pytest.mark.parametrize("tag", TAGS.values(), ids=TAGS)
@pytest.mark.slow
def test_tags_beneath_a_reading_turn_no_rounding_into_noise(tag):
    def source(noise):
        reading = adc(noise, level=hum(3, 19.3713))
        return lambda rng, time: (reading(rng, time) << 4 | tag(rng, time)).astype(np.uint16)

    profile = calibrated(source(0.6), 2**17).profile
    assert 0.6 < profile.min_entropy / moving.entropy_under_hum(0.6) <= 1
    assert not run(profile, source(0.6), 3).alarm
    dead = run(profile, source(0), 3)
    assert dead.alarm and not dead.output


@pytest.mark.parametrize("every", [10_000, 100_000])
@pytest.mark.slow
def test_a_tag_that_seldom_changes_is_no_stuck_bit(every):
    def source(rng, time):
        return (adc(8, level=hum(3, 150))(rng, time) << 4 | time // every % 16).astype(np.uint16)

    profile = calibrated(source).profile
    assert profile and not run(profile, source, 4).alarm


@pytest.mark.slow
def test_under_a_profile_with_no_step_a_bit_stuck_from_the_start_is_no_tag():
    source = adc(8, level=hum(3, 150))
    profile = replace(calibrated(source).profile, noise=None, noise_step=None)
    done = run(profile, lambda rng, time: source(rng, time) | 1, 3, method="sha256")
    assert "Bit 0 of the samples is stuck" in done.alarm.message and not done.output


@pytest.mark.parametrize("place", range(30_000, 34_096, 1100))
@pytest.mark.slow
def test_one_spike_does_not_make_the_noise_seem_to_fade(place):
    def spiked(rng, time):
        values = STEADY["hum over noise of 1"](rng, time)
        values[2 * WINDOW + place] = 1023
        return values

    assert not run(calibrated(STEADY["hum over noise of 1"]).profile, spiked, 4).alarm
