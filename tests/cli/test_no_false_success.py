"""Exit 0 means that all that was asked for was delivered, and nothing around us is harmed."""

import fcntl
import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bldaemon as api
from bldaemon.documents.profile import load_profile
from tests.daemons import SIM, Daemon, eventually
from tests.support import BLDAEMON, biased_bits, bldaemon

SLOW = "sim:bias=0.7,rate=100"


@pytest.mark.parametrize(
    ("words", "number", "code"),
    [
        (("extract", SLOW, "-n", "32"), signal.SIGTERM, 143),
        (("sample", SLOW, "-m", "6", "-n", "9"), signal.SIGINT, 130),
        (("extract", SLOW), signal.SIGTERM, 0),
        (("extract", SLOW), signal.SIGHUP, 129),
    ],
)
def test_a_command_that_is_cut_short_says_so(words, number, code):
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([*BLDAEMON, *words], **pipes) as process:
        assert b"simulator" in process.stderr.readline()
        process.send_signal(number)
        assert process.wait(30) == code


def test_a_write_that_does_not_fit_is_a_failure(tmp_path):
    with open(tmp_path / "out", "wb") as out:
        done = subprocess.run(
            [*BLDAEMON, "extract", SIM, "-n", "20000"],
            stdout=out,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_240, 10_240)),
        )
    assert done.returncode == 1 and b"20,000 bytes" not in done.stderr


def test_secrets_are_closed_to_others_and_a_profile_keeps_its_mode(tmp_path):
    for name in ("key", "raw", "profile"):
        (tmp_path / name).touch()
        (tmp_path / name).chmod(0o664)
    bldaemon("extract", SIM, "-n", 32, "-o", tmp_path / "key")
    outputs = ("--save-raw", tmp_path / "raw", "--write-profile", tmp_path / "profile")
    bldaemon("calibrate", SIM, "-n", 9000, *outputs)
    modes = [(tmp_path / name).stat().st_mode & 0o777 for name in ("key", "raw", "profile")]
    assert modes == [0o600, 0o600, 0o664]


def test_nothing_random_is_kept_between_calls(tmp_path):
    with Daemon(tmp_path, SIM) as daemon, api.DaemonRandom(daemon.socket) as rng:
        assert rng.gauss() != rng.gauss() != rng.gauss() and rng.gauss_next is None


@pytest.mark.parametrize("fate", ["pass", "raise ImportError from None", "raise"])
@pytest.mark.slow
def test_a_signal_that_an_import_swallows_still_stops_the_command(fate):
    program = f"""
import signal, bldaemon.cli, bldaemon.cli.reporting as reporting
def careless(*_):
    try: signal.raise_signal(signal.SIGTERM)
    except BaseException: {fate}
def in_a_finaliser(*_): type("Litter", (), dict(__del__=careless))()
reporting.refuse_overwriting = in_a_finaliser if {fate == "raise"} else careless
bldaemon.cli.main()"""
    command = [sys.executable, "-c", program, "extract", SLOW, "-n", "32"]
    done = subprocess.run(command, capture_output=True, timeout=30)
    assert done.returncode == 143 and b"Traceback" not in done.stderr


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_never_tears_a_number(number):
    words = ("sample", SIM, "-m", str(10**30))
    with subprocess.Popen([*BLDAEMON, *words], stdout=subprocess.PIPE) as process:
        eventually(lambda: "pipe_w" in Path(f"/proc/{process.pid}/wchan").read_text())
        process.send_signal(number)
        assert process.wait(30) == 0 and process.stdout.read().endswith(b"\n")


@pytest.mark.parametrize("redirect", [">&-", "> /dev/full"])
def test_output_that_goes_nowhere_is_a_failure(redirect):
    command = ["sh", "-c", f'"$@" {redirect}', "sh", *BLDAEMON, "completion", "bash"]
    done = subprocess.run(command, capture_output=True)
    assert done.returncode == 1 and done.stderr.startswith(b"bldaemon: ")
    assert done.stderr.count(b"\n") == 1


