"""Several captures of one device: one profile that holds for all, at the credit of the worst."""

import hashlib
import json
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest

import bldaemon
from bldaemon.calibration.capture import Recorder
from bldaemon.calibration.judging import likeness, several
from bldaemon.common.choices import Choices
from bldaemon.entropy.credit import of_agreement
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Samples
from tests.support import biased_bits
from tests.support import bldaemon as run

COUNT = 2**17


def sticky(seed):
    return np.cumsum(biased_bits(COUNT, 0.35, seed)) % 2


def adc(seed, level, noise, hum=0, count=COUNT):
    signal = level + hum * np.sin(np.arange(count) / 6.04)
    return np.rint(signal + np.random.default_rng(seed).normal(0, noise, count))


def text(numbers, form="%d"):
    return "".join(f"{form}\n" % number for number in numbers).encode()


def damaged(numbers, seed):
    lines, rng = text(numbers).splitlines(), np.random.default_rng(seed)
    for place in rng.choice(np.arange(1, len(lines)), len(lines) // 200):
        lines[place] = b"5\xff?"
    return b"\n".join(lines) + b"\n"


def warming(numbers):
    return numbers + np.rint(300 * np.exp(-np.arange(len(numbers)) / 300))


SHORT = 20_000
DEVICES = {
    "a bias that moves": ("iid", lambda: [biased_bits(COUNT, p, int(10 * p)) for p in (0.5, 0.8)]),
    "two chains": (
        "markov",
        lambda: [sticky(1), biased_bits(COUNT, np.tile([0.5, 0.7], COUNT // 2), 2)],
    ),
    "one capture too short for a model": (
        "unmodelled",
        lambda: [biased_bits(COUNT, 0.8), biased_bits(SHORT, 0.6, 2)],
    ),
    "a bias that swings too far for one model": (
        "unmodelled",
        lambda: [biased_bits(COUNT, 0.1), biased_bits(COUNT, 0.8, 2)],
    ),
    "volts at two levels, on grids of their own": (
        "unmodelled",
        lambda: [
            text(adc(n, level, 6, count=SHORT) / 1241, "%.6f") for n, level in [(1, -30), (2, 400)]
        ],
    ),
    "a bad start, a damaged line and a wider range": pytest.param(
        "unmodelled",
        lambda: [
            text(warming(adc(1, 100, 5, count=SHORT))),
            damaged(adc(2, 900, 9, count=SHORT), 2),
            text(adc(3, 2000, 30, count=SHORT)),
        ],
        marks=pytest.mark.slow,
    ),
    "the same hum, in step": pytest.param(
        "iid",
        lambda: [adc(n, 500, noise, 40).astype(np.uint16) for n, noise in enumerate((8, 8, 20))],
        marks=pytest.mark.slow,
    ),
}


@pytest.mark.parametrize(("verdict", "made"), DEVICES.values(), ids=DEVICES)
@pytest.mark.slow
def test_all_pass_under_one_profile_at_the_credit_of_the_worst(verdict, made):
    captures = made()
    result = bldaemon.calibrate(*captures)
    alone = [bldaemon.calibrate(each).credit for each in captures]
    assert result.verdict == verdict
    assert [each.credit for each in result.captures] == alone
    assert result.credit == result.profile.min_entropy == min(alone)
    assert all(bldaemon.extract(each, profile=result.profile) for each in captures)


def dumps(count, noise=0.14, cells=2**16):
    """Power-ups of an SRAM, and the min-entropy of a bit to someone who knows its cells."""
    rng = np.random.default_rng(5)
    leanings = rng.normal(size=cells)
    right = np.mean([(1 + math.erf(abs(each) / noise / 2**0.5)) / 2 for each in leanings])
    return [leanings + rng.normal(0, noise, cells) > 0 for _ in range(count)], -math.log2(right)


@pytest.mark.parametrize("noise", [0.14, 0.5])
@pytest.mark.parametrize(
    ("form", "cells_a_sample"),
    [
        (lambda n, bits: bits, 1),
        (lambda n, bits: np.packbits(bits), 8),
        (lambda n, bits: bits[777 * n :], 1),
        (lambda n, bits: bits ^ bool(n), 1),
    ],
    ids=["bits", "bytes", "shifted", "inverted"],
)
@pytest.mark.slow
def test_power_ups_are_credited_only_with_what_a_restart_adds(form, cells_a_sample, noise):
    power_ups, truth = dumps(2, noise)
    captures = [form(n, bits) for n, bits in enumerate(power_ups)]
    stranger = form(0, biased_bits(2**16, 0.5).astype(bool))
    result = bldaemon.calibrate(captures[0], stranger, captures[1])
    assert (result.verdict, result.method) == ("unmodelled", "sha256")
    assert re.match(r"samples in memory \(3\) \w+ repeats samples in memory \(1\)", result.reason)
    assert 0.4 * truth < result.credit / cells_a_sample < truth
    assert all(bldaemon.extract(each, profile=result.profile) for each in captures)


@pytest.mark.slow
def test_a_pattern_is_found_at_another_level_and_across_damaged_lines():
    pattern = adc(1, 1000, 100, count=SHORT)
    captures = [damaged(pattern + adc(n, 50 * n, 2, count=SHORT), n) for n in (2, 3)]
    result = bldaemon.calibrate(*captures)
    assert result.credit < math.log2(2 * math.sqrt(2 * math.pi)) < result.captures[0].credit


def test_starts_that_are_alike_come_with_advice_that_works():
    first, second = biased_bits(COUNT, seed=1), biased_bits(COUNT, seed=2)
    second[:3000] = first[:3000]
    result = bldaemon.calibrate(first, second)
    assert result.profile is None and "--skip 4096" in result.reason
    assert bldaemon.calibrate(first, second, skip=4096).verdict == "iid"


@pytest.mark.parametrize("lost", [0.001, 0.01])
@pytest.mark.slow
def test_dumps_that_fall_out_of_step_are_not_credited_as_strangers(lost):
    power_ups, truth = dumps(2, cells=2**18)
    first, second = map(np.packbits, power_ups)
    result = bldaemon.calibrate(first, second[biased_bits(len(second), lost) == 0])
    assert result.credit < 8 * truth and "repeats" in result.reason


@pytest.mark.parametrize("sharpness", [0.01, 0.1, 1, 100])
def test_agreement_never_credits_a_bit_with_more_than_it_holds(sharpness):
    cells = np.random.default_rng(6).dirichlet([sharpness] * 2, 50)
    truth = -math.log2(cells.max(axis=1).mean())
    assert truth / 2 < of_agreement(np.square(cells).sum(axis=1).mean()) <= truth


def closest(*arrays):
    plan, captures = Plan.for_calibration(Choices(width=int(np.max(arrays)).bit_length()), None), []
    for array in arrays:
        (recorder := Recorder(plan)).feed(Samples.from_values(np.rint(array).astype(np.uint16)))
        captures.append(recorder.finish(True))
    return likeness.closest(captures, captures[0].width / 2, 1)


TIME, PATTERN = np.arange(SHORT), adc(9, 0, 10, count=SHORT)


@pytest.mark.parametrize(
    "made",
    [
        lambda n: 2000 + PATTERN + 40 * np.sin(TIME / 6.04 + 2 * n),
        lambda n: (
            2000
            + PATTERN
            + sum(60 / k * np.sin(k * (TIME / 26.04 + 2 * n) + k * k) for k in range(1, 13))
        ),
        lambda n: 2000 + 10 * PATTERN * (1 + 0.3 * n),
        lambda n: 2000 + 10 * PATTERN * (-1) ** n,
    ],
    ids=["under hum", "under a buzz", "at another gain", "upside down"],
)
def test_a_pattern_leaves_only_the_noise_on_it(made, request):
    found = closest(*(made(n) + np.random.default_rng(n).normal(0, 1, SHORT) for n in (0, 1)))
    truth = 1.44  # of noise of one step, on a known signal that lies anywhere between two
    assert 0.5 < found.credit < truth * (1.1 if "buzz" in request.node.name else 1)


def test_a_likeness_of_the_low_bits_or_of_a_chain_is_found():
    low = np.random.default_rng(0).integers(0, 4, SHORT)
    assert closest(*(adc(n, 100, 5, count=SHORT) * 4 + low for n in (1, 2)))
    assert closest(*(np.where(biased_bits(COUNT, 0.7), sticky(7), sticky(n)) for n in (2, 3)))


@pytest.mark.parametrize(
    "made",
    [
        lambda n: biased_bits(SHORT, 0.003, n),
        lambda n: np.cumsum(biased_bits(SHORT, 0.01, n)) % 2,
        lambda n: biased_bits(997, 0.5, 9)[TIME % 997] ^ biased_bits(SHORT, 0.05, n),
        lambda n: adc(n, 500, 0.5, hum=400, count=SHORT),
        lambda n: adc(n, 1000 + 3 * TIME, 1, count=SHORT),
        lambda n: adc(n, 511.5, 0.3, count=SHORT),
        lambda n: np.where(TIME // 10 == 100, 1023, adc(n, 500, 3, count=SHORT)),
        lambda n: TIME % 256 * 256 + np.random.default_rng(n).integers(0, 256, SHORT),
    ],
    ids=["rare ones", "long runs", "a rhythm", "hum", "a ramp", "a carry", "a click", "a counter"],
)
def test_what_each_capture_shows_alone_is_no_likeness(made):
    assert closest(*map(made, range(3))) is None


def test_small_dumps_are_tried_in_a_row():
    power_ups, truth = dumps(10, cells=2**14)
    result = bldaemon.calibrate(*power_ups)
    assert 0.3 * truth < result.credit < truth and "joined" in result.warnings[0]
    assert bldaemon.extract(np.concatenate(power_ups), profile=result.profile)


def test_the_yield_is_the_least_and_the_ceiling_binds_the_most():
    captures = [biased_bits(COUNT, 0.5), biased_bits(COUNT, 0.9, 2)]
    assert bldaemon.calibrate(*captures).profile.yields["recycle"] < 0.47  # Shannon's, for 0.9
    assert bldaemon.calibrate(*captures, max_entropy=0.6).method == "sha256"


@pytest.mark.slow
def test_a_capture_is_judged_again_on_a_coarser_grid():
    quiet, loud = adc(1, 0, 20, count=SHORT), adc(2, 0, 10**5, count=SHORT)
    result = bldaemon.calibrate(quiet.astype(np.int32), loud.astype(np.int32))
    assert result.credit < bldaemon.calibrate(quiet.astype(np.int32)).credit - 1


def test_a_capture_that_fails_only_under_the_joint_profile_is_named():
    result = bldaemon.calibrate(
        text(adc(1, 500, 6, count=SHORT)), text(2 * adc(2, 500, 12, count=SHORT))
    )
    assert result.profile is None and "(2) passes alone" in result.reason


@pytest.mark.slow
def test_a_chain_is_not_exact_on_some_of_its_bits():
    chain, two_bits = sticky(1) * 2 + sticky(2), biased_bits(COUNT) + 2 * biased_bits(COUNT, seed=2)
    results = [bldaemon.calibrate(chain), bldaemon.calibrate(two_bits, bits="0")]
    assert results[0].verdict == "markov"
    maker = SimpleNamespace(capture=SimpleNamespace(width=2))
    assert "no one model" in several._exact(maker, results)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, bias in (("cold", 0.6), ("<hot>", 0.8), ("dead", 0)):
        np.packbits(biased_bits(COUNT, bias, len(name))).tofile(name)
    return tmp_path


@pytest.mark.slow
def test_the_command_shows_them_side_by_side(files):
    flags = ["calibrate", "cold", "<hot>", "--format", "packed"]
    shown = run(*flags, "--details", "--report", "page.html").stdout.decode()
    result = json.loads(run(*flags, "--json", "--write-profile", "profile.yaml").stdout)
    page = (files / "page.html").read_text()
    assert "calibrate cold '<hot>' " in shown and "<hot>" not in page
    for each, hashed in zip(result["captures"], result["provenance"]["captures"], strict=True):
        assert f"{each['credit']:.4f}" in shown and f"<td>{each['credit']:.4f}</td>" in page
        assert hashed["sha256"] == hashlib.sha256((files / each["source"]).read_bytes()).hexdigest()
        assert hashed["sha256"] in page and "profile" not in each
    assert run("extract", "cold", "--profile", "profile.yaml").returncode == 0


@pytest.mark.parametrize(
    ("more", "code", "words"),
    [
        (["dead"], 3, "dead is rejected"),
        (["./cold"], 3, "If one is a copy"),
        (["<hot>", "--report", "<hot>"], 2, "is also an input"),
        (["<hot>", "--save-raw", "raw"], 2, "keeps one capture"),
        (["cold"] * 100, 2, "at most 100"),
    ],
    ids=range(5),
)
@pytest.mark.slow
def test_a_set_that_cannot_stand_writes_no_profile(files, more, code, words):
    done = run("calibrate", "cold", *more, "--format", "packed", "--write-profile", "profile.yaml")
    assert done.returncode == code and words in " ".join(
        (done.stdout.decode() + done.stderr).split()
    )
    assert not (files / "profile.yaml").exists()


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda x: x.astype(np.uint16), "different formats"),
        (lambda x: text(0.37 * x, "%.2f"), "no one profile"),
    ],
    ids=range(2),
)
def test_captures_that_no_profile_can_read_are_refused(other, words):
    with pytest.raises(bldaemon.InputError, match=words):
        bldaemon.calibrate(text(adc(1, 500, 6, count=SHORT)), other(adc(2, 0, 6, count=SHORT) + 40))
