"""The provider in a program that runs long, has threads and forks: tests/openssl/client.c."""

import contextlib
import os
import re
import select
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from bldaemon.common.claims import StreamMark
from tests.daemons import PATIENCE, SIM, Daemon, eventually
from tests.openssl.rig import Mock, built, known, send, serving, silent

THREADS, DRAWS, FORKS = 4, 200, 20  # as in client.c
SANITIZED = [pytest.param(kind, marks=pytest.mark.slow) for kind in ("address", "thread")]


class Program:
    def __init__(self, build, path, **settings):
        self.process = subprocess.Popen(
            build.client,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=build.environment(path, **settings),
            bufsize=0,
            start_new_session=True,
        )
        self.proc = Path("/proc", str(self.process.pid))

    def tell(self, command):
        self.process.stdin.write(f"{command}\n".encode())

    def answer(self):
        text = b""
        while not text.endswith(b"\n"):
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "it hangs"
            text += (piece := self.process.stdout.read(2**16))
            assert piece, "it died"
        return text.decode().strip()

    def __call__(self, command):
        self.tell(command)
        return self.answer()

    def descriptors(self):
        return set(os.listdir(self.proc / "fd"))

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        try:
            if not kind:  # A sanitizer's finding changes the exit code.
                self.process.communicate(timeout=PATIENCE)
                assert self.process.returncode == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


@pytest.fixture(params=["plain", *SANITIZED])
def build(request):
    return built(request.param)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "socket"


def distinct(*answers):
    """How many different draws these hold. Any error fails the test."""
    words = " ".join(answers).split()
    assert all(re.fullmatch("[0-9A-F]{32}", word) for word in words), answers
    return len(set(words))


def test_it_fails_10_s_after_the_daemon_goes_and_recovers_with_it(build, path):
    with Program(build, path) as program:
        assert program("status") == "0" and "cannot reach" in program("draw")
        with serving(path, known(1)):
            draws = [program("draw")]
        program("skip 5 s")
        draws.append(program("draw"))
        assert program("status") == "1"
        program("skip 5 s")
        assert "cannot reach" in program("draw") and "cannot reach" in program("draw")
        assert program("status") == "0"
        with serving(path, known(2)):
            assert distinct(*draws, program("draw")) == 3


@pytest.mark.slow
def test_it_outlives_a_restart_of_the_real_daemon(tmp_path):
    with Program(built("plain"), tmp_path / "socket", BLDAEMON_ALLOW_PREDICTABLE=1) as program:
        with Daemon(tmp_path, SIM):
            first = program("draw")
        eventually(lambda: "cannot reach" in program("draw"), "the seed to expire")
        with Daemon(tmp_path, "sim:bias=0.7,seed=2"):
            assert distinct(first, program("draw")) == 2


def test_prediction_resistance_takes_a_new_seed_or_fails(build, path):
    with Program(build, path) as program:
        with Mock(path) as mock:
            assert distinct(program("draw"), program("fresh"), program("draw")) == 3
            assert program("reseed") == "1" and len(mock.peers) == 3
            assert "at most 256" in program("too strong")
        assert "cannot reach" in program("fresh") and "cannot reach" in program("draw")
        assert program("reseed") == "0"


def test_what_a_program_adds_changes_and_costs_nothing(build, path):
    with serving(path, known(1)) as mock, Program(build, path) as one, Program(build, path) as two:
        first = one("draw"), one("add"), one("draw")
        assert first == (two("draw"), "", two("draw")) and distinct(*first) == 2
    assert len(mock.peers) == 2


def test_threads_share_one_seed_and_no_output(build, path):
    with Mock(path) as mock, Program(build, path) as program:
        assert distinct(program("threads")) == THREADS * DRAWS
    assert len(mock.peers) == 1


@pytest.mark.parametrize("pid", ["new", "reused"])
def test_each_child_takes_one_seed_of_its_own(build, path, pid):
    with Mock(path) as mock, Program(build, path) as program:
        if pid == "reused":
            program("reuse the pid")
        assert distinct(*map(program, ("draw", "child", "child", "draw"))) == 4
    assert len(mock.peers) == 3


