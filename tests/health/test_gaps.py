"""Damaged lines hide no fault and raise no credit, and a good source on such a line serves."""

import functools
import re
from itertools import chain

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import signal

import bldaemon
from bldaemon.common.choices import Choices
from bldaemon.documents.profile import load_profile
from bldaemon.health.baseline import History
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.pipeline.stages import Pipeline
from bldaemon.samples.batches import LOST, Batch
from bldaemon.samples.model import Layout
from bldaemon.samples.raw import Gap, Samples
from tests import moving
from tests.health.feeding import (
    WINDOW,
    as_lines,
    as_samples,
    correlated,
    echoed,
    over_lines,
    until_alarm,
)
from tests.health.test_faults import FAULTS
from tests.health.test_moves import RELEASED, calibrated
from tests.moving import STEADY, adc, bits, change, hum, record
from tests.support import biased_bits
from tests.uniformity import assert_uniform

# The other tests of this package have the same cases with no damage.
every_damage = pytest.mark.parametrize("damaged", [0.01, 0.04])
SMALL = 2**14  # a window, for speed
ONSET = 3 * WINDOW + 23_456


def crowded_hum(time):
    return sum(150 / k * np.sin(2 * np.pi * k * time / 41.713 + k * k) for k in range(1, 13))


def buzz(time):
    return sum(100 / k * np.sin(2 * np.pi * k * time / 151.37 + k * k) for k in range(1, 41))


def edges(time):
    return 150 * np.sign(np.sin(time / 30.617)) + 100 * np.sin(time / 17.3)


def low_passed(rng, time):
    sections = signal.butter(4, 0.25, output="sos")
    return np.rint(2048 + signal.sosfilt(sections, rng.normal(0, 99, len(time)))).astype(np.uint16)


def oscillating(rng, time):
    return (time % 2 ^ (rng.random(len(time)) < 0.05)).astype(np.uint8)


@functools.cache
def fading(noise, level, to, only_odd=False):
    def gain(time):
        return np.where((time > ONSET) & (time % 2 >= only_odd), to, 1)

    return adc(noise, level=level, gain=gain, width=11)


def after_onset(source, fault):
    def faulty(rng, time):
        values = source(rng, time)
        return np.where(time < ONSET, values, fault(values.copy())).astype(values.dtype)

    return faulty


@every_damage
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_no_bit_made_after_a_fault_leaks(fault, damaged):
    (make, words), past = FAULTS[fault], biased_bits(4 * WINDOW + 4321, 0.7, seed=3)
    done = over_lines(np.concatenate([past, make(past, 0.7)]), damaged)
    assert re.search(f"{words}|repeats|guess", done.alarm.message) and 0 < done.used <= len(past)


WHITE, COLOURED, RING = STEADY["white ADC"], STEADY["AR(0.9) ADC"], STEADY["one ring"]
SWINGING, THREE, TWELVE = moving.swinging(0.5, 0.05, 199.1713), hum(3), hum(12)
# name: (what is calibrated, what then runs)
PROFILED_FAULTS = {
    "white noise halves": (WHITE, adc(gain=change(1, 0.5, ONSET))),
    "coloured noise halves": (COLOURED, adc(memory=0.9, gain=change(1, 0.5, ONSET))),
    "noise halves under slow hum": (fading(1, TWELVE, 1), fading(1, TWELVE, 0.5)),
    "weak noise halves under hum": (fading(0.3, TWELVE, 1), fading(0.3, TWELVE, 0.5)),
    "noise dies under crowded hum": (fading(3, crowded_hum, 1), fading(3, crowded_hum, 0.1)),
    "noise dies under 40 tones": (fading(3, buzz, 1), fading(3, buzz, 0.1)),
    "noise fades between edges": (fading(0.5, edges, 1), fading(0.5, edges, 0.4)),
    "one of two channels fades": (fading(20, THREE, 1), fading(20, THREE, 0.3, True)),
    "a stuck bit": (WHITE, after_onset(WHITE, lambda x: x | 2)),
    "a latched bit": (WHITE, after_onset(WHITE, lambda x: x & 0xFFE | np.arange(len(x)) & 1)),
    "a replay": (WHITE, after_onset(WHITE, lambda x: np.roll(x, 100_001))),
    "a far echo behind a chain": (RING, after_onset(RING, lambda x: echoed(x, 777, 0.3))),
    "bits oscillate": (SWINGING, after_onset(SWINGING, lambda x: record(oscillating, len(x)))),
    "bits echo": (SWINGING, after_onset(SWINGING, lambda x: echoed(x, 300, 0.6))),
    "bits lose half": (STEADY["fair bits"], bits(change(0.5, 0.71, ONSET))),
}


