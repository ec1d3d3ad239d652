"""Reloads, restarts, stops, and the conversation with systemd."""

import contextlib
import os
import socket
from pathlib import Path

import numpy as np
import pytest

from bldaemon import calibrate
from tests.daemons import SIM, Daemon, connect, eventually, open_fifo, patched, read
from tests.emulators.serial_models import Port
from tests.support import biased_bits, bldaemon


def test_a_reload_keeps_readers_and_a_bad_one_changes_nothing(tmp_path):
    with Daemon(tmp_path, SIM) as daemon, connect(daemon.socket) as peer:
        samples = eventually(lambda: daemon.source()["samples"])
        outputs = [{"type": "socket", "path": name} for name in ("socket", "new")]
        for bad, words in (
            ({"outptus": []}, "Did you mean outputs"),
            ({"outputs": [*outputs, {"type": "fifo", "path": "log"}]}, "left as it is"),
            ({"outputs": [{"type": "egd", "path": "socket"}]}, "under its readers"),
        ):
            daemon.configure("sim:bias=0.6", **bad)
            assert words in daemon.reload() and words in daemon.log
            assert daemon.source()["name"] == SIM and not (tmp_path / "new").exists()

        daemon.configure(SIM, "sim:bias=0.6", outputs=outputs)
        assert daemon.reload() is None and not os.path.exists(daemon.egd)
        assert daemon.source()["samples"] >= samples and daemon.log.count(f"{SIM}: healthy") == 1
        daemon.configure("sim:bias=0.8", outputs=outputs)
        assert daemon.reload() is None
        with connect(f"{tmp_path}/new") as newcomer:
            assert len(read(peer, 10**5) + read(newcomer, 10**5)) == 2 * 10**5


def test_a_file_is_served_once_and_a_reload_cannot_replay_it(tmp_path):
    np.packbits(biased_bits(2**19)).tofile(tmp_path / "raw")
    source = {"source": "raw", "format": "packed"}
    with Daemon(tmp_path, source) as daemon, connect(daemon.socket) as peer:
        assert len(read(peer, 10_000)) == 10_000 and len(read(peer, 10**6, patience=0.3)) < 4000
        assert "has ended" in daemon.wait_for("waiting")["detail"]
        daemon.configure(source | {"method": "recycle"})
        assert "read again" in daemon.reload()


def test_after_a_kill_stale_sockets_are_replaced_and_the_fifo_is_the_same(tmp_path):
    with Daemon(tmp_path, "sim:bias=0.7") as daemon, open_fifo(daemon.fifo) as pipe:
        daemon.process.kill()
        daemon.process.wait()
        daemon.start()
        with connect(daemon.socket) as peer:
            assert len(read(pipe, 10_000) + read(peer, 10_000)) == 20_000
    assert not any(map(os.path.exists, (daemon.socket, daemon.egd, daemon.control)))


HANG = "import time, bldaemon.pipeline.stages as p; p.Pipeline.feed = lambda *_: time.sleep(600)"


@pytest.mark.parametrize("state", ["absent", "silent", "trickle", "full", "hung"])
def test_sigterm_ends_it_from_any_state(tmp_path, state):
    port = Port(tmp_path / "port")
    serial = {"source": f"serial:{port.link}", "format": "packed"}
    sources = {"absent": serial, "silent": serial, "trickle": "sim:bias=0.5,rate=80"}
    if state == "silent":
        port.plug()
    command = patched(HANG * (state == "hung"))
    daemon = Daemon(tmp_path, sources.get(state, SIM), command=command)
    with connect(daemon.socket), connect(daemon.control), open_fifo(daemon.fifo):
        daemon.wait_for({"absent": "waiting", "full": "healthy"}.get(state, "starting"))
        daemon.stop()
    port.unplug()
    assert daemon.process.returncode == 0 and not os.path.exists(daemon.socket)


def test_a_tick_or_a_reload_that_falls_due_during_the_stop_does_nothing(tmp_path):
    code = (
        "import bldaemon.daemon.service as s, bldaemon.daemon.workers as c, os, signal, time\n"
        "s.TICK, stop = 0.01, c.Workers.stop\n"
        "c.Workers.stop = lambda x: (stop(x), os.kill(os.getpid(), signal.SIGHUP), time.sleep(0.1))"
    )
    with Daemon(tmp_path, SIM, command=patched(code)) as daemon:
        pass
    assert ": reload" not in daemon.log and not os.path.exists(daemon.socket)


