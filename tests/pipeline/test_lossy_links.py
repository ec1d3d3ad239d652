"""Binary samples over a link that loses bytes, from a calibration to the daemon's bytes."""

import json

import numpy as np
import pytest

from bldaemon.documents.profile import load_profile
from bldaemon.pipeline import breaks
from tests import moving
from tests.framing import BOOT_MESSAGE, END, framed, frames
from tests.pipeline.boards import Bench, printed
from tests.support import bldaemon
from tests.uniformity import assert_uniform

ADC = moving.adc(20, width=10)
COUNT = 2**17
WRITERS = {"framed": framed, "u16le": lambda values: values.astype("<u2").tobytes()}


def losing(raw, one_in):
    kept = np.random.default_rng(1).random(len(raw)) > 1 / one_in
    return np.frombuffer(raw, np.uint8)[kept].tobytes()


def calibrated(folder, raw, *flags):
    flags = ("--rate", 5000, "--json", "--write-profile", folder / "profile.yaml", *flags)
    result = json.loads(bldaemon("calibrate", "-", *flags, stdin=raw).stdout)
    return result, load_profile(folder / "profile.yaml")


@pytest.fixture(scope="module", params=WRITERS)
def link(request, tmp_path_factory):
    """How it writes samples, and the calibration of a capture that is joined at an odd byte."""
    write, flags = WRITERS[request.param], ("--format", "u16le") * (request.param == "u16le")
    raw = write(moving.record(ADC, COUNT))[1:]
    return write, *calibrated(tmp_path_factory.mktemp("link"), raw, *flags)


@pytest.mark.slow
def test_a_capture_that_starts_in_mid_sample_is_read_rightly(link):
    _, result, profile = link
    assert (result["verdict"], result["width"], profile.bits) == ("iid", 10, None)
    assert result["samples"] >= COUNT - 128 and result["noise"] == pytest.approx(20, rel=0.1)
    assert ("middle of a sample" in " ".join(result["warnings"])) == (profile.format == "u16le")


@pytest.mark.parametrize("with_profile", [True, False])
def test_lost_bytes_raise_no_alarm_and_leave_the_output_exact(link, with_profile, monkeypatch):
    write, _, profile = link
    given = {"profile": profile} if with_profile else {"format": profile.format, "width": 10}
    bench = Bench(monkeypatch, fallback=False, **given)
    bench.play(losing(write(moving.record(ADC, 4 * COUNT, seed=2)), 20_000)[1:], 100)
    assert not bench.alarms and 20 < bench.figures.gaps < 80 and len(bench.output) > 2**15
    assert_uniform(bench.output)


@pytest.mark.slow
@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("one_in", [2000, 20_000])
def test_lost_bytes_do_not_hide_dead_noise_under_hum(format, one_in, tmp_path, monkeypatch):
    def under_hum(noise, seed):
        source = moving.adc(noise, level=moving.hum(12), width=10)
        return WRITERS[format](moving.record(source, 2 * COUNT, seed=seed))

    _, profile = calibrated(tmp_path, under_hum(6, seed=1), "--format", format)
    sound, dead = Bench(monkeypatch, profile), Bench(monkeypatch, profile)
    for bench, noise in ((sound, 6), (dead, 0)):
        monkeypatch.setattr("bldaemon.pipeline.clock.now", lambda bench=bench: bench.time)
        bench.play(losing(under_hum(noise, seed=2), one_in), 50)
    assert sound.output and not sound.alarms
    assert dead.alarms and not dead.output


def test_a_board_with_no_flags_that_boots_and_restarts_gives_no_alarm(monkeypatch):
    runs = [BOOT_MESSAGE + END + framed(moving.record(ADC, COUNT, seed=seed)) for seed in (1, 2)]
    bench = Bench(monkeypatch)
    bench.play(b"".join(runs), 50)
    figures = bench.figures
    assert (figures.width, figures.samples, figures.gaps, bench.alarms) == (10, 2 * COUNT, 1, [])
    assert_uniform(bench.output)


@pytest.mark.parametrize("litter", [3 * BOOT_MESSAGE, np.random.default_rng(1).bytes(600)], ids=len)
def test_frames_may_come_some_seconds_after_a_boot(litter, monkeypatch):
    bench = Bench(monkeypatch)
    bench.play(b"", 3)
    bench.tick(litter)
    bench.play(b"", 4)
    bench.play(END + framed(moving.record(ADC, 2**12)), 1)
    assert (bench.figures.samples, bench.alarms) == (2**12, [])


def test_a_reset_forgets_the_width_of_frames(monkeypatch):
    bench = Bench(monkeypatch)
    bench.play(framed(moving.record(ADC, 2**12)), 1)
    bench.processor.interrupt(breaks.RESET)
    bench.play(printed(moving.record(moving.adc(), 2**14)), 40)
    assert bench.output and not bench.alarms


@pytest.mark.parametrize("format", [None, "framed"])
def test_a_frame_that_trickles_in_is_a_sign_of_life(format, monkeypatch):
    bench = Bench(monkeypatch, format=format)
    bench.play(END + framed(moving.record(ADC, 64), size=8), 8 * 30)
    assert not bench.alarms and bench.figures.samples == 64
    bench.play(b"", 120)
    assert bench.alarms[0].test == "silence"


@pytest.mark.parametrize(
    ("format", "sent", "words"),
    [
        ("framed", 2000 * frames(moving.record(ADC, 128))[0], "repeat earlier ones"),
        ("framed", np.random.default_rng(1).bytes(2**17), "right CRC"),
        ("framed", 2**15 * b"0512\r\n", "none ever ends"),
        (None, 400 * b"10\n11\n", "more than one way"),
    ],
    ids=["one frame", "noise", "text", "a slow board in doubt"],
)
def test_a_source_that_gives_no_samples_is_explained(format, sent, words, monkeypatch):
    bench = Bench(monkeypatch, format=format)
    bench.play(sent, 30)
    assert not bench.output and words in bench.alarms[0].message


@pytest.mark.slow
def test_a_tag_in_the_low_byte_is_not_taken_for_a_slip(tmp_path, monkeypatch):
    words = moving.record(moving.adc(20, width=8), COUNT).astype("<u2") << 8 | 7
    result, profile = calibrated(tmp_path, words.tobytes(), "--format", "u16le")
    assert list(map(int, result["histogram"])) == np.unique(words).tolist()
    bench = Bench(monkeypatch, profile)
    bench.play(words.tobytes(), 25)
    assert bench.output and not (bench.alarms or bench.figures.gaps)
