"""How much one read brings must not hide a fault, nor change what an owner is told of it."""

import contextlib
from itertools import groupby

import numpy as np
import pytest

import bldaemon
from bldaemon.common.choices import Choices
from bldaemon.extraction.kernels import Automaton
from bldaemon.health.alarm import Finding
from bldaemon.health.limits import Limits
from bldaemon.health.output import OutputTest
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from tests.health.feeding import WINDOW, as_lines, as_samples, correlated, pipeline, until_alarm
from tests.moving import bits, record
from tests.support import biased_bits


def uneven(count, share, seed):
    """Bytes that are uniform, but for this share whose last bit copies the first."""
    rng = np.random.default_rng(seed)
    octets = rng.integers(256, size=count, dtype=np.uint8)
    return np.where(rng.random(count) < share, octets & 0xFE | octets >> 7, octets).tobytes()


def first_finding(output, size):
    test = OutputTest(Limits(), 1)
    findings = (test.check(output[at : at + size]) for at in range(0, len(output), size))
    return next(filter(None, findings), None)


@pytest.mark.parametrize("size", [100, 2000, 8191, 2**16, 10**6])
@pytest.mark.parametrize("onset", [20 * 2**16, 20 * 2**16 + 40_000, 2**21 - 30_000])
def test_a_burst_of_uneven_output_is_caught_however_the_bytes_come(size, onset):
    """It is too faint for a few kilobytes to show, and too short for the longest span."""
    good, more = uneven(onset, 0, 1), uneven(2**17, 0, 2)
    assert first_finding(good + uneven(2**16, 0.06, 3) + more, size)
    assert not first_finding(good + more, size)


@pytest.fixture
def spoil(monkeypatch):
    """The samples stay sound, and the automaton sets the last bit of this share of its bytes."""
    run, rng = Automaton.run, np.random.default_rng(4)

    def spoiled(share, *call):
        octets = np.frombuffer(run(*call), np.uint8)
        return (octets | (rng.random(len(octets)) < share)).tobytes()

    return lambda share: monkeypatch.setattr(Automaton, "run", lambda *call: spoiled(share, *call))


def test_an_output_alarm_is_not_put_down_to_start_up_if_later_samples_fail_too(spoil):
    line = pipeline()
    spoil(1)
    values = np.concatenate([biased_bits(8 * WINDOW), np.zeros(WINDOW, np.uint8)])
    alarm = until_alarm(line, values, len(values))[1]
    assert alarm.test == "output" and "start-up" not in alarm.message


@pytest.mark.parametrize("margin", [False, True])
def test_a_faint_failure_of_the_output_test_conditions_the_rest_of_its_read(spoil, margin):
    line = pipeline(fallback=True, margin=margin, method="automaton")
    spoil(0.025)
    values = biased_bits(128 * WINDOW, 0.5)
    values[100 * WINDOW : 101 * WINDOW] = correlated(WINDOW, 0.5, 0.06)  # a brief doubt of its own
    step = line.feed(as_samples(values))
    claims = [claim for claim, _ in groupby(claim for claim, _ in step.claims)]
    assert not step.alarm and claims == ["exact", "conditioned"]
    assert "not uniform" in step.notices["fallback"]


@pytest.mark.parametrize("dead", [0, 2 * WINDOW])
def test_it_is_told_even_if_no_sample_is_left_to_condition(monkeypatch, dead):
    faint = Finding("output", "It is uneven", "less", "more", symptom=True)
    findings = iter([None, faint])
    monkeypatch.setattr(OutputTest, "check", lambda *_: next(findings, None))
    values = np.concatenate([biased_bits(9 * WINDOW), np.zeros(dead, np.uint8)])
    with (
        pytest.warns(bldaemon.HealthWarning, match="uneven") as caught,
        pytest.raises(bldaemon.HealthError) if dead else contextlib.nullcontext(),
    ):
        bldaemon.extract(values, fallback=True, margin=False)
    assert not any("by claim" in str(each.message) for each in caught)


def test_a_periodic_source_with_damaged_lines_gives_the_same_bytes_however_it_is_read():
    source = bits(lambda time: np.where(time % 2, 0.4, 0.65))
    profile = bldaemon.calibrate(as_lines(record(source, 2**17)), format="decimal").profile
    text = as_lines(record(source, 2**19, 6), damaged=3e-5)

    def output(size):
        line = Processor(Plan.of(Choices(fallback=True), None, profile))
        chunks = [*(text[at : at + size] for at in range(0, len(text), size)), None]
        return b"".join(line.feed(chunk).output for chunk in chunks)

    assert output(2**13) == output(2**20) != b""
