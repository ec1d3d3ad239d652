"""One run of a program, with everything that it starts."""

import contextlib
import ctypes
import fcntl
import os
import re
import select
import signal
import subprocess
import time
from collections.abc import Sequence

from bldaemon.common.quoting import shown
from bldaemon.sources.links.descriptors import PIPE_CAPACITY

GRACE = 0.2  # seconds from SIGTERM to SIGKILL; with a read's 0.25, well within a stop's 0.7
POLL_SECONDS = 0.005  # seconds between looks at a program that is on its way out
KEPT_ERRORS = 2**12  # bytes of standard error; the cause is in the last few lines
_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_CLEAR_ALL = 47, 4  # linux/prctl.h
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl
# Two words, one with a letter that hexadecimal lacks. No dump of samples has them.
_PROSE = re.compile(r"\b[a-z]*[g-z][a-z]+:? [a-z]{2,}\b", re.IGNORECASE)
# What could be samples: a word with a digit or an escape, hex, base64's mixed case, a very long
# word or a lone capital. Several in a row count as one, which hides their number.
_WORD = r"(?:\S*(?:[\d\\]|[a-z][A-Z]|[a-zA-Z]{20})\S*|\b(?:[a-fA-F]{2})+\b|\b[B-HJ-Z]\b)"
_DATA = re.compile(rf"{_WORD}(?:\W+{_WORD})*")


class Child:
    """Making one starts it, or raises OSError."""

    def __init__(self, words: Sequence[str]) -> None:
        _keep_capabilities_to_ourselves()
        # A session of its own has no terminal to prompt on, and marks what it starts as ours.
        self._process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
            preexec_fn=_die_with_parent,
        )
        assert self._process.stdout and self._process.stderr
        self._pipes = (self._process.stdout, self._process.stderr)
        self._output = self._process.stdout.fileno()
        self._open = {pipe.fileno() for pipe in self._pipes}
        self._errors = b""
        # The pipe then holds a quarter of a second of an RTL-SDR, while its reader is busy.
        with contextlib.suppress(OSError):  # a user's pipes have a quota
            fcntl.fcntl(self._output, fcntl.F_SETPIPE_SZ, PIPE_CAPACITY)

    def read(self, timeout: float) -> bytes | None:
        """All that it has printed, or b"" after `timeout`. None once it has exited."""
        deadline = time.monotonic() + timeout
        while True:
            exited = self._exited()  # asked first, so that its last bytes are in the pipe
            data = self._take(0 if exited else deadline - time.monotonic())
            if exited and not data:
                return None
            if data or time.monotonic() >= deadline:
                return data

    def stop(self) -> int | None:
        """End it and its children. Gives its exit status, or the negative number of a signal."""
        deadline = time.monotonic() + GRACE
        try:
            self._signal(signal.SIGTERM)
            # Its children hold the pipes too. Reading lets one that is stuck in a write go on.
            while (self._open or not self._exited()) and time.monotonic() < deadline:
                self._take(POLL_SECONDS)
        finally:
            self._signal(signal.SIGKILL)
            for pipe in self._pipes:
                pipe.close()
        with contextlib.suppress(subprocess.TimeoutExpired):  # it is stuck in the kernel
            self._process.wait(GRACE)
        return self._process.returncode

    def last_words(self, masked: bool) -> str | None:
        """The last line of its standard error that is plain language.

        If `masked`, all that could be samples is left out of it.
        """
        lines = self._errors.decode(errors="replace").expandtabs(1).splitlines()
        plain = (line for line in reversed(lines) if line.isprintable() and "\ufffd" not in line)
        words = next((line.strip() for line in plain if _PROSE.search(line)), None)
        return words and shown(_DATA.sub("#", words) if masked else words)

    def _take(self, timeout: float) -> bytes:
        poller, data = select.poll(), b""
        for fd in self._open:
            poller.register(fd, select.POLLIN)
        wait = timeout if self._output in self._open else min(timeout, POLL_SECONDS)
        for fd, _ in poller.poll(max(wait, 0) * 1000):
            if not (piece := os.read(fd, PIPE_CAPACITY)):
                self._open.remove(fd)
            elif fd == self._output:
                data = piece
            else:
                self._errors = (self._errors + piece)[-KEPT_ERRORS:]
        return data

    def _exited(self) -> bool:
        """It is left unreaped, so that its number is nobody else's when we signal its session."""
        try:
            flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
            return os.waitid(os.P_PID, self._process.pid, flags) is not None
        except ChildProcessError:  # whoever started us ignores SIGCHLD
            return True

    def _signal(self, number: int) -> None:
        session = self._process.pid
        groups = {session}
        # Shells and `timeout` put their children in groups of their own.
        for pid in filter(str.isdecimal, os.listdir("/proc") if os.path.isdir("/proc") else ()):
            with contextlib.suppress(OSError):
                if os.getsid(int(pid)) == session:
                    groups.add(os.getpgid(int(pid)))
        for group in groups:
            with contextlib.suppress(OSError):
                os.killpg(group, number)


def _die_with_parent() -> None:
    """For an end that leaves no time to stop it. This runs after a fork, so it takes no lock."""
    _prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _keep_capabilities_to_ourselves() -> None:
    """kernel-credit.conf grants CAP_SYS_ADMIN as ambient, which a program would inherit."""
    zero = ctypes.c_ulong(0)
    _prctl(_PR_CAP_AMBIENT, ctypes.c_ulong(_PR_CAP_AMBIENT_CLEAR_ALL), zero, zero, zero)
