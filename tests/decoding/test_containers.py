"""Containers as recorders and libraries really write them."""

import gzip
import io
import struct
import tracemalloc
import zipfile
from unittest import mock

import numpy as np
import pytest
from scipy.io import savemat

import bldaemon as api
from bldaemon.common.choices import Choices
from bldaemon.decoding.containers import arrays
from bldaemon.decoding.text.decoder import TextDecoder
from bldaemon.errors import InputError
from bldaemon.pipeline.offline import ByteRun
from bldaemon.pipeline.plan import Plan
from tests.decoding.helpers import GAP, Chain, decode, flatten
from tests.decoding.test_forms import SIGNAL, saved

WORDS = SIGNAL.astype("<i2").tobytes()


def riff(data, size=2, bits=None, length=None, before=b"", coding=1):
    form = struct.pack("<HHIIHH", coding, 1, 8000, 8000 * size, size, bits or 8 * size)
    body = b"WAVEfmt \x10\0\0\0" + form + before + b"data"
    body += struct.pack("<I", len(data) if length is None else length) + data
    return b"RIFF" + struct.pack("<I", len(body)) + body


def read(raw, chunk=997, **options):
    """The samples less their offset, and the warnings."""
    chain = Chain(**options)
    events = [e for at in range(0, len(raw), chunk) for e in chain.feed(raw[at : at + chunk])]
    samples = flatten(events + chain.finish())
    moved = [each if each == GAP else each - samples[0] + SIGNAL[0] for each in samples]
    return moved, " ".join(chain.tally.warnings)


@pytest.mark.parametrize(
    "raw",
    [
        riff((SIGNAL & 0xFFFFFF).astype("<u4").tobytes(), 4, 24),
        riff(SIGNAL.astype("<i4").tobytes(), 4, 24),
        riff(WORDS, before=b"note\3\0\0\0abc\0"),
        riff(WORDS, before=b"note\3\0\0\0abc"),
    ],
    ids=["S24_LE under zeros", "S24_LE under its sign", "an odd chunk", "one with no pad"],
)
def test_a_wav_is_read_as_it_was_meant(raw):
    assert read(raw) == (SIGNAL.tolist(), "")


def test_a_wav_that_is_cut_short_is_warned_of():
    samples, said = read(riff(WORDS)[:-1500])
    assert samples == SIGNAL[:-750].tolist() and "cut short" in said


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("chunk", [5, 7, 997])
@pytest.mark.parametrize("length", [0, 0x7FFFFFFF, 10**6])
def test_no_header_is_read_among_the_samples(length, chunk, live):
    raw = riff(WORDS[:2001], length=length) + riff(WORDS[2000:], length=length)
    samples, said = read(raw, chunk, live=live)
    assert samples == [*SIGNAL[:1000], GAP, *SIGNAL[1000:]] and "joined" in said


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("save", [np.save, np.savez])
def test_rows_and_channels_come_in_their_order(save, order):
    for shape in ((10, 300), (100, 30), (2, 5, 300)):
        raw = saved(save, SIGNAL.reshape(shape).copy(order))
        with pytest.raises(InputError, match="--channels 1"):
            decode(raw)
        assert read(raw, one_channel=True)[0] == SIGNAL.tolist()
    three = np.array([SIGNAL[::-1], SIGNAL, -SIGNAL])
    for array in (three, three.T):
        assert read(saved(save, array.copy(order)), column=2)[0] == SIGNAL.tolist()


@pytest.mark.parametrize("other", [{"noise": SIGNAL}, SIGNAL * 1j], ids=["struct", "complex"])
def test_what_is_passed_over_is_named(other):
    raw = saved(savemat, {"capture": other, "time": SIGNAL, "rate": 8000})
    assert read(raw)[1].endswith("Passed over: capture.") and "array time" in read(raw)[1]
    for lone in (saved(savemat, {"capture": other}), raw):
        with pytest.raises(InputError, match=r"struct.*complex"):
            decode(lone, column="capture")


def packed_with(method):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr("x.npy", saved(np.save, SIGNAL))
    return file.getvalue()


@pytest.mark.parametrize(
    ("words", "raw"),
    [
        (r"\.au file", b".snd\0\0\0\x18" + WORDS),
        ("Wave64", b"riff\x2e\x91\xcf\x11" + WORDS),
        ("CAF", b"caff\0\1\0\0" + WORDS),
        ("BW64", b"BW64\xff\xff\xff\xffWAVE" + WORDS),
        ("MATLAB 4", saved(savemat, {"x": SIGNAL * 1.0}, format="4")),
        ("MATLAB 4", saved(savemat, {"noise_1": SIGNAL.astype("i2")}, format="4")),
        ("MATLAB 4", struct.pack(">5i", 1030, 3000, 1, 0, 2) + b"x\0" + WORDS),
        ("bzip2", packed_with(zipfile.ZIP_BZIP2)),
        ("another method", packed_with(zipfile.ZIP_LZMA)),
        ("64-bit PCM", riff(SIGNAL.tobytes(), 8)),
        ("companded", riff(WORDS, 1, coding=7)),
        ("different formats", riff(WORDS, length=0) + riff(WORDS, 1)),
        ("structured", saved(np.save, np.zeros(999, [("t", "f8"), ("v", "i2")]))),
        ("structured", saved(np.savez, np.zeros(999, [("t", "f8"), ("v", "i2")]))),
    ],
    ids=range(14),
)
def test_a_refusal_names_its_true_cause(words, raw):
    with pytest.raises(InputError, match=words):
        decode(raw)


def test_raw_s24_under_a_zero_byte_is_not_read_as_two_values():
    with pytest.raises(InputError, match="S24_LE"):
        decode((SIGNAL & 0xFFFFFF).astype("<u4").tobytes(), "s32le")


def test_lack_of_memory_is_not_called_damage():
    with (
        mock.patch.object(arrays, "read_array", side_effect=MemoryError),
        pytest.raises(MemoryError),
    ):
        decode(saved(np.savez, SIGNAL))


def test_a_member_for_each_line_does_not_mean_a_call_for_each():
    raw = b"".join(gzip.compress(b"%d\n" % value) for value in SIGNAL)
    with mock.patch.object(
        TextDecoder, "feed", autospec=True, side_effect=TextDecoder.feed
    ) as feed:
        assert read(raw, len(raw))[0] == SIGNAL.tolist()
    assert feed.call_count < 5


def test_an_npy_past_any_limit_streams():
    header = {"descr": "<i2", "fortran_order": False, "shape": (10**12,)}
    chain, count = Chain(), 0
    chain.feed(saved(np.lib.format.write_array_header_1_0, header))
    tracemalloc.start()
    for _ in range(300):
        count += sum(each.count for each in chain.feed(WORDS * 10))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 3000 * len(SIGNAL) and peak < 2**23


def test_an_array_that_is_read_whole_is_worked_on_in_pieces():
    bits = np.random.default_rng(1).random(2**24) < 0.7
    run = ByteRun(Plan.of(Choices()), None)
    pieces = list(run.results([saved(np.savez, bits)]))
    assert max(map(len, pieces)) < sum(map(len, pieces)) / 3
    assert b"".join(pieces) == api.extract(bits)


def test_24_bits_at_the_top_of_a_word_never_wrap():
    loud = np.r_[-1, SIGNAL * 4000 + SIGNAL[::-1]]
    samples = decode(riff((loud << 8).astype("<i4").tobytes(), 4, 24), chunk=97).samples
    assert np.corrcoef(samples, loud)[0, 1] > 0.9999
