"""exec:COMMAND, with real processes."""

import os
import shlex
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.io import wavfile

from bldaemon import calibrate
from bldaemon.cli import extract
from bldaemon.common.choices import Choices
from bldaemon.daemon.setup import load_setup
from bldaemon.documents.config import OutputConfig, SourceConfig
from bldaemon.errors import InputError
from bldaemon.pipeline.breaks import PAUSE
from bldaemon.pipeline.intake import Intake
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source
from bldaemon.sources.base import SourceError
from bldaemon.sources.links import reruns
from tests.daemons import Daemon, connect, eventually, read
from tests.sources.reading import opened, stretches, take
from tests.support import biased_bits
from tests.uniformity import assert_uniform


@pytest.fixture(autouse=True)
def _a_new_process():
    reruns._seen.clear()


def sh(script):
    return f"exec:sh -c {shlex.quote(script)}"


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def set_up(*sources, **keys):
    entries = tuple(SourceConfig(source=source, **keys) for source in sources)
    outputs = (OutputConfig(type="fifo", path="unused"),)
    return load_setup(None, lambda c: replace(c, sources=entries, outputs=outputs)).sources


def test_words_are_split_and_never_expanded():
    with opened("""exec:printf [%s] a,b=c "d e" $HOME '|' * ';' #x""") as source:
        assert take(source, 32) == b"[a,b=c][d e][$HOME][|][*][;][#x]"


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("exec:", "command is missing"),
        ("exec,a=b", "command is missing"),
        ("exec:cat 'x", "no closing quotation"),
        ("exec:cat \ud800", "cannot be encoded"),
        ("exec:cat x | head", "no shell runs"),
    ],
)
def test_a_bad_command_names_its_fix(spec, words):
    with pytest.raises(InputError, match=words):
        parse_source(spec)


def test_a_file_name_never_runs_or_records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("exec:true", "audio"):
        Path(name).write_bytes(b"samples")
        with pytest.raises(InputError, match="a file has that name"):
            parse_source(name)
        with opened(f"./{name}") as source:
            assert take(source, 7) == b"samples"


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("exec:/no/such/program", "No such file.*Install it"),
        ("exec:/etc/passwd", "Permission denied.*chmod"),
        ("exec:cat", "status 0, and printed no samples"),  # its input is not ours
        (sh("kill -KILL $$"), "signal 9"),
        (sh("printf 'No devices found.\\n12 7 de ad\\n\\33[2J' >&2; exit 4"), "4.*found. Run"),
    ],
)
def test_a_failure_gives_its_cause(spec, words):
    with pytest.raises(SourceError, match=words), opened(spec) as source:
        take(source, 1)


def test_an_exit_is_a_gap_and_failures_back_off(capfd):
    script = "head -c 200000 /dev/zero >&2; head -c 100 /dev/urandom; exit 1"
    with opened(sh(script)) as source:
        began = time.monotonic()
        assert list(map(len, stretches(source, 500))) == [100] * 5
    assert time.monotonic() - began > 0.025 + 0.05 + 0.1 + 0.2
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("size", [1, 3, 100, 192, 5000, 2**20])
def test_a_file_is_delivered_once(tmp_path, size):
    (tmp_path / "raw").write_bytes(raw := os.urandom(size))
    with opened(f"exec:cat {tmp_path}/raw") as source:
        assert take(source, size) == raw
        for _ in range(2):  # and opening it again forgets nothing
            with pytest.raises(SourceError, match="earlier run"):
                take(source, 1)
            source.open()


