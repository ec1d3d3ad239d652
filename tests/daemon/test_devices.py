"""A real daemon on devices that fail, vanish and come back."""

import itertools
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request

import numpy as np
import pytest

import bldaemon as api
from bldaemon.daemon.supervisor import LASTING
from tests.daemons import Daemon, assert_disjoint, connect, eventually, open_fifo, read
from tests.emulators.serial_models import Port
from tests.support import biased_bits, bldaemon, capture
from tests.uniformity import assert_uniform

WINDOW = 4096
_seeds = itertools.count()


def noise(windows):
    return np.packbits(biased_bits(windows * WINDOW, seed=next(_seeds))).tobytes()


def entry(port, **more):
    return {
        "source": f"serial:{port.link}",
        "format": "packed",
        "health": {"window": WINDOW},
    } | more


def plug(daemon, port, index=0):
    port.plug()
    daemon.wait_for("starting", index=index)


def send(daemon, port, data, index=0):
    total = daemon.source(index)["bytes_in"] + len(data)
    port.send(data)
    eventually(lambda: daemon.source(index)["bytes_in"] >= total, "the daemon to read it")


@pytest.fixture
def ports(tmp_path):
    both = [Port(tmp_path / name) for name in ("one", "two")]
    yield both
    for port in both:
        port.unplug()


@pytest.fixture
def port(ports):
    return ports[0]


@pytest.mark.parametrize(
    ("name", "format_"),
    [("quantum_ibm.txt", "bitstring"), ("nist/biased-random-bits.bin", "bytes")],
)
@pytest.mark.slow
def test_an_independent_capture_through_a_pty_comes_out_uniform(tmp_path, port, name, format_):
    data, source = capture(name).read_bytes(), {"source": f"serial:{port.link}", "format": format_}
    with Daemon(tmp_path, source, pool={"reserve_bytes": 0}) as daemon:
        plug(daemon, port)
        with open_fifo(daemon.fifo) as pipe, connect(daemon.socket) as peer:
            send(daemon, port, data)
            streams = [read(pipe, 450), read(peer, 450)]
        assert daemon.source()["state"] == "healthy" and not daemon.source()["alarms"]
    for stream in streams:
        assert_uniform(stream)
    assert_disjoint(streams)


@pytest.mark.parametrize(
    ("name", "format_", "words"),
    [
        ("infnoise_raw.bin", "packed", "depend on each other"),
        ("nist/ringOsc-nist.bin", "bytes", "depend on each other"),
        ("quantum_aquila.txt", "bitstring", "period of 256"),
    ],
)
@pytest.mark.slow
def test_a_dependent_capture_ends_in_an_alarm_that_explains(tmp_path, port, name, format_, words):
    data = capture(name).read_bytes()[: 20_000 if format_ == "packed" else 160_000]
    with Daemon(tmp_path, {"source": f"serial:{port.link}", "format": format_}) as daemon:
        plug(daemon, port)
        send(daemon, port, data)
        message = daemon.wait_for("alarm", "failed")["last_alarm"]["message"]
        assert words in message and "calibrate" in message and words in daemon.log
        assert daemon.status()["bytes_out"] == 0


@pytest.mark.slow
def test_readers_wait_through_absence_and_an_unplug(tmp_path, port):
    with (
        Daemon(tmp_path, entry(port)) as daemon,
        open_fifo(daemon.fifo) as pipe,
        connect(daemon.socket) as peer,
    ):
        for _ in range(2):
            eventually(lambda: "Plug" in (daemon.wait_for("waiting")["detail"] or ""))
            for reader in (pipe, peer):
                read(reader, 10**6, patience=0.2)
            plug(daemon, port)
            send(daemon, port, noise(1))
            assert not read(peer, 1, patience=0.1), "start-up takes two windows"
            send(daemon, port, noise(60))
            assert len(read(pipe, 500) + read(peer, 500)) == 1000
            port.unplug()


