"""Every path against its specification, on inputs too long to enumerate."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bldaemon._native.binding import PATHS
from bldaemon.errors import InputError
from bldaemon.extraction import sampler as sampler_module
from bldaemon.extraction.exact import BlockExtractor, exact_extractor
from bldaemon.extraction.kernels import Automaton, Recycler, literal_automaton
from bldaemon.extraction.sampler import Sampler
from bldaemon.samples.model import Model
from bldaemon.samples.raw import Samples
from tests.extraction import reference
from tests.extraction.enumeration import batch_of
from tests.support import biased_bits

every_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
runs_of_bits = st.lists(st.integers(1, 4) | st.integers(1, 300), max_size=120).map(
    lambda runs: [i % 2 for i, run in enumerate(runs) for _ in range(run)]
)


def in_chunks(automaton, batch, cuts):
    edges = sorted({0, batch.count, *(cut % (batch.count + 1) for cut in cuts)})
    return b"".join(automaton.run(batch, a, b - a) for a, b in itertools.pairwise(edges))


@every_path
@given(runs_of_bits, st.lists(st.integers(0, 10**6), max_size=6))
def test_the_fast_path_equals_algorithm_6_for_any_chunking(path, bits, cuts):
    batch = batch_of(bits)
    assert in_chunks(Automaton(path), batch, cuts) == literal_automaton(batch)


@every_path
@pytest.mark.parametrize("bias", [0.001, 0.02, 0.5, 0.7, 0.9, 0.995])
def test_the_fast_path_equals_algorithm_6_at_any_bias(path, bias):
    batch = batch_of(biased_bits(400_000, bias))
    assert in_chunks(Automaton(path), batch, [1, 1000, 77_777]) == literal_automaton(batch)


@every_path
def test_walks_of_millions_of_draws(path):
    runs = [(1, 2**21), (0, 2**20), (1, 2**20), (0, 3_000_001), (1, 1), (1, 2**20), (0, 2**20)]
    bits = np.concatenate([np.full(n, bit, np.uint8) for bit, n in runs] + [biased_bits(999)])
    batch = batch_of(bits)
    assert in_chunks(Automaton(path), batch, [3, 2**21 + 77]) == literal_automaton(batch)


def test_algorithm_6_is_the_closed_form_and_the_sampler_for_m_2():
    bits = biased_bits(5000, 0.85)
    expected = literal_automaton(batch_of(bits))
    assert reference.pack(reference.automaton(bits.tolist())) == expected
    assert reference.pack(Sampler(2, 2).draw(Samples.from_bits(bits)).tolist()) == expected


@pytest.mark.parametrize(
    ("m", "alphabet", "bias"),
    [
        (6, 2, 0.7),
        (143, 2, 0.5),
        (143, 2, 0.98),
        (256, 2, 0.5),
        (131, 2, 0.6),
        (223092870, 2, 0.5),
        (6, 3, None),
        (1000, 7, None),
        (2**32, 65536, None),
        (3**20, 256, None),
        (97, 65535, None),
    ],
)
def test_the_sampler_equals_its_big_integer_definition(m, alphabet, bias):
    rng = np.random.default_rng(m)
    symbols = (biased_bits(1500, bias) if bias else rng.integers(0, alphabet, 300)).astype(
        np.uint16
    )
    sampler = Sampler(m, alphabet)
    pieces = [sampler.draw(Samples.from_values(piece)) for piece in np.array_split(symbols, 7)]
    expected = reference.sampler(symbols.tolist(), m)
    assert expected and np.concatenate(pieces).tolist() == expected


@pytest.mark.parametrize(
    ("m", "alphabet"), [(2**32, 2), (2**21, 2), (2**31 - 1, 65536), (3**20, 2)]
)
def test_a_modulus_out_of_reach_is_refused_with_the_alternative(m, alphabet):
    with pytest.raises(InputError, match=r"cannot stop.*without --direct"):
        Sampler(m, alphabet)


def test_a_walk_that_cannot_end_on_the_symbols_it_gets_is_given_up(monkeypatch):
    monkeypatch.setattr(sampler_module, "MAX_WALK", 1000)
    with pytest.raises(InputError, match="too few symbols"):
        Sampler(2**32, 256).draw(Samples.from_values(biased_bits(2000)))


def test_a_symbol_outside_the_alphabet_never_reaches_c():
    with pytest.raises(InputError, match="outside the alphabet"):
        Sampler(6, 3).draw(Samples.from_values(np.array([0, 3], np.uint8)))


@every_path
@pytest.mark.parametrize("bias", [0.03, 0.5, 0.7])
@pytest.mark.parametrize(
    ("width", "period", "order"), [(1, 1, 0), (1, 3, 2), (3, 2, 1), (16, 1, 0)]
)
def test_recycle_and_contexts_equal_their_definitions(path, bias, width, period, order):
    samples = biased_bits(9001 * width, bias).reshape(-1, width) @ (1 << np.arange(width))
    model = Model.of(width, period=period, order=order)
    extractor = BlockExtractor(model, Recycler(path), 2**14)
    made = extractor.feed(batch_of(samples, width)) + extractor.cut()
    sequences = reference.contexts(samples.tolist(), width, period, order)
    if (width, period, order) == (1, 1, 0):
        sequences = [samples.tolist()]
    bits = [bit for sequence in sequences for bit in reference.recycle(sequence)]
    assert made and made == reference.pack(bits)


@pytest.mark.parametrize("method", ["automaton", "recycle", "sampler"])
@pytest.mark.parametrize(("width", "order"), [(1, 0), (1, 2), (4, 0)])
@given(size=st.integers(1, 700), gaps=st.sets(st.integers(0, 1999), max_size=3))
def test_output_does_not_depend_on_chunking(method, width, order, size, gaps):
    batch = batch_of(np.random.default_rng(1).integers(0, 2**width, 2000), width, sorted(gaps))

    def output(size):
        extractor = exact_extractor(Model.of(width, order=order), method, 6, block=333)
        return b"".join(map(extractor.feed, batch.split(size))) + extractor.cut()

    assert output(size + 30) == output(2000)


@pytest.mark.parametrize("bias", [0.5, 0.7, 0.9])
def test_recycle_comes_within_2_percent_of_the_shannon_limit(bias):
    bits = biased_bits(2**21, bias)
    made = exact_extractor(Model.of(1), "recycle").feed(batch_of(bits))
    seen = bits.mean()
    limit = -len(bits) * (seen * math.log2(seen) + (1 - seen) * math.log2(1 - seen))
    assert 0.98 * limit < 8 * len(made) < limit


@pytest.mark.parametrize("block", [None, 5000, 2**20])
def test_recycle_ranks_at_most_4096_independent_bits_together(block):
    bits = biased_bits(3 * 4096)
    made = exact_extractor(Model.of(1), "recycle", block=block).feed(batch_of(bits))
    pieces = bits.reshape(3, -1).tolist()
    assert made == reference.pack([bit for piece in pieces for bit in reference.recycle(piece)])
