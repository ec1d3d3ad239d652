"""Extraction beside the tests gives what one core gives, however the run ends."""

import io
import os
import threading
import weakref
import zlib

import numpy as np
import pytest

import bldaemon
from bldaemon.errors import BldaemonError, HealthError, InputError
from bldaemon.health.alarm import Finding
from bldaemon.health.output import OutputTest
from bldaemon.pipeline import offline, stages
from bldaemon.pipeline.clock import SampleClock
from bldaemon.pipeline.second_core import SecondCore
from tests.support import biased_bits

CHUNK = 2**20  # bytes, as a file is read
GOOD = np.packbits(biased_bits(8 * (3 * CHUNK + 5000))).tobytes()
WIDE = np.random.default_rng(1).normal(2048, 50, 3 * CHUNK // 2).round().astype("<u2").tobytes()


class Failing(io.BytesIO):
    """A file that raises an error where the data ends."""

    def __init__(self, data, error):
        super().__init__(data)
        self._error = error

    def read(self, size=-1):
        if not (data := super().read(size)) and size:
            raise self._error
        return data

    read1 = read


@pytest.fixture
def both_ways(monkeypatch):
    """Runs on one core and on two, checks that they agree, and gives the bytes and the error."""
    lagged, extract = [], stages.Pipeline._extract_lagging
    monkeypatch.setattr(stages.Pipeline, "_extract_lagging", lambda *a: lagged.append(extract(*a)))

    def once(two, data, options):
        monkeypatch.setattr(offline, "has_second_core", lambda: two)
        output = bytearray()
        try:
            for piece in bldaemon.stream(data(), backstop=False, **options):
                output += piece
        except (BldaemonError, zlib.error) as error:
            return bytes(output), type(error), str(error)
        return bytes(output), None, ""

    def run(data, **options):
        alone = once(False, data, options)
        assert not lagged
        assert once(True, data, options) == alone
        assert lagged and alone[0]
        return alone[1:]

    return run


@pytest.mark.parametrize(
    "how", [{"method": "automaton"}, {"method": "recycle"}, {"method": "sampler", "modulus": 143}]
)
def test_the_bytes_are_the_same(both_ways, how):
    assert both_ways(lambda: GOOD, format="packed", margin=True, **how)[0] is None


def test_wide_samples_that_slip_give_the_same_bytes(both_ways):
    slipped = WIDE[: CHUNK + 999] + WIDE[CHUNK + 1000 :]
    assert both_ways(lambda: slipped, format="u16le", width=12, method="recycle")[0] is None


@pytest.mark.parametrize("at", [CHUNK, CHUNK + 1, 2 * CHUNK - 100, 2 * CHUNK + 70_000])
def test_an_alarm_ends_the_output_at_the_same_byte(both_ways, at):
    stuck = GOOD[:at] + bytes(5000) + GOOD[at:]
    assert both_ways(lambda: stuck, format="packed")[0] is HealthError


def test_bad_input_costs_no_byte_of_the_windows_that_lag(both_ways):
    lines = b"".join(b"%d\n" % value for value in np.frombuffer(WIDE, "<u2", CHUNK // 2))
    log = lines[: 2 * CHUNK] + b"20\xff48\n" * 50_000
    assert both_ways(lambda: log, format="decimal", width=12, method="recycle")[0] is InputError


@pytest.mark.parametrize("error", [OSError(5, "Input/output error"), zlib.error("bad distance")])
def test_nor_does_a_failed_read(both_ways, error):
    assert both_ways(lambda: Failing(GOOD[: 2 * CHUNK], error), format="packed")[0] is not None


def test_nor_does_a_silence(both_ways, monkeypatch):
    tick = SampleClock.tick
    monkeypatch.setattr(
        SampleClock, "tick", lambda clock, *a: tick(clock, *a) or clock.samples > 8 * 2 * CHUNK
    )
    assert "silent" in both_ways(lambda: GOOD, format="packed")[1]


def test_an_output_alarm_is_worded_alike_if_the_next_windows_fail_too(both_ways, monkeypatch):
    def check(test, output):
        test.seen = getattr(test, "seen", 0) + len(output)
        return Finding("output", "It is uneven", "less", "more") if test.seen > CHUNK // 4 else None

    monkeypatch.setattr(OutputTest, "check", check)
    _, message = both_ways(lambda: GOOD[: 2 * CHUNK] + bytes(CHUNK), format="packed")
    assert "uneven" in message


def test_no_byte_waits_for_a_read_that_may_block(monkeypatch):
    monkeypatch.setattr(offline, "has_second_core", lambda: True)
    chunks = [GOOD[:CHUNK]]

    class Pipe(io.FileIO):
        def read(self, size):
            assert chunks or not size, "the writer is waiting for our answer"
            return chunks.pop() if size else b""

    reader, writer = os.pipe()
    os.close(writer)
    with Pipe(reader) as pipe:
        assert next(bldaemon.stream(pipe, format="packed", backstop=False))


def test_each_job_runs_once_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    ran, core = [], SecondCore()
    assert [core.both(lambda: ran.append("aside"), lambda: "here") for _ in range(2)] == [
        "here"
    ] * 2
    assert ran == ["aside"] * 2

    # A job holds its step's output, so one that stayed queued would keep that in memory.
    job = weakref.ref(aside := lambda: None)
    core.both(aside, lambda: None)
    del aside
    assert job() is None


def test_an_error_on_the_second_core_is_raised_on_the_first():
    begun = threading.Event()

    def aside():
        begun.set()
        raise HealthError("from the other thread")

    with pytest.raises(HealthError, match="other thread"):
        SecondCore().both(aside, begun.wait)