@pytest.mark.parametrize("damaged", [0, 0.01, 0.04])
@pytest.mark.parametrize("fault", PROFILED_FAULTS)
@pytest.mark.slow
def test_a_fault_under_a_profile_leaks_nothing(fault, damaged):
    sound, faulty = PROFILED_FAULTS[fault]
    values = record(faulty, 6 * WINDOW, seed=2)
    done = over_lines(values, damaged, calibrated(sound).profile, margin=False)
    assert done.alarm and 0 < done.used <= ONSET


@every_damage
@pytest.mark.slow
def test_faint_faults_are_caught(damaged):
    rng = np.random.default_rng(1)
    periodic = rng.random(3 * WINDOW) < np.resize(rng.uniform(0.4, 0.6, 301), 3 * WINDOW)
    assert "period of 301" in over_lines(periodic, damaged).alarm.message
    far = echoed(biased_bits(3 * WINDOW, 0.5), 700, 0.05)
    assert "at lag 700" in over_lines(far, damaged).alarm.message
    faint = correlated(18 * WINDOW, 0.5, 0.02)
    assert "at lag 1" in over_lines(faint, damaged).alarm.message


@pytest.mark.slow
def test_a_faint_fault_inside_a_chains_contexts_is_caught():
    """Its bias swings too fast to be a move, and too little for a test of one short segment."""
    profile = calibrated(moving.sticky(lambda time: 0.3)).profile
    values = record(moving.sticky(lambda time: 0.3 + 0.2 * np.sin(time / 900)), 18 * WINDOW)
    assert over_lines(values, 0.04, profile).alarm.test == "autocorrelation"


@every_damage
@pytest.mark.parametrize("name", STEADY)
@pytest.mark.slow
def test_a_steady_source_still_serves(name, damaged):
    done = over_lines(
        record(STEADY[name], 4 * WINDOW, 2), damaged, calibrated(STEADY[name]).profile
    )
    assert not done.alarm and done.used > 2.9 * WINDOW and {*done.line.notices} <= {"credit"}
    assert_uniform(done.output)


@every_damage
@pytest.mark.parametrize(
    ("sound", "moved", "notice"),
    [
        (STEADY["fair bits"], bits(change(0.5, 0.6, ONSET)), "bias"),
        (WHITE, adc(level=change(0, -150, ONSET)), "level"),
        (COLOURED, adc(memory=0.9, gain=change(1, 0.85, ONSET)), "gain"),
        (COLOURED, adc(memory=0.9, gain=change(1, 2, ONSET)), "gain"),
    ],
)
@pytest.mark.slow
def test_a_move_is_still_a_notice(sound, moved, notice, damaged):
    done = over_lines(record(moved, 7 * WINDOW, 2), damaged, calibrated(sound).profile)
    assert not done.alarm and notice in done.line.accounts.notices and done.used > 4 * WINDOW


@pytest.mark.parametrize("name", ["wide-low-bits", "wide-unmodelled"])
@pytest.mark.slow
def test_a_released_profile_serves_on_a_damaged_line_and_sees_a_fade(name):
    profile = load_profile(RELEASED / f"profile-{name}.yaml")
    source = adc(20 / np.sqrt(0.19), 0.9, gain=change(1, 0.5, ONSET), width=10)
    done = over_lines(record(source, 5 * WINDOW), 0.04, profile, margin=False)
    assert done.alarm.test == "noise" and 0 < done.used <= ONSET


