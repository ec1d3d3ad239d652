"""Only samples are a sign of life, and a slow source that gives them is left alone."""

import re

import numpy as np
import pytest

import bldaemon
from bldaemon.pipeline.clock import SampleClock
from bldaemon.samples.raw import Gap
from tests import moving
from tests.pipeline.boards import printed

GOOD = moving.record(moving.adc(20, width=10), 2**15, 1)
NO_SAMPLES = {
    "errors": (b"ERROR: sensor not found\r\n", "error messages"),
    "numbered errors": (b"12:00:01 ERROR 31415\r\n", "error messages"),
    "errors with no line end": (b"ERROR 31415 ", "error messages"),
    "nan": (b"nan\r\n", "nan"),
    "blank lines": (b"\r\n", "blank lines"),
    "NULs": (b"\0\0\0", "NUL bytes"),
    "a wrong baud rate": (bytes.fromhex("80f8007880e6983018fe9e37"), "baud rate"),
    "nothing": (b"", "silent"),
}


@pytest.fixture(scope="module")
def profile():
    return bldaemon.calibrate(printed(GOOD)).profile


@pytest.mark.parametrize("kind", NO_SAMPLES)
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_board_that_stops_giving_samples_alarms_and_says_why(bench, profile, kind, calibrated):
    board, (line, words) = bench(profile if calibrated else None), NO_SAMPLES[kind]
    board.play(printed(GOOD[:9000]), 20)
    assert board.processor.healthy
    assert board.play(line * 12, 12, lambda: board.alarms) <= 20 + 11.5
    alarm = board.alarms[0]
    assert alarm.test == "silence" and words in alarm.message and "31415" not in alarm.message
    assert not board.play(line * 100, 100, lambda: board.processor.healthy)
    assert board.play(printed(GOOD[9000:]), 60, lambda: board.processor.healthy)


@pytest.mark.parametrize("kind", NO_SAMPLES)
@pytest.mark.parametrize("choices", [{}, {"format": "decimal"}])
@pytest.mark.parametrize("lines_a_second", [2, 2000])
def test_a_board_that_never_gave_one_alarms_too(bench, kind, choices, lines_a_second):
    board = bench(**choices)
    board.play(NO_SAMPLES[kind][0] * 15 * lines_a_second, 15, lambda: board.alarms)
    assert board.alarms and not board.processor.healthy
    assert board.play(printed(GOOD), 60, board.has_key)


def test_an_error_code_that_looks_like_a_reading_is_no_sample(bench):
    board = bench()
    board.play(printed(GOOD[:8000] * 5 / 1023, "{:.4f}\n"), 20)
    assert board.processor.healthy
    assert board.play(b"-127.0000\n" * 12, 12, lambda: board.alarms)


def test_a_writer_of_one_line_a_run_is_told_so(bench):
    board = bench(format="decimal")
    for value in GOOD[:25]:
        board.tick(printed([value]))
        board.tick(Gap.UNALIGNED)
    assert "too little between its gaps" in board.alarms[0].message


BITS = moving.record(moving.steady(0.5), 4000, 1)


@pytest.mark.parametrize(
    ("text", "seconds_a_byte", "choices"),
    [
        (printed(BITS, "{}"), 4, {"format": "bitstring"}),
        (printed(BITS, "{}"), 4, {}),
        (re.sub(rb"(.{8})", rb"\1\r\n", printed(BITS, "{}")), 2, {"format": "bitstring"}),
        (BITS.tobytes(), 4, {}),
        (printed(GOOD[:2200]), 1, {}),
        (printed(GOOD[:2200], "{},"), 2, {"format": "decimal"}),
        (printed(GOOD[:2200], "Gap:{} us\n"), 0.3, {"column": "Gap"}),
        (printed(GOOD[:2200] / 100, "{:.2f}\n").replace(b".", b","), 1, {"format": "decimal"}),
    ],
    ids=["endless", "unnamed", "rows", "bytes", "lines", "commas", "labelled", "decimal commas"],
)
@pytest.mark.slow
def test_a_slow_board_is_alive_while_the_decoder_holds_it_back(
    bench, text, seconds_a_byte, choices
):
    board = bench(**choices)
    for place in range(len(text)):
        board.tick(text[place : place + 1], seconds_a_byte)
    assert board.processor.healthy and not board.alarms


def test_the_warm_up_that_is_skipped_is_a_sign_of_life(bench):
    board = bench(skip=8000)
    assert board.play(GOOD, 160, board.has_key) and not board.alarms


def test_a_wrong_guess_that_hides_every_sample_is_forgotten(bench):
    board = bench(column=2)
    board.play(printed(range(300), "boot {}\n"), 1)
    assert board.play(printed(GOOD, "adc {}\n"), 80, board.has_key)


def test_a_board_that_says_that_it_sleeps_keeps_its_progress(bench):
    board = bench(format="decimal", silence_seconds=10)
    for burst in np.split(GOOD[:4800], 12):
        board.play(printed(burst), 0.5)
        board.tick(b"sleeping\r\n")
        board.play(b"", 15)
    assert board.output and all("silent" in alarm.message for alarm in board.alarms)


def test_digits_with_no_end_are_no_row_of_a_table(bench):
    board = bench(format="decimal", column="a")
    assert board.play(b"7" * 600, 60, lambda: board.alarms) < 15


def test_the_limit_follows_the_pauses_unless_it_is_set(bench):
    time, (own, followed) = bench(), (SampleClock(5, 10), SampleClock(None, 10))

    def sample_after(seconds):
        time.time += seconds
        for each in (own, followed):
            each.tick(1, (0, 0))

    for index, pause in enumerate(np.random.default_rng(1).exponential(4, 5000)):
        assert index < 4 or pause < followed.limit
        sample_after(pause)
    for _ in range(50_000):
        sample_after(0.1)
    assert (own.limit, followed.limit) == (5, 10)


def test_a_long_outage_does_not_hide_the_next(bench):
    board = bench()
    board.play(GOOD[:8000], 20)
    board.play(b"", 3000)
    board.play(GOOD[8000:16_000], 20)
    board.alarms.clear()
    assert board.play(b"", 40, lambda: board.alarms)
