"""`calibrate` and `predict`, as real processes, and the profile that joins them."""

import itertools
import json
import os
import subprocess

import numpy as np
import pytest

from bldaemon import InputError
from bldaemon import calibrate as calibrate_in_memory
from bldaemon.documents.profile import load_profile
from tests import moving
from tests.daemons import eventually
from tests.emulators.uno import restarting_port
from tests.framing import BOOT_MESSAGE, END, framed
from tests.support import ROOT, Page, biased_bits, bldaemon
from tests.uniformity import assert_uniform

BITS = biased_bits(2**18)
VERSION_1 = ROOT / "tests/released/2e6022f/profile-markov.yaml"


def next_command(screen):
    """As it would be pasted. `exec` lets a signal reach it."""
    return ["bash", "-c", "exec" + screen.decode().rpartition(":\n")[2]]


def assert_one_screen(said, verdict):
    lines = said.decode().splitlines()
    assert lines[0] == f"Verdict: {verdict}" and len(lines) <= 24
    assert all(line.isprintable() for line in lines)
    # The path of the interpreter is one word, of any length.
    assert all(len(line) <= 80 or len(line.split()) <= 2 for line in lines)
    assert len(set(filter(None, lines))) == len(list(filter(None, lines)))


@pytest.mark.slow
def test_pasted_commands_lead_from_a_file_to_bytes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = os.fsdecode(b"-it's $(touch x) \x1b[2J\n\xff.csv")
    (tmp_path / name).write_text("n,raw bit\n" + "".join(f"7,{bit}\n" for bit in BITS[: 2**15]))
    (tmp_path / "profile.yaml").write_text("mine")
    # Calibration overrules this method, and `extract` would refuse it.
    flags = ("--column", "raw bit", "--method", "recycle", "--no-margin", "--window", 2048)
    done = bldaemon("calibrate", *flags, "--", name)
    assert_one_screen(done.stdout + done.stderr.encode(), "unmodelled")
    assert done.stdout.count(b"Warning:") == 3 and b"conditioned, not exact" in done.stdout

    saved = subprocess.run(next_command(done.stdout), capture_output=True, check=True)
    profile = load_profile("profile-2.yaml")
    assert (profile.column, profile.margin, profile.health.window) == ("raw bit", False, 2048)
    subprocess.run(next_command(saved.stdout), check=True)
    assert (tmp_path / "random.bin").stat().st_size >= 2**9
    assert (tmp_path / "profile.yaml").read_text() == "mine" and not (tmp_path / "x").exists()


@pytest.mark.slow
def test_the_pasted_command_leads_from_a_board_that_restarts_to_a_key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    (tmp_path / "key").write_text("mine")
    seeds = itertools.count()

    def boot():
        values = moving.record(moving.adc(6, width=10), 2**17, seed=next(seeds))
        (tmp_path / "sent").write_bytes(BOOT_MESSAGE + END + framed(values))
        return ["cat", "sent"]

    with restarting_port(tmp_path / "it's a port", boot):
        done = bldaemon("calibrate", "serial:it's a port", "--samples", 2**15)
        assert_one_screen(done.stdout + done.stderr.encode(), "unmodelled")
        said = subprocess.run(next_command(done.stdout), capture_output=True, check=True).stderr
    assert b"backstop on" in said and (tmp_path / "key").read_text() == "mine"
    key = (tmp_path / "key-2").stat()
    assert (key.st_size, key.st_mode & 0o077) == (32, 0)


def test_the_pasted_command_serves_the_simulator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = ("-n", 2**17, "--rate", 8000, "--write-profile", "my profile.yaml")
    done = bldaemon("calibrate", "sim:bias=0.7,seed=1", *flags)
    assert_one_screen(done.stdout + done.stderr.encode(), "iid")
    for words in (b"exact if the model holds", b"bytes a second, from", b"make none"):
        assert done.stdout.count(words) == 1
    assert b"no certification" in done.stdout
    assert not any(words in done.stdout for words in (b"Histogram", b"margin", b"min-entropy"))
    with subprocess.Popen(next_command(done.stdout)) as daemon:
        try:
            eventually((tmp_path / "random.fifo").exists, "the FIFO")
            with open("random.fifo", "rb") as fifo:
                assert_uniform(fifo.read(2**14))
        finally:
            daemon.terminate()


def test_a_rejection_gives_its_cause_once_and_no_command(tmp_path):
    flags = ("--format", "bytes", "--write-profile", tmp_path / "p.yaml")
    done = bldaemon("calibrate", "-", *flags, stdin=bytes(9000))
    assert_one_screen(done.stdout, "reject")
    assert (done.returncode, done.stderr, done.stdout.count(b"dead")) == (3, "", 1)
    assert b"Check the noise" in b" ".join(done.stdout.split())
    assert done.stdout.endswith(b"No profile was written.\n")


def test_the_advice_for_a_dump_with_a_blank_tail_suits_a_file():
    dump, flags = np.packbits(BITS[: 2**14]).tobytes() + bytes(2**11), ("-", "--format", "packed")
    reason = json.loads(bldaemon("calibrate", *flags, "--json", stdin=dump).stdout)["reason"]
    assert "sticks" in reason and "--samples" in reason and "cable" not in reason