@every_damage
@pytest.mark.parametrize(
    "source",
    [
        fading(0.3, crowded_hum, 1),
        fading(0.3, buzz, 1),
        fading(1, TWELVE, 1),
        STEADY["AR(0.999) ADC"],
        RING,
        oscillating,
        moving.sticky(lambda time: 0.8),
        lambda rng, time: echoed(moving.steady(0.5)(rng, time), 300, 0.6),
    ],
    ids=["crowded hum", "buzz", "slow hum", "slow noise", "ring", "oscillating", "sticky", "echo"],
)
@pytest.mark.slow
def test_calibration_credits_a_damaged_capture_with_no_more(source, damaged):
    values = record(source, 2**17)
    whole = bldaemon.calibrate(values).credit
    credit = bldaemon.calibrate(as_lines(values, damaged), format="decimal").credit
    assert 0.4 * whole < credit <= 1.03 * whole  # Another sample of the source differs by so much.


def test_noise_that_dies_under_hum_is_an_alarm_on_a_damaged_line():
    profile = calibrated(fading(3, crowded_hum, 1), 2**16).profile
    faded = record(adc(0.3, level=crowded_hum, width=11), 3 * SMALL)
    done = over_lines(faded, 0.01, profile)
    assert done.alarm.test == "noise" and not done.output


def vanishing(source, share):
    """Its samples are lost with nothing to mark the place."""
    return lambda rng, time: source(rng, time)[rng.random(len(time)) >= share]


@pytest.mark.parametrize("share", [0.003, 0.01])
@pytest.mark.parametrize("level", [THREE, TWELVE, crowded_hum], ids=["three", "slow", "crowded"])
@pytest.mark.slow
def test_the_jumps_of_vanished_lines_pass_for_no_noise(level, share):
    profile = calibrated(fading(3, level, 1)).profile
    good, dying = (vanishing(fading(3, level, to), share) for to in (1, 0.1))
    done = over_lines(record(good, 6 * WINDOW, 2), 0, profile, fallback=True)
    assert not done.alarm and done.used > 4 * WINDOW
    done = over_lines(record(dying, 6 * WINDOW, 2), 0, profile, fallback=True, margin=False)
    assert done.alarm.test == "noise" and 0 < done.used <= ONSET


@pytest.mark.slow
def test_jumps_so_close_that_few_rows_lie_between_them_stop_no_steady_source():
    def tones(time):
        return sum(300 / k**0.7 * np.sin(0.08231 * k * time + k * k) for k in range(1, 7))

    source = vanishing(adc(0.6, level=tones, width=12), 0.018)
    profile = bldaemon.calibrate(record(source, 2**18)).profile
    assert not over_lines(record(source, 2**22, 9), 0, profile, fallback=True).alarm


@pytest.mark.slow
def test_a_small_window_sees_the_noise_through_its_gaps():
    profile = calibrated(fading(3, crowded_hum, 1), 2**16).profile
    for onset in (0, 20_000):
        source = adc(3, level=crowded_hum, gain=change(1, 0.1, onset - 1), width=11)
        done = over_lines(record(source, 30_000), 0.04, profile, window=1024, method="sha256")
        assert done.alarm.test == "noise" and onset / 2 <= done.used <= onset


@pytest.mark.slow
def test_noise_that_gaps_would_hide_earns_nothing_between_them():
    def source(rng, time):
        return (low_passed(rng, time) + 3 * buzz(time)).astype(np.uint16)

    profile, values = calibrated(source, 2**17).profile, record(source, 4 * SMALL, 2)
    done = over_lines(values, 0.01, profile)
    assert not done.output and "hides its noise" in done.line.notices["unjudged"]
    assert over_lines(values, 0, profile).output


@pytest.mark.parametrize("damaged", [0.001, 0.04])
@pytest.mark.slow
def test_coloured_noise_serves_under_a_profile_that_knows_no_colour(damaged):
    profile = replace(calibrated(low_passed, 2**17).profile, version=2, noise_colour=None)
    done = over_lines(record(low_passed, 6 * SMALL, 2), damaged, profile)
    assert not done.alarm and done.output


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_end_of_a_window_with_gaps_is_tested_too(seed):
    line, values = (
        Pipeline(Plan.of(Choices(width=1)), History()),
        biased_bits(3 * WINDOW, 0.5, seed),
    )
    values[2 * WINDOW - 2900 : 2 * WINDOW] = correlated(2900, 0.5, -0.96, seed)
    events = [each for run in values.reshape(-1, 24) for each in (as_samples(run), Gap.UNALIGNED)]
    assert line.feed(events).alarm.test == "autocorrelation"


