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
def test_no_wrong_sample_comes_of_a_lost_or_added_byte_or_an_odd_start(source, format):
    values, raw = stored(moving.record(SOURCES[source], 8000), format)
    raw = raw[1:3001] + raw[3002:6000] + b"\x55" + raw[6000:9000] + raw[9001:]
    runs, warnings = read(raw, format, live=True)
    assert_stretches_of(values, runs, most_lost=4 * 132)
    assert len(runs) == 4 and "middle of a sample" in warnings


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


@pytest.mark.parametrize(
    ("format", "values"),
    [
        ("u16le", np.random.default_rng(1).integers(2**16, size=2**20)),
        ("u16le", moving.record(moving.adc(20, width=8), 2**15).astype(int) << 8),
        ("s32le", (moving.record(moving.adc(), 2**15).astype(int) + 5000 << 8) + 2048),
        ("u16le", moving.record(moving.adc(gain=moving.change(1, 0.004, 2**14)), 2**15)),
        ("s16le", moving.record(moving.adc(3, level=moving.change(0, 1500, 999)), 2**15)),
    ],
    ids=["uniform", "padded", "padded sound", "a fade", "a move"],
)
def test_a_sound_stream_is_left_as_it_is(format, values):
    values, raw = stored(values, format)
    assert read(raw, format) == ([values], "")


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("start", [0, 1])
def test_the_other_order_of_bytes_is_named_and_not_taken_for_a_slip(start, live):
    raw = stored(moving.record(moving.adc(120), 20_000), "u16be")[1][start : start - 2]
    runs, warnings = read(raw, "u16le", live=live)
    assert runs == [np.frombuffer(raw, "<u2").tolist()] and "--format u16be" in warnings
