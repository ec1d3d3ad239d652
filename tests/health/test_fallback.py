"""A window that fits is exact, one that only holds its entropy is conditioned, and others alarm."""

import hashlib
import re
from itertools import groupby

import numpy as np
import pytest
from msgspec.structs import replace

import bldaemon
from bldaemon.common.choices import Choices, HealthChoices
from bldaemon.extraction.kernels import Automaton
from bldaemon.pipeline import breaks
from bldaemon.pipeline.integer_run import IntegerRun
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import Layout
from tests import moving
from tests.calibration.cases import bit_chain
from tests.health.feeding import WINDOW, as_samples, correlated, echoed, over_lines, until_alarm
from tests.health.test_faults import FAULTS
from tests.health.test_moves import calibrated
from tests.moving import STEADY, adc, bits, change, record
from tests.support import biased_bits
from tests.uniformity import assert_uniform

SMALL = 2**14  # the window of the profiles here
ONSET = 5 * SMALL + 4321
QUIET, FAIR = adc(8, width=10), STEADY["fair bits"]
MISFITS = ("correlated +0.1", "correlated -0.1", "echo at lag 1001")


def with_fallback(source=None, window=None, **choices):
    profile = source and calibrated(source, 2**17).profile
    asked = Choices(fallback=True, health=HealthChoices(window=window), **choices)
    return Processor(Plan.of(asked, None, profile))


def claims_of(line, values):
    """The claim after each window, as its first letter, and the output."""
    window, letters, output = line.plan.limits.window, "", b""
    for piece in values.reshape(-1, window):
        step = line.feed(as_samples(piece))
        assert not step.alarm, step.alarm.message
        assert sum(count for _, count in step.claims) == len(step.output)
        letters, output = letters + line.figures().claim[0], output + step.output
    return letters, output


def runs(letters):
    return "".join(letter for letter, _ in groupby(letters))


@pytest.mark.parametrize(("length", "height"), [(3, 1023), (10, 1023), (10, 0), (60, 1023)])
@pytest.mark.slow
def test_a_click_costs_its_own_window_and_the_one_before(length, height):
    values = record(QUIET, 40 * SMALL, 2)
    for start in range(ONSET, len(values), 6 * SMALL):
        values[start : start + length] = height
    letters, output = claims_of(with_fallback(QUIET), values)
    assert "ccc" not in letters and letters.count("c") <= 12
    assert length < 10 or runs(letters).count("c") == 6
    assert_uniform(output)


@pytest.mark.parametrize("length", [10, 3000])
def test_a_click_beyond_the_range_is_a_gap_and_a_notice(length):
    line, values = with_fallback(QUIET), record(QUIET, 8 * SMALL, 2)
    values[ONSET : ONSET + length] = 40_000
    assert set(claims_of(line, values)[0]) == {"e"} and "range" in line.accounts.notices


@pytest.mark.parametrize("paused", [False, True])
def test_a_click_beyond_the_range_is_no_alarm_in_a_start_up(paused):
    line, values = with_fallback(QUIET), record(QUIET, 8 * SMALL, 2)
    values[4 * SMALL + 100 :][:5] = 40_000
    if paused:
        claims_of(line, values[: 4 * SMALL])
        line.interrupt(breaks.PAUSE)
    claims_of(line, values[4 * SMALL :])
    assert line.healthy


def test_samples_in_the_wrong_range_are_named_at_the_first_start():
    assert with_fallback(QUIET).feed(as_samples(record(adc(), SMALL))).alarm.test == "range"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_long_chain_that_no_guesser_follows_is_credited_with_what_it_holds(seed):
    rng, line = np.random.default_rng(seed), with_fallback(FAIR, WINDOW)
    values = bit_chain(rng, [np.where(rng.random(1024) < 0.5, 0.05, 0.95)])
    output, _ = until_alarm(line, values)
    assert 8 * len(output) <= -np.log2(0.95) * line.accounts.samples_used


