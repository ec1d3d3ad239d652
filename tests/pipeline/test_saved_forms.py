"""A version 3 profile holds the form of its source's lines, and the daemon guesses nothing."""

import os
import re

import numpy as np
import pytest
import yaml
from msgspec.structs import replace

import bldaemon
from bldaemon.documents.profile import load_profile
from tests import moving
from tests.daemons import Daemon, connect, eventually, read
from tests.emulators.serial_models import Port
from tests.pipeline.boards import printed

SIGNAL = moving.record(moving.adc(20, width=10), 2**15, 1).astype(int)
FORMS = {
    "plain": ("{}\r\n", 1, None),
    "padded hex": ("0x{:04X}\n", 1, None),
    "volts": ("{:.4f}\n", 5 / 1023, None),
    "negative": ("{};\n", -1, None),
    "endless": ("{},", 1, None),
    "table": ("12:00:00,{},ok\n", 1, 2),
    "logged": ("[0.5] Rändom: {}\n", 1, 3),
    "labelled": ("t=7 Gap:{} µs\n", 1, "Gap"),
}


def saved(tmp_path, text, **options):
    """The profile as it comes back from its file, as if it had been made on the device."""
    profile = replace(bldaemon.calibrate(text, **options).profile, rate=1e4)
    profile.save(tmp_path / "profile.yaml")
    assert load_profile(tmp_path / "profile.yaml") == profile and profile.version == 3
    return profile


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.slow
def test_each_form_is_saved_and_read_from_the_first_whole_line(bench, tmp_path, name):
    form, scale, column = FORMS[name]
    text = printed(SIGNAL * scale, form)
    profile = saved(tmp_path, text, column=column)
    board = bench(profile)
    assert board.processor.plan.complete
    board.tick(text[: 1100 if name == "endless" else 60])
    assert board.figures.samples
    board.play(text[1100 if name == "endless" else 60 :], 4)
    assert board.output and not board.alarms and not board.figures.skipped_lines
    guessing = replace(profile, version=2, lines=None)
    assert bldaemon.extract(text, profile=profile) == bldaemon.extract(text, profile=guessing)


def test_rows_longer_than_a_live_survey_would_hold(bench, tmp_path):
    text = b"".join(printed(row, "{} ") + b"\n" for row in SIGNAL.reshape(-1, 256))
    board = bench(saved(tmp_path, text))
    board.play(text, 4)
    assert board.output and not board.figures.skipped_lines


def padded_with_cuts(first, count=2**15, seed=1):
    """Readings around 1,000, of which the `first` are all above it. One line in 100 is cut."""
    values = np.random.default_rng(seed).normal(1000, 8, count).round().astype(int)
    values[:first] = 1000 + abs(values[:first] - 1000)
    lines = printed(values, "{:04}\n").splitlines(keepends=True)
    cuts = range(first + 50, count, 100)
    for place in cuts:
        lines[place] = lines[place][:3] + b"\n"
    return b"".join(lines), len(cuts)


@pytest.mark.parametrize("calibrated_above", [0, 1100])
@pytest.mark.parametrize("above", [0, 1100])
@pytest.mark.slow
def test_a_cut_line_is_damage_wherever_the_readings_start(bench, tmp_path, calibrated_above, above):
    text, cuts = padded_with_cuts(calibrated_above)
    assert bldaemon.calibrate(text).damaged_lines == cuts
    board, (text, cuts) = bench(saved(tmp_path, text)), padded_with_cuts(above, seed=2)
    board.tick(text)
    assert board.figures.skipped_lines == cuts


def test_a_merged_line_does_not_make_short_numbers_look_padded():
    lines = printed(np.random.default_rng(1).integers(100, size=2**14)).splitlines(keepends=True)
    lines[2000::500] = [b"05\r\n"] * len(lines[2000::500])
    result = bldaemon.calibrate(b"".join(lines))
    assert result.profile.lines.digits is None and not result.damaged_lines


