"""A real daemon process, and ways to read from it."""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import yaml

from bldaemon.client import fetch_status
from bldaemon.errors import BldaemonError
from tests.support import BLDAEMON, ROOT

PATIENCE = 30  # seconds; only a failing test waits this long
SIM = "sim:bias=0.7,seed=1"
# For `patched`: the kernel's generator as it is in early boot.
UNREADY_KERNEL = "import os\ndef call(*_): raise BlockingIOError\nos.getrandom = call"


def eventually(check, what="the condition", patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := check()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def patched(code):
    """The command, with `code` run first."""
    return [sys.executable, "-c", f"{code}\nfrom bldaemon.cli import main; main()"]


class Daemon:
    """Serves fifo, socket and egd in `directory`, unless `outputs` says otherwise.

    The backstop is off, since it would make any bytes pass. `backstop=None` leaves it to its rule.
    """

    def __init__(self, directory, *sources, command=BLDAEMON, launch=None, **config):
        self.directory = Path(directory)
        self.fifo, self.socket, self.egd, self.control, self.config, self.log_path = (
            str(self.directory / name)
            for name in ("fifo", "socket", "egd", "control", "config.yaml", "log")
        )
        self._command, self._launch = command, launch or {}
        self.configure(*sources, **config)
        self.start()

    def configure(self, *sources, **config):
        outputs = [{"type": kind, "path": kind} for kind in ("fifo", "socket", "egd")]
        entries = [{"source": each} if isinstance(each, str) else each for each in sources]
        whole = {"version": 1, "sources": entries, "outputs": outputs, "control": "control"}
        Path(self.config).write_text(yaml.safe_dump(whole | {"backstop": False} | config))

    def start(self):
        with open(self.log_path, "ab") as log:
            command = [*self._command, "run", "--config", self.config]
            self.process = subprocess.Popen(command, stderr=log, cwd=ROOT, **self._launch)
        eventually(self._answers, "the daemon to start")

    def _answers(self):
        assert self.process.poll() is None, self.log
        with contextlib.suppress(BldaemonError):
            return self.status()

    @property
    def log(self):
        return Path(self.log_path).read_text()

    def status(self):
        return fetch_status(self.control)

    def source(self, index=0):
        return self.status()["sources"][index]

    def wait_for(self, *states, index=0):
        try:
            return eventually(lambda: (s := self.source(index))["state"] in states and s, states)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log}") from None

    def reload(self):
        before = self.log.count(": reload")
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.log.count(": reload") > before, "the reload")
        return self.status()["config_error"]

    def resources(self):
        """Descriptors, threads and resident bytes."""
        proc = Path("/proc", str(self.process.pid))
        pages = int((proc / "statm").read_text().split()[1])
        counts = (len(os.listdir(proc / name)) for name in ("fd", "task"))
        return *counts, pages * os.sysconf("SC_PAGE_SIZE")

    def stop(self):
        self.process.terminate()
        try:
            assert self.process.wait(PATIENCE) == 0, self.log
        finally:
            self.process.kill()
        assert "Traceback" not in self.log and "internal error" not in self.log, self.log

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def connect(path):
    peer = socket.socket(socket.AF_UNIX)
    peer.settimeout(PATIENCE)
    peer.connect(path)
    return peer


def open_fifo(path):
    return open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0)


def read(stream, count, patience=PATIENCE):
    """`count` bytes from a socket or FIFO, or fewer if it is quiet for `patience` seconds."""
    data, poller = bytearray(), select.poll()
    poller.register(stream, select.POLLIN)
    while len(data) < count and poller.poll(1000 * patience):
        with contextlib.suppress(BlockingIOError):
            piece = os.read(stream.fileno(), count - len(data))
            assert piece, "end of file"
            data += piece
    return bytes(data)


def assert_disjoint(streams, length=12):
    """No stretch of twice this length is in two places. Chance has 2^-96 for each pair."""
    anchors = [
        stream[at : at + length]
        for stream in streams
        for at in range(0, len(stream) - length + 1, length)
    ]
    known = set(anchors)
    places = sum(
        stream[at : at + length] in known for stream in streams for at in range(len(stream))
    )
    assert places == len(anchors) == len(known), "some bytes were served twice"
