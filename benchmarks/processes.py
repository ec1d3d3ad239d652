"""Whole processes, start-up included, with every health test on, at P(1) = 0.7.

Each time is the median of five runs, and all figures are ratios within this run.
"""

import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

import bldaemon
from bldaemon.errors import HealthError
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import Model
from bldaemon.samples.raw import Samples
from bldaemon.sources import parse_source
from tests.daemons import Daemon, connect, eventually
from tests.emulators.serial_models import Port
from tests.support import BLDAEMON

SIZE = 2**28  # bytes of input: long enough that start-up is not most of the time
SERIAL_BYTES_A_SECOND = 375_000  # 3 Mbit/s
CPU_SECONDS = 10
ROUNDS = 5
ONE_CORE = ("taskset", "--cpu-list", min(os.sched_getaffinity(0)))


def noise(size: int) -> bytes:
    source = parse_source("sim:bias=0.7,seed=1")
    return b"".join(source.read(0) for _ in range(size // 2**17))


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def timed(*command: object, stdin: Path | None = None, codes: tuple[int, ...] = (0,)) -> Cost:
    """GNU time counts the memory, since a child of ours would start at our size."""
    words = [str(word) for word in ("/usr/bin/time", "-f", "%M", *command)]
    with open(stdin or os.devnull, "rb") as source:
        start = time.perf_counter()
        done = subprocess.run(
            words, stdin=source, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        seconds = time.perf_counter() - start
    assert done.returncode in codes, done.stderr
    return Cost(seconds, int(done.stderr.split()[-1]) * 1024 / 1e6)


def rngtest(uniform: Path) -> Cost:
    return timed("rngtest", stdin=uniform, codes=(0, 1))  # One good block in 1,250 fails.


def in_turns(jobs: dict[str, Callable[[], Cost]]) -> dict[str, Cost]:
    """Each job's median. They take turns, so that a busy spell of the machine hits all alike."""
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(ROUNDS)]
    return {name: sorted(each[name] for each in rounds)[ROUNDS // 2] for name in jobs}


def chain_profile(raw: bytes, path: Path) -> None:
    """Order 8 and period 2. Independent bits are such a chain too."""
    model, bits = Model.of(1, period=2, order=8), Samples.from_msb_first(raw)
    counts = model.watched.tally(Batch.of(bits, 1)).tolist()
    fitted = bldaemon.calibrate(raw, format="packed").profile
    chain = {"verdict": "markov", "period": 2, "order": 8, "residual_tolerance": 1e-3}
    replace(fitted, **chain, block=2**20, baseline=dict(enumerate(map(tuple, counts)))).save(path)


def twelve_bits(work: Path) -> tuple[Path, Path]:
    """As many raw bits as SIZE bytes hold, from an ADC with 50 steps of noise, and its profile."""
    samples, profile, rng = work / "wide", work / "wide.yaml", np.random.default_rng(1)
    with open(samples, "wb") as file:
        for _ in range(32):
            rng.normal(2048, 50, 8 * SIZE // 12 // 32).round().astype("<u2").tofile(file)
    head = np.fromfile(samples, "<u2", 10**6).tobytes()
    fitted = bldaemon.calibrate(head, format="u16le", width=12).profile
    assert (fitted.verdict, fitted.method, fitted.bits) == ("iid", "recycle", None)
    fitted.save(profile)
    return samples, profile


def through_the_daemon(raw: Path, count: int) -> float:
    """From the launch until a socket reader has `count` bytes."""
    path, buffer = raw.with_name("socket"), bytearray(2**18)
    flags = ("--source", raw, "--format", "packed", "--socket", path)
    start = time.perf_counter()
    with subprocess.Popen([*BLDAEMON, "run", *flags], stderr=subprocess.DEVNULL) as daemon:
        with socket.socket(socket.AF_UNIX) as peer:
            while peer.connect_ex(str(path)):
                time.sleep(0.002)
            while count > 0:
                count -= peer.recv_into(buffer)
        seconds = time.perf_counter() - start
        daemon.terminate()
    return seconds


def cpu_share(daemon: Daemon) -> float:
    def used() -> int:
        tasks = Path(f"/proc/{daemon.process.pid}/task").iterdir()
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks)

    before, start = used(), time.perf_counter()
    time.sleep(CPU_SECONDS)
    return (used() - before) / 1e9 / (time.perf_counter() - start)


def serial_source(directory: Path, raw: bytes) -> tuple[float, float, float, float]:
    """The daemon's share of a core with a reader and with a full pool; its MB; its stop time."""
    port, done = Port(directory / "port").plug(), threading.Event()

    def device() -> None:
        """A packet a millisecond, as USB brings them. What does not fit is lost."""
        start, step = time.perf_counter(), SERIAL_BYTES_A_SECOND // 1000
        for index in range(len(raw) // step):
            if done.wait(max(0, start + index / 1000 - time.perf_counter())):
                return
            try:
                os.write(port.master, raw[index * step : (index + 1) * step])
            except BlockingIOError:
                continue

    def reader(peer: socket.socket) -> None:
        while peer.recv(2**16):
            pass

    source = {"source": f"serial:{port.link}", "format": "packed"}
    with Daemon(directory, source, backstop=True) as daemon:
        daemon.wait_for("starting")
        threading.Thread(target=device, daemon=True).start()
        with connect(daemon.socket) as peer:
            reading = threading.Thread(target=reader, args=(peer,), daemon=True)
            reading.start()
            daemon.wait_for("healthy")
            busy = cpu_share(daemon)
            assert daemon.source()["bytes_in_per_second"] > 0.97 * SERIAL_BYTES_A_SECOND
            peer.shutdown(socket.SHUT_RDWR)
            reading.join()
        eventually(lambda: daemon.source()["paused"])
        idle, memory = cpu_share(daemon), daemon.resources()[2] / 1e6
        assert not daemon.source()["alarms"]
        start = time.perf_counter()
    done.set()
    return busy, idle, memory, time.perf_counter() - start


def row(what: str, figure: str) -> None:
    print(f"{what:46}{figure}", flush=True)


def throughput(work: Path, raw: bytes) -> None:
    whole, tenth, fair, chain = (work / name for name in ("whole", "tenth", "fair", "chain.yaml"))
    whole.write_bytes(raw)
    tenth.write_bytes(raw[: SIZE // 10])
    fair.write_bytes(np.random.default_rng(1).bytes(SIZE // 10))
    chain_profile(raw[: 2**19], chain)
    count = len(bldaemon.extract(raw, format="packed", margin=True))

    wide, wide_profile = twelve_bits(work)
    packed = (*BLDAEMON, "extract", "--format", "packed")
    modes = {
        "extract": (*packed, whole),
        "recycle": (*packed, whole, "--method", "recycle"),
        "recycle, order 8 and period 2": (*packed, whole, "--profile", chain),
        "recycle, 12-bit samples": (*BLDAEMON, "extract", wide, "--profile", wide_profile),
    }
    costs = in_turns(
        {name: partial(timed, *command) for name, command in modes.items()}
        | {f"{name}, alone": partial(timed, *ONE_CORE, *command) for name, command in modes.items()}
        | {
            "rngtest": partial(rngtest, fair),
            "tenth": partial(timed, *packed, tenth),
            "start-up": partial(timed, *packed, tenth, "-n", 1),
            "daemon": lambda: Cost(through_the_daemon(whole, count), 0),
        }
    )
    peer = costs["rngtest"]
    row("rngtest, on uniform bytes", f"{0.8 * SIZE / peer.seconds / 1e6:,.0f} Mbit/s")
    for name in modes:
        both, one = (10 * peer.seconds / costs[key].seconds for key in (name, f"{name}, alone"))
        figure = f"{both:.1f}, in {costs[name].megabytes:.0f} MB; on one core {one:.1f}"
        row(f"{name} / rngtest", figure)
    ratio = costs["extract"].seconds / costs["daemon"].seconds
    row("daemon, file to socket / extract", f"{ratio:.2f}")
    large, small, start = costs["extract"], costs["tenth"], costs["start-up"]
    growth = (large.seconds - start.seconds) / (small.seconds - start.seconds)
    figure = f"{large.seconds / small.seconds:.1f}; less start-up {growth:.1f}"
    row("ten times the input: time", figure)
    figure = f"{small.megabytes:.0f} MB to {large.megabytes:.0f} MB"
    row("ten times the input: memory", figure)


def backstop(work: Path, raw: bytes) -> None:
    """Its cost is by the byte of output, so `recycle` on fair bits pays the most."""
    (biased := work / "whole").write_bytes(raw)
    (fair := work / "fair").write_bytes(np.random.default_rng(1).bytes(SIZE))
    for name, path, method in (
        ("extract", biased, "automaton"),
        ("recycle", biased, "recycle"),
        ("recycle, fair bits", fair, "recycle"),
    ):
        command = (*BLDAEMON, "extract", path, "--format", "packed", "--method", method)
        flags = ("--no-backstop", "--backstop")
        off, on = in_turns({flag: partial(timed, *command, flag) for flag in flags}).values()
        ratio = off.seconds / on.seconds
        row(f"{name}: speed, backstop on / off", f"{ratio:.2f}")


def calibration(work: Path, raw: bytes) -> None:
    def calibrate(bits: int) -> Callable[[], Cost]:
        (path := work / f"{bits}").write_bytes(raw[: bits // 8])
        return lambda: timed(*BLDAEMON, "calibrate", path, "--format", "packed", "-n", bits)

    (fair := work / "fair").write_bytes(np.random.default_rng(1).bytes(2**30 // 8))
    sizes = {"usual": 2**24, "small": 2**22, "large": 10 * 2**22}
    jobs = {name: calibrate(bits) for name, bits in sizes.items()}
    usual, small, large, peer = in_turns(jobs | {"": partial(rngtest, fair)}).values()
    ratio = usual.seconds / peer.seconds
    row("calibrate, 2^24 bits / rngtest, 2^30", f"{ratio:.1f} ({usual.seconds:.1f} s)")
    row("its memory", f"{usual.megabytes:.0f} MB")
    (dead := work / "dead").write_bytes(bytes(2**24 // 8))
    cost = timed(*BLDAEMON, "calibrate", dead, "--format", "packed", codes=(HealthError.exit_code,))
    row("the same for a dead source", f"{cost.megabytes:.0f} MB")
    for what, before, after in zip(("time", "memory"), small, large, strict=True):
        row(f"ten times 2^22 bits: {what}", f"{after / before:.1f}")


def clients(work: Path) -> None:
    with Daemon(work, "sim:bias=0.7") as daemon:
        daemon.wait_for("healthy")
        costs = in_turns(
            {
                "status": lambda: timed(*BLDAEMON, "status", "--control", daemon.control),
                "read": lambda: timed(*BLDAEMON, "read", "-n", 32, "--socket", daemon.socket),
            }
        )
    for name, cost in costs.items():
        row(name, f"{1000 * cost.seconds:.0f} ms")


def main() -> None:
    if not (shutil.which("rngtest") and os.path.exists("/usr/bin/time")):
        print("Skipped: it needs rngtest and GNU time. Debian: sudo apt install rng-tools5 time")
        return
    raw = noise(SIZE)
    with tempfile.TemporaryDirectory() as directory:
        throughput(Path(directory), raw)
        backstop(Path(directory), raw)
        calibration(Path(directory), raw)
        busy, idle, memory, stop = serial_source(Path(directory), raw)
        row("CPU, 3 Mbit/s serial source", f"{busy:.1%}")
        row("the daemon's memory", f"{memory:.0f} MB")
        row("CPU, full pool", f"{idle:.2%}")
        row("SIGTERM to exit", f"{stop:.2f} s")
        clients(Path(directory))
