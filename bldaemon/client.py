"""Talking to a running daemon. No numpy: `read` and `status` must start quickly."""

import contextlib
import errno
import json
import operator
import os
import random
import socket
import stat
import time
from collections.abc import Callable
from typing import Any, NoReturn, Self

from bldaemon.common.claims import WANTS_MARKS, StreamMark
from bldaemon.common.integers import IntegerDrawer
from bldaemon.errors import BldaemonError, InputError

# Where the systemd units put them.
DEFAULT_SOCKET = "/run/bldaemon/random.sock"
DEFAULT_CONTROL = "/run/bldaemon/control.sock"

_CONTROL_SECONDS = 5.0  # the daemon answers at once, unless systemd is only now starting it
_RELOAD_SECONDS = 80.0  # large profiles take seconds each; systemd waits 90
_MAX_REPLY = 2**20  # the status of 16 sources and 32 outputs is under 200 kB
_PIECE = 2**17  # the daemon's largest write

Path = str | os.PathLike[str]


def _connect(path: str, timeout: float | None, group: str, name: bytes = b"") -> socket.socket:
    peer = socket.socket(socket.AF_UNIX)
    if name:
        with contextlib.suppress(OSError):  # a sandbox may forbid it, and bytes still come
            peer.bind(name)
    try:
        peer.settimeout(timeout)
        peer.connect(path)
    except OSError as error:
        peer.close()
        advice = "Check the path, and that the daemon runs: `systemctl status bldaemon`."
        if error.errno == errno.EACCES:
            advice = f"Join the socket's group, which for the service is {group}, and log in again."
        elif os.path.exists(path) and not stat.S_ISSOCK(os.stat(path).st_mode):
            advice = "It is not a socket. Name the daemon's socket, and not its FIFO."
        raise BldaemonError(
            f"cannot reach the daemon at {path!r}: {error.strerror or error}. {advice}"
        ) from None
    return peer


class Client:
    """Uniform bytes and integers from the daemon's stream socket.

    A read waits while the source is unhealthy. After `timeout` seconds without a byte it raises
    BldaemonError. Nothing random is kept between calls, so threads and forks never share a value.
    """

    def __init__(self, path: Path = DEFAULT_SOCKET, timeout: float | None = None) -> None:
        self._path = os.fspath(path)
        self._socket = _connect(self._path, timeout, "bldaemon-read", self._own_name())
        self._serves_bytes = False  # not known yet

    def read(self, count: int) -> bytes:
        """Exactly `count` uniform bytes."""
        data = bytearray()
        while len(data) < _checked(count):
            data += self._receive(count - len(data))
        return bytes(data)

    def integers(self, m: int, count: int) -> list[int]:
        """`count` uniform integers in 0..m-1. Many at once cost log2(m) bits each."""
        sampler, values = IntegerDrawer(operator.index(m)), list[int]()
        while len(values) < _checked(count):
            values += sampler.feed(self._receive(sampler.bytes_needed(count - len(values))))
        return values[:count]

    def _own_name(self) -> bytes:
        return b""

    def _receive(self, most: int) -> bytes:
        try:
            data = self._next(min(most, _PIECE))
        except (TimeoutError, BlockingIOError):
            raise BldaemonError(
                f"no bytes came from {self._path!r} in time. See `bldaemon status` for the cause, "
                "and check that this is the stream socket."
            ) from None
        except ConnectionError:
            data = b""
        if not data:
            raise BldaemonError(
                f"the daemon at {self._path!r} closed the connection. It has stopped, it has "
                "max_clients already, or this is not its stream socket. See `bldaemon status`."
            )
        return data

    def _next(self, most: int) -> bytes:
        """The mark of integers is only peeked at, so that every thread and every try sees it."""
        if not self._serves_bytes:
            if self._socket.recvmsg(1, 0, socket.MSG_PEEK)[2] & socket.MSG_CTRUNC:
                self._refuse_integers()
            self._serves_bytes = True
        return self._socket.recv(most)

    def _refuse_integers(self) -> NoReturn:
        raise InputError(
            f"{self._path!r} has a `range`, so it serves integers, and not uniform bytes. "
            "Name a socket that has none, or read this one as it is, with `nc -U`."
        )

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class WarnedClient(Client):
    """The client of `bldaemon read`. It asks for marks, and calls `warn` with each that comes."""

    def __init__(
        self, path: Path, timeout: float | None, warn: Callable[[StreamMark], None]
    ) -> None:
        super().__init__(path, timeout)
        self._warn = warn

    def _own_name(self) -> bytes:
        return WANTS_MARKS + b"%d-%d" % (os.getpid(), time.monotonic_ns())

    def _next(self, most: int) -> bytes:
        data, descriptors, flags, _ = socket.recv_fds(self._socket, most, max(StreamMark))
        for descriptor in descriptors:
            os.close(descriptor)
        if flags & socket.MSG_CTRUNC:
            raise BldaemonError(
                f"{self._path!r} sent a warning about its bytes, which came as descriptors that "
                "this process may not receive. Raise `ulimit -n`, and see `bldaemon status`."
            )
        if len(descriptors) == StreamMark.INTEGERS:
            self._refuse_integers()
        if descriptors:
            self._warn(StreamMark(len(descriptors)))
        return data


def _checked(count: int) -> int:
    if operator.index(count) < 0:
        raise InputError(f"the count is {count}. Give 0 or more.")
    return count


class DaemonRandom(random.Random):
    """A `random.Random` whose every bit comes from the daemon. It has no seed and no state."""

    def __new__(cls, *_: Any, **__: Any) -> Self:
        return super().__new__(cls)

    def __init__(self, path: Path = DEFAULT_SOCKET, timeout: float | None = None) -> None:
        super().__init__()
        self._client = Client(path, timeout)

    def getrandbits(self, k: int, /) -> int:
        return int.from_bytes(self._client.read((_checked(k) + 7) // 8)) >> -k % 8

    def random(self) -> float:
        return self.getrandbits(53) / 2**53

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        """The base class keeps a second value for the next call, which a fork would share."""
        return self.normalvariate(mu, sigma)

    def randbytes(self, n: int) -> bytes:
        return self._client.read(n)

    def seed(self, *_: Any, **__: Any) -> None:
        """Does nothing, as for `random.SystemRandom`."""

    def getstate(self) -> NoReturn:
        raise NotImplementedError("the daemon's bytes cannot be replayed, so there is no state")

    def setstate(self, state: object) -> NoReturn:
        self.getstate()

    def close(self) -> None:
        self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _ask(path: str, seconds: float = _CONTROL_SECONDS, **request: str | None) -> dict[str, Any]:
    """One exchange on the control socket."""
    with _connect(path, seconds, "bldaemon") as peer:
        try:
            peer.sendall(json.dumps(request).encode() + b"\n")
            with peer.makefile("rb") as stream:
                reply = json.loads(stream.readline(_MAX_REPLY))
        except (OSError, ValueError):
            reply = None
    if not isinstance(reply, dict):
        raise BldaemonError(
            f"{path!r} gave no answer that a control socket would. Check --control, and the "
            "daemon's log."
        )
    if "error" in reply:
        raise InputError(reply["error"])
    return reply


def fetch_status(path: str) -> dict[str, Any]:
    return _ask(path, command="status")


def request_reload(path: str) -> None:
    _ask(path, _RELOAD_SECONDS, command="reload")


def request_reset(path: str, source: str | None) -> list[str]:
    return list(_ask(path, command="reset", source=source)["reset"])