def test_the_figures_find_hum_and_the_noise_that_fades_under_it():
    time = np.arange(2**14)
    noise = np.random.default_rng(1).normal(0, np.where(time < 2**13, 8, 2))
    samples = (128 + 60 * np.sin(2 * np.pi * time / 64) + noise).round().astype(np.uint8)
    result = calibrate_in_memory(samples, skip=0)
    spectrum, course = result.spectrum, result.over_time
    assert spectrum.frequencies[np.argmax(spectrum.peak_db)] == 1 / 64
    assert np.median(spectrum.mean_db) == pytest.approx(10 * np.log10(34 / 1834), abs=1)
    assert course.noise == pytest.approx([8] * 8 + [2] * 8, rel=0.2)
    assert course.level == pytest.approx([128] * 16, abs=1)


def test_bits_that_alternate_keep_their_level_and_show_no_noise():
    bits = np.concatenate([biased_bits(4096, 0.5), np.arange(4096, dtype=np.uint8) % 2])
    course = calibrate_in_memory(bits, skip=0).over_time
    assert course.level == pytest.approx([0.5] * 8, abs=0.05)
    assert course.noise == pytest.approx([1] * 4 + [0] * 4, abs=0.02)


def test_one_run_writes_the_profile_the_report_and_the_capture(tmp_path):
    source = tmp_path / "<script>&.bin"
    np.packbits(BITS).tofile(source)
    profile, report, raw = (tmp_path / name for name in ("p.yaml", "r.html", "raw"))
    flags = ("--write-profile", profile, "--report", report, "--save-raw", raw, "--rate", 8000)
    done = bldaemon("calibrate", source, "--format", "packed", "--details", *flags)
    said = " ".join(done.stdout.decode().split())
    for words in (
        "Verdict: iid",
        "the margin absorbs a model error of",
        "min-entropy a sample credited",
        "Method: recycle",
        "Histogram",
        "Rényi",
        "E(T)",
        "from 8,000 samples",
        "no certification",
    ):
        assert words in said

    assert raw.read_bytes() == source.read_bytes() and not raw.stat().st_mode & 0o077
    assert (tmp_path / "raw.nist").read_bytes() == BITS.tobytes()
    page = Page(report.read_text())
    assert "script" not in page.tags and source.name in page.text
    assert all(words in page.text for words in ("Spectrum", "Level over time", "Noise over time"))
    assert len(page.links) == 7 and all(link.startswith("data:") for link in page.links)
    assert_uniform(bldaemon("extract", source, "--profile", profile).stdout)
    predicted = json.loads(bldaemon("predict", "--profile", profile, "-m", 2, "--json").stdout)
    assert predicted["expected_draws"] == pytest.approx(4.186, abs=0.02)


def test_a_file_that_is_no_profile_is_not_replaced_by_one(tmp_path):
    (tmp_path / "config.yaml").write_text("version: 1\n")
    done = bldaemon("calibrate", "sim:bias=0.5", "--write-profile", tmp_path / "config.yaml")
    assert done.returncode == 2 and (tmp_path / "config.yaml").read_text() == "version: 1\n"
    assert "is a profile" in bldaemon("check-config", VERSION_1).stderr


def test_a_rejected_capture_still_gets_json_and_a_report(tmp_path):
    flags = ("--format", "bytes", "--json", "--report", tmp_path / "r.html")
    done = bldaemon("calibrate", "-", *flags, stdin=bytes(9000))
    result = json.loads(done.stdout)
    assert (done.returncode, result["verdict"], result["min_entropy"]) == (3, "reject", 0)
    assert "dead" in result["warnings"][0] and "dead" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("calibrate - --format packed", 2, "no samples"),
        ("calibrate sim:bias=0.5 -n 999999999999", 2, "at most"),
        ("calibrate sim:bias=0.5,rate=1 --write-profile /absent/p.yaml", 1, "cannot write"),
        ("calibrate sim:bias=0.5 --report /tmp/x --save-raw /tmp/x", 2, "same file"),
        ("calibrate sim:bias=0.5 --bits 3", 2, "past the sample"),
        ("predict", 2, "--pmf"),
        ("predict --pmf 0.3,x", 2, "cannot read"),
        ("predict --pmf 1,0", 2, "degenerate"),
    ],
)
def test_bad_input_gets_its_exit_code_and_a_next_step(arguments, code, words):
    done = bldaemon(*arguments.split())
    assert done.returncode == code and words in done.stderr


@pytest.mark.slow
def test_predict(tmp_path):
    done = bldaemon("predict", "--pmf", "0.7,0.3", "-m", 2, "--json", "--plot", tmp_path / "e.png")
    figures = json.loads(done.stdout)
    wanted = {
        "expected_draws": 4.18586,
        "variance": 7.75638,
        "lower_bound": 1.1347,
        "efficiency": 0.27108,
    }
    assert {key: figures[key] for key in wanted} == pytest.approx(wanted, abs=1e-5)
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")
    assert b"recycle" in bldaemon("predict", "--pmf", "1/3,1/3,1/3", "-m", 6).stdout
    assert b"do not apply" in bldaemon("predict", "--profile", VERSION_1).stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version: 1", "version: 4", "Upgrade"),
        ("order: 1", "order: 0", "baseline does not fit"),
        ("verdict: markov", "verdict: iid", "order 0"),
        ("width: 1", "width: [", "not valid YAML"),
        ("verdict:", "verdct:", "not a profile"),
        ("block:", "blok:", "unknown field"),
    ],
)
def test_a_damaged_profile_is_refused(tmp_path, old, new, words):
    (tmp_path / "p.yaml").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_profile(tmp_path / "p.yaml")
