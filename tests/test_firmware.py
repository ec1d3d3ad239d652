"""The real sketches in simavr. test_recipes.py takes them through the commands to a key."""

import itertools

import numpy as np
import pytest

from bldaemon.calibration import recording
from bldaemon.calibration.capture import Recorder
from bldaemon.calibration.judging.judge import judge
from bldaemon.common.choices import Choices
from bldaemon.pipeline import clock, offline
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Gap
from bldaemon.sources import parse_source
from tests.decoding.helpers import GAP, Chain, decode
from tests.emulators.uno import BOOT_SECONDS, Uno
from tests.pipeline.boards import TICK, Bench
from tests.support import ROOT
from tests.uniformity import assert_uniform

pytestmark = pytest.mark.slow
ANALOG = (ROOT / "firmware/analog/analog.ino").read_text()
NOISE, HUM = 30, 500  # millivolts: 6 and 100 of the ADC's steps


def edited(code, old, new):
    assert code.count(old) == 1
    return code.replace(old, new)


def by_index(sent):
    """The value of each sample that arrived. No place may have lost 64 or more."""
    events = Chain("framed").feed(sent)
    spaced = [
        each for e in events for each in ([GAP] if isinstance(e, Gap) else e.values().tolist())
    ]
    return {at: value for at, value in enumerate(spaced) if value != GAP}


@pytest.fixture(scope="module")
def analog(tmp_path_factory):
    return Uno(tmp_path_factory.mktemp("uno"), "analog")


@pytest.fixture(scope="module")
def geiger(tmp_path_factory):
    return Uno(tmp_path_factory.mktemp("uno"), "geiger")


@pytest.mark.parametrize("width", [10, 12])
def test_every_reading_arrives_as_it_was_and_evenly_spaced(width, tmp_path):
    """Other boards have 12 bits, which five times a loud reading fills."""
    code = edited(ANALOG, "WIDTH = 10;", f"WIDTH = {width};")
    code = edited(code, "store(analogRead(A0));", "store(5 * analogRead(A0) % (1 << WIDTH));")
    sent, microseconds, millivolts = Uno(tmp_path, "analog", code).run(1, noise=1500)
    readings = millivolts[1:] * 1023 // 5000 * 5 % 2**width
    result = decode(sent, width=width)
    assert result.samples == readings[: 38 * 128].tolist() and not result.damaged
    assert b"\xdb\xdc" in sent and b"\xdb\xdd" in sent
    assert np.ptp(microseconds[1:] - 200 * np.arange(len(readings))) < 16


def test_readings_that_the_board_misses_are_counted(tmp_path):
    stall = "if (first == 512 && readings == 3) delayMicroseconds(1000);\n  store(a"
    sent, microseconds, _ = Uno(tmp_path, "analog", edited(ANALOG, "store(a", stall)).run(0.3)
    arrived = by_index(sent)
    missed = round((microseconds[-1] - microseconds[1]) / 200) - (len(microseconds) - 2)
    assert missed > 2 and max(arrived) + 1 - len(arrived) == missed + 4


def test_every_click_is_timed(geiger):
    sent, microseconds, _ = geiger.run(2, clicks=300)
    samples = decode(sent).samples[1:]
    assert (
        len(samples) > 500 and abs(samples - np.diff(microseconds)[: len(samples)] / 16).max() < 2
    )


def test_clicks_that_outrun_the_line_are_dropped_and_marked(geiger):
    sent, microseconds, _ = geiger.run(1, clicks=20_000)
    result, steps = decode(sent), np.diff(microseconds, prepend=0) / 16
    assert result.samples.count(GAP) > 20 and not result.damaged
    assert max(abs(value - steps[at]) for at, value in by_index(sent).items() if at) < 2


def test_a_slow_counter_is_not_taken_for_silent(geiger, monkeypatch):
    """Its frames are 16 s apart, and the daemon's limit is 10 s."""
    sent = geiger.run(0.4, clicks=100)[0]
    sizes = [len(geiger.run(seconds, clicks=100)[0]) for seconds in np.arange(0.02, 0.4, 0.02)]
    bench = Bench(monkeypatch)
    for start, end in itertools.pairwise([0, *sizes]):
        bench.play(sent[start:end], 4)
    assert bench.figures.samples >= 24 and not bench.alarms


def calibration(sent, seconds, monkeypatch):
    """By default, on the board's own clock. Gives the result, and how long it read."""
    elapsed, step = [0.0], round(len(sent) * TICK / seconds)

    def read_source(_):
        for at in range(0, len(sent), step):
            elapsed[0] += TICK
            yield sent[at : at + step]

    monkeypatch.setattr(clock, "now", lambda: elapsed[0])
    monkeypatch.setattr(offline, "read_source", read_source)
    source = parse_source("serial:absent")
    recorder = Recorder(Plan.for_calibration(Choices(), source))
    capture = recording.record(source, recorder, recording.Watcher(warn=print)).capture
    return judge(capture, Choices()), elapsed[0]


@pytest.mark.timeout(600)
def test_from_flashing_to_a_key_and_then_the_noise_dies(analog, monkeypatch):
    result, reading = calibration(analog.run(45, noise=NOISE, hum=HUM)[0], 45, monkeypatch)
    assert result.verdict == "iid" and reading < 45

    bench = Bench(monkeypatch, result.profile, serving=False, padded=True)
    key = bench.play(analog.run(20, seed=2, noise=NOISE, hum=HUM)[0], 20, until=bench.has_key)
    # That leaves the host 30 of the 90 s to start and to judge. `make bench` times the whole.
    assert 2 * BOOT_SECONDS + reading + key <= 60 and not bench.alarms
    assert_uniform(bench.output)

    # What is left is the hum, and the jitter of the sketch's own timing.
    dead = analog.run(8, hum=4 * HUM)[0]
    bench = Bench(monkeypatch, result.profile)
    bench.play(dead, 8)
    assert bench.alarms and not bench.output