def test_a_fault_stalls_readers_latches_and_is_reset(tmp_path, port):
    with Daemon(tmp_path, entry(port, latch_after=2)) as daemon, connect(daemon.egd) as peer:
        plug(daemon, port)
        for state in ("alarm", "failed"):
            send(daemon, port, noise(40))
            daemon.wait_for("healthy")
            port.send(bytes(WINDOW // 4))
            assert "stuck" in daemon.wait_for(state)["last_alarm"]["message"]
            assert daemon.status()["pool_bytes"] == 0
        peer.sendall(b"\x01\x10\x02\x10")
        assert read(peer, 17, patience=0.2) == b"\x00"
        with open_fifo(daemon.fifo) as pipe:
            assert not read(pipe, 1, patience=0.1), "the alarm emptied the pipe"
        done = bldaemon("status", "--control", daemon.control)
        assert done.returncode == 3 and b"bldaemon reset" in done.stdout

        assert bldaemon("reset", "nobody", "--control", daemon.control).returncode == 2
        advised = subprocess.run(done.stdout.splitlines()[-1], shell=True, capture_output=True)
        assert advised.returncode == 0 and advised.stderr.startswith(b"bldaemon: reset ")
        eventually(lambda: port.send(noise(4)) or daemon.source()["state"] == "healthy")
        assert len(read(peer, 16)) == 16


@pytest.mark.slow
def test_a_disturbance_that_raises_many_alarms_counts_once(tmp_path, port):
    with Daemon(tmp_path, entry(port, latch_after=2)) as daemon:
        plug(daemon, port)
        send(daemon, port, noise(4))
        until = time.monotonic() + 2 * LASTING
        while time.monotonic() < until:
            send(daemon, port, bytes(WINDOW // 8))
        assert daemon.source()["state"] == "alarm" and daemon.source()["alarms"] > 2
        eventually(lambda: port.send(noise(20)) or daemon.source()["state"] == "healthy")


@pytest.mark.slow
def test_a_move_is_a_notice_in_status_metrics_and_once_in_the_log(tmp_path, port):
    def bits(bias):
        return np.packbits(biased_bits(2**20, bias, next(_seeds))).tobytes()

    api.calibrate(bits(0.5), format="packed").profile.save(tmp_path / "p.yaml")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free = probe.getsockname()[1]
    source = {"source": f"serial:{port.link}", "profile": "p.yaml"}
    with Daemon(tmp_path, source, metrics={"port": free}) as daemon, connect(daemon.socket) as peer:
        plug(daemon, port)
        for bias in (0.6, 0.5, 0.4):
            send(daemon, port, bits(bias))
            assert_uniform(read(peer, 50_000))
            eventually(lambda bias=bias: bool(daemon.source()["notices"]) == (bias != 0.5))
        with urllib.request.urlopen(f"http://127.0.0.1:{free}/metrics") as page:
            assert re.search(rb"bldaemon_source_notices\{.*\} [12]", page.read())
        shown = bldaemon("status", "--control", daemon.control)
        assert shown.returncode == 0 and re.search(rb"notice +The bias has moved", shown.stdout)
        assert re.search(rb"warning .*pseudo-random", shown.stdout)
        assert daemon.log.count("The bias has moved") == 1 and not daemon.source()["alarms"]


def test_silence_is_an_alarm(tmp_path, port):
    port.plug()
    with Daemon(tmp_path, entry(port, silence_seconds=0.3)) as daemon:
        assert "saw none" in daemon.wait_for("alarm")["last_alarm"]["message"]
        eventually(lambda: port.send(noise(4)) or daemon.source()["state"] == "healthy")


def test_a_text_device_recovers_from_a_burst_of_damage(tmp_path, port):
    def lines(seed):
        return b"".join(
            b"%d\r\n" % v for v in np.random.default_rng(seed).integers(100, 256, size=3000)
        )

    source = entry(port, format="decimal", width=8, block=1024, health={"window": 1024})
    with Daemon(tmp_path, source) as daemon:
        plug(daemon, port)
        send(daemon, port, lines(0) + b"12345678\r\n" * 300)
        assert daemon.wait_for("alarm")["last_alarm"]["test"] == "format"
        eventually(lambda: port.send(lines(next(_seeds))) or daemon.source()["state"] == "healthy")


def test_calibrate_says_who_holds_the_device_and_disturbs_nothing(tmp_path, port):
    with Daemon(tmp_path, entry(port)) as daemon:
        plug(daemon, port)
        done = bldaemon("calibrate", f"serial:{port.link}", "--format", "packed")
        assert done.returncode == 1 and f"{daemon.process.pid} (bldaemon)" in done.stderr
        send(daemon, port, noise(4))
        assert daemon.wait_for("healthy")["disconnects"] == 0


@pytest.mark.slow
def test_one_failing_source_does_not_take_the_other_down(tmp_path, ports):
    with Daemon(tmp_path, *map(entry, ports)) as daemon, connect(daemon.socket) as peer:
        for index, port in enumerate(ports):
            plug(daemon, port, index)
        send(daemon, ports[0], b"\x55" * WINDOW)
        send(daemon, ports[1], noise(100), 1)
        assert_uniform(read(peer, 3000))
        status = daemon.status()
        assert [status["state"], *(s["state"] for s in status["sources"])] == [
            "healthy",
            "alarm",
            "healthy",
        ]
        codes = [
            bldaemon("status", "--control", daemon.control, *f).returncode for f in ([], ["--all"])
        ]
        assert codes == [0, 3]


def test_xor_waits_for_its_minimum_and_combines_them(tmp_path, ports):
    config = {
        "pool": {"combine": "xor", "min_healthy": 2},
        "outputs": [{"type": "socket", "path": "socket"}],
    }
    bare = [entry(port, margin=False) for port in ports]
    with Daemon(tmp_path, *bare, **config) as daemon, connect(daemon.socket) as peer:
        streams = [noise(20), noise(20)]
        for index, port in enumerate(ports):
            plug(daemon, port, index)
            assert not read(peer, 1, patience=0.1) and daemon.status()["state"] != "healthy"
            send(daemon, port, streams[index], index)
        one, two = (api.extract(each, format="packed", checked=False)[:1000] for each in streams)
        assert read(peer, 1000) == bytes(a ^ b for a, b in zip(one, two, strict=True))


@pytest.mark.parametrize("shorter", [None, 20_000])
def test_two_copies_of_one_stream_are_not_both_served(tmp_path, shorter):
    """A shorter copy ends the margin's block elsewhere, so the bytes after the margin differ."""
    names = [tmp_path / "a", tmp_path / "b"]
    names[0].write_bytes(data := noise(200))
    names[1].write_bytes(data[:shorter])
    with Daemon(tmp_path, *({"source": str(name), "format": "packed"} for name in names)) as daemon:
        eventually(lambda: "repeats the bytes of another source" in daemon.log)
        with connect(daemon.socket) as peer:
            assert_disjoint([read(peer, 10**6, patience=0.3)])


@pytest.mark.slow
def test_200_unplugs_leak_nothing_and_leave_a_short_log(tmp_path, port):
    with Daemon(tmp_path, entry(port), pool={"bytes": 2**16}) as daemon:

        def cycle(count):
            for _ in range(count):
                plug(daemon, port)
                port.send(noise(3))
                daemon.wait_for("healthy")
                port.unplug()
                daemon.wait_for("waiting")

        def counts():
            """Descriptors and threads, between the moments when one is being opened or closed."""
            return min(time.sleep(0.01) or daemon.resources()[:2] for _ in range(30))

        before = counts()
        cycle(10)
        memory = daemon.resources()[2]
        cycle(200)
        eventually(lambda: counts() == before, "every descriptor and thread to be given back")
        assert daemon.resources()[2] - memory < 2 * 2**20
        assert daemon.source()["disconnects"] == 210 and len(daemon.log.splitlines()) < 20


@pytest.mark.slow
def test_the_infnoise_capture_through_an_emulated_stick_across_an_unplug(tmp_path):
    raw, profile = capture("infnoise_raw.bin"), tmp_path / "profile.yaml"
    done = bldaemon("calibrate", raw, "--format", "packed", "-n", 2**21, "--write-profile", profile)
    assert b"Verdict: markov" in done.stdout
    command = [sys.executable, "-m", "tests.emulators.infnoise_daemon", tmp_path / "machine", raw]
    source = {"source": "infnoise", "profile": str(profile)}
    with (
        Daemon(tmp_path, source, command=command, pool={"bytes": 2**14}) as daemon,
        open_fifo(daemon.fifo) as pipe,
    ):
        before = read(pipe, 60_000)
        daemon.process.send_signal(signal.SIGUSR1)
        daemon.wait_for("waiting")
        before += read(pipe, 10**6, patience=0.3)
        daemon.process.send_signal(signal.SIGUSR1)
        after = read(pipe, 60_000)
        source = daemon.source()
    assert (len(after), source["disconnects"], source["alarms"]) == (60_000, 1, 0)
    assert_uniform(before + after)
    assert_disjoint([before, after])


@pytest.mark.slow
def test_calibrate_reads_a_live_device_and_measures_its_rate(port):
    port.plug()
    feeder = threading.Thread(target=lambda: eventually(lambda: port.raw) and port.send(noise(300)))
    feeder.start()
    done = bldaemon("calibrate", f"serial:{port.link}", "--format", "packed", "--seconds", 2)
    feeder.join()
    assert b"Verdict: iid" in done.stdout and b"bytes a second, from" in done.stdout


def bit_lines():
    return re.sub(rb".{64}", rb"\g<0>\n", (biased_bits(2**15, seed=next(_seeds)) + 48).tobytes())


def printing(port, line):
    """Sends the line twenty times a second, until the event that it returns is set."""
    stop = threading.Event()

    def run():
        while not stop.wait(0.05):
            if port.raw:
                port.send(line)

    threading.Thread(target=run, daemon=True).start()
    return stop


@pytest.mark.slow
@pytest.mark.parametrize("paused", [False, True])
def test_a_board_that_prints_only_errors_leaves_an_xor_to_the_other(tmp_path, ports, paused):
    text = entry(ports[0], format="bitstring", silence_seconds=1)
    pool = {"combine": "xor", "min_healthy": 1, "bytes": 4096 if paused else 2**20}
    with Daemon(tmp_path, text, entry(ports[1]), pool=pool) as daemon:
        for index, port in enumerate(ports):
            plug(daemon, port, index)
        send(daemon, ports[1], noise(100), 1)
        ready = "paused" if paused else "bytes_out"
        eventually(lambda: ports[0].send(bit_lines()) or daemon.source()[ready])
        stop = printing(ports[0], b"ERROR: sensor not found\r\n")
        assert "error messages" in daemon.wait_for("alarm")["detail"]
        with connect(daemon.socket) as peer:
            read(peer, 10**6, patience=0.3)
            eventually(lambda: ports[1].send(noise(20)) or read(peer, 32, patience=0.1))
        stop.set()
        assert daemon.source()["state"] == "alarm" and "sensor" not in daemon.log


@pytest.mark.parametrize(
    "command", ["extract -n 32", "sample -m 6 -n 1", "calibrate --seconds 3", "assess"]
)
@pytest.mark.slow
def test_every_command_ends_on_a_board_that_prints_only_errors(port, command):
    stop = printing(port.plug(), b"ERROR: sensor not found\r\n")
    done = bldaemon(*command.split(), f"serial:{port.link}", "--format=decimal", "--silence=0.5")
    stop.set()
    assert done.returncode == 3 and "error messages" in done.stderr and not done.stdout