class Systemd:
    """The notification socket, the socket units and the descriptor store."""

    def __init__(self, directory):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(f"{directory}/notify")
        self.socket.setblocking(False)
        self.messages, self.stored = [], []
        os.mkfifo(f"{directory}/fifo")
        self.units = [("fifo", os.open(f"{directory}/fifo", os.O_RDWR))]
        for name in ("socket", "egd", "control"):
            listener = socket.create_server(f"{directory}/{name}", family=socket.AF_UNIX)
            self.units.append((name, listener.detach()))

    def receive(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                message, fds, _, _ = socket.recv_fds(self.socket, 4096, 253)
                self.messages += message.decode().split("\n")
                self.stored += [(self.messages[-1].removeprefix("FDNAME="), fd) for fd in fds]
        return self.messages

    def launch(self, code=""):
        names, fds = zip(*self.units, *self.stored, strict=True)
        environment = {
            "NOTIFY_SOCKET": self.socket.getsockname(),
            "WATCHDOG_USEC": "1000000",
            "LISTEN_FDS": str(len(fds)),
            "LISTEN_FDNAMES": ":".join(names),
        }
        code += (
            f"\nimport fcntl, os; os.environ['LISTEN_PID'] = str(os.getpid())"
            f"\nhigh = [fcntl.fcntl(fd, fcntl.F_DUPFD, 500) for fd in {fds}]"
            f"\nfor place, fd in enumerate(high, 3): os.dup2(fd, place)"
        )
        return {
            "command": patched(code),
            "launch": {"env": os.environ | environment, "pass_fds": fds},
        }


def test_under_systemd_a_restart_keeps_every_reader_and_its_requests(tmp_path):
    systemd = Systemd(tmp_path)
    with Daemon(tmp_path, f"serial:{tmp_path}/absent", **systemd.launch()) as daemon:
        guest = connect(daemon.egd)
        readers = open_fifo(daemon.fifo), connect(daemon.socket), guest
        guest.sendall(b"\x00" + b"\x02\xff" * 3 + b"\x02")
        assert read(guest, 4) == bytes(4)
        eventually(lambda: {"READY=1", "WATCHDOG=1"} <= set(systemd.receive()))
        assert any(line.startswith("STATUS=waiting") for line in systemd.messages)
    assert "STOPPING=1" in systemd.receive()
    with Daemon(tmp_path, SIM, **systemd.launch()):
        guest.sendall(b"\x01")
        assert [len(read(reader, 766)) for reader in readers] == [766] * 3
        assert "FDSTOREREMOVE=1" in systemd.receive()
    for reader in readers:
        reader.close()


@pytest.mark.slow
def test_a_hung_pipeline_stops_the_watchdogs_pings(tmp_path):
    systemd = Systemd(tmp_path)
    with Daemon(tmp_path, SIM, **systemd.launch(HANG)) as daemon:
        eventually(lambda: systemd.receive() and "does not respond" in daemon.log)
        systemd.receive().clear()
        eventually(lambda: len(systemd.receive()) >= 3)
        assert "WATCHDOG=1" not in systemd.messages


@pytest.mark.slow
def test_a_long_step_that_keeps_testing_windows_is_not_hung(tmp_path):
    slow = (
        "import os, time, bldaemon.health.quarantine as q\n"
        "os.environ['WATCHDOG_USEC'] = '6000000'\n"
        "q.alarming = lambda *_, **__: time.sleep(0.06) or ()"
    )
    (tmp_path / "raw").write_bytes(np.packbits(biased_bits(2**23)).tobytes())
    source, systemd = {"source": str(tmp_path / "raw"), "format": "packed"}, Systemd(tmp_path)
    with Daemon(tmp_path, source, **systemd.launch(slow)) as daemon:
        eventually(lambda: systemd.receive() and daemon.source()["bytes_out"])
    assert "does not respond" not in daemon.log


@pytest.mark.slow
def test_the_kernel_is_fed_on_a_timer_and_credited_no_more_than_was_assessed(tmp_path):
    bits, record = biased_bits(2**20), tmp_path / "feeds"
    profile = calibrate(bits[: 2**18]).profile
    profile.save(tmp_path / "profile.yaml")
    os.mkfifo(tmp_path / "pipe")
    mock = (
        "import bldaemon.serving.kernel as k\n"
        f"log = open({str(record)!r}, 'w', buffering=1)\n"
        "k.feed_kernel = lambda data, bits: print(len(data), bits, file=log) or bits"
    )
    source = {"source": f"device:{tmp_path}/pipe", "profile": "profile.yaml", "format": "packed"}
    with Daemon(tmp_path, source, command=patched(mock), kernel={"interval_seconds": 1}) as daemon:
        Path(tmp_path / "pipe").write_bytes(np.packbits(bits).tobytes())
        status = eventually(lambda: (s := daemon.status())["kernel"]["feeds"] >= 2 and s)
    assert status["kernel"]["feeds"] <= 1 + status["uptime_seconds"]
    size, credit = map(int, record.read_text().split()[:2])
    assert size == 64
    assert credit == pytest.approx(512 * profile.min_entropy / profile.yields["recycle"], rel=0.02)


def test_a_reload_always_ends_and_a_refused_one_fails(tmp_path):
    systemd = Systemd(tmp_path)
    systemd.units[-1] = ("bldaemon-control.socket", systemd.units[-1][1])
    dice = [{"type": "socket", "path": "socket", "range": 6}]
    with Daemon(tmp_path, SIM, control=None, **systemd.launch()) as daemon:
        for source, keys, code in ((SIM, {"outputs": dice}, 2), ("a\0b", {}, 2), (SIM, {}, 0)):
            systemd.receive().clear()
            daemon.configure(source, control=None, **keys)
            assert bldaemon("reload", "--control", daemon.control).returncode == code
            assert "READY=1" in systemd.receive()


def test_an_inherited_socket_that_the_config_leaves_out_turns_clients_away(tmp_path):
    outputs = [{"type": "egd", "path": "egd"}]
    with Daemon(tmp_path, SIM, outputs=outputs, **Systemd(tmp_path).launch()) as daemon:
        with connect(daemon.socket) as peer:
            assert peer.recv(1) == b""
        assert all(f"{path} comes from" in daemon.log for path in (daemon.socket, daemon.fifo))
        daemon.configure(SIM)
        assert not daemon.reload()
        with connect(daemon.socket) as peer:
            assert len(read(peer, 32)) == 32


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_a_restart_tears_no_integer(tmp_path, stop):
    outputs = [
        {"type": "fifo", "path": "fifo", "range": 10**12},
        {"type": "fifo", "path": "pairs", "range": 512, "encoding": "binary"},
    ]
    daemon = Daemon(tmp_path, SIM, outputs=outputs)
    with daemon, open_fifo(daemon.fifo) as lines, open_fifo(tmp_path / "pairs") as pairs:
        text, data = read(lines, 7), read(pairs, 1)
        getattr(daemon.process, stop)()
        daemon.process.wait()
        daemon.start()
        daemon.wait_for("healthy")
        text, data = text + read(lines, 500), data + read(pairs, 500)
    assert max(map(int, text.split())) < 10**12 and max(data[::2]) == 1


def test_status_answers_while_clients_take_every_descriptor_they_can(tmp_path):
    few = "import resource as r; r.setrlimit(r.RLIMIT_NOFILE, (64, 64))"
    with Daemon(tmp_path, SIM, command=patched(few)) as daemon, contextlib.ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(connect(daemon.socket))
        eventually(lambda: "descriptors" in daemon.log)
        assert 0 < daemon.status()["outputs"][1]["clients"] < 64


def test_xor_waits_for_a_source_that_is_starting(tmp_path):
    pool = {"combine": "xor", "min_healthy": 1}
    with (
        Daemon(tmp_path, SIM, "sim:bias=0.7,rate=100", pool=pool) as daemon,
        connect(daemon.socket) as peer,
    ):
        eventually(lambda: daemon.source()["pool_bytes"])
        assert not read(peer, 1, patience=0.3) and daemon.status()["sources_in_mix"] == 0
        assert daemon.status()["state"] == "starting"
        daemon.configure(SIM, f"serial:{tmp_path}/absent", pool=pool)
        assert not daemon.reload() and len(read(peer, 32)) == 32
