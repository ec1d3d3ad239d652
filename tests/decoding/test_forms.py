"""One signal, as people save it, gives the same samples up to an offset."""

import gzip
import io
import json
import struct
import wave
import zipfile
import zlib

import numpy as np
import pytest
from scipy.io import savemat, wavfile

import bldaemon as api
from bldaemon.errors import InputError
from tests.decoding.helpers import GAP, Chain, decode, flatten, lines
from tests.support import CAPTURES, bldaemon, capture
from tests.uniformity import assert_uniform

SIGNAL = np.rint(np.random.default_rng(1).normal(0, 14, 3000)).astype(int)
VOLTS = (SIGNAL + 300) * 3.3 / 1023
TIMES = np.r_[0, (SIGNAL + 500).cumsum()]


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def wav(samples):
    return saved(wavfile.write, 8000, samples)


def wav_24(samples):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 3, 8000, 0, "NONE", ""))
        writer.writeframes(samples.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    return file.getvalue()


def rows(form, values):
    return "".join(form.format(t=(i - 99) * 2e-9, v=v) + "\n" for i, v in enumerate(values))


PAIR = np.column_stack((SIGNAL[::-1], SIGNAL * 16)).astype("<i2")
FORMS = {
    "signed": (lines(SIGNAL), {}),
    "signed, in rows": (lines(SIGNAL, per_line=10), {}),
    "large": (lines(SIGNAL * 4 + 10**9), {}),
    "millivolts": (lines(np.rint(VOLTS * 1000 - 2000).astype(int)), {}),
    "volts": (lines(VOLTS, "{:.4f}"), {}),
    "volts, barely enough digits": (lines(VOLTS, "{:.3f}"), {}),
    "volts, every digit": (lines(VOLTS - 1), {}),
    "exponents": (lines(VOLTS - 1, "{:.18e}"), {}),
    "decimal comma": (lines(VOLTS, "{:.4f}").replace(".", ","), {}),
    "spreadsheet": (rows("{t:.9f};{v:.4f}", VOLTS).replace(".", ","), {"column": 2}),
    "quoted commas": (
        rows('"{t:.9f}";"{v:.4f}"', VOLTS).translate({46: 44, 59: 44}),
        {"column": 2},
    ),
    "commas between spaces": (rows("{t:.9f} {v:.4f}", VOLTS).replace(".", ","), {"column": 2}),
    "commas under a banner": (
        "# Logger v2, channel A\n" + rows("{t:.9f} {v:.4f}", VOLTS).replace(".", ","),
        {"column": 2},
    ),
    "commas under a name": ("U\n" + lines(VOLTS, "{:.4f}").replace(".", ","), {"column": "U"}),
    "LabVIEW": (
        "X_Value\tVoltage\tComment\n" + rows("\t{v:.6f}", VOLTS - 1).replace(".", ","),
        {"column": "Voltage"},
    ),
    "LabVIEW, by number": (rows("\t{v:.6f}", VOLTS - 1).replace(".", ","), {"column": 2}),
    "a channel's number first": (rows("1,{v}", SIGNAL + 500), {"column": 2}),
    "a padded column second": ("adc,n\n" + rows("{v},007", SIGNAL + 500), {"column": 1}),
    "Rigol": (
        "X,CH1,Start,Increment,\nSequence,Volt,-6e-03,1e-05,\n" + rows("{t:.3e},{v:.4e},", VOLTS),
        {"column": "CH1"},
    ),
    "scope": (
        "Model,X1\nPoints,3000\n\nT,CH1\n" + rows("{t:.6e},{v:.5g}", VOLTS - 1),
        {"column": "ch1"},
    ),
    "labels": (rows("Rate:{t} cpm Gap:{v} us", SIGNAL + 500), {"column": "Gap"}),
    "a label as printed": (rows("Gap:{v} us", SIGNAL + 500), {"column": "Gap:"}),
    "a label before two numbers": (rows("A0: {v} {t}", SIGNAL + 500), {"column": "A0"}),
    "JSON strings": (rows('{{"adc": "{v}"}}', SIGNAL), {"column": "adc"}),
    "JSON lines": (rows('{{"t": {t}, "adc": {v}}}', SIGNAL), {"column": "adc"}),
    "times": (lines(TIMES + 1_700_000_000 * 10**9), {"differences": True}),
    "times in seconds": (
        lines([f"1700000{t // 10**6:03}.{t % 10**6:06}" for t in TIMES]),
        {"differences": True},
    ),
    "a 32-bit counter": (lines((TIMES - 10**6) % 2**32), {"differences": True}),
    "a 16-bit counter": (TIMES.astype("<u2").tobytes(), {"format": "u16le", "differences": True}),
    "a signed counter": (TIMES.astype("<i2").tobytes(), {"format": "s16le", "differences": True}),
    "s8": (SIGNAL.astype("i1").tobytes(), {"format": "s8"}),
    "s16be": (SIGNAL.astype(">i2").tobytes(), {"format": "s16be"}),
    "u16be": ((SIGNAL + 900).astype(">u2").tobytes(), {"format": "u16be"}),
    "s32le": ((SIGNAL << 8).astype("<i4").tobytes(), {"format": "s32le"}),
    "two channels": (PAIR.tobytes(), {"format": "s16le", "channels": 2, "column": 2}),
    "WAV": (wav(SIGNAL.astype("<i2")) + b"LIST\4\0\0\0INFO", {}),
    "WAV from a pipe": (wav(PAIR)[:40] + b"\0\0\0\x80" + PAIR.tobytes(), {"column": 2}),
    "WAV, 8 bits": (wav((SIGNAL + 128).astype("u1")), {}),
    "WAV, 24 bits": (wav_24(SIGNAL), {}),
    "WAV, floats": (wav((SIGNAL / 32768).astype("<f4")), {}),
    "npy": (saved(np.save, VOLTS.astype(">f4")), {}),
    "npy, channels": (saved(np.save, PAIR), {"column": 2}),
    "npy, taking turns": (saved(np.save, PAIR.ravel()), {"channels": 2, "column": 2}),
    "npz": (saved(np.savez_compressed, rate=8000, noise=SIGNAL), {}),
    "npz, by name": (saved(np.savez, t=TIMES, noise=SIGNAL), {"column": "noise"}),
    "MATLAB": (saved(savemat, {"fs": 1.0, "x": SIGNAL, "by": "me"}, do_compression=True), {}),
    "gzip": (
        gzip.compress(lines(SIGNAL[:999]).encode()) + gzip.compress(lines(SIGNAL[999:]).encode()),
        {},
    ),
    "gzip of WAV": (gzip.compress(wav(SIGNAL.astype("<i2"))), {}),
    "gzip of raw": (gzip.compress(SIGNAL.astype("<i2").tobytes()), {"format": "s16le"}),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_signal(name):
    raw, options = FORMS[name]
    result = decode(raw, **options)
    assert result == decode(raw, chunk=97, **options) and not result.damaged
    assert np.ptp(np.array(result.samples) - SIGNAL) == 0


@pytest.mark.parametrize("name", ["WAV", "WAV, 8 bits", "npy"])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_file_joined_to_another_is_not_left_out_in_silence(name, copies):
    chain = Chain()
    assert len(flatten(chain.feed(copies * FORMS[name][0]) + chain.finish())) == len(SIGNAL)
    assert sum("not read" in warning for warning in chain.tally.warnings) == copies - 1


@pytest.mark.parametrize("form", ["{}", "{:.6f}", "{:.4f}"])
def test_digits_on_no_grid_are_refused(form):
    with pytest.raises(InputError, match="no grid"):
        decode(lines(np.random.default_rng(1).normal(size=3000), form))


def test_a_grid_that_is_only_the_last_digit_is_a_warning():
    values = np.random.default_rng(1).normal(size=5000)
    result = api.calibrate(values.round(1))
    for warnings in (result.warnings, result.profile.warnings):
        assert sum("last printed digit" in w for w in warnings) == 1


def test_numbers_wider_than_16_bits_lose_their_finest_steps():
    gaps = np.rint(np.random.default_rng(1).exponential(40_000, 8000))
    result = api.calibrate(lines(gaps.astype(int)).encode())
    assert result.samples == 8000 and any("in steps of" in w for w in result.warnings)


@pytest.mark.parametrize("stray", ["51498", "5", "502515", "-8000"])
def test_a_lone_wild_value_is_a_damaged_line(stray):
    text = lines(SIGNAL + 500) + stray + "\n" + lines(SIGNAL[::-1] + 501)
    result = api.calibrate(text.encode())
    assert (result.width, result.damaged_lines, result.samples) == (10, 1, 6000)


def test_a_line_cut_in_its_number_is_damage():
    for form, values, options, cut in (
        ("{v:.4f}", VOLTS, {}, "0.9"),
        ("Gap:{v} us", SIGNAL + 500, {"column": "Gap"}, "Gap:50Gap:512 us"),
    ):
        result = decode(rows(form, values) + cut + "\n" + rows(form, values), **options)
        assert result.samples.index(GAP) == len(values) and result.damaged == 1


@pytest.mark.slow
def test_the_profile_reads_as_calibration_did(tmp_path):
    def volts(seed, level):
        codes = np.rint(np.random.default_rng(seed).normal(level, 14, 120_000))
        return rows("{t:.6e};{v:.5f}", codes * 0.00322).encode()

    profile = tmp_path / "p.yaml"
    bldaemon("calibrate", "-", "--column", 2, "--write-profile", profile, stdin=volts(1, 0))
    done = bldaemon("extract", "-", "--profile", profile, stdin=volts(2, 28))
    assert_uniform(done.stdout)
    assert (
        "exact" in done.stderr and "moved by +2.0" in done.stderr and "damaged" not in done.stderr
    )


def npy_claiming(count):
    return saved(
        np.lib.format.write_array_header_1_0,
        {"descr": "<i8", "fortran_order": False, "shape": (count,)},
    )


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def matlab_bomb():
    stream = zlib.compressobj(1)
    packed = b"".join(stream.compress(bytes(2**24)) for _ in range(17)) + stream.flush()
    return saved(savemat, {}) + struct.pack("<II", 15, len(packed)) + packed


REFUSED = {
    "PNG": lambda: b"\x89PNG\r\n\x1a\n" + bytes(999),
    "xz.*Unpack": lambda: b"\xfd7zXZ\0" + bytes(999),
    "MATLAB 7.3.*-v7": lambda: b"MATLAB 7.3 MAT-file" + bytes(999),
    "zip": lambda: zipped("data.txt", lines(SIGNAL)),
    "pickled": lambda: saved(np.save, np.array([{}] * 99)),
    "npy file is damaged or cut": lambda: npy_claiming(10**12),
    "limit of 256 MiB. Save fewer": lambda: zipped("x.npy", npy_claiming(10**12)),
    "what it unpacks to": matlab_bomb,
    "256 times": lambda: gzip.compress(b"0\n1\n" * 2**22),
    "cut short": lambda: gzip.compress(lines(SIGNAL).encode())[:-99],
    "npy file is damaged": lambda: saved(np.save, SIGNAL)[:-99],
    "WAV file's header": lambda: wav(PAIR)[:30],
    "2 channels. Give --column 1 to 2": lambda: wav(PAIR),
    "--column. The file has: a, b": lambda: saved(np.savez, a=SIGNAL, b=SIGNAL),
    "--differences": lambda: lines(TIMES + 10**6),
    "--column, by its header, label": lambda: rows("Gap:{v} us Rate:2.5 cpm", SIGNAL + 500),
    "baud rate": lambda: bytes(
        np.random.default_rng(1).choice([0, 0, 0x80, 0xF8, 0xFE], 999).tolist()
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_is_named(words):
    with pytest.raises(InputError, match=words):
        decode(REFUSED[words]())


@pytest.mark.parametrize("name", ["WAV", "npy, channels", "npz, by name"])
def test_channels_that_a_container_lacks_are_refused(name):
    with pytest.raises(InputError, match=r"Leave --channels out|array alone"):
        decode(FORMS[name][0], channels=3, column=1)


def test_a_program_that_prints_a_container_is_not_misread(tmp_path):
    (tmp_path / "x").write_bytes(FORMS["MATLAB"][0])
    command = ("extract", f"exec:cat {tmp_path}/x", "--unchecked", "-n", 8)
    assert "is a MATLAB file" in bldaemon(*command, "--format", "packed").stderr
    assert "Save it and name the file" in bldaemon(*command).stderr


def test_a_raw_format_forced_on_a_container_is_a_warning():
    flags = ("--format", "packed", "--unchecked", "-q")
    done = bldaemon("extract", "-", *flags, stdin=FORMS["MATLAB"][0])
    assert done.stdout and "is a MATLAB file" in done.stderr


@pytest.mark.parametrize(
    ("dtype", "read", "right"), [("i1", "bytes", "s8"), ("<i2", "u16le", "s16le")]
)
def test_signed_samples_read_as_unsigned_are_an_accident(dtype, read, right):
    raw = np.rint(np.random.default_rng(1).normal(0, 14, 9000)).astype(dtype).tobytes()
    assert f"--format {right}" in api.calibrate(raw, format=read).reason
    assert api.calibrate(raw, format=right).profile


def test_printable_samples_are_not_taken_for_text():
    raw = np.random.default_rng(1).choice(
        [10, 50, 51, 60, 70, 80], 9000, p=[0.001, 0.3, 0.1, 0.2, 0.2, 0.199]
    )
    assert api.calibrate(raw.astype("u1").tobytes(), format="bytes").profile


@pytest.mark.parametrize("format", [None, "decimal"])
@pytest.mark.parametrize("seed", range(8))
def test_litter_at_boot_is_passed_over(format, seed):
    raw = np.random.default_rng(seed).bytes(150) + b"\n" + lines(SIGNAL + 500).encode()
    assert decode(raw, format, live=True).samples[-2990:] == (SIGNAL + 500).tolist()[-2990:]


SHARED_FORMS = {
    **{name: {} for name in ["signed.txt", "large.txt", "volts.txt", "mono.wav", "24-bit.wav"]},
    **{name: {} for name in ["float.wav", "array.npy", "arrays.npz", "truth.txt.gz"]},
    **{name: {"differences": True} for name in ["timestamps.txt", "timestamps-wrap.txt"]},
    "volts-decimal-comma.csv": {"column": 2},
    "scope.csv": {"column": "CH1"},
    "labelled.log": {"column": "Gap"},
    "stereo-left-justified.wav": {"column": 1},
    "s8.raw": {"format": "s8"},
    "s16le.raw": {"format": "s16le"},
}


@pytest.mark.parametrize("name", SHARED_FORMS)
def test_the_reference_forms(name):
    truth = np.loadtxt(capture("../forms/truth.txt"))
    samples = decode((CAPTURES / "../forms" / name).read_bytes(), **SHARED_FORMS[name]).samples
    assert np.ptp(np.array(samples) - truth) == 0


@pytest.mark.parametrize(
    ("name", "flags", "samples", "most"),
    [
        ("scope_qrng.csv", ("--column", "Ampl"), 138_393, 3.24),
        ("adc_shorted.mat", (), 410_000, 3.9),
        ("radio_rssi.txt", (), 100_190, None),
    ],
)
@pytest.mark.slow
def test_the_captures_that_are_not_plain(name, flags, samples, most):
    result = json.loads(bldaemon("calibrate", capture(name), *flags, "--json").stdout)
    assert result["samples"] + result["skipped_samples"] == samples
    # The radio sticks for hundreds of readings, so it is read whole and then rejected.
    assert (result["verdict"] == "reject") == (most is None)
    assert all(row["bits_per_sample"] < most for row in result["yields"])


WAITS = np.rint(np.random.default_rng(3).exponential(3000, 8000)).astype(int) + 50


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("start", [0, 1.7e9])
def test_times_in_seconds_count_in_their_ticks(start, live):
    text = lines(start + WAITS.cumsum() / 1e6, "{:.6f}")
    samples = np.array(decode(text, differences=True, live=live).samples)
    assert np.ptp(samples[-7000:] - WAITS[-7000:]) == 0


@pytest.mark.parametrize("jitter", [0.3, 40])
@pytest.mark.parametrize(
    ("start", "tick", "form"),
    [
        (0, 1e6 / 32768, "{:.0f}"),
        (0, 1 / 24e6, "{:.9f}"),
        (1.7e9, 1e-6, "{:.7f}"),
        (1.7e9, 1e-6, "{:.9f}"),
    ],
)
def test_the_rounding_of_a_clock_is_no_noise(start, tick, form, jitter):
    ticks = np.rint(np.random.default_rng(1).normal(1000, jitter, 3000))
    samples = decode(lines(start + tick * ticks.cumsum(), form), "decimal", differences=True)[0]
    assert np.ptp(np.array(samples) - ticks[1:]) == 0


def test_real_jitter_on_missed_pulses_is_kept():
    rng = np.random.default_rng(1)
    steps = 1000 * rng.geometric(0.8, 3000) + np.rint(rng.normal(0, 2, 3000)).astype(int)
    assert decode(lines(steps.cumsum()), differences=True).samples == steps[1:].tolist()


def test_a_sparse_grid_is_not_taken_for_a_coarser_one():
    assert np.ptp(np.array(decode(lines(WAITS * 0.0007, "{:.4f}")).samples) - WAITS) == 0


def test_times_with_ties_still_only_rise():
    with pytest.raises(InputError, match="--differences"):
        decode(lines(WAITS.cumsum() // 3000 + 10**6))


@pytest.mark.parametrize("stray", [-9999, np.nan, np.inf])
def test_a_wild_value_in_an_array_is_damage_too(stray):
    result = api.calibrate(saved(np.save, np.r_[VOLTS, stray, VOLTS[::-1]]))
    assert (result.samples, result.damaged_lines) == (6000, 1) and result.width < 11


@pytest.mark.parametrize("differences", [False, True])
def test_a_number_that_overflows_is_damage(differences):
    numbers = TIMES / 1e3 if differences else VOLTS
    text = lines(numbers[:999], "{:.6f}") + "1.000000e999\n" + lines(numbers[999:], "{:.6f}")
    assert decode(text, differences=differences).damaged == 1 + differences


@pytest.mark.parametrize(
    ("text", "words"),
    [(lines(SIGNAL + 500), "rise and fall"), (lines(TIMES + 2**28, "{:08x}"), "in decimal")],
    ids=["readings", "a dump"],
)
def test_differences_are_only_of_times(text, words):
    with pytest.raises(InputError, match=words):
        decode(text, differences=True)


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_a_counter_may_wrap_at_every_other_event(bits):
    assert len(decode(lines(WAITS.cumsum() % 2**bits), differences=True).samples) == 7999


@pytest.mark.slow
def test_a_counter_read_as_samples_is_credited_with_its_steps_alone():
    steps = np.random.default_rng(1).normal(3000, 3, 40_000).round().astype(int)
    result = api.calibrate((steps.cumsum() % 2**16).astype("u2"))
    assert "--differences" in " ".join(result.warnings)
    assert 1 < result.credit < 2.92  # the likeliest step has a chance of 2^-2.92
    levels = np.random.default_rng(1).normal((64, 192), 1.5, (4000, 2)).astype("u1")
    assert "counter" not in str(api.calibrate(levels.tobytes(), format="bytes").warnings)


@pytest.mark.parametrize(
    "text",
    [
        lines(VOLTS * 1000, "{:.1f}"),
        lines(VOLTS * 1000, "{:.2f}"),
        lines(VOLTS.round(4) + 2, "{:g}"),
        lines((SIGNAL + 400) / 16, "{:g}"),
        lines((SIGNAL + 400) / 2, "{:g}"),
        lines((SIGNAL + 400) / 2, "{:.1f}"),
    ],
    ids=["tenths", "hundredths", "no last zeros", "sixteenths", "bare halves", "halves"],
)
def test_a_decimal_comma_never_makes_two_samples(text):
    samples = decode(text.replace(".", ","), "decimal").samples
    assert len(samples) == len(SIGNAL) and np.ptp(np.array(samples) - SIGNAL) == 0


@pytest.mark.parametrize("start", range(0, 800, 50))
def test_nor_in_a_live_source_wherever_it_is_joined(start):
    text = lines(VOLTS[start:] * 1000, "{:.2f}").replace(".", ",")
    samples = decode(text, "decimal", live=True).samples
    assert np.ptp(np.array(samples) - SIGNAL[start + 1 :]) == 0


@pytest.mark.parametrize("header", ["", "adc,n\n\n", "adc,n\n-----\n"])
@pytest.mark.parametrize("row", ["{},{}", "{},{:04}", "{},9{}", "\t{},{}"])
def test_a_column_that_was_left_out_never_becomes_a_fraction(header, row):
    wanted = (SIGNAL // 8 + 50).tolist()
    text = header + "".join(row.format(v, n % 10) + "\n" for n, v in enumerate(wanted))
    assert decode(text, "decimal", column=1).samples == wanted


@pytest.mark.parametrize(("header", "warned"), [("", True), ("adc,n\n\n", False)])
def test_a_guess_at_what_a_comma_means_is_told(header, warned):
    chain = Chain("decimal", column=1)
    chain.feed((header + lines(VOLTS * 1000, "{:.1f}").replace(".", ",")).encode())
    assert any("read as delimiters" in warning for warning in chain.tally.warnings) == warned


def test_a_program_may_print_its_header_first():
    text = "t,adc\n" + rows("{t:.3e},{v}", SIGNAL + 500)
    assert decode(text, live=True, column="adc").samples == (SIGNAL + 500).tolist()


@pytest.mark.parametrize(("level", "mark"), [(20_000, " "), (8_388_000, ",")])
def test_nor_does_a_thousands_separator(level, mark):
    with pytest.raises(InputError, match="thousands"):
        decode(lines(SIGNAL * 7 + level, "{:,}").replace(",", mark), "decimal")


def test_last_zeros_that_are_left_off_are_no_damage():
    text = "0.9677\n0.9645\n" * 10 + lines(VOLTS.round(4), "{:g}")
    assert not decode(text, "decimal", live=True).damaged


def test_advice_on_columns_leads_somewhere():
    with pytest.raises(InputError, match="Save the array alone"):
        decode(saved(np.savez, a=PAIR, b=PAIR), column=1)
    with pytest.raises(InputError, match="cut off any unit"):
        decode(lines(VOLTS, "{:.4f}V"), column=1)


def passing_writers(each):
    decoder, samples = Chain("decimal", live=True), []
    for start in range(0, 100 * each, each):
        samples += flatten(decoder.feed(lines(SIGNAL[start : start + each] + 500).encode()))
        decoder.gap()
    return samples


def test_writers_of_a_few_lines_add_up():
    assert passing_writers(10)[:9] == (SIGNAL[11:20] + 500).tolist()
