"""Extraction beside the tests gives what one core gives, however the run ends."""

import io
import threading

import numpy as np
import pytest

import bldaemon
from bldaemon.errors import BldaemonError, HealthError, InputError
from bldaemon.pipeline import offline, stages
from bldaemon.pipeline.second_core import SecondCore
from tests.support import biased_bits

CHUNK = 2**20  # bytes, as a file is read
GOOD = np.packbits(biased_bits(8 * (3 * CHUNK + 5000))).tobytes()
WIDE = np.random.default_rng(1).normal(2048, 50, 3 * CHUNK // 2).round().astype("<u2").tobytes()


class Failing(io.BytesIO):
    """A disk that fails where the data ends."""

    def read(self, size=-1):
        if not (data := super().read(size)) and size:
            raise OSError(5, "Input/output error")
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
        except BldaemonError as error:
            return bytes(output), type(error), str(error)
        return bytes(output), None, ""

    def run(data, **options):
        alone = once(False, data, options)
        assert not lagged
        assert once(True, data, options) == alone
        assert lagged and alone[0]
        return alone[1]

    return run


@pytest.mark.parametrize(
    "how", [{"method": "automaton"}, {"method": "recycle"}, {"method": "sampler", "modulus": 143}]
)
def test_the_bytes_are_the_same(both_ways, how):
    assert both_ways(lambda: GOOD, format="packed", margin=True, **how) is None


def test_wide_samples_that_slip_give_the_same_bytes(both_ways):
    slipped = WIDE[: CHUNK + 999] + WIDE[CHUNK + 1000 :]
    assert both_ways(lambda: slipped, format="u16le", width=12, method="recycle") is None


@pytest.mark.parametrize("at", [CHUNK, CHUNK + 1, 2 * CHUNK - 100, 2 * CHUNK + 70_000])
def test_an_alarm_ends_the_output_at_the_same_byte(both_ways, at):
    stuck = GOOD[:at] + bytes(5000) + GOOD[at:]
    assert both_ways(lambda: stuck, format="packed") is HealthError


def test_bad_input_costs_no_byte_that_came_before_it(both_ways):
    lines = b"".join(b"%d\n" % value for value in np.frombuffer(WIDE, "<u2", CHUNK // 2))
    log = lines[: 2 * CHUNK] + b"20\xff48\n" * 50_000
    assert both_ways(lambda: log, format="decimal", width=12, method="recycle") is InputError


def test_nor_does_a_failed_read(both_ways):
    assert both_ways(lambda: Failing(GOOD[: 2 * CHUNK]), format="packed") is not None


def test_each_job_runs_once_where_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    ran, core = [], SecondCore()
    assert [core.both(lambda: ran.append("aside"), lambda: "here") for _ in range(2)] == [
        "here"
    ] * 2
    assert ran == ["aside"] * 2


def test_an_error_on_the_second_core_is_raised_on_the_first():
    begun = threading.Event()

    def aside():
        begun.set()
        raise HealthError("from the other thread")

    with pytest.raises(HealthError, match="other thread"):
        SecondCore().both(aside, begun.wait)