@pytest.mark.slow
def test_one_of_two_channels_on_a_line_may_not_fade_alone():
    profile = calibrated(fading(20, THREE, 1)).profile
    pairs = record(fading(20, THREE, 0.45, True), 5 * WINDOW, 2).reshape(-1, 2)
    rng = np.random.default_rng(1)
    text = "".join(f"{a} {b}{'~' * (rng.random() < 0.02)}\n" for a, b in pairs.tolist())
    choices = Choices(format="decimal", margin=False)  # which would hold back all that passed
    step = Processor(Plan.of(choices, None, profile)).feed(text.encode())
    assert step.alarm.test == "noise" and 0 < step.samples <= ONSET


@pytest.mark.parametrize("source", [SWINGING, STEADY["fair bits"], WHITE])
def test_windows_that_cannot_be_judged_earn_nothing_and_say_why(source):
    profile = calibrated(source, 2**14).profile
    line, values = Processor(Plan.of(Choices(), None, profile)), record(source, 8 * 2048, 2)
    for piece in values[: 4 * 2048].reshape(-1, 8):
        steps = line.feed(as_samples(piece)), line.feed(Gap.ALIGNED)
        assert not any(step.output or step.alarm for step in steps)
    assert not line.healthy and "lost so often" in line.notices["unjudged"]
    assert line.feed(as_samples(values[4 * 2048 :])).output and "unjudged" not in line.notices


@pytest.mark.slow
def test_a_periodic_source_that_keeps_losing_its_phase_needs_the_fallback_and_says_so():
    source = bits(lambda time: 0.3 + 0.4 * (time % 2))
    profile, values = calibrated(source).profile, record(source, 4 * WINDOW, 2)
    refused = over_lines(values, 0.01, profile)
    assert not refused.output and "--fallback" in refused.line.notices["unjudged"]
    served = over_lines(values, 0.01, profile, fallback=True)
    assert not served.alarm and served.claims == ["conditioned"] and served.used > 2 * WINDOW


@pytest.mark.parametrize("layout", [Layout(1, 2, 3), Layout(3, 5, 1), Layout(4, 2)])
def test_pooled_contexts_are_those_of_the_segments(layout):
    values = np.random.default_rng(1).integers(1 << layout.width, size=500).astype(np.uint16)
    data = Batch.of(Samples.from_values(values), layout.width).data
    batch = Batch(data, 500, layout.width, (7, 9, 9, 100, 333), since_gap=3)

    def streams(bits, spans):
        unpacked = np.unpackbits(bits, bitorder="little")
        return [unpacked[start : start + count].tolist() for start, count in spans.tolist()]

    parts = [streams(*layout.split(batch, segment)) for segment in batch.segments()]
    assert streams(*layout.pooled(batch)) == [[*chain(*each)] for each in zip(*parts, strict=True)]


def test_each_damaged_line_keeps_its_place():
    batch = Batch(np.arange(5, dtype=np.uint16), 5, 3, (2, 2, 4))
    assert batch.spaced().tolist() == [0, 1, LOST, LOST, 2, 3, LOST, 4]
    filled = batch.filled()
    assert not filled.gaps and filled.samples.values()[[0, 1, 4]].tolist() == [0, 1, 2]


def with_other_lines(values, share, other, seed=3):
    """This share of the lines gives way to another kind."""
    bad = np.random.default_rng(seed).random(len(values)) < share
    pairs = zip(values.tolist(), bad.tolist(), strict=True)
    return "".join(f"{other}\n" if lost else f"{value:04}\n" for value, lost in pairs).encode()