def test_a_child_does_not_fall_back_on_its_parents_seed(build, path):
    with Program(build, path) as program:
        with Mock(path):
            first = program("draw")
        assert "cannot reach" in program("child")
        assert distinct(first, program("draw")) == 2


def test_a_fork_amid_busy_threads_leaves_nothing_of_their_state(path):
    """Children that get the same seed give the same bytes. The build is plain, since a fork can
    leave the sanitizers' own locks locked."""
    mock = Mock(path, lambda peer, number: send(peer, known(number > 0)))
    with mock, Program(built("plain"), path) as program:
        answer = program("threads and children")
    assert len(answer.split()) == THREADS * DRAWS + FORKS
    assert distinct(answer) == THREADS * DRAWS + 1


def all_but_the_first(peer, number):
    if number:
        send(peer, known(number))


def test_a_fork_while_a_thread_waits_for_the_daemon(path):
    with Mock(path, all_but_the_first) as mock, Program(built("plain"), path) as program:
        program("start")
        eventually(lambda: mock.peers)
        child = program("child")
        send(mock.peers[0], known(0))
        assert distinct(child, program("join")) == 2


def test_a_thread_that_is_cancelled_as_it_waits_leaves_no_lock(path):
    with Mock(path, all_but_the_first) as mock, Program(built("plain"), path) as program:
        program("start")
        eventually(lambda: mock.peers)
        program("cancel")
        mock.peers[0].close()
        program("join")
        assert distinct(program("draw")) == 1


def test_no_descriptor_is_kept_or_passed_to_another_program(build, path):
    with silent(path) as mock, Program(build, path) as program:
        program("add")
        before = program.descriptors()
        for number, mark in enumerate([*StreamMark, max(StreamMark) + 1]):
            program.tell("fresh")
            eventually(lambda n=number: len(mock.peers) > n)
            (opened,) = program.descriptors() - before
            flags = re.search(r"flags:\s+(\d+)", (program.proc / "fdinfo" / opened).read_text())[1]
            assert int(flags, 8) & os.O_CLOEXEC
            send(mock.peers[number], known(number), mark)
            program.answer()
            assert program.descriptors() == before


def test_the_seed_is_wiped(path):
    def copies(program, data):
        areas = re.findall(r"(?m)^(\w+)-(\w+) rw", (program.proc / "maps").read_text())
        with open(program.proc / "mem", "rb", buffering=0) as memory:
            bounds = ((int(start, 16), int(end, 16)) for start, end in areas)
            return sum(os.pread(memory.fileno(), b - a, a).count(data) for a, b in bounds)

    with silent(path) as mock, Program(built("plain"), path) as program:
        program.tell("draw")
        eventually(lambda: mock.peers)
        send(mock.peers[0], known(1)[:16])
        eventually(lambda: copies(program, known(1)[:16]), "the search to find a part")
        send(mock.peers[0], known(1)[16:])
        assert distinct(program.answer()) == 1 and not copies(program, known(1)[:16])


def dribble(peer, _):
    """Each byte comes well within 1 s of the last, and the whole seed does not."""
    for byte in known(1):
        send(peer, bytes([byte]))
        time.sleep(0.03)


@pytest.mark.slow
@pytest.mark.parametrize("build", ["plain", "address"], indirect=True)
def test_signals_neither_end_nor_prolong_a_wait(build, path):
    with Mock(path, dribble):
        with Program(build, path) as program:
            program("signals")
            assert distinct(program("draw")) == 1
        with Program(build, path, BLDAEMON_TIMEOUT=1) as program:
            program("signals")
            assert "within 1 s" in program("draw")


@pytest.mark.slow
@pytest.mark.parametrize("signals", [False, True])
def test_the_time_limit_covers_a_full_backlog(path, signals):
    with (
        socket.create_server(str(path), family=socket.AF_UNIX, backlog=0),
        socket.socket(socket.AF_UNIX) as ahead,
        Program(built("plain"), path, BLDAEMON_TIMEOUT=1) as program,
    ):
        ahead.connect(str(path))
        if signals:
            program("signals")
        assert "within 1 s" in program("draw")
