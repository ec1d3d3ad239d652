"""A real daemon, read through real FIFOs and sockets."""

import grp
import os
import re
import shutil
import socket
import stat
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.daemons import SIM, Daemon, assert_disjoint, connect, eventually, open_fifo, read
from tests.support import ROOT, bldaemon
from tests.uniformity import assert_uniform


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon"), SIM) as running:
        yield running


def test_many_readers_get_uniform_bytes_and_none_twice(daemon):
    readers = [connect(daemon.socket) for _ in range(6)] + [open_fifo(daemon.fifo)]
    with ThreadPoolExecutor(len(readers)) as threads:
        streams = list(threads.map(lambda reader: read(reader, 50_000), readers))
    for reader, stream in zip(readers, streams, strict=True):
        reader.close()
        assert len(stream) == 50_000
        assert_uniform(stream)
    assert_disjoint(streams)


def test_the_check_for_shared_bytes_can_fail():
    data = os.urandom(1000)
    with pytest.raises(AssertionError):
        assert_disjoint([data[:500], data[475:]])


def test_readers_come_and_go_and_a_stalled_one_holds_up_nobody(daemon):
    with connect(daemon.socket), open_fifo(daemon.fifo):
        pieces = []
        for opener, path in [(open_fifo, daemon.fifo), (connect, daemon.socket)] * 500:
            with opener(path) as reader:
                pieces.append(read(reader, 16))
    assert len(set(pieces)) == 1000 and set(map(len, pieces)) == {16}
    eventually(lambda: not any(output["clients"] for output in daemon.status()["outputs"]))


def test_a_full_pool_pauses_the_source_and_steady_running_logs_nothing(daemon):
    def at_rest():
        return (source := daemon.source())["paused"] and source

    before, log = eventually(at_rest), daemon.log
    with connect(daemon.socket) as reader:
        read(reader, 3 * 2**20)
    after = eventually(at_rest)
    assert after["samples"] > before["samples"] and after["pool_bytes"] < 2**20 + 2**18
    assert daemon.log == log and "simulator" in log and daemon.status()["simulated"]


def test_other_users_are_shut_out_by_default(daemon):
    paths = (daemon.fifo, daemon.socket, daemon.egd, daemon.control)
    assert [stat.S_IMODE(os.stat(path).st_mode) for path in paths] == [0o600] * 3 + [0o660]


@pytest.mark.parametrize("flag", ["fifo", "socket"])
def test_a_second_daemon_disturbs_nothing(daemon, flag):
    done = bldaemon("run", "--source", SIM, f"--{flag}", getattr(daemon, flag))
    assert done.returncode == 1 and "in use" in done.stderr
    with connect(daemon.socket) as peer, open_fifo(daemon.fifo) as pipe:
        assert len(read(peer, 9000) + read(pipe, 9000)) == 18_000


@pytest.mark.parametrize("flag", ["--fifo", "--socket", "--egd", "--control"])
def test_a_file_that_is_not_ours_is_never_replaced(tmp_path, flag):
    (tmp_path / "mine").write_text("precious")
    done = bldaemon("run", "--source", SIM, "--fifo", tmp_path / "f", flag, tmp_path / "mine")
    assert done.returncode == 1 and "left as it is" in done.stderr
    assert (tmp_path / "mine").read_text() == "precious"


def test_egd_answers_all_five_commands_in_order(daemon):
    eventually(lambda: daemon.source()["paused"])
    requests = b"\x00" + b"\x03\x00\x10\x02ab" + b"\x02\x05" + b"\x01\x07" + b"\x04"
    pid = str(daemon.process.pid).encode()
    for pieces in ([requests], [bytes([byte]) for byte in requests]):
        with connect(daemon.egd) as peer:
            for piece in pieces:
                peer.sendall(piece)
            reply = read(peer, 4 + 5 + 8 + 1 + len(pid))
            assert int.from_bytes(reply[:4]) > 2**21 and reply[9] == 7
            assert reply[17:] == bytes([len(pid)]) + pid


