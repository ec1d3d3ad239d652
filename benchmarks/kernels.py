"""Each method and CPU path beside its peers, with no health tests.

Speed is the best of several passes over 2^23 bits in pieces of 2^20, as a multiple of the literal
Algorithm 6's. Memory is what the resident set grows by, in a fresh process.
"""

import ctypes
import importlib.util
import math
import multiprocessing
import re
import subprocess
import time
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bldaemon
from bldaemon._native.binding import HASH_PATHS, PATHS, bit_buffer, mirrored
from bldaemon.entropy.ledger import Ledger
from bldaemon.extraction.conditioner import Conditioner
from bldaemon.extraction.exact import BlockExtractor, StreamExtractor, block_size, exact_extractor
from bldaemon.extraction.kernels import Automaton, Recycler, literal_automaton
from bldaemon.extraction.margin import hashed, tail_size
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import PLAIN, Model
from bldaemon.samples.raw import Samples
from tests.decoding.helpers import Chain
from tests.support import CAPTURES, ROOT, biased_bits

COUNT, PIECE = 2**23, 2**20
SECONDS = 1.0  # of passes, for each contender
VON_NEUMANN = ROOT / "build" / "von_neumann.so"
LITERAL = "literal Algorithm 6"

Run = Callable[[Any], float]  # a piece in, the number of bits out


@dataclass(frozen=True)
class Input:
    name: str
    batch: Batch
    model: Model
    entropy: float
    min_entropy: float


