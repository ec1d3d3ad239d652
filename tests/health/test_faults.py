"""What the health tests promise, through the whole pipeline."""

import re

import numpy as np
import pytest

from bldaemon.extraction.kernels import Automaton
from bldaemon.pipeline import breaks
from bldaemon.samples.raw import Gap
from tests.health.feeding import WINDOW, as_samples, bare, correlated, echoed, pipeline, until_alarm
from tests.support import biased_bits
from tests.uniformity import assert_uniform

LENGTH = 3 * WINDOW
FAULTS = {
    "stuck at 0": (lambda past, p: np.zeros(LENGTH, np.uint8), "stuck"),
    "stuck at 1": (lambda past, p: np.ones(LENGTH, np.uint8), "stuck"),
    "alternating": (lambda past, p: np.arange(LENGTH) % 2, "repeats|depend|changed"),
    "period 37": (lambda past, p: np.resize(past[:37], LENGTH), "repeats|stuck|depend"),
    "period 4099": (lambda past, p: np.resize(past[-4099:], LENGTH), "repeats"),
    "replay from the start": (lambda past, p: past[:LENGTH], "repeats"),
    "replay from the middle": (lambda past, p: past[70_001 : 70_001 + LENGTH], "repeats"),
    "correlated +0.1": (lambda past, p: correlated(LENGTH, p, 0.1), "depend"),
    "correlated -0.1": (lambda past, p: correlated(LENGTH, p, max(-0.1, -p / (1 - p))), "depend"),
    "echo at lag 1001": (lambda past, p: echoed(biased_bits(LENGTH, p, 7), 1001, 0.25), "depend"),
    "frames sent twice": (
        lambda past, p: biased_bits(LENGTH // 2, p, 7).reshape(-1, 48).repeat(2, axis=0).ravel(),
        "depend",
    ),
    "heavily biased": (
        lambda past, p: biased_bits(LENGTH, 0.95 if p < 0.8 else 0.995, 5),
        "changed|too common|stuck|sudden change of bias",
    ),
}


@pytest.mark.parametrize("bias", [0.02, 0.5, 0.7, 0.9])
@pytest.mark.parametrize("fault", FAULTS)
def test_no_bit_made_after_a_fault_leaks(fault, bias):
    if (fault, bias) == ("correlated -0.1", 0.02):
        bias = 0.1  # no source with P(1) = 0.02 is correlated below -0.0204
    make, words = FAULTS[fault]
    for offset in (0, 1, 4321, WINDOW // 2, WINDOW - 3000, WINDOW - 40, WINDOW - 1):
        past = biased_bits(4 * WINDOW + offset, bias, seed=offset)
        output, alarm = until_alarm(pipeline(), np.concatenate([past, make(past, bias)]))
        assert alarm is not None and re.search(words, alarm.message)
        assert output and bare(past).startswith(output)


@pytest.mark.parametrize("fault", ["stuck", "stuck bit", "replay", "correlated", "shifted"])
def test_no_wide_sample_after_a_fault_is_used(fault):
    rng = np.random.default_rng(3)
    noise = rng.normal(size=8 * WINDOW)
    onset = 4 * WINDOW + 50_000
    if fault == "correlated":
        noise[onset:] = (noise[onset:] + 0.101 * noise[onset - 1 : -1]) / np.hypot(1, 0.101)
    values = (128 + 25 * noise).clip(0, 255).astype(np.uint8)
    values[onset:] = {
        "stuck": 7,
        "stuck bit": values[onset:] | 2,
        "replay": values[1001 : 1001 + len(values) - onset],
        "correlated": values[onset:],
        "shifted": values[onset:] // 2,
    }[fault]
    line = pipeline(block=4096)
    output, alarm = until_alarm(line, values)
    assert alarm and output and line.accounts.samples_used <= onset


@pytest.mark.parametrize("rho", [0.02, -0.02])
@pytest.mark.parametrize("bias", [0.5, 0.9])
def test_a_faint_correlation_is_caught(bias, rho):
    values = np.concatenate([biased_bits(3 * WINDOW, bias), correlated(2**22, bias, rho)])
    _, alarm = until_alarm(pipeline(), values)
    assert alarm.test == "autocorrelation" and "at lag 1" in alarm.message


def test_a_faint_fault_must_pass_the_span_that_caught_it():
    line = pipeline()
    steps = [line.feed(as_samples(piece)) for piece in np.split(correlated(2**23, 0.5, 0.02), 128)]
    first = next(i for i, step in enumerate(steps) if step.alarm)
    assert any(step.output for step in steps[:first])
    assert not any(step.output for step in steps[first + 1 :])


@pytest.mark.parametrize("bias", [0.02, 0.1, 0.5, 0.7, 0.9])
@pytest.mark.parametrize("window", [None, 2**14])
def test_a_healthy_source_raises_no_alarm(bias, window):
    values = biased_bits(2**24 + 2 * WINDOW, bias)
    output, alarm = until_alarm(pipeline(window), values, chunk=2**21)
    assert alarm is None
    assert_uniform(output)


def test_the_smallest_window_works_and_still_catches_gross_faults():
    past = biased_bits(200_000, 0.5)
    output, alarm = until_alarm(pipeline(1024), np.concatenate([past, np.arange(3000) % 2]), 777)
    assert alarm and len(bare(past)) - 100 < len(output) and bare(past).startswith(output)


def test_a_periodic_bias_with_no_short_correlation_fails_start_up():
    rng = np.random.default_rng(1)
    values = rng.random(4 * WINDOW) < np.resize(rng.uniform(0.4, 0.6, 301), 4 * WINDOW)
    output, alarm = until_alarm(pipeline(), values)
    assert not output and "period of 301" in alarm.message and "at start-up" in alarm.message


def test_a_far_echo_fails_start_up():
    values = echoed(biased_bits(4 * WINDOW, 0.5), 700, 0.05)
    output, alarm = until_alarm(pipeline(), values)
    assert not output and "at lag 700" in alarm.message


def test_the_output_test_sees_what_the_others_miss(monkeypatch):
    """The samples are sound, and the extractor makes each byte's last bit copy its first."""
    line, run = pipeline(), Automaton.run
    monkeypatch.setattr(
        Automaton, "run", lambda *call: bytes(x & 0xFE | x >> 7 for x in run(*call))
    )
    output, alarm = until_alarm(line, biased_bits(4 * WINDOW))
    assert not output and alarm.test == "output"


def test_an_alarm_says_what_was_expected_what_was_seen_and_what_to_do():
    _, alarm = until_alarm(pipeline(), correlated(3 * WINDOW, 0.5, 0.68))
    assert alarm.message.startswith("The samples depend on each other")
    for words in (
        "Expected a correlation",
        "saw correlation +0.6",
        "E(T) dependence",
        "calibrate",
    ):
        assert words in alarm.message


def test_both_walk_tests_catch_their_faults():
    past = biased_bits(3 * WINDOW, 0.7)
    _, drifted = until_alarm(pipeline(), np.concatenate([past, biased_bits(WINDOW, 0.9, 2)]))
    assert "E(T) drift" in drifted.message and "E(T) dependence" not in drifted.message
    _, alternating = until_alarm(pipeline(), np.arange(2 * WINDOW) % 2)
    assert "E(T) dependence (mean T 2.000)" in alternating.message
    assert "Repetition" not in alternating.message and "Proportion" not in alternating.message


def test_after_an_alarm_the_source_passes_start_up_again_against_its_old_baseline():
    line = pipeline()
    assert line.feed(as_samples(biased_bits(3 * WINDOW, 0.7))).output
    for seed in (2, 3):
        step = line.feed(as_samples(biased_bits(3 * WINDOW, 0.9, seed)))
        assert step.alarm and not step.output and not line.healthy
    fresh = biased_bits(2 * WINDOW, 0.7, 4)
    assert not line.feed(as_samples(fresh[:-1])).output
    assert line.feed(as_samples(fresh[-1:])).output == bare(fresh[:WINDOW])
    line.interrupt(breaks.RESET)
    assert line.feed(as_samples(biased_bits(3 * WINDOW, 0.9, 5))).output


def test_a_device_that_starts_over_after_a_reconnection_is_caught():
    line, values = pipeline(), as_samples(biased_bits(3 * WINDOW))
    assert line.feed(values).output
    line.interrupt(breaks.REOPENING)
    step = line.feed(values)
    assert step.alarm.test == "repeat" and not step.output


def test_no_walk_crosses_a_gap_and_no_window_is_lost_to_one():
    values, line = biased_bits(4 * WINDOW), pipeline(width=1)
    unchecked = pipeline(checked=False, width=1)
    output = expected = b""
    for index, piece in enumerate(np.split(values, [1001, 70_000, 3 * WINDOW])):
        output += line.feed(as_samples(piece)).output + line.feed(Gap.ALIGNED).output
        if index < 3:
            expected += unchecked.feed(as_samples(piece)).output
            unchecked.feed(Gap.ALIGNED)
    assert output == expected != bare(values[: 3 * WINDOW])


def test_a_sample_out_of_range_is_an_alarm():
    values = np.concatenate([biased_bits(3 * WINDOW), np.full(10, 255, np.uint8)])
    output, alarm = until_alarm(pipeline(), values)
    assert alarm.test == "range" and output == bare(values[: 2 * WINDOW])


def test_a_source_too_weak_for_the_window_is_told_so():
    values = biased_bits(2**22, 0.001)
    output, alarm = until_alarm(pipeline(), values)
    assert not output and "larger --window" in alarm.message
    output, alarm = until_alarm(pipeline(2**20), values)
    assert output and alarm is None


def test_figures_follow_the_source():
    line = pipeline()
    line.feed(as_samples(biased_bits(WINDOW // 2)))
    assert line.figures().startup_progress == 0.25 and line.figures().bias is None
    line.feed(as_samples(biased_bits(2**21, seed=2)))
    figures = line.figures()
    assert line.healthy and figures.bias == pytest.approx(0.7, abs=0.003)
    assert figures.expected_draws == pytest.approx(4.186, abs=0.03)
    assert figures.mean_draws == pytest.approx(4.186, abs=0.04)
    assert figures.credit is None
