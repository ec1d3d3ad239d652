"""Whole processes, start-up included, with every health test on, at P(1) = 0.7.

Each time is the median of three runs, and all figures are ratios within this run.
"""

import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

import bldaemon
from bldaemon.batches import Batch
from bldaemon.model import Model
from bldaemon.samples import Samples
from bldaemon.sources import parse_source
from tests.daemons import Daemon, connect, eventually
from tests.emulators.serial_models import Port
from tests.support import BLDAEMON

SIZE = 2**28  # bytes of input: long enough that 0.1 s of start-up is not most of the time
SERIAL_BYTES_A_SECOND = 375_000  # 3 Mbit/s
CPU_SECONDS = 10


def noise(size: int) -> bytes:
    source = parse_source("sim:bias=0.7,seed=1")
    return b"".join(source.read(0) for _ in range(size // 2**17))


def timed(*command: object, stdin: Path | None = None) -> tuple[float, float]:
    """Seconds, and peak MB. GNU time counts those, since a child of ours starts at our size."""
    runs = []
    for _ in range(3):
        with open(stdin or os.devnull, "rb") as source:
            start = time.perf_counter()
            words = [str(word) for word in ("/usr/bin/time", "-f", "%M", *command)]
            done = subprocess.run(
                words, stdin=source, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            )
            runs.append((time.perf_counter() - start, int(done.stderr.split()[-1]) * 1024 / 1e6))
        # rngtest says 1 when any block fails, and one good block in 1,250 does.
        assert done.returncode == 0 or command[0] == "rngtest", done.stderr
    return statistics.median(runs)


def chain_profile(raw: bytes, path: Path) -> None:
    """Order 8 and period 2. Independent bits are such a chain too."""
    model, bits = Model.of(1, period=2, order=8), Samples.from_msb_first(raw)
    counts = model.watched.tally(Batch.of(bits, 1)).tolist()
    fitted = bldaemon.calibrate(raw, format="packed").profile
    chain = {"verdict": "markov", "period": 2, "order": 8, "residual_tolerance": 1e-3}
    replace(fitted, **chain, block=2**20, baseline=dict(enumerate(map(tuple, counts)))).save(path)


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

    with Daemon(directory, {"source": f"serial:{port.link}", "format": "packed"}) as daemon:
        daemon.wait_for("starting")
        threading.Thread(target=device, daemon=True).start()
        with connect(daemon.socket) as peer:
            threading.Thread(target=reader, args=(peer,), daemon=True).start()
            daemon.wait_for("healthy")
            busy = cpu_share(daemon)
            assert daemon.source()["bytes_in_per_second"] > 0.97 * SERIAL_BYTES_A_SECOND
            peer.shutdown(socket.SHUT_RDWR)
        eventually(lambda: daemon.source()["paused"])
        idle, memory = cpu_share(daemon), daemon.resources()[2] / 1e6
        assert not daemon.source()["alarms"]
        start = time.perf_counter()
    done.set()
    return busy, idle, memory, time.perf_counter() - start


def row(what: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"target {target}{'' if met else ': MISSED'}" if target else ""
    print(f"{what:46}{figure:34}{verdict}", flush=True)


def throughput(work: Path, raw: bytes) -> None:
    files = {size: work / f"raw{size}" for size in (SIZE, SIZE // 10)}
    for size, path in files.items():
        path.write_bytes(raw[:size])

    def extract(size: int, *flags: object) -> tuple[float, float]:
        return timed(*BLDAEMON, "extract", files[size], "--format", "packed", *flags)

    (work / "fair").write_bytes(np.random.default_rng(1).bytes(SIZE // 10))
    peer = SIZE // 10 / timed("rngtest", stdin=work / "fair")[0]
    row("rngtest, on uniform bytes", f"{8 * peer / 1e6:,.0f} Mbit/s")
    chain_profile(raw[: 2**19], work / "chain.yaml")
    times = {}
    for what, target, flags in (
        ("extract", 8, ()),
        ("extract, recycle", 4, ("--method", "recycle")),
        ("extract, recycle, order 8 and period 2", 1, ("--profile", work / "chain.yaml")),
    ):
        seconds, memory = times[what] = extract(SIZE, *flags)
        ratio = SIZE / seconds / peer
        row(f"{what} / rngtest", f"{ratio:.1f} ({memory:.0f} MB)", str(target), ratio >= target)

    (whole, memory), (tenth, least) = times["extract"], extract(SIZE // 10)
    start_up = extract(SIZE // 10, "-n", 1)[0]
    scaling = f"{(whole - start_up) / (tenth - start_up):.1f}; {least:.0f} MB to {memory:.0f} MB"
    row("ten times the input: time less start-up", scaling, "10; the same", memory < 1.1 * least)
    count = len(bldaemon.extract(raw, format="packed"))
    ratio = whole / statistics.median(through_the_daemon(files[SIZE], count) for _ in range(3))
    row("daemon, file to socket / extract", f"{ratio:.2f}", "0.7", ratio >= 0.7)


def clients(work: Path) -> None:
    with Daemon(work, "sim:bias=0.7") as daemon:
        daemon.wait_for("healthy")
        status = timed(*BLDAEMON, "status", "--control", daemon.control)[0]
        read = timed(*BLDAEMON, "read", "-n", 32, "--socket", daemon.socket)[0]
    row("status; read", f"{1000 * status:.0f} ms; {1000 * read:.0f} ms")


def main() -> None:
    if not (shutil.which("rngtest") and os.path.exists("/usr/bin/time")):
        print("Skipped: it needs rngtest and GNU time. Debian: sudo apt install rng-tools5 time")
        return
    raw = noise(SIZE)
    with tempfile.TemporaryDirectory() as directory:
        throughput(Path(directory), raw)
        busy, idle, memory, stop = serial_source(Path(directory), raw)
        row("CPU, 3 Mbit/s serial source", f"{busy:.1%} ({memory:.0f} MB)", "3%", busy <= 0.03)
        row("CPU, full pool", f"{idle:.2%}", "0.5%", idle <= 0.005)
        row("SIGTERM to exit", f"{stop:.2f} s", "1 s", stop <= 1)
        clients(Path(directory))