@settings(max_examples=30, deadline=None)
@given(st.lists(st.integers(200, 20_000), min_size=2, max_size=5), st.integers(50, 5000))
def test_runs_of_one_sequence_never_overlap_wherever_they_are_cut(lengths, chunk):
    reruns._seen.clear()
    sequence, delivered = np.arange(10_000, dtype="<u2").tobytes(), b""
    for length in lengths:
        run, printed = reruns.Run(), sequence[: length // 2 * 2]
        delivered += b"".join(run.feed(printed[i : i + chunk]) for i in range(0, length, chunk))
        delivered += run.finish()
    values = np.frombuffer(delivered, "<u2").astype(int)
    assert len(values) >= lengths[0] // 2 and (np.diff(values) > 0).all()


def test_a_banner_is_no_replay():
    with opened(sh("head -c 300 /dev/zero; head -c 1000 /dev/urandom")) as source:
        assert list(map(len, stretches(source, 2000))) == [1300, 1300 - 384]


def test_unchecked_extraction_does_not_repeat(tmp_path):
    (tmp_path / "raw").write_bytes(np.packbits(biased_bits(2**16)).tobytes())
    flags = ["--format", "packed", "--unchecked", "-n", "1000000"]
    once = CliRunner().invoke(extract.command, [f"{tmp_path}/raw", *flags])
    done = CliRunner().invoke(extract.command, [f"exec:cat {tmp_path}/raw", *flags])
    assert "earlier run" in str(done.exception)
    assert done.stdout_bytes == once.stdout_bytes != b""


@pytest.mark.parametrize("kind", ["exec", "pipe"])
def test_a_pause_keeps_the_place_in_a_wav_stream(tmp_path, kind):
    # Frames of 10 bytes, of which only the first channel is noise.
    frames = np.zeros((400_000, 5), "<i2")
    frames[:, 0] = np.random.default_rng(1).normal(0, 40, len(frames))
    wavfile.write(path := tmp_path / "endless.wav", 8000, frames)
    os.mkfifo(pipe := tmp_path / "pipe")
    spec = f"exec:cat {path}" if kind == "exec" else f"device:{pipe}"
    with opened(spec) as source, opened(sh(f"cat {path} > {pipe}")):
        intake = Intake(Plan.of(Choices(column=1), source))
        while not intake.feed(source.read(1)):
            pass
        source.pause()
        time.sleep(0.1)
        source.resume()
        intake.interrupt(PAUSE)
        assert intake.feed(source.read(1)) == []  # it went stale
        after = intake.feed(source.read(1))[0].values()[:1000] ^ 0x8000
    assert after.tobytes() in frames[:, 0].tobytes()


def test_one_command_counts_once_and_is_no_file():
    with pytest.raises(InputError, match="cannot count twice"):
        set_up("exec:/bin/cat x", "exec:/bin/cat  'x'")
    assert [each.replayable for each in set_up("exec:/bin/cat", "exec:/bin/cat x")] == [None] * 2


def test_a_profile_runs_nothing_and_a_program_earns_the_kernel_nothing(tmp_path):
    bits, path = biased_bits(2**18), tmp_path / "profile.yaml"
    replace(calibrate(bits[: 2**15]).profile, source=f"exec:touch {tmp_path}/ran").save(path)
    setups = set_up("exec:true", f"device:{tmp_path}/pipe", profile=str(path), format="packed")
    program, pipe = (each.processor.feed(np.packbits(bits).tobytes()) for each in setups)
    assert program.output and pipe.output and program.credit == 0 < pipe.credit
    done = CliRunner().invoke(extract.command, ["sim:bias=0.7", "--profile", str(path), "-n", "8"])
    assert len(done.stdout_bytes) == 8
    assert not (tmp_path / "ran").exists()


def test_the_daemon_starts_across_exits_pauses_and_stops_them_all(tmp_path):
    brief = {"source": "exec:head -c 500 /dev/urandom", "health": {"window": 4096}}
    children = "sleep 99 & a=$!; timeout 99 sh -c \"trap '' TERM; sleep 99\" &"
    stubborn = sh(
        f"trap '' TERM PIPE; {children} echo $$ $a $! > {tmp_path}/pids; cat /dev/urandom"
    )
    sources = [each | {"format": "packed"} for each in (brief, {"source": stubborn})]
    with Daemon(tmp_path, *sources, pool={"bytes": 4096}) as daemon:
        status = daemon.wait_for("healthy")
        assert status["gaps"] >= 2 and status["disconnects"] == 0
        eventually(lambda: daemon.source(1)["paused"])
        with connect(daemon.socket) as peer:
            assert_uniform(read(peer, 100_000))
        pids = (tmp_path / "pids").read_text().split()
        assert all(map(alive, pids)) and daemon.source(1)["alarms"] == 0
        began = time.monotonic()
        daemon.process.terminate()
        eventually(lambda: not any(map(alive, pids)))
        assert time.monotonic() - began < 1
