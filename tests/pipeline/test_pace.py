"""Slow devices, on a clock that the test keeps."""

import numpy as np
import pytest

from bldaemon.backstop import Backstop
from bldaemon.common.choices import Choices, HealthChoices
from bldaemon.pipeline.pace import Silence
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.stages import Pipeline
from bldaemon.samples.raw import Samples
from bldaemon.sources import parse_source
from tests import moving

TICK = 0.25  # seconds


def serving(**choices):
    return Pipeline(Plan.of(Choices(**choices)).for_serving())


def ticks(line, source, rate, seconds, seed=1):
    """The time, and all the output so far."""
    values, output = moving.record(source, int(rate * seconds), seed), b""
    for index, piece in enumerate(np.array_split(values, int(seconds / TICK))):
        for step in (line.wait(TICK), line.feed(Samples.from_values(piece))):
            assert not step.alarm, step.alarm.message
            output += step.output
        yield (index + 1) * TICK, output


def first_key(*arguments):
    """When one would leave the backstop, which sets the first bytes aside."""
    return next(time for time, output in ticks(*arguments) if len(Backstop().feed(output)) >= 32)


@pytest.mark.parametrize(
    "source",
    [*map(moving.steady, (0.5, 0.7, 0.8)), *(moving.adc(sd, width=10) for sd in (1.5, 20, 120))],
)
@pytest.mark.parametrize("rate", [200, 600, 2000])
def test_a_slow_board_serves_a_key_within_a_minute(source, rate):
    line = serving()
    assert first_key(line, source, rate, 60) < 55
    assert f"{line.plan.limits.window:,} samples" in line.figures().blind_spot


@pytest.mark.parametrize(
    ("choices", "rate", "method"),
    [
        ({}, 200, "recycle"),
        ({"health": HealthChoices(window=1024)}, 200, "recycle"),
        ({}, 2000, "automaton"),
        ({"method": "automaton"}, 200, "automaton"),
        ({"margin": False}, 200, "automaton"),
    ],
)
def test_only_the_default_method_gives_way_on_a_slow_source(choices, rate, method):
    line = serving(**choices)
    first_key(line, moving.steady(0.7), rate, 120)
    assert line.figures().method == method


@pytest.mark.parametrize("padded", [True, False])
def test_offline_it_gives_way_only_for_the_backstop(padded):
    line = Pipeline(Plan.of(Choices(), parse_source("device:absent"), padded=padded))
    assert (first_key(line, moving.steady(0.85), 200, 120) < 55) == padded
    assert line.figures().method == ("recycle" if padded else "automaton")


def test_a_weak_slow_source_gets_a_window_that_can_test_it():
    line = serving()
    first_key(line, moving.steady(0.93), 200, 600)
    assert 1024 < line.plan.limits.window < 2**15


def test_an_owners_window_is_kept_and_the_block_still_follows():
    line = serving(health=HealthChoices(window=2048))
    assert first_key(line, moving.adc(5, width=8), 26, 400) < 200
    assert line.plan.limits.window == 2048


def test_a_fast_source_keeps_its_windows_and_gets_them_back():
    line = serving()
    assert first_key(line, moving.steady(0.5), 10_000, 30) and not line.figures().blind_spot
    line = serving()
    first_key(line, moving.steady(0.5), 200, 60)
    *_, (_, output) = ticks(line, moving.steady(0.5), 100_000, 15, seed=2)
    assert output and not line.figures().blind_spot


def test_what_is_awaited_comes_about_when_it_was_said_to():
    line = serving(block=8192, health=HealthChoices(window=1024))
    clock = ticks(line, moving.adc(20, width=10), 200, 90)
    then = next(time for time, _ in clock if line.healthy)
    figures = line.figures()
    came = next(time for time, output in clock if output)
    assert figures.awaiting == "a block" and came - then == pytest.approx(
        figures.awaited_seconds, abs=3
    )


def test_a_pause_keeps_the_progress_of_start_up():
    line = serving(width=1, health=HealthChoices(window=1024))
    list(ticks(line, moving.steady(0.5), 100, 15))
    progress = line.figures().startup_progress
    line.interrupt()
    assert line.figures().startup_progress == progress > 0.4


def test_the_silence_limit_follows_the_gaps_unless_it_is_set():
    own, followed = Silence(5, 10), Silence(None, 10)
    for index, gap in enumerate(np.random.default_rng(1).exponential(4, 5000)):
        assert index < 4 or gap < followed.limit
        for each in (own, followed):
            each.waited(gap, heard=True)
    for _ in range(50_000):
        followed.waited(0.1, heard=True)
    assert (own.limit, followed.limit) == (5, 10)
