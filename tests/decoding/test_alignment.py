"""Wide words on a link that loses bytes."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bldaemon.decoding import make_decoder
from bldaemon.decoding.base import Request, Tally
from tests import moving
from tests.decoding.helpers import GAP, flatten

KINDS = {"u16le": "<u2", "u16be": ">u2", "s16le": "<i2", "s16be": ">i2", "s32le": "<i4"}
SOURCES = {
    "12 bits": moving.adc(120),
    "one step of noise": moving.adc(1, width=10),
    "a high byte that stands still": moving.adc(6, level=lambda time: -148),
    "faint noise under hum": moving.adc(2, level=moving.hum(3, height=1500)),
    "filtered noise": moving.adc(300, memory=0.9),
}


def stored(values, format):
    values = values.astype(int) - 2048 * format.startswith("s")
    if format == "s24le":
        return values.tolist(), values.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    return values.tolist(), values.astype(KINDS[format]).tobytes()


def read(raw, format, chunk=4096, lulls=False, **options):
    decoder, events = make_decoder(Request(format, **options), tally := Tally()), []
    for at in range(0, len(raw), chunk):
        events += decoder.feed(raw[at : at + chunk]) + (decoder.feed(b"") if lulls else [])
    samples = flatten(events + decoder.finish())
    runs = itertools.groupby(samples, lambda each: each == GAP)
    return [list(run) for is_gap, run in runs if not is_gap], " ".join(tally.warnings)


def assert_stretches_of(values, runs, most_lost):
    text, at = f" {' '.join(map(str, values))} ", 0
    for run in runs:
        at = text.index(part := f" {' '.join(map(str, run))} ", at) + len(part) - 1
    assert sum(map(len, runs)) >= len(values) - most_lost


@pytest.mark.parametrize("format", [*KINDS, "s24le"])
@pytest.mark.parametrize("source", SOURCES)
def test_no_wrong_sample_comes_of_a_lost_or_added_byte(source, format):
    values, raw = stored(moving.record(SOURCES[source], 8000), format)
    raw = raw[:3001] + raw[3002:6000] + b"\x55" + raw[6000:9000] + raw[9001:]
    runs, warnings = read(raw, format, live=True)
    assert_stretches_of(values, runs, most_lost=3 * 132)
    assert len(runs) == 4 and "middle of a sample" in warnings


@pytest.mark.parametrize("format", [*KINDS, "s24le"])
@pytest.mark.parametrize("source", SOURCES)
def test_a_start_in_mid_sample_is_read_rightly_or_named(source, format):
    values, raw = stored(moving.record(SOURCES[source], 20_000), format)
    (run,), warnings = read(raw[1:], format)
    if source == "a high byte that stands still":
        assert "starts in the middle of a sample" in warnings
        known = {"width": 12} if format.startswith("u") else {"realign": True}
        (run,), _ = read(raw[1:], format, **known)
    assert run == values[-len(run) :] and len(run) > len(values) - 128


@pytest.mark.parametrize("banner", [b"Ready\r\n", b"=" * 139, bytes(5001)], ids=len)
@pytest.mark.parametrize("live", [False, True])
def test_a_banner_of_odd_length_does_not_hide_the_alignment(banner, live):
    values, raw = stored(moving.record(SOURCES["faint noise under hum"], 20_000), "u16le")
    decoder = make_decoder(Request("u16le", live=live), Tally())
    *_, last = (flatten(decoder.feed(each)) for each in (banner, b"", raw))
    run = (last + flatten(decoder.finish()))[::-1]
    assert run[:19_000] == values[:-19_001:-1]


def test_what_one_opening_proved_does_not_move_the_next():
    values, decoder = gaussian(20, 128) << 8, make_decoder(Request("u16le", live=True), Tally())
    raw = values.astype("<u2").tobytes()
    decoder.feed(raw[1:])
    decoder.gap()
    assert flatten(decoder.feed(raw) + decoder.finish()) == values.tolist()


def test_bursts_that_lose_a_byte_give_no_word_beyond_the_width():
    values, raw = stored(moving.record(moving.adc(20, width=10), 4000), "u16le")
    lossy = np.delete(np.frombuffer(raw, "u1"), range(1000, 8000, 611)).tobytes()
    runs, _ = read(lossy, "u16le", 32, lulls=True, live=True, width=10)
    assert len(runs) == 13 and max(map(max, runs)) <= max(values)


@pytest.mark.parametrize("place", range(8000, 8006))
def test_channels_keep_their_turns(place):
    values, raw = stored(moving.record(moving.adc(40), 9000), "u16le")
    runs, _ = read(raw[:place] + raw[place + 1 :], "u16le", channels=3, column=2)
    assert_stretches_of(values[1::3], runs, most_lost=132)


@given(st.lists(st.integers(0, 3999), max_size=5), st.integers(20, 500), st.booleans())
def test_how_the_bytes_are_cut_changes_nothing(losses, chunk, live):
    raw = np.delete(moving.record(moving.adc(), 2000).view("u1"), losses).tobytes()
    options = {"live": live, "realign": True}
    assert read(raw, "u16le", chunk, **options) == read(raw, "u16le", **options)


def test_a_slow_source_is_not_kept_waiting_and_is_realigned_too():
    values, raw = stored(moving.record(moving.adc(), 300), "u16le")
    (before, after), _ = read(raw[:200] + raw[201:], "u16le", 2, lulls=True, live=True)
    assert before[:100] == values[:100] and len(before) < 130
    assert after == values[-len(after) :] and len(after) > 160


def gaussian(spread, level=0, seed=1):
    return np.rint(np.random.default_rng(seed).normal(level, spread, len(TIME))).astype(int)


TIME = np.arange(2**15)
SOUND = {
    "uniform": ("u16le", np.random.default_rng(1).integers(2**16, size=2**19)),
    "padded": ("u16le", gaussian(20, 128) << 8),
    "left-justified and loud": ("u16le", gaussian(200, 512).clip(0, 1023) << 6),
    "padded sound that leaves zero": ("s32le", gaussian(99, 5000 * (TIME > 9999)) << 8),
    "a low byte of ones": ("s32le", gaussian(300, 3000 * np.sin(TIME / 99)) << 8 | 255),
    "a tag below": ("u16le", gaussian(20, 128) << 8 | 0x5A),
    "a count above": ("u16be", TIME % 16 << 12 | gaussian(5, 512)),
    "two channels": ("u16le", gaussian(25, 128) << 8 | gaussian(1, 100, seed=2)),
    "two that share noise": ("s32le", gaussian(300) << 16 | gaussian(2, 1000)),
    "a fade": ("u16le", gaussian(np.where(TIME < 2**14, 50, 0.2), 2048)),
    "a move": ("s16le", gaussian(3, 1500 * (TIME > 999))),
}


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("name", SOUND)
def test_a_stream_that_loses_nothing_is_left_as_it_is(name, live):
    format, values = SOUND[name]
    assert read(values.astype(KINDS[format]).tobytes(), format, live=live)[0] == [values.tolist()]


def test_so_are_the_times_of_a_timer_of_any_period():
    for period in range(5000, 60_000, 997):
        times = gaussian(4, period)[:3000].cumsum() % 2**16
        raw = times.astype("<u2").tobytes()
        assert read(raw, "u16le", differences=True) == ([times.tolist()], "")


def test_a_stream_that_starts_mute_or_is_left_justified_recovers():
    for values in (gaussian(40) * (TIME > 3000), gaussian(300) << 4):
        raw = values.astype("<i2").tobytes()
        before, after = read(raw[:20_000] + raw[20_001:], "s16le", live=True)[0]
        assert_stretches_of(values.tolist(), [before, after], most_lost=132)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("start", [0, 1])
def test_the_other_order_of_bytes_is_named_and_not_taken_for_a_slip(start, live):
    raw = stored(moving.record(moving.adc(120), 20_000), "u16be")[1][start : start - 2]
    runs, warnings = read(raw, "u16le", live=live)
    assert runs == [np.frombuffer(raw, "<u2").tolist()] and "--format u16be" in warnings
