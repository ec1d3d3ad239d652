"""The provider as `make provider` builds it, and a socket that serves known bytes."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from bldaemon.common.claims import WANTS_MARKS, StreamMark
from tests.daemons import PATIENCE
from tests.support import ROOT

SANITIZERS = {
    "plain": "",
    "address": "-fsanitize=address,undefined -fno-sanitize-recover=all",
    "thread": "-fsanitize=thread",
}


def need(program, package):
    if not shutil.which(program):
        pytest.skip(f"{program} is absent: install {package}")


def run(*command, **options):
    command = list(map(str, command))
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


def make(*arguments):
    return run("make", "-C", ROOT / "openssl", *arguments)


class Build:
    """The module, its config and tests/openssl/client.c, in one folder."""

    def __init__(self, kind):
        need("openssl", "openssl")
        if run("cc", "-E", "-include", "openssl/core_dispatch.h", "-xc", os.devnull).returncode:
            pytest.skip("OpenSSL 3's headers are absent: install libssl-dev")
        self.kind, self.folder = kind, Path(tempfile.mkdtemp(prefix="provider-"))
        atexit.register(shutil.rmtree, self.folder)
        self.config, self.client = self.folder / "openssl.cnf", self.folder / "client"
        flags = f"-O2 -g -Werror {SANITIZERS[kind]}"
        done = make(f"BUILD={self.folder}", f"CFLAGS={flags}")
        assert done.returncode == 0, done.stderr
        source = Path(__file__).with_name("client.c")
        done = run("cc", *flags.split(), "-Wall", "-pthread", "-o", self.client, source, "-lcrypto")
        assert done.returncode == 0, done.stderr

    def environment(self, path, **settings):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("BLDAEMON_")}
        own = {"OPENSSL_MODULES": self.folder, "OPENSSL_CONF": self.config, "BLDAEMON_SOCKET": path}
        return inherited | {name: str(value) for name, value in (own | settings).items()}

    def openssl(self, path, arguments="rand -hex 16", before=(), **settings):
        if self.kind == "address":
            settings["LD_PRELOAD"] = run("cc", "-print-file-name=libasan.so").stdout.strip()
        done = run(*before, "openssl", *arguments.split(), env=self.environment(path, **settings))
        assert "Sanitizer" not in done.stderr and "runtime error" not in done.stderr, done.stderr
        return done


built = functools.cache(Build)


def known(label, count=64):
    return hashlib.shake_128(str(label).encode()).digest(count)


def send(peer, data, mark=StreamMark.NONE):
    """As the daemon does, it keeps most marks from a client that has not asked for them."""
    asked = os.fsencode(peer.getpeername()).startswith(WANTS_MARKS)
    with open(os.devnull) as empty:
        if mark == StreamMark.INTEGERS or (mark and asked):
            socket.send_fds(peer, [data], [empty.fileno()] * mark)
        else:
            peer.sendall(data)


class Mock:
    """Calls `serve(peer, number)` for each client, and keeps the connection open after that."""

    def __init__(self, path, serve=lambda peer, number: send(peer, known(number))):
        self.path, self.peers, self._serve = path, [], serve
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX)
        self._thread = threading.Thread(target=self._accept)
        self._thread.start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.peers.append(self._listener.accept()[0])
                with contextlib.suppress(ConnectionError):
                    self._serve(self.peers[-1], len(self.peers) - 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        for each in (self._listener, *self.peers):
            each.close()
        os.unlink(self.path)


def serving(path, data, mark=StreamMark.NONE):
    """Every client gets the same bytes."""
    return Mock(path, lambda peer, _: send(peer, data, mark))


def silent(path):
    return Mock(path, lambda *_: None)
