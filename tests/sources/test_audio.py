"""audio[:CARD], through real ALSA and its file plugin. Only a card's own ways are mocked."""

import errno
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner

from bldaemon.calibration.capture import Recorder
from bldaemon.cli import devices
from bldaemon.common.choices import Choices
from bldaemon.errors import InputError
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Gap
from bldaemon.sources import parse_source
from bldaemon.sources.base import SourceError
from bldaemon.sources.links import alsa
from tests.sources.reading import opened, take

CARDS = """\
 0 [HDMI           ]: HDA-Intel - HDA ATI HDMI
                      HDA ATI HDMI at 0xfe960000 irq 16
 1 [PCH            ]: HDA-Intel - HDA Intel PCH
                      HDA Intel PCH at 0xf7f10000 irq 32
"""
PCMS = """\
00-03: HDMI 0 : HDMI 0 : playback 1
01-00: ALC887 Analog : ALC887 Analog : playback 1 : capture 1
01-02: ALC887 Alt Analog : ALC887 Alt Analog : capture 1
"""
NOISE = np.random.default_rng(1).normal(0, 20, (2**17, 2)).round().astype("<i2").tobytes()


@pytest.fixture
def proc(bus):
    folder = bus.root / "proc/asound"
    folder.mkdir(parents=True)
    (folder / "cards").write_text(CARDS)
    (folder / "pcm").write_text(PCMS)
    return folder


@pytest.fixture
def library(tmp_path, monkeypatch):
    """ALSA, with a config that holds `fake` and so none of this machine's cards."""
    if not alsa.library():
        pytest.skip(alsa.NO_LIBRARY)
    (tmp_path / "raw").write_bytes(NOISE)
    (tmp_path / "alsa.conf").write_text(
        "pcm.null0 { type null }\n"
        f'pcm.fake {{ type file slave.pcm null0 file "/dev/null" infile "{tmp_path}/raw" }}\n'
    )
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))


@pytest.fixture
def card(monkeypatch):
    recording = mock.Mock(format="S16_LE", channels=2, rate=44_100)
    monkeypatch.setattr(alsa, "library", object)
    monkeypatch.setattr(alsa, "Recording", lambda *_: recording)
    return recording


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        *((spec, "hw:1,0") for spec in ("audio", "audio:1", "audio:PCH", "audio:channels=1")),
        ("audio:1,2,rate=8000", "hw:1,2"),
        ("audio:hw:CARD=PCH,DEV=2,depth=32", "hw:CARD=PCH,DEV=2"),
        ("audio:fake", "fake"),
    ],
)
def test_names_lead_to_the_hardware_or_carry_a_caveat(proc, spec, name):
    source = parse_source(spec)
    assert source.pcm_name == name and "not secret" in source.caveat
    assert ("convert" in source.caveat) == (name == "fake")


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        *((f"audio:{name}", "may resample") for name in ("default", "plughw:1,0", "pulse")),
        ("audio:1,depth=12", "16, 24 or 32"),
        ("audio:\ud800", "plain ASCII"),
    ],
)
def test_a_bad_card_names_its_fix(spec, words):
    with pytest.raises(InputError, match=words):
        parse_source(spec)


def test_devices_lists_the_cards_that_record(proc, card):
    said = CliRunner().invoke(devices.command).output
    assert "calibrate audio:PCH " in said and "HDMI" not in said and not card.method_calls


def test_no_card_is_guessed_among_several(proc, card):
    (proc / "pcm").write_text(PCMS + "00-00: USB Audio : USB Audio : capture 1\n")
    with pytest.raises(SourceError, match="audio:HDMI, audio:PCH"), opened("audio"):
        pass


def test_the_missing_library_is_named(monkeypatch):
    monkeypatch.setattr(alsa, "SONAME", "libabsent.so.2")
    monkeypatch.setattr(alsa, "library", alsa.library.__wrapped__)
    with pytest.raises(SourceError, match="apt install libasound2"), opened("audio:fake"):
        pass


@pytest.mark.parametrize("options", ["", ",depth=24,channels=1", ",depth=32,rate=8000"])
def test_frames_arrive_byte_for_byte_and_after_a_pause(library, options):
    with opened(f"audio:fake{options}") as source:
        assert take(source, 200_000) == NOISE[:200_000]
        source.pause()
        source.resume()
        assert NOISE.index(take(source, 1000)) >= 200_000


def test_alsa_itself_prints_nothing(library, capfd):
    with pytest.raises(SourceError, match="bldaemon devices"), opened("audio:absent"):
        pass
    assert capfd.readouterr().err == ""


def test_an_overrun_is_a_gap_at_its_place_and_an_unplug_is_an_error(card):
    card.read.side_effect = [b"LLRR", b"", None, b"llrr", OSError(errno.ENODEV, "gone")]
    with opened("audio:fake") as source:
        assert [source.read(9), source.read(9), source.read(0)] == [b"LLRR", Gap.UNALIGNED, b"llrr"]
        assert source.rate == 44_100
        with pytest.raises(SourceError, match="gone"):
            source.read(0)


def test_a_card_that_settles_for_other_frames_is_refused(card):
    card.format, card.channels = "S24_3LE", 1
    advice = ",depth=24,channels=1,rate=44100"
    with pytest.raises(SourceError, match=advice), opened("audio:fake,rate=48000"):
        pass
    assert card.close.called
    with opened(f"audio:fake{advice}") as source:
        assert (source.format, source.channels) == ("s24le", 1)


@pytest.mark.parametrize(("column", "channel"), [(None, 0), (2, 1)])
def test_calibration_takes_one_channel_of_signed_samples(library, column, channel):
    source = parse_source("audio:fake")
    recorder = Recorder(Plan.for_calibration(Choices(column=column), source), 30_000)
    with opened("audio:fake") as card:
        recorder.feed(take(card, 4 * 31_000))
    played = np.frombuffer(NOISE, "<i2").reshape(-1, 2)[:30_000, channel]
    values = recorder.finish(ended=False).values.astype(int)
    assert np.array_equal(np.diff(values), np.diff(played))
