"""What feeds a source, be it a program or a pipe's writer, is neither harmed nor left behind."""

import os
import signal
import subprocess
import sys

import pytest

from tests.daemons import SIM, Daemon, connect, eventually, patched, read
from tests.sources.test_program import alive, sh
from tests.support import BLDAEMON, biased_bits, bldaemon

# A stream that cannot be joined in the middle: a WAV header, and then writes that cut its frames.
WRITER = """
import io, signal, sys, time, wave, numpy
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
with wave.open(head := io.BytesIO(), "wb") as wav:
    wav.setparams((1, 2, 8000, 0, "NONE", ""))
rng, out, rest = numpy.random.default_rng(1), open(sys.argv[1], "wb", 0), head.getvalue()
while True:
    rest += rng.normal(0, 20, 500).round().astype("<i2").tobytes()
    rest = rest[out.write(rest[:-1]):]
    time.sleep(0.002)
"""


@pytest.mark.slow
def test_a_pipes_writer_outlives_resets_and_reloads_but_not_its_source(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    source = {"name": "p", "source": f"device:{pipe}", "health": {"window": 4096}}
    with Daemon(tmp_path, source) as daemon:
        writer = subprocess.Popen([sys.executable, "-c", WRITER, pipe])
        try:
            for resets in range(1, 4):
                daemon.wait_for("healthy")
                bldaemon("reset", "--control", daemon.control, "p")
                eventually(lambda n=resets: daemon.log.count("healthy;") > n, daemon.log)
            for skip in range(1, 5):
                daemon.configure(source | {"skip": skip})
                assert daemon.reload() is None
                eventually(lambda: daemon.source()["bytes_out"], "bytes after a reload")
            assert writer.poll() is None and "alarm" not in daemon.log
            daemon.configure(SIM)
            daemon.reload()
            assert writer.wait(20) == -signal.SIGPIPE
        finally:
            writer.kill()


def test_a_program_that_keeps_failing_to_start_stalls_an_xor_only_once(tmp_path):
    failing = sh(f"echo >>{tmp_path}/runs; [ $(wc -l <{tmp_path}/runs) = 1 ] || sleep 99; exit 1")
    entry = {"source": failing, "format": "packed", "silence_seconds": 99}
    with Daemon(tmp_path, SIM, entry, pool={"combine": "xor", "min_healthy": 1}) as daemon:
        eventually(lambda: daemon.source(1)["disconnects"])
        daemon.wait_for("starting", index=1)
        with connect(daemon.socket) as peer:
            assert len(read(peer, 32, patience=10)) == 32


@pytest.mark.parametrize(
    ("end", "words"), [("exit 7", "status 7"), ("sleep 99", "still running")], ids=["exit", "hang"]
)
@pytest.mark.slow
def test_a_programs_complaint_is_logged_without_its_samples(tmp_path, end, words):
    said = "sensor overheated after 0x9f ab cd 4417 qPzXw"
    (tmp_path / "script").write_text(f"head -c 999 /dev/urandom; echo {said} >&2; {end}")
    spec = f"exec:sh {tmp_path}/script"
    with Daemon(tmp_path, {"source": spec, "format": "packed", "silence_seconds": 0.5}) as daemon:
        eventually(lambda: f"{words}. It said: sensor overheated after #. " in daemon.log)
    assert daemon.log.count("overheated") <= 12
    flags = ("--format", "packed", "--unchecked", "--silence", 0.5, "-n", 600)
    assert f"{words}. It said: sensor overheated" in bldaemon("extract", spec, *flags).stderr


@pytest.mark.parametrize(
    ("command", "number"),
    [
        *((each, signal.SIGTERM) for each in ("calibrate", "assess")),
        *((each, signal.SIGQUIT) for each in ("calibrate", "extract", "run")),
        *((each, signal.SIGKILL) for each in ("extract", "run")),
    ],
)
def test_a_signal_before_the_first_sample_ends_us_and_the_child(tmp_path, command, number):
    pid, spec = tmp_path / "pid", sh(f"echo $$ >{tmp_path}/pid; exec sleep 99")
    words = ("--fifo", tmp_path / "fifo", "--source") if command == "run" else ()
    process = subprocess.Popen(
        [*BLDAEMON, command, *words, spec],
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGQUIT, signal.SIG_DFL),
    )
    child = int(eventually(lambda: pid.exists() and pid.read_text()))
    process.send_signal(number)
    ended = 0 if command == "run" else 128 + number
    assert process.wait(20) == (-number if number == signal.SIGKILL else ended)
    eventually(lambda: not alive(child), "the child's end", patience=5)


def test_a_reload_is_refused_only_for_a_file_that_was_read(tmp_path):
    source = {"source": str(tmp_path / "late"), "format": "packed"}
    with Daemon(tmp_path, source) as daemon:
        daemon.configure(source := source | {"format": "bytes"})
        assert daemon.reload() is None
        (tmp_path / "whole").write_bytes(biased_bits(2**18).tobytes())
        (tmp_path / "whole").rename(tmp_path / "late")
        eventually(lambda: daemon.source()["bytes_in"])
        daemon.configure(source | {"skip": 1})
        assert "read again" in daemon.reload()


def test_a_stop_in_the_middle_of_a_long_step_still_closes_the_source(tmp_path):
    slow = (
        "import time, bldaemon.health.quarantine as q\n"
        f"q.alarming = lambda *_, **__: open('{tmp_path}/busy', 'w') and time.sleep(99)"
    )
    program = sh(f"sleep 99 & echo $! >{tmp_path}/pid; cat /dev/urandom; wait")
    with Daemon(tmp_path, {"source": program, "format": "packed"}, command=patched(slow)):
        eventually((tmp_path / "busy").exists)
    eventually(lambda: not alive(int((tmp_path / "pid").read_text())))


def test_a_reload_before_a_pipes_first_byte_leaves_sound_known_as_sound(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    source = {"name": "p", "source": f"device:{pipe}", "health": {"window": 4096}}
    dither = WRITER.replace("normal(0, 20, 500)", "triangular(-1, 0, 1, 500)")
    with Daemon(tmp_path, source) as daemon:
        daemon.configure(source | {"skip": 2})
        assert daemon.reload() is None
        with subprocess.Popen([sys.executable, "-c", dither, pipe]) as writer:
            try:
                eventually(lambda: "muted" in daemon.log or daemon.source()["bytes_out"])
            finally:
                writer.kill()
        assert not daemon.source()["bytes_out"]