def test_egd_takes_a_burst_of_requests_before_any_reply_is_read(daemon):
    with connect(daemon.egd) as peer:
        peer.sendall(b"\x02\xff" * 4000)
        assert_uniform(data := read(peer, 255 * 4000))
        assert len(data) == 255 * 4000 and not read(peer, 1, patience=0.1)


def test_egd_hangs_up_on_an_unknown_command(daemon):
    with connect(daemon.egd) as peer:
        peer.sendall(b"\x09")
        assert peer.recv(1) == b""


@pytest.mark.skipif(not shutil.which("rngtest"), reason="rngtest is not installed")
def test_rngtest_reads_the_fifo(daemon):
    with open(daemon.fifo, "rb") as pipe:
        done = subprocess.run(["rngtest", "-c", "100"], stdin=pipe, capture_output=True, text=True)
    # One good block in 1,250 fails.
    assert any(f"successes: {count}\n" in done.stderr for count in range(97, 101))


@pytest.mark.slow
def test_a_slow_source_is_shared_and_one_shot_reads_have_a_reserve(tmp_path):
    slow = {"source": "sim:bias=0.5,seed=1,rate=400000", "health": {"window": 4096}}
    with (
        Daemon(tmp_path, slow) as daemon,
        ThreadPoolExecutor() as threads,
        connect(daemon.socket) as greedy,
        connect(daemon.egd) as modest,
    ):
        gorging = threads.submit(read, greedy, 25_000)
        eventually(lambda: daemon.status()["outputs"][1]["bytes_out"] > 6000)
        for _ in range(5):
            modest.sendall(b"\x02\x20")
            assert len(read(modest, 32)) == 32
            with connect(daemon.egd) as once:
                once.sendall(b"\x01\xff")
                assert read(once, 256)[0] == 255
        assert len(gorging.result()) == 25_000


def test_limits_modes_and_ranges(tmp_path):
    group = grp.getgrgid(os.getegid()).gr_name
    outputs = [
        {"type": "socket", "path": "socket", "max_clients": 2, "group": group},
        {"type": "fifo", "path": "fifo", "range": 100_000, "mode": "0644"},
        {"type": "socket", "path": "words", "range": 2**64 - 59, "encoding": "binary"},
        {"type": "socket", "path": "slow", "max_bytes_per_second": 1},
    ]
    with Daemon(tmp_path, SIM, outputs=outputs) as daemon:
        modes = [stat.S_IMODE(os.stat(path).st_mode) for path in (daemon.socket, daemon.fifo)]
        assert modes == [0o660, 0o644]
        with connect(daemon.socket), connect(daemon.socket), connect(daemon.socket) as third:
            assert third.recv(1) == b"" and daemon.status()["outputs"][0]["refused"] == 1
        with open(daemon.fifo, "rb", buffering=0) as pipe:
            writes = [pipe.read(2**16) for _ in range(200)]
        assert all(write.endswith(b"\n") for write in writes)
        tenths = Counter(int(line) // 10_000 for line in b"".join(writes).split())
        assert sorted(tenths) == list(range(10)) and max(tenths.values()) < 1.1 * min(
            tenths.values()
        )
        with connect(f"{tmp_path}/words") as words, connect(f"{tmp_path}/slow") as slow:
            assert_uniform(read(words, 16_000))
            assert 1 <= len(slow.recv(100)) <= 1 + daemon.status()["uptime_seconds"]


def test_metrics_are_served_on_loopback(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    name = 'a "quoted" \\ name'
    with Daemon(tmp_path, {"source": SIM, "name": name}, metrics={"port": port}) as daemon:
        daemon.wait_for("healthy")
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as reply:
            families = text_string_to_metric_families(reply.read().decode())
        with open("/proc/net/tcp") as table:
            assert f"0100007F:{port:04X} 00000000:0000 0A" in table.read()
    values = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    assert values["bldaemon_backstop",] == 0
    assert values["bldaemon_source_state", name, "healthy"] == 1
    assert values["bldaemon_source_bias_ratio", name] == pytest.approx(0.7, abs=0.01)
    rules = (ROOT / "systemd/prometheus-alerts.yaml").read_text()
    assert set(re.findall(r"bldaemon_\w+", rules)) <= {key[0] for key in values}
