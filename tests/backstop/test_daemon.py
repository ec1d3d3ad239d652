"""The backstop in a real daemon, and the warnings of `read`."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from bldaemon import Client
from tests.daemons import SIM, UNREADY_KERNEL, Daemon, connect, eventually, open_fifo, patched, read
from tests.emulators.serial_models import Port
from tests.support import ROOT, biased_bits, bldaemon, capture
from tests.uniformity import assert_uniform

RAW = np.packbits(biased_bits(2**19)).tobytes()
FILE = {"source": "raw", "format": "packed"}
ONE_SOCKET = [{"type": "socket", "path": "socket"}]


@pytest.fixture
def port(tmp_path):
    (tmp_path / "raw").write_bytes(RAW)
    yield (plugged := Port(tmp_path / "port").plug())
    plugged.unplug()


def board(port, **more):
    return {"source": f"serial:{port.link}", "format": "packed"} | more


def test_a_pool_that_gives_only_zeros_reaches_no_output(tmp_path):
    """Whatever goes wrong upstream, no output can go round the backstop."""
    broken = (
        "import bldaemon.serving.pool as p, bldaemon.serving.kernel as k\n"
        "p._join = lambda shares, count, join=p._join: bytes(len(join(shares, count)))\n"
        f"k.feed_kernel = lambda data, _: open({str(tmp_path / 'fed')!r}, 'wb', 0).write(data)"
    )
    outputs = [{"type": kind, "path": kind} for kind in ("fifo", "socket", "egd")]
    outputs += [{"type": "socket", "path": "range", "range": 256, "encoding": "binary"}]
    (tmp_path / "raw").write_bytes(RAW)
    for on in (False, True):
        config = {"outputs": outputs, "kernel": {}, "backstop": on}
        with (
            Daemon(tmp_path, FILE, command=patched(broken), **config) as daemon,
            open_fifo(daemon.fifo) as pipe,
            connect(daemon.socket) as peer,
            connect(daemon.egd) as egd,
            connect(f"{tmp_path}/range") as integers,
        ):
            eventually(lambda daemon=daemon: daemon.status()["kernel"]["feeds"])
            egd.sendall(b"\x02\x40\x01\x40")
            served = [read(reader, 64) for reader in (pipe, peer, integers, egd)]
            served += [read(egd, 65)[1:], (tmp_path / "fed").read_bytes()]
        assert [len(data) for data in served] == [64] * 6
        assert [len(set(data)) > 32 if on else not any(data) for data in served] == [True] * 6


@pytest.mark.slow
def test_a_capture_replayed_through_a_pty_gives_other_keys_each_time(tmp_path, port):
    raw, profile = capture("infnoise_raw.bin"), tmp_path / "profile.yaml"
    bldaemon("calibrate", raw, "--format", "packed", "-n", 2**20, "--write-profile", profile)
    keys = []
    for _ in range(2):
        source = board(port, profile=str(profile))
        with Daemon(tmp_path, source, backstop=None) as daemon, open_fifo(daemon.fifo) as pipe:
            daemon.wait_for("starting")
            port.send(raw.read_bytes()[: 2**19])
            keys += [read(pipe, 32) for _ in range(1000)]
            assert daemon.status()["backstop"] and "backstop on" in daemon.log
    assert len(set(keys)) == 2000 and set(map(len, keys)) == {32}


def test_a_trickle_is_set_aside_first_and_a_failed_source_gives_nothing(tmp_path, port):
    source = board(port, margin=False, method="automaton", health={"window": 1024})
    with (
        Daemon(tmp_path, source, outputs=ONE_SOCKET, backstop=None) as daemon,
        connect(daemon.socket) as peer,
    ):
        daemon.wait_for("starting")
        port.send(RAW[:512])  # three windows are released, with about 90 bytes
        eventually(lambda: 0 < daemon.status()["backstop_lacking_bytes"] < 80)
        said = bldaemon("status", "--control", daemon.control).stdout.decode()
        assert (
            "0 bytes ready, 0 served" in said and "more bytes aside" in said and "awaiting" in said
        )
        port.send(RAW[512:1024])
        served = read(peer, 32) + read(peer, 1000, patience=0.3)
        assert len(served) == daemon.status()["bytes_out"] == daemon.source()["bytes_out"] - 160
        port.send(bytes(1024))
        daemon.wait_for("alarm")
        assert not read(peer, 1, patience=0.3)
        assert daemon.status()["backstop_lacking_bytes"] == 160, "the old seed is in doubt"


def test_a_source_that_never_starts_costs_a_good_one_no_bytes(tmp_path, port):
    with Daemon(tmp_path, FILE, board(port), outputs=ONE_SOCKET, backstop=None) as daemon:
        ready = eventually(lambda: daemon.source()["ended"] and daemon.status()["pool_bytes"])
        daemon.wait_for("starting", index=1)
        port.send(bytes(2**15))
        daemon.wait_for("alarm", index=1)
        status = daemon.status()
        assert status["pool_bytes"] >= ready and not status["backstop_lacking_bytes"]


def test_a_path_that_is_missing_may_become_a_device(tmp_path):
    with Daemon(tmp_path, FILE, backstop=None) as daemon, connect(daemon.socket) as peer:
        (tmp_path / "raw").symlink_to("/dev/urandom")
        assert len(read(peer, 32)) == 32 and daemon.status()["backstop"]


def test_an_unready_kernel_is_told_to_the_reader_the_log_and_status(tmp_path, port):
    with Daemon(tmp_path, FILE, command=patched(UNREADY_KERNEL), backstop=True) as daemon:
        done = bldaemon("read", "-n", 32, "--socket", daemon.socket)
        assert len(done.stdout) == 32 and "was unready" in done.stderr
        assert b"was unready" in bldaemon("status", "--control", daemon.control).stdout
        assert daemon.status()["bytes_without_kernel"] >= 32
        eventually(lambda: "was unready" in daemon.log)


def test_a_reload_follows_the_rule_and_takes_back_what_the_fifo_holds(tmp_path, port):
    with Daemon(tmp_path, FILE, backstop=None) as daemon, open_fifo(daemon.fifo) as pipe:
        eventually(lambda: daemon.status()["outputs"][0]["bytes_out"])
        assert not daemon.status()["backstop"]
        daemon.configure(FILE, board(port), backstop=None)
        assert daemon.reload() is None and daemon.status()["backstop"]
        bare = bldaemon("extract", tmp_path / "raw", "--format", "packed", "--margin").stdout
        assert len(bare) > 10_000 and read(pipe, 32) not in bare

        # The file was no secret, so the board's first key needs a seed of its own.
        daemon.configure(board(port), backstop=None)
        assert daemon.reload() is None
        eventually(lambda: daemon.status()["backstop_lacking_bytes"] == 160)
        daemon.configure(board(port), backstop=False)
        assert daemon.reload() is None and not daemon.status()["backstop"]
        assert b"backstop off" in bldaemon("status", "--control", daemon.control).stdout


@pytest.mark.parametrize(("flag", "key"), [("--backstop", False), ("--no-backstop", True)])
def test_a_flag_overrides_the_key(tmp_path, flag, key):
    command = patched(f"import sys; sys.argv.append({flag!r})")
    with Daemon(tmp_path, SIM, command=command, backstop=key) as daemon:
        assert daemon.status()["backstop"] is not key


@pytest.mark.parametrize(
    ("kind", "backstop", "warning"),
    [
        ("simulator", True, "simulator"),
        ("file", None, "can repeat"),
        ("file", True, ""),
        ("program", False, "can repeat"),
        ("board", False, ""),
    ],
)
def test_read_warns_once_and_other_clients_are_undisturbed(tmp_path, port, kind, backstop, warning):
    program = FILE | {"source": "exec:cat /dev/urandom"}
    source = {"simulator": SIM, "file": FILE, "program": program, "board": board(port)}[kind]
    with Daemon(tmp_path, source, outputs=ONE_SOCKET, backstop=backstop) as daemon:
        if kind == "board":
            daemon.wait_for("starting")
            port.send(RAW)
        daemon.wait_for("healthy")
        os.unlink(daemon.control)  # a reader may have no right to it
        done = bldaemon("read", "-n", 3000, "--socket", daemon.socket)
        assert (done.returncode, len(done.stdout)) == (0, 3000)
        assert warning in done.stderr and len(done.stderr.splitlines()) == bool(warning)
        # Released clients take any descriptor for the mark of integers.
        with connect(daemon.socket) as peer, Client(daemon.socket) as client:
            assert not peer.recvmsg(64)[2] & socket.MSG_CTRUNC
            assert len(client.read(32)) == 32


def test_it_would_hide_a_broken_extractor_from_a_test_of_the_output(tmp_path, port):
    """The product's own guards, which would catch this fault, are taken out."""
    broken = (
        "import bldaemon.pipeline.production as s, bldaemon.pipeline.processor as p\n"
        "from bldaemon.extraction.kernels import Automaton as A\n"
        "p.self_test = s.OutputTest.check = lambda *_: None\n"
        "A.run = lambda *call, run=A.run: bytes(x | 1 for x in run(*call))"
    )

    def served(**config):
        source = board(port, margin=False)
        with Daemon(tmp_path, source, command=patched(broken), **config) as daemon:
            daemon.wait_for("starting")
            port.send(RAW)
            with connect(daemon.socket) as peer:
                return read(peer, 4096)

    assert_uniform(served(backstop=True))
    with pytest.raises(AssertionError, match="bias"):
        assert_uniform(served())


# One bit of each byte is stuck, after the margin, where no test inside the product can see it.
STUCK_BIT = """
from bldaemon.pipeline.production import Production
give = Production._give
Production._give = lambda self, step, output: give(self, step, bytes(x | 1 for x in output))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "test",
    [
        "daemon/test_devices.py::test_one_failing_source_does_not_take_the_other_down",
        "daemon/test_devices.py::test_a_move_is_a_notice_in_status_metrics_and_once_in_the_log",
        "sources/test_program.py::test_the_daemon_starts_across_exits_pauses_and_stops_them_all",
        "released/test_promises.py::test_the_config_opens_and_serves[no backstop-0895b93]",
    ],
)
def test_the_tests_of_live_sources_fail_on_broken_extraction(tmp_path_factory, test):
    folder = tmp_path_factory.mktemp("b")  # short, as the path of a socket must be
    (folder / "sitecustomize.py").write_text(STUCK_BIT)
    command = [sys.executable, "-m", "pytest", f"--basetemp={folder}/t", f"tests/{test}"]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "AssertionError: {'bias'" in done.stdout, done.stdout