def inputs() -> Iterator[Input]:
    for bias in (0.5, 0.7, 0.9, 0.98):
        pmf = [bias, 1 - bias]
        entropies = bldaemon.theory.shannon_entropy(pmf), bldaemon.theory.min_entropy(pmf)
        yield Input(f"P(1) = {bias}", _batch(biased_bits(COUNT, bias)), Model.of(1), *entropies)
    if not CAPTURES.is_dir():
        print("The captures are skipped: their folder is absent.")
        return
    for name, format_ in (
        ("quantum_ibm.txt", "bitstring"),
        ("nist/ringOsc-nist.bin", "bytes"),
        ("infnoise_raw.bin", "packed"),
    ):
        decoder = Chain(format_)
        pieces = decoder.feed((CAPTURES / name).read_bytes()) + decoder.finish()
        bits = np.concatenate([piece.values() for piece in pieces])
        result = bldaemon.calibrate(bits)
        whole = _batch(bits[: min(COUNT, len(bits) // 64 * 64)])
        yield Input(name, whole, result.profile.model, result.chain.entropy, result.min_entropy)


def _batch(bits: NDArray[Any]) -> Batch:
    return Batch.of(Samples.from_bits(bits), 1)


def contenders(source: Input) -> dict[str, Callable[[], Run]]:
    model, plain = source.model, source.model.layout == PLAIN

    def ours(extractor: Any, bits_a_byte: float = 8) -> Run:
        return lambda piece: bits_a_byte * len(extractor.feed(piece) + flush(extractor))

    def flush(extractor: Any) -> bytes:
        return extractor.cut() if isinstance(extractor, BlockExtractor) else b""

    def automaton(path: int) -> Run:
        kernel = Automaton(path)
        return ours(
            StreamExtractor(model, kernel) if plain else BlockExtractor(model, kernel, PIECE)
        )

    found = {LITERAL: lambda: lambda piece: 8 * len(literal_automaton(piece))}
    # The extractors themselves differ between these two paths alone.
    paths = {name: path for name, path in PATHS.items() if name in ("portable", "bmi2")}
    for name, path in paths.items():
        found[f"automaton, {name}"] = lambda path=path: automaton(path)
    for name, path in paths.items():
        found[f"recycle, {name}"] = lambda path=path: ours(
            BlockExtractor(model, Recycler(path), block_size(model, "recycle", PIECE))
        )
    for m in (6, 143):
        found[f"sampler, m = {m}"] = lambda m=m: ours(
            exact_extractor(model, "sampler", m), math.log2(m) / 4
        )
    found["sha256 (conditioned)"] = lambda: ours(Conditioner(1, Ledger(source.min_entropy), 0))
    for name in paths:
        found[f"von Neumann, {name}"] = lambda name=name: _von_neumann(name == "bmi2")
    if importlib.util.find_spec("cryptomite"):
        found["von Neumann, cryptomite"] = _cryptomite
    return found


def _von_neumann(bmi2: bool) -> Run:
    function = ctypes.CDLL(str(VON_NEUMANN)).von_neumann
    function.argtypes = (ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
    function.restype = ctypes.c_uint64

    def run(piece: Batch) -> float:
        out = bit_buffer(piece.count // 2)
        made = function(out.ctypes.data, piece.data.ctypes.data, piece.count // 8, bmi2)
        return 8 * len(mirrored(out[: made // 8]).tobytes())

    return run


def _cryptomite() -> Run:
    extract = importlib.import_module("cryptomite").von_neumann
    return lambda bits: len(extract(bits))


def _memory(field: str) -> int:
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def measure(source: Input, name: str) -> tuple[float, float, float, int]:
    """Seconds a sample, the same for the literal algorithm, bits out a sample, and memory."""
    pieces: list[Any] = list(source.batch.split(PIECE))
    count, first = source.batch.count, pieces[0]
    if "cryptomite" in name:  # it takes lists, and making them is not held against it
        pieces, count = [first.samples.values().tolist()], first.count
    Path("/proc/self/clear_refs").write_text("5")
    before, began = _memory("VmRSS"), time.perf_counter()
    best = literal = math.inf
    while time.perf_counter() - began < SECONDS:
        run = contenders(source)[name]()
        start = time.perf_counter()
        bits = sum(map(run, pieces))
        middle = time.perf_counter()
        literal_automaton(first)  # in turns, so that a busy spell of the machine hits both
        best, literal = min(best, middle - start), min(literal, time.perf_counter() - middle)
    return best / count, literal / first.count, bits / count, _memory("VmHWM") - before


def margin_speeds() -> None:
    """The hash alone, on what recycle makes of 2^18 fair bits and of a block of many contexts."""
    for samples, error in ((2**18, 0.0036), (2**20, 0.011)):
        block, tail = np.random.default_rng(1).bytes(samples // 8), tail_size(samples * error)
        for name, path in HASH_PATHS.items():
            seconds = min(timeit.repeat(partial(hashed, block, tail, path), number=1, repeat=20))
            speed = f"{samples / seconds / 1e6:,.0f} Mbit/s"
            print(f"margin, {8 * tail:,} of {samples:,} bits, {name}: {speed}")


def main() -> None:
    VON_NEUMANN.parent.mkdir(exist_ok=True)
    code = Path(__file__).with_name("von_neumann.c")
    flags = ("-std=c11", "-O3", "-Wall", "-Wextra", "-shared", "-fPIC")
    subprocess.run(["cc", *flags, "-o", VON_NEUMANN, code], check=True)
    if not importlib.util.find_spec("cryptomite"):
        print("cryptomite is skipped: it is not installed.")
    margin_speeds()
    fresh = {"max_tasks_per_child": 1, "mp_context": multiprocessing.get_context("spawn")}
    with ProcessPoolExecutor(1, **fresh) as processes:
        for source in inputs():
            print(f"{source.name:34}{'Mbit/s':>8}{'x literal':>11}{'of Shannon':>12}{'MB':>6}")
            for name in contenders(source):
                seconds, literal, bits, memory = processes.submit(measure, source, name).result()
                blind = source.model.layout != PLAIN and (name == LITERAL or "Neumann" in name)
                print(
                    f"  {name:32}{1e-6 / seconds:8.0f}{literal / seconds:11.1f}"
                    f"{bits / source.entropy:12.3f}{memory / 1e6:6.1f}{'  not uniform' * blind}",
                    flush=True,
                )