@pytest.mark.parametrize(
    ("calibrated", "other", "column"),
    [
        ("{}\n", "{},", None),
        ("{:04}\n", "{}.0\n", None),
        ("7,{}\n", "{},7\n", "adc"),
        ("7,{}\n", "7;{}\n", 2),
    ],
)
@pytest.mark.slow
def test_a_file_that_was_saved_in_another_way_is_still_read(calibrated, other, column):
    def text(form):
        header = form.replace("7", "t").format("adc").encode() if column == "adc" else b""
        return header + printed(SIGNAL, form)

    profile = bldaemon.calibrate(text(calibrated), column=column).profile
    made = [bldaemon.extract(text(form), profile=profile) for form in (calibrated, other)]
    assert made[0] == made[1] != b""


@pytest.mark.parametrize("form", ["{} 7\n", "{},"])
@pytest.mark.slow
def test_a_device_that_prints_in_another_way_is_told_to_calibrate_again(bench, tmp_path, form):
    board = bench(saved(tmp_path, printed(SIGNAL)))
    board.play(printed(SIGNAL, form), 4)
    assert not board.output and "calibrate it again" in board.alarms[0].message


@pytest.mark.parametrize("start", [b"", b"boot\n", b"\na,b\n" + printed(SIGNAL[:99], "{},7\n")])
@pytest.mark.slow
def test_a_header_that_moves_the_column_is_followed(bench, tmp_path, start):
    board = bench(saved(tmp_path, b"a,b\n" + printed(SIGNAL, "{},7\n"), column="a"))
    board.tick(start + b"b,a\n" + printed(SIGNAL[:99], "{},512\n"))
    board.tick(b"1,2,3\n" * 300)  # The decoder is made anew after so much damage.
    board.play(printed(SIGNAL, "{},512\n"), 4)
    assert not board.output and "stuck" in board.alarms[-1].message


@pytest.mark.parametrize(
    "edit",
    [
        {"format": "hex"},
        {"runs": True},
        {"cells": 0},
        {"delimiter": ".*"},
        {"layout": "table", "column": 3, "fields": ["number"]},
        {"layout": "labelled", "label": "a", "unit": "\n"},
    ],
)
@pytest.mark.slow
def test_an_edited_form_is_refused(tmp_path, edit):
    saved(tmp_path, printed(SIGNAL[:8192]))
    fields = yaml.safe_load((path := tmp_path / "profile.yaml").read_text())
    path.write_text(yaml.safe_dump(fields | {"lines": fields["lines"] | edit}))
    with pytest.raises(bldaemon.InputError, match="lines"):
        load_profile(path)


@pytest.mark.parametrize(
    ("name", "version", "kind", "loaded"),
    [
        ("volts", 3, "serial", set()),
        ("labelled", 3, "serial", set()),
        ("s16le", 3, "serial", set()),
        ("table", 3, "file", {"containers", "containers.opening"}),
        ("volts", 2, "serial", {"guessing", "guessing.cells", "guessing.forms", "guessing.radix"}),
    ],
)
@pytest.mark.slow
def test_what_the_daemon_loads(tmp_path, name, version, kind, loaded):
    if name == "s16le":
        data = (SIGNAL - 512).astype("<i2").tobytes()
        profile = saved(tmp_path, data, format=name)
    else:
        data = printed(SIGNAL * FORMS[name][1], FORMS[name][0])
        profile = saved(tmp_path, data, column=FORMS[name][2])
    if version == 2:
        replace(profile, version=2, lines=None, rate=None).save(tmp_path / "profile.yaml")
    (tmp_path / "raw").write_bytes(data)
    port = Port(tmp_path / "port").plug()
    source = {"source": f"serial:{port.link}" if kind == "serial" else "raw"}
    launch = {"env": os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}}
    with Daemon(tmp_path, source | {"profile": "profile.yaml"}, launch=launch) as daemon:
        if kind == "serial":
            eventually(lambda: port.raw and daemon.source()["state"] == "starting")
            port.send(data)
        with connect(daemon.socket) as peer:
            assert len(read(peer, 32)) == 32
    port.unplug()
    assert (
        set(re.findall(r"bldaemon\.decoding\.((?:guessing|containers)\S*)", daemon.log)) == loaded
    )