@pytest.mark.slow
def test_a_click_does_not_mask_a_faint_misfit_that_ends_with_it():
    values = correlated(32 * WINDOW, 0.5, 0.02)
    values[15 * WINDOW + 5000 :][:4000] = correlated(4000, 0.5, 0.4, 3)
    assert claims_of(with_fallback(FAIR, WINDOW), values)[0][16:] == "c" * 16


def test_a_stretch_of_hum_costs_the_windows_that_it_touches():
    def humming(time):
        return 5 * np.sin(time / 6.04) * (time > ONSET) * (time < ONSET + 4 * SMALL)

    line = with_fallback(QUIET)
    letters, output = claims_of(line, record(adc(8, level=humming, width=10), 36 * SMALL, 2))
    assert runs(letters) == "ece" and 4 <= letters.count("c") <= 6
    assert "conditioned" in line.accounts.notices["fallback"] and "fallback" not in line.notices
    assert_uniform(output)


@pytest.mark.parametrize("dwell", [0.7, 2.3])
@pytest.mark.slow
def test_a_restless_source_is_no_alarm(dwell):
    source = adc(8, level=lambda time: 20 * (time // (dwell * SMALL) % 2), width=10)
    line = with_fallback(QUIET)
    claims_of(line, record(source, 40 * SMALL, 2))
    assert line.accounts.samples_used >= 38 * SMALL


def test_conditioned_bytes_are_digests_of_the_samples_at_the_credit():
    values = record(adc(8, level=lambda time: 3 * np.sin(time / 6.04), width=10), 2 * SMALL, 2)
    line = with_fallback(QUIET)
    letters, output = claims_of(line, values)
    size = int(np.ceil(320 / line.figures().credit))
    rows = values[: SMALL // size * size].astype("<u2").reshape(-1, size)
    assert letters[-1] == "c" and output == b"".join(hashlib.sha256(r).digest() for r in rows)


@pytest.mark.parametrize("rho", [0.2, 0.35, -0.3])
def test_a_digest_holds_its_bits_while_the_model_does_not_fit(rho):
    line = with_fallback(FAIR)
    letters, output = claims_of(line, correlated(6 * SMALL, 0.5, rho))
    held = line.accounts.samples_used * -np.log2((1 + abs(rho)) / 2)
    assert letters[1:] == "ccccc" and 8 * len(output) <= 0.9 * held < 20 * len(output)


@pytest.mark.parametrize("start", [100, 5000, 12_000])
def test_a_weak_burst_inside_a_window_leaks_nothing(start):
    values, burst = record(FAIR, 8 * SMALL, 2), slice(4 * SMALL + start, 4 * SMALL + start + 2500)
    values[burst] = correlated(2500, 0.5, -0.9)
    line = with_fallback(FAIR, margin=False)
    _, alarm = until_alarm(line, values)
    assert alarm and 0 < line.accounts.samples_used <= burst.start


@pytest.mark.parametrize("damaged", [0, 0.04])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_a_gross_fault_still_leaks_nothing_and_a_misfit_is_conditioned(fault, damaged):
    (make, words), past = FAULTS[fault], biased_bits(4 * WINDOW + 40_000, 0.5, seed=4)
    done = over_lines(np.concatenate([past, make(past, 0.5)]), damaged, fallback=True)
    if fault in MISFITS:
        assert not done.alarm and done.claims == ["exact", "conditioned"]
    else:
        assert re.search(f"{words}|repeats|guess", done.alarm.message)
        assert 0 < done.used <= len(past)


@pytest.mark.parametrize(
    "fault",
    [lambda x: x * 0 + 500, lambda x: x // 2 + 256, lambda x: x * 0 + 5000, lambda x: x | 1],
)
def test_wide_samples_that_lose_their_entropy_are_an_alarm(fault):
    values, line = record(QUIET, 8 * SMALL, 2), with_fallback(QUIET, margin=False)
    values[ONSET:] = fault(values[ONSET:])
    _, alarm = until_alarm(line, values)
    assert alarm and 0 < line.accounts.samples_used <= ONSET


@pytest.mark.parametrize(
    ("rho", "method", "windows"),
    [(0.007, "automaton", 300), (0.01, "recycle", 100), (0.02, "automaton", 56)],
)
@pytest.mark.slow
def test_a_faint_correlation_is_conditioned_and_stays_so(rho, method, windows):
    line = with_fallback(FAIR, WINDOW, method=method)
    letters, _ = claims_of(line, correlated(windows * WINDOW, 0.5, rho))
    assert letters[-40:].count("c") >= (40 if rho == 0.02 else 16)


def test_an_echo_that_only_the_survey_sees_never_returns_to_exact():
    letters, _ = claims_of(
        with_fallback(FAIR, WINDOW), echoed(record(FAIR, 12 * WINDOW), 700, 0.05)
    )
    assert runs(letters[1:]) == "c"


def test_output_that_is_grossly_uneven_is_an_alarm(monkeypatch):
    line, run = with_fallback(), Automaton.run
    monkeypatch.setattr(Automaton, "run", lambda *call: bytes(x | 1 for x in run(*call)))
    output, alarm = until_alarm(line, biased_bits(4 * WINDOW))
    assert not output and alarm.test == "output"


def test_the_bytes_do_not_depend_on_chunking():
    values = np.concatenate([biased_bits(ONSET, 0.5), correlated(3 * SMALL, 0.5, 0.1)])
    values = np.concatenate([values, record(bits(change(0.5, 0.6, SMALL + 99)), 8 * SMALL, 3)])
    outputs = {until_alarm(with_fallback(FAIR), values, size) for size in (9999, SMALL, 2**20)}
    assert len(outputs) == 1 and outputs.pop()[1] is None


@pytest.mark.slow
def test_a_chain_that_gaps_leave_no_exact_yield_is_conditioned():
    ring = STEADY["one ring"]
    values, counts = record(ring, 8 * WINDOW, 2), Layout(1, 1, 12).tally
    baseline = dict(enumerate(counts(Batch.of(as_samples(values), 1)).tolist()))
    profile = replace(calibrated(ring).profile, order=12, baseline=baseline)
    assert "less than the margin" in over_lines(values, 0.04, profile).alarm.message
    served = over_lines(values, 0.04, profile, fallback=True)
    assert not served.alarm and served.claims == ["conditioned"]


@pytest.mark.parametrize(
    ("version", "serving", "asked", "on"),
    [
        (3, True, None, True),
        (3, True, False, False),
        (3, False, None, False),
        (2, True, None, False),
        (None, True, None, False),
        (1, False, True, True),
    ],
)
def test_it_is_on_by_default_only_in_the_daemon_under_version_3(version, serving, asked, on):
    profile = version and replace(calibrated(FAIR, 2**17).profile, version=version)
    assert Plan.of(Choices(fallback=asked), None, profile, serving=serving).fallback is on


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_without_it_steps_do_not_hide_a_faint_hum(seed):
    def chance(time):
        return np.where((time + 30_000) // (6 * WINDOW) % 2, 0.62, 0.38) + 0.08 * np.sin(time / 300)

    line = Processor(Plan.of(Choices(), None, calibrated(FAIR, 2**19).profile))
    _, alarm = until_alarm(line, record(bits(chance), 34 * WINDOW, seed), WINDOW)
    assert alarm.test == "autocorrelation" and alarm.samples == 16 * WINDOW


@pytest.mark.slow
def test_without_it_steps_alone_build_up_no_evidence():
    source = bits(lambda time: np.where(time // (6.13 * WINDOW) % 2, 0.61, 0.39))
    line = Processor(Plan.of(Choices(), None, calibrated(FAIR, 2**19).profile))
    assert not any(line.feed(as_samples(x)).alarm for x in moving.pieces(source, 600 * WINDOW))


def test_a_walk_has_no_fallback():
    with pytest.raises(bldaemon.InputError, match="no fallback"):
        IntegerRun(
            Choices(fallback=True), None, 6, direct=True, alphabet=None, checked=True, backstop=None
        )
