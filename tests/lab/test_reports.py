"""Provenance, and the pages that a lab hands to a reviewer."""

import datetime
import gzip
import hashlib
import json
import os
import subprocess

import numpy as np
import pytest
from msgspec.structs import replace

import bldaemon as api
from bldaemon.calibration.capture import Recorder
from bldaemon.calibration.recording import Watcher, record
from bldaemon.common.choices import Choices
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source
from bldaemon.standards import restart
from bldaemon.standards.report import as_html
from bldaemon.standards.text import as_text
from tests.support import Page, biased_bits, bldaemon

NOISE = np.random.default_rng(1).bytes(3 * 2**20)  # more than one read takes


def hash_and_size(data):
    return hashlib.sha256(data).hexdigest(), len(data)


def told(done):
    [capture] = json.loads(done.stdout)["provenance"]["captures"]
    return capture["sha256"], capture["bytes"]


def test_a_reviewer_can_check_the_file_and_run_the_command_again(tmp_path):
    path, report = tmp_path / os.fsdecode(b"<b>it's \x1b[2J\n\xff.gz"), tmp_path / "r.html"
    path.write_bytes(gzip.compress(NOISE, 0))
    words = ["assess", f"file:{path}", "--format", "bytes", "-n", "2000", "--json"]
    words += ["--report", str(report)]
    done = bldaemon(*words)
    assert done.returncode == 0 and told(done) == hash_and_size(path.read_bytes())
    provenance = json.loads(done.stdout)["provenance"]
    assert datetime.datetime.fromisoformat(provenance["date"]).tzinfo == datetime.UTC
    echo = ["bash", "-c", "printf '%s\\0' " + provenance["command"]]
    assert os.fsdecode(subprocess.check_output(echo)).split("\0") == ["bldaemon", *words, ""]

    page = Page(report.read_text())
    assert "b" not in page.tags and not page.links and page.text.replace("\n", "").isprintable()
    for shown in (*told(done)[:1], provenance["command"], provenance["date"], "never for keys"):
        assert shown in page.text
    assert "passed" not in page.text and page.text.count("not run") == 3


def test_the_hash_of_what_is_no_file_is_that_of_what_can_be_saved(tmp_path):
    kept, report = tmp_path / "kept", tmp_path / "r.html"
    done = bldaemon("calibrate", "sim:bias=0.7", "-n", 2000, "--json", "--save-raw", kept)
    assert told(done) == hash_and_size(kept.read_bytes())
    flags = ("--format", "packed", "--iid", "--json", "--save-samples", kept, "--report", report)
    done = bldaemon("assess", "-", *flags, stdin=b"\x0f" * 500)
    assert told(done) == hash_and_size(kept.read_bytes())
    assert done.returncode == 3 and "were run: FAILED" in Page(report.read_text()).text


@pytest.mark.slow
def test_the_hash_of_restarts_is_that_of_their_saved_rows(tmp_path):
    (tmp_path / "run").write_bytes(NOISE[:1100])
    flags = ("--format", "bytes", "--restart", 6, "--json", "--save-samples", tmp_path / "kept")
    done = bldaemon("assess", f"exec:cat {tmp_path}/run", *flags, timeout=110)
    assert done.returncode == 3 and told(done) == hash_and_size(NOISE[:1000] * 1000)
    assert (tmp_path / "kept").read_bytes() == NOISE[:1000] * 1000


@pytest.mark.parametrize("change", ["grows", "is rewritten", "is replaced"])
def test_the_hash_is_of_what_was_judged_when_the_file_changes(tmp_path, change):
    path = tmp_path / "noise"
    path.write_bytes(NOISE)
    os.utime(path, (0, 0))

    def meanwhile(stage, share):
        if change == "is replaced":
            path.unlink()
        with path.open("r+b" if change == "is rewritten" else "ab") as file:
            file.write(bytes(2**20))

    source = parse_source(str(path))
    recorder = Recorder(Plan.for_calibration(Choices(format="bytes"), source), 5000)
    capture, found, _ = record(source, recorder, Watcher(warn=print, progress=meanwhile))
    assert capture.values.tobytes() == NOISE[:5000]
    assert (found.sha256, found.bytes) == hash_and_size(NOISE)
    changed = change != "is replaced"
    assert (found.of == "changed file") == ("changed" in str(capture.caveats)) == changed


def test_a_result_from_memory_names_no_sample_and_equals_that_of_the_same_data():
    values = np.frombuffer(NOISE, np.uint8)[:5000].astype(np.int64) % 4
    result, other = api.calibrate(values, skip=0), api.calibrate(values.astype("u1"), skip=0)
    assert result.provenance.command == "bldaemon.calibrate(<array of 5,000 int64>, skip=0)"
    assert result.provenance.captures[0].sha256 == hashlib.sha256(values.tobytes()).hexdigest()
    assert result.provenance != other.provenance
    assert result == other and [result != other, result != replace(other, gaps=1)] == [False, True]


def test_a_notebook_gets_a_short_repr_and_the_page_in_a_frame():
    bits = biased_bits(5000)
    result, results = api.calibrate(bits), api.assess(bits)
    assert all(len(repr(each)) < 100 for each in (result, result.profile, results))
    for each in (result, results):
        outer = Page(each._repr_html_())
        assert outer.tags == {"iframe"}
        assert each.provenance.captures[0].sha256 in Page(outer.framed).text


def test_the_page_and_the_text_show_each_test_and_pass_none_that_was_not_run():
    results = api.assess(NOISE[:1000], format="bytes", iid=True)
    insane = restart.Restart(
        passed=False, initial=6, most_in_a_row=9, most_in_a_column=1000, cutoff=40, sane=False
    )
    results = replace(results, restart=insane)
    rows = {row[0]: row[1:] for row in Page(as_html(results)).rows if row}
    assert rows["independence"][-1] == rows["entropy of the rows"][-1] == "not run"
    assert rows["one value in a row"] == ["9", "count <= 40", "passed"]
    assert rows["one value in a column"] == ["1000", "count <= 40", "FAILED"]
    assert all(rows[each.name][-1] == "passed" for each in results.iid.permutation)
    text = " ".join(as_text(results).split())
    assert len(rows) == 10 + 3 + 19 + 4 and all(" ".join([k, *v]) in text for k, v in rows.items())


@pytest.mark.slow
def test_a_report_never_replaces_the_profile_that_is_read(tmp_path):
    api.calibrate(biased_bits(5000)).profile.save(profile := tmp_path / "p.yaml")
    done = bldaemon("calibrate", "sim:bias=0.7", "--profile", profile, "--report", profile)
    assert done.returncode == 2 and "verdict:" in profile.read_text()


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--report noise", 2, "also an input"),
        ("--report x --save-samples ./x", 2, "same file"),
        ("--report absent/r.html", 1, "cannot write"),
        ("--report /dev/full", 1, "No space"),
    ],
)
def test_a_report_harms_no_file_and_its_loss_is_no_success(
    tmp_path, monkeypatch, flags, code, words
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "noise").write_bytes(NOISE[:100])
    done = bldaemon("assess", "noise", "--format", "bytes", *flags.split())
    assert done.returncode == code and words in done.stderr
    assert bool(done.stdout) == ("full" in flags) and (tmp_path / "noise").stat().st_size == 100
