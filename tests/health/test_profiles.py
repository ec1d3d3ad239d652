"""What the health tests promise to a source that has a profile, and across pauses."""

import functools

import numpy as np
import pytest

import bldaemon
from bldaemon.common.choices import Choices
from bldaemon.pipeline import breaks
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from tests.calibration.cases import COUNT, MODELLED, UNMODELLED, coins, gaussian
from tests.health.feeding import WINDOW, as_samples, correlated, echoed, pipeline, until_alarm

TIME = np.arange(COUNT)
SOURCES = {
    "ADC": lambda rng: gaussian(rng.normal(size=COUNT), 10),
    "framed": lambda rng: coins(rng, np.where(TIME % 512 < 4, 0.9, 0.5)),
    "chain": MODELLED["order 3"][0],
    "phases": MODELLED["two clock phases"][0],
    "unmodelled bits": UNMODELLED["mains hum"],
    "unmodelled ADC": UNMODELLED["bursts of noise"],
}


@functools.cache
def profile_of(name):
    return bldaemon.calibrate(SOURCES[name](np.random.default_rng(1))).profile


def under_profile(name):
    return Processor(Plan.of(Choices(margin=False), None, profile_of(name)))


@pytest.mark.parametrize(
    ("name", "fault", "test"),
    [
        ("ADC", lambda x: x & 0xFFE | TIME.astype(np.uint16) & 1, "context"),
        ("ADC", lambda x: x & 0xFFD | 2 * correlated(COUNT, 0.5, 0.25), "context"),
        ("framed", lambda x: echoed(x, 1, 0.3), "context"),
        ("chain", lambda x: echoed(x, 777, 0.3), "context"),
        ("unmodelled bits", lambda x: correlated(COUNT, 0.5, -0.6), "guessing"),
        ("unmodelled bits", lambda x: echoed(x, 300, 0.6), "guessing"),
        ("unmodelled ADC", lambda x: x[: COUNT // 2].repeat(2), "guessing"),
    ],
)
@pytest.mark.slow
def test_a_gross_fault_that_keeps_the_histogram_leaks_nothing(name, fault, test):
    rng, line = np.random.default_rng(2), under_profile(name)
    sound = SOURCES[name](rng)[: 512 * 700]
    output, alarm = until_alarm(line, np.concatenate([sound, fault(SOURCES[name](rng))]))
    assert output and alarm and line.accounts.samples_used <= len(sound)
    assert alarm.test == test or {"context": "longer", "guessing": "predict"}[test] in alarm.message


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_a_sound_source_raises_no_alarm_when_it_resumes_at_any_phase(name):
    rng, line = np.random.default_rng(3), under_profile(name)
    for lost in (0, 1, 2, 77):
        step = line.feed(as_samples(SOURCES[name](rng)[lost:]))
        assert step.output and not step.alarm
        line.interrupt(breaks.PAUSE)


@pytest.mark.parametrize("kind", [breaks.PAUSE, breaks.SILENCE, breaks.REOPENING])
def test_breaks_do_not_hide_a_faint_fault(kind):
    line, alarms = pipeline(), []
    for run in np.split(correlated(48 * WINDOW, 0.5, 0.015), 12):
        alarms.append(line.feed(as_samples(run)).alarm)
        line.interrupt(kind)
    assert not alarms[0] and any(alarms)


def test_hum_is_credited_by_its_noise_and_not_by_its_swing():
    rng = np.random.default_rng(1)
    clean = 512 + 400 * np.sin(TIME / 1.355)
    values = np.rint(clean + rng.normal(0, 0.5, COUNT)).astype(np.uint16)
    truth = -np.log2(np.mean(values == np.rint(clean)))
    assert bldaemon.calibrate(values[: 2**17]).profile.min_entropy < truth


def test_a_thin_tail_gets_a_spare_bit():
    rng = np.random.default_rng(4)
    values = np.minimum(rng.poisson(0.7, 2 * COUNT), 7).astype(np.uint8)
    result = bldaemon.calibrate(values[:COUNT])
    values[-200_000] = 8
    assert (result.width, result.profile.width) == (3, 4)
    assert bldaemon.extract(values, profile=result.profile)
