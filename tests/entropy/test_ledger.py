"""One account decides every credit, and nothing in it is carried over."""

import hashlib
import re

import numpy as np
import pytest
from scipy import stats

import bldaemon
from bldaemon.common.choices import Choices, HealthChoices
from bldaemon.entropy.ledger import Ledger, Unjudged, least
from bldaemon.extraction.conditioner import Conditioner
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.batches import Batch
from bldaemon.sources import parse_source
from tests import moving
from tests.health.feeding import as_lines, as_samples
from tests.health.test_moves import calibrated
from tests.moving import STEADY, adc, bits, change, hum, record

WINDOW = 2**14


def on_a_device(profile, **choices):
    asked = Choices(health=HealthChoices(window=WINDOW), margin=False, **choices)
    return Processor(Plan.of(asked, parse_source("serial:/dev/null"), profile))


def test_the_credit_is_the_least_and_what_is_not_judged_earns_nothing():
    assert [Ledger(*each).credit for each in ((2, 3, 4), (3, 2, 4), (4, 3, 2))] == [2, 2, 2]
    assert Ledger(3, None, least([2.5, Unjudged("why")])).credit == Ledger(None, 1).credit == 0


def test_each_sample_of_a_digest_counts_at_the_credit_of_its_own_window():
    ledger, values = Ledger(2.0), np.arange(1000, dtype=np.uint16) % 251
    conditioner, output = Conditioner(8, ledger, 0), b""
    for ledger.window, piece in zip((9, 0.1, 1), np.split(values, [100, 300]), strict=True):
        output += conditioner.feed(Batch.of(as_samples(piece), 8))
    # 100 samples hold 200 bits and the next 200 hold 20, so it takes 100 more.
    pieces = np.split(values.astype("u1"), [400, 720])[:2]
    assert output == b"".join(hashlib.sha256(piece).digest() for piece in pieces)


@pytest.mark.parametrize("margin", [False, True])
@pytest.mark.parametrize("chunk", [WINDOW, 2**21])
def test_what_a_poor_stretch_left_of_the_ceiling_is_not_spent_later(margin, chunk):
    profile = bldaemon.calibrate(record(moving.steady(0.75), 2**17), max_entropy=0.87).profile
    values = record(bits(change(0.79, 0.5, 2**20)), 2**21)

    def made(count):
        line = Processor(Plan.of(Choices(margin=margin), None, profile))
        steps = [
            line.feed(as_samples(piece)) for piece in values[:count].reshape(-1, min(chunk, count))
        ]
        return 8 * sum(len(step.output) for step in [*steps, line.feed(None)])

    assert 0.8 < (made(2**21) - made(2**20)) / 2**20 <= 0.87


@pytest.mark.slow
def test_the_credit_follows_the_noise_all_the_way_down():
    profile = calibrated(adc(0.22, level=hum(3), width=10), 2**17).profile
    line, faded = on_a_device(profile), record(adc(0.185, level=hum(3), width=10), 2 * WINDOW, 3)
    assert not line.feed(as_samples(faded)).alarm
    assert float(re.search(r"to (\S+) bit", line.notices["credit"])[1]) < profile.min_entropy / 3


def test_the_kernel_is_told_of_each_piece_by_its_own_samples():
    profile = calibrated(STEADY["fair bits"], 2**17).profile
    line, values = on_a_device(profile), record(bits(change(0.5, 0.65, 40 * WINDOW)), 44 * WINDOW)
    first, *_, last = (line.feed(as_samples(x)) for x in np.split(values, [39 * WINDOW, -WINDOW]))
    for step, chance in ((first, 0.5), (last, 0.65)):
        assert 0.8 < step.credit * 8 * len(step.output) / step.samples / -np.log2(chance) <= 1


def test_low_bits_that_earn_the_kernel_nothing_say_so():
    profile, values = (
        calibrated(STEADY["AR(0.9) ADC"], 2**17).profile,
        record(adc(memory=0.9), 2**16),
    )
    exact, hashed = on_a_device(profile), on_a_device(profile, method="sha256")
    assert exact.feed(as_samples(values)).credit == 0
    assert "credited nothing" in exact.figures().kernel_note
    assert hashed.feed(as_samples(values)).credit == 1 and not hashed.figures().kernel_note


@pytest.mark.parametrize(("hertz", "ticks"), [(3_579_545, 60), (1_843_200, 140), (32_768_000, 900)])
@pytest.mark.parametrize("form", ["lines", "array"])
@pytest.mark.slow
def test_a_clocks_rounding_earns_nothing_in_intervals_either(hertz, ticks, form):
    counts = ticks + (np.random.default_rng(1).random(2**17) < 0.03)
    intervals = np.diff(np.floor(counts.cumsum() * 1e9 / hertz)).astype(int)
    data = (
        {"data": as_lines(intervals), "format": "decimal"}
        if form == "lines"
        else {"data": intervals}
    )
    result = bldaemon.calibrate(**data)
    assert 0 < result.credit <= -np.log2(0.97) and "ticks" in result.profile.warnings[0]
    # Their Shannon entropy is 0.194 bit, and the rounding would add as much again or more.
    assert 0 < 8 * len(bldaemon.extract(**data, profile=result.profile)) / len(counts) < 0.194


def test_noise_around_two_far_levels_is_no_clock():
    result = bldaemon.calibrate(record(moving.popcorn_adc(0.5, 64, 0.01), 2**14))
    assert result.profile.step == 1 and result.credit > 0.3


@pytest.mark.slow
def test_a_memory_that_is_calibrated_across_restarts_yields_no_more_than_they_add():
    rng = np.random.default_rng(1)
    cells = rng.normal(size=8 * 9000)
    dumps = [np.packbits(cells + rng.normal(0, 0.14, cells.size) > 0) for _ in range(60)]
    profile = bldaemon.calibrate(np.concatenate(dumps[:20])).profile
    truth = -np.log2(stats.norm.cdf(abs(cells) / 0.14)).mean() * 8
    later = np.concatenate(dumps[20:])
    assert 0 < 8 * len(bldaemon.extract(later, profile=profile)) / len(later) <= truth
