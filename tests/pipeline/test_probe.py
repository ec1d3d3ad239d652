"""The first phase: slow devices, bad starts, and what outlives them."""

import numpy as np
import pytest
from msgspec.structs import replace

import bldaemon
from bldaemon.common.choices import HealthChoices
from bldaemon.pipeline import breaks, stages
from tests import moving
from tests.health.feeding import correlated
from tests.pipeline.boards import printed


def first_key(board, source, rate, seconds, seed=1):
    came = board.play(moving.record(source, int(rate * seconds), seed), seconds, board.has_key)
    assert not board.alarms, board.alarms[0].message
    return came or np.inf


def readings(noise, count, seed=1):
    return moving.record(moving.adc(noise, width=10), count, seed)


@pytest.mark.parametrize(
    "source",
    [*map(moving.steady, (0.5, 0.7, 0.8)), *(moving.adc(sd, width=10) for sd in (1.5, 20, 120))],
)
@pytest.mark.parametrize("rate", [200, 600, 1200, 2000])
def test_a_slow_board_serves_a_key_within_a_minute(bench, source, rate):
    board = bench()
    assert first_key(board, source, rate, 60) < 55
    assert f"{board.figures.window:,} samples" in board.figures.blind_spot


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
def test_only_the_default_method_gives_way_on_a_slow_source(bench, choices, rate, method):
    board = bench(**choices)
    assert first_key(board, moving.steady(0.7), rate, 120) < 120
    assert board.figures.method == method


@pytest.mark.parametrize("padded", [True, False])
def test_offline_it_gives_way_only_for_the_backstop(bench, padded):
    board = bench(serving=False, padded=padded)
    assert (first_key(board, moving.steady(0.85), 200, 120) < 55) == padded
    assert board.figures.method == ("recycle" if padded else "automaton")


def test_a_weak_slow_source_gets_a_window_that_can_test_it(bench):
    board = bench()
    assert first_key(board, moving.steady(0.93), 200, 600) < 600
    assert 1024 < board.figures.window < 2**15


def test_an_owners_window_is_kept_and_the_block_still_follows(bench):
    board = bench(health=HealthChoices(window=2048))
    assert first_key(board, moving.adc(5, width=8), 26, 400) < 200
    assert board.figures.window == 2048


@pytest.mark.parametrize("burst", [20_000, 70_000])
@pytest.mark.parametrize("seconds", [0.25, 3.5])
def test_a_slow_source_gets_small_windows_though_it_starts_with_a_burst(bench, burst, seconds):
    board = bench()
    board.play(readings(20, burst, seed=2), seconds)
    assert first_key(board, moving.adc(20, width=10), 200, 60) < 45
    assert board.figures.window <= 8192


@pytest.mark.parametrize(("stale", "stall"), [(0, 8), (3, 8), (50, 8), (10_000, 9), (10_000, 60)])
@pytest.mark.parametrize("rate", [10_000, 20_000])
def test_a_fast_source_keeps_its_windows_though_it_stalls(bench, stale, stall, rate):
    board = bench()
    board.play(readings(20, 10_000, seed=2)[:stale], 0.5)
    board.play(b"", stall)
    board.alarms.clear()
    assert first_key(board, moving.adc(20, width=10), rate, 30) < stall + 20
    assert not board.figures.blind_spot