@pytest.mark.slow
@every_damage
@pytest.mark.parametrize("other", ["ERR", "", "\0\0\0\0"])
def test_a_message_in_place_of_a_sample_hides_no_fade_and_raises_no_credit(other, damaged):
    good, faded = (record(adc(each, level=crowded_hum, width=11), 2**16) for each in (3, 0.3))
    profile = bldaemon.calibrate(as_lines(good)).profile
    assert bldaemon.extract(with_other_lines(good, damaged, other), profile=profile)
    with pytest.raises(bldaemon.HealthError, match="faded"):
        bldaemon.extract(with_other_lines(faded, damaged, other), profile=profile)
    credit = bldaemon.calibrate(with_other_lines(faded, damaged, other)).credit
    assert 0 < credit <= 1.03 * bldaemon.calibrate(faded).credit


def test_messages_are_no_gaps_where_they_are_a_habit_or_there_is_no_signal():
    white, humming = (record(each, 2**13) for each in (WHITE, adc(3, level=crowded_hum, width=11)))
    assert not bldaemon.calibrate(with_other_lines(white, 0.01, "tick")).gaps
    assert not bldaemon.calibrate(as_lines(humming).replace(b"\n", b"\n\n")).gaps
    profile = bldaemon.calibrate(as_lines(humming)).profile
    assert profile.lines.strict
    assert bldaemon.extract(as_lines(humming).replace(b"\n", b"\n\n"), profile=profile)


@pytest.mark.slow
@pytest.mark.parametrize("every", range(14, 24))
def test_a_regular_status_line_stops_no_good_board(every):
    values = record(adc(4, level=THREE, width=11), 2**15)
    rows = (as_lines(values[at : at + every]) for at in range(0, len(values), every))
    assert bldaemon.calibrate(b"status: ok\n".join(rows)).credit > 1


@pytest.mark.slow
@every_damage
@pytest.mark.parametrize(
    ("level", "fade"), [(crowded_hum, 0.1), (buzz, 0.1), (np.zeros_like, 0.45)]
)
def test_a_burst_of_damage_hides_no_fade_inside_it(level, fade, damaged):
    time = np.arange(4 * WINDOW)
    burst = abs(time - 2.3 * WINDOW) < 7000
    profile = calibrated(fading(3, level, 1), 2**16).profile

    def extracted(gain):
        source = adc(3, level=level, gain=lambda _: np.where(burst, gain, 1), width=11)
        text = with_other_lines(record(source, len(time), 2), damaged * burst, "0~")
        return bldaemon.extract(text, format="decimal", profile=profile, window=WINDOW)

    assert extracted(1)
    with pytest.raises(bldaemon.HealthError, match="faded"):
        extracted(fade)


@pytest.mark.slow
@every_damage
def test_words_beyond_the_width_hide_no_fade_from_the_fallback(damaged):
    values = record(fading(3, crowded_hum, 0.1), 6 * WINDOW, 2)
    values[np.random.default_rng(1).random(len(values)) < damaged] |= 0x8000
    profile = calibrated(fading(3, crowded_hum, 1), 2**17).profile
    line = Processor(Plan.of(Choices(fallback=True, margin=False), None, profile))
    assert until_alarm(line, values)[1].test == "noise"
    assert 0 < line.accounts.samples_used <= ONSET


@pytest.mark.parametrize("start", [9000, 30_000, 47_000])
def test_the_guessers_try_all_of_a_window(start):
    values = record(SWINGING, 4 * WINDOW, 2)
    values[2 * WINDOW + start :][:13_000] = record(oscillating, 13_000)
    done = over_lines(values, 0, calibrated(SWINGING, 2**17).profile, WINDOW)
    assert done.alarm.test == "guessing" and done.used <= 2 * WINDOW


@pytest.mark.slow
@every_damage
def test_lines_that_hold_whole_periods_keep_their_phase(damaged):
    def text(seed, share):
        rng = np.random.default_rng(seed)
        pairs = rng.normal((300, 700), (3, 5), (WINDOW, 2)).round().astype(int).tolist()
        return "".join(f"{a},{b}{'~' * (rng.random() < share)}\n" for a, b in pairs).encode()

    profile = bldaemon.calibrate(text(1, 0)).profile
    assert (profile.period, profile.method) == (2, "recycle")
    assert_uniform(bldaemon.extract(text(2, damaged), profile=profile))
