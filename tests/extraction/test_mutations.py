"""Each proof by enumeration fails when one line of the C that it proves is made wrong."""

import ctypes
import subprocess

import pytest

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import HASH_PATHS, PATHS
from bldaemon.extraction import kernels, margin, sampler
from bldaemon.samples import model
from tests.extraction import test_exactness as proofs
from tests.support import ROOT

KERNELS = ROOT / "csrc" / "extraction"


def ranking(**sizes):
    return lambda: proofs.recycle_is_exact(12, **{"word_bits": 3, "kept_bits": 2} | sizes)


def hashing(proof, path):
    def run():
        if path not in HASH_PATHS:
            pytest.skip("this CPU lacks that multiply")
        return proof(HASH_PATHS[path])

    return run


def by_levels():
    if len(PATHS) == 1:
        pytest.skip("this CPU has no vector path")
    extract = proofs.through_blocks(kernels.Automaton(), model.Model.of(2, order=1))
    return proofs.is_exact(extract, 7, 4, proofs.transitions(1, 1))


# name: (file, the line as it is, the line made wrong, the proof)
MUTATIONS = {
    "digits: rejection": (
        "digits.c",
        "range -= whole;",
        "range -= whole - 1;",
        proofs.digits_stay_uniform,
    ),
    "recycle: a word's rank": (
        "recycle.c",
        "ones += recycler->byte_ones[word & 0xFF];",
        "ones += recycler->byte_ones[word & 0xFF], sum -= sum > 40;",
        ranking(word_bits=10),
    ),
    "recycle: the rank of the places": (
        "recycle.c",
        "popcount(left & ~rest & (rest - 1))",
        "popcount(left & ~rest & (rest - 1)) / 2",
        ranking(),
    ),
    "recycle: the places left": (
        "recycle.c",
        "choose[popcount(left)][taken]",
        "choose[words][taken]",
        ranking(),
    ),
    "recycle: no rejection": ("recycle.c", "held->value < held->range, 1", "1, 1", ranking()),
    "recycle: what a rejection keeps": (
        "recycle.c",
        "range.low & mask}",
        "(range.low & mask) + 1}",
        ranking(),
    ),
    "recycle: the last bits": (
        "recycle.c",
        "highest_bit(held.value ^ held.range)",
        "highest_bit(held.range)",
        ranking(),
    ),
    "contexts by levels: the history": (
        "../context_levels.c",
        "keys[i] << layout.width | in[i + later]",
        "(keys[i] & 1) << layout.width | in[i + later]",
        by_levels,
    ),
    "margin: rank, carry-less": (
        "margin.c",
        "load(head + 8 * i) ^",
        "load(head + 8 * i) |",
        hashing(proofs.margin_is_exact, "carryless"),
    ),
    "margin: rank, 256 bits": (
        "margin.c",
        "sum ^= _mm256",
        "sum |= _mm256",
        hashing(proofs.margin_is_exact, "carryless 256"),
    ),
    "margin: universality, 256 bits": (
        "margin.c",
        "(highs, earlier, 0x03)",
        "(highs, highs, 0x03)",
        hashing(proofs.margin_is_universal, "carryless 256"),
    ),
    "margin: rank, 512 bits": (
        "margin.c",
        "sum ^= _mm512",
        "sum |= _mm512",
        hashing(proofs.margin_is_exact, "carryless 512"),
    ),
    "margin: universality, 512 bits": (
        "margin.c",
        "(highs, earlier, 7)",
        "(highs, highs, 7)",
        hashing(proofs.margin_is_universal, "carryless 512"),
    ),
    "margin: rank, portable": (
        "margin.c",
        "load(word) ^",
        "load(word) |",
        hashing(proofs.margin_is_exact, "portable"),
    ),
    "margin: universality, carry-less": (
        "margin.c",
        "here[0] ^ below[1]",
        "here[0]",
        hashing(proofs.margin_is_universal, "carryless"),
    ),
    "margin: universality, portable": (
        "margin.c",
        "bit < 8; bit++",
        "bit < 7; bit++",
        hashing(proofs.margin_is_universal, "portable"),
    ),
}


class Rebuilt:
    """Stands in for `lib`, with the functions of one file compiled afresh."""

    def __init__(self, text, library):
        flags = ("-std=c11", "-O1", "-shared", "-fPIC", "-I", KERNELS, "-o", library)
        if "contexts.h" in text:  # which does not stand alone
            around = [*KERNELS.parent.glob("*s.c"), *KERNELS.parent.glob("vectors/*.c")]
            flags += ("-I", KERNELS.parent, *(c for c in around if c.name != "context_levels.c"))
        subprocess.run(["cc", *flags, "-xc", "-"], input=text.encode(), check=True)
        self._library = ctypes.CDLL(str(library))

    def __getattr__(self, name):
        found = getattr(lib, name)
        if function := getattr(self._library, name, None):
            found = ffi.cast(ffi.typeof(found), ctypes.cast(function, ctypes.c_void_p).value)
        setattr(self, name, found)
        return found


@pytest.mark.parametrize("name", MUTATIONS)
@pytest.mark.slow
def test_the_proof_fails_on_a_mutation(name, tmp_path, monkeypatch):
    file, right, wrong, proof = MUTATIONS[name]
    text = (KERNELS / file).read_text()
    assert text.count(right) == 1
    for index, line in enumerate((right, wrong)):
        rebuilt = Rebuilt(text.replace(right, line), tmp_path / f"{index}.so")
        for module in (kernels, margin, model, sampler):
            monkeypatch.setattr(module, "lib", rebuilt)
        assert proof() == (line == right)