def test_a_full_disk_costs_calibration_only_what_it_could_not_save(tmp_path):
    (tmp_path / "raw").symlink_to("/dev/full")
    outputs = ("--save-raw", tmp_path / "raw", "--write-profile", tmp_path / "profile")
    done = bldaemon("calibrate", SIM, "-n", 9000, "--json", *outputs)
    assert done.returncode == 1 and "No space" in done.stderr
    assert json.loads(done.stdout)["verdict"] == load_profile(tmp_path / "profile").verdict


def test_a_calibration_that_is_cut_short_is_judged_and_says_so(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    words = ("calibrate", f"device:{tmp_path}/pipe", "--format", "packed", "--json", "-q")
    with subprocess.Popen([*BLDAEMON, *words], stdout=subprocess.PIPE) as process:
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 4096)  # so that the write waits for the reader
            pipe.write(np.packbits(biased_bits(2**18)).tobytes())
            process.terminate()
            assert json.load(process.stdout)["verdict"] == "iid"
        assert process.wait(30) == 143


@pytest.fixture
def deserted():
    """A pipe whose reader has left."""
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def test_a_key_is_made_though_nobody_reads_the_messages(tmp_path, deserted):
    command = [*BLDAEMON, "extract", SIM, "-n", "32", "-o", tmp_path / "key"]
    assert subprocess.run(command, stderr=deserted).returncode == 0
    assert (tmp_path / "key").stat().st_size == 32


def test_a_reader_that_leaves_turns_no_bad_verdict_into_success(tmp_path, deserted):
    (tmp_path / "zeros").write_bytes(bytes(9000))
    calibrate = [*BLDAEMON, "calibrate", tmp_path / "zeros", "--format", "packed"]
    done = subprocess.run(calibrate, stdout=deserted, preexec_fn=lambda: os.close(2))
    assert done.returncode == 3
    with Daemon(tmp_path, f"serial:{tmp_path}/absent") as daemon:
        status = [*BLDAEMON, "status", "--control", daemon.control]
        assert subprocess.run(status, stdout=deserted).returncode == 1


@pytest.mark.parametrize(("count", "code"), [((), 0), (("-n", 10**6), 1)])
def test_a_count_is_owed_to_a_named_fifo(tmp_path, count, code):
    os.mkfifo(fifo := tmp_path / "fifo")
    with subprocess.Popen(["head", "-c", "9", fifo], stdout=subprocess.DEVNULL):
        assert bldaemon("extract", SIM, "-o", fifo, *count).returncode == code


def test_a_file_shorter_than_the_samples_asked_for_is_said_to_be():
    raw = np.packbits(biased_bits(80_000)).tobytes()
    done = bldaemon("calibrate", "-", "--format", "packed", "-n", 90_000, stdin=raw)
    assert done.returncode == 0 and "ended after 80,000 of 90,000" in done.stderr


def test_a_config_whose_output_is_taken_by_a_file_is_not_valid(tmp_path):
    config = {"version": 1, "sources": [{"source": SIM}]}
    path = tmp_path / "config.yaml"
    path.write_text(json.dumps(config | {"outputs": [{"type": "fifo", "path": "out"}]}))
    os.mkfifo(tmp_path / "out")
    assert bldaemon("check-config", path).returncode == 0
    path.write_text(path.read_text().replace("fifo", "socket"))
    assert "is not a socket" in bldaemon("check-config", path).stderr


def test_an_address_whose_zone_no_socket_takes_is_not_valid(tmp_path):
    config = {
        "version": 1,
        "sources": [{"source": SIM}],
        "metrics": {"port": 9, "address": "::1%\0"},
    }
    path = tmp_path / "config.yaml"
    path.write_text(json.dumps(config | {"outputs": [{"type": "fifo", "path": "out"}]}))
    assert "no IP address" in bldaemon("check-config", path).stderr


@pytest.mark.parametrize("words", ["extract raw", "calibrate sim:bias=0.5 --save-raw raw"])
def test_standard_output_counts_as_a_file_that_is_written(tmp_path, words):
    (tmp_path / "raw").write_text("kept")
    command = ["sh", "-c", f'"$@" {words} >> raw', "sh", *BLDAEMON]
    assert subprocess.run(command, cwd=tmp_path).returncode == 2
    assert (tmp_path / "raw").read_text() == "kept"