def test_samples_that_had_a_say_in_the_sizes_are_not_used(bench):
    values = moving.record(moving.steady(0.5), 600 * 60, 1)
    board = bench(method="automaton", margin=False)
    board.play(values, 60)
    later = bldaemon.extract(values[-(-board.figures.window // 150) * 150 :], checked=False)
    assert len(board.output) > 500 and later.startswith(board.output)


@pytest.mark.parametrize(
    ("before", "after", "break_"),
    [(400, 2000, None), (200, 20_000, breaks.REOPENING), (2000, 200, breaks.PAUSE)],
)
@pytest.mark.slow
def test_a_faded_source_stays_in_alarm_whatever_its_rate(bench, before, after, break_):
    board = bench()
    board.play(readings(20, 40 * before), 40)
    assert board.output and not board.alarms
    faded = readings(1.5, 200_000, seed=2)[: 300 * after]
    third, seconds = len(faded) // 3, len(faded) / after / 3
    board.play(faded[:third], seconds)
    served = len(board.output)
    if break_:
        board.processor.interrupt(break_)
    assert not board.play(faded[third:], 2 * seconds, lambda: board.processor.healthy)
    assert len(board.output) == served and board.alarms[-1].test == "noise"
    board.processor.interrupt(breaks.RESET)
    assert board.play(readings(1.5, 2**16, seed=3), 160, lambda: board.processor.healthy)


def test_the_pipeline_is_built_once_for_a_source_that_has_started(bench, monkeypatch):
    built, build = [], stages.Pipeline.__init__
    monkeypatch.setattr(stages.Pipeline, "__init__", lambda *a: built.append(build(*a)))
    board = bench(format="decimal")
    board.play(printed(readings(20, 6000)), 30)
    board.play(b"12,34\n" * 2000 + printed([5] * 2000), 10)
    for kind in (breaks.PAUSE, breaks.SILENCE, breaks.REOPENING):
        board.processor.interrupt(kind)
    board.play(printed(readings(20, 100_000, seed=2)), 10)
    assert {"format", "repetition"} <= {alarm.test for alarm in board.alarms}
    assert board.processor.healthy and len(built) == 1


GOOD = readings(20, 2**18)
VOLTS = "{:.4f}\n"


@pytest.mark.parametrize(
    ("bad", "good", "choices"),
    [
        (bytes(100_000), (GOOD // 4).astype("u1").tobytes(), {"format": "bytes"}),
        (b"\0\1" * 50_000, (GOOD // 4).astype("u1").tobytes(), {"format": "bytes"}),
        (
            bytes(200_000),
            GOOD.astype("<u2").tobytes(),
            {"format": "u16le", "bits": "0-2", "block": 4096},
        ),
        (bytes(200_000), (GOOD.astype("<i2") - 512).tobytes(), {"format": "s16le"}),
        (b"0\n" * 70_000, printed(GOOD), {}),
        (b"0000\n" * 70_000, printed(GOOD), {"format": "decimal"}),
        (b"0.0000\n" * 70_000, printed(GOOD * 5 / 1023, VOLTS), {"format": "decimal"}),
        (b"\nt,adc\n" + b"1,0\n" * 70_000, printed(GOOD, "1,{}\n"), {"column": "adc"}),
    ],
    ids=["zeros", "bits", "chosen bits", "signed", "no format", "padded", "volts", "header"],
)
def test_nothing_is_learnt_from_a_bad_start(bench, bad, good, choices):
    board = bench(**choices)
    board.play(bad, 2)
    assert board.alarms and not board.output
    board.play(good, 4)
    assert board.processor.healthy and len(board.alarms) <= 4
    assert 8 * len(board.output) > board.processor.accounts.samples_used / 2 > 0


@pytest.mark.parametrize("rate", [200, 400, 1500])
@pytest.mark.parametrize("seconds", [3, 7, 12, 40])
def test_a_slow_board_that_starts_constant_still_gets_small_windows(bench, rate, seconds):
    board = bench(format="decimal")
    board.play(printed([512] * rate * seconds), seconds)
    assert board.play(printed(readings(20, 60 * rate)), 60, board.has_key)
    assert board.figures.window <= 10 * rate


def test_the_pace_of_a_bad_start_is_forgotten_too(bench):
    board = bench()
    board.play(np.zeros(100_000, np.uint16), 1)
    assert board.play(readings(20, 60 * 200), 60, board.has_key)
    board = bench()
    board.play(np.zeros(1000, np.uint16), 8)
    assert board.play(readings(20, 2**19), 10, board.has_key) and not board.figures.blind_spot


def test_a_fault_that_a_large_window_caught_does_not_slip_through_a_small_one(bench):
    board = bench()
    board.play(correlated(2**16, 0.5, 0.1), 2)
    assert [alarm.test for alarm in board.alarms] == ["autocorrelation"]
    board.play(correlated(2**17, 0.5, 0.1, seed=3), 650)
    assert board.figures.window == 1024 and not board.output


@pytest.mark.parametrize("choices", [{}, {"format": "decimal"}])
@pytest.mark.parametrize("differences", [False, True])
@pytest.mark.slow
def test_the_forecast_is_from_the_window_that_will_be_used(bench, choices, differences):
    rng = np.random.default_rng(1)
    intervals = rng.exponential(0.2, 4000)
    ticks = np.rint(intervals * 1000).astype(int)
    board, promised = bench(differences=differences or None, **choices), []
    for seconds, number in zip(intervals, ticks.cumsum() if differences else ticks, strict=True):
        board.tick(printed([number]), seconds)
        if board.processor.healthy:
            break
        if board.time > 8:
            promised.append(board.time + board.figures.awaited_seconds)
    assert not board.alarms and board.time < 450
    assert board.time / 1.6 < min(promised) and max(promised) < board.time * 1.6


def test_what_is_awaited_comes_about_when_it_was_said_to(bench):
    board = bench(block=8192, health=HealthChoices(window=1024))
    then = board.play(readings(20, 18_000), 90, lambda: board.processor.healthy)
    figures = board.figures
    came = board.play(readings(20, 18_000, seed=2), 90, lambda: board.output)
    assert figures.awaiting == "a block"
    assert came - then == pytest.approx(figures.awaited_seconds, abs=3)


@pytest.mark.parametrize(("rate", "window"), [(None, 1024), (10_000.0, 8192)])
@pytest.mark.slow
def test_a_profile_is_obeyed_if_it_knows_the_pace(bench, rate, window):
    profile = replace(bldaemon.calibrate(printed(GOOD[: 2**16])).profile, rate=rate)
    board = bench(profile)
    assert board.processor.plan.complete == bool(rate)
    board.play(printed(readings(20, 4000, seed=2)), 20)
    assert board.figures.window == window
