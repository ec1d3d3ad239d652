from collections import Counter, defaultdict
from itertools import combinations, product

import numpy as np
import pytest

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import BEST_HASH_PATH, BEST_PATH, HASH_PATHS, PATHS
from bldaemon.extraction import exact, margin
from bldaemon.extraction import sampler as sampler_module
from bldaemon.extraction.exact import BlockExtractor, StreamExtractor
from bldaemon.extraction.kernels import Automaton, Recycler
from bldaemon.extraction.sampler import DigitPacker, Sampler
from bldaemon.samples.model import Model
from bldaemon.samples.raw import Samples
from tests.extraction import reference
from tests.extraction.enumeration import all_bits, batch_of, counts, is_exact, transitions

every_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)


def through_blocks(kernel, model, block=64, gaps=()):
    extractor = BlockExtractor(model, kernel, block)

    def extract(samples):
        made = extractor.feed(batch_of(samples, model.width, gaps)) + extractor.cut()
        return (
            np.frombuffer(made, np.uint32)
            if isinstance(kernel, Sampler)
            else all_bits(kernel, made)
        )

    return extract


@every_path
@pytest.mark.parametrize("length", [7, 14])
def test_the_automaton_is_exact(path, length):
    assert is_exact(through_blocks(Automaton(path), Model.of(1)), length)


@every_path
def test_the_word_kernel_is_exact(path):
    """A step takes 128 draws, too many to enumerate. So ten draws stand in a sea of zeros."""
    extract = through_blocks(Automaton(path), Model.of(1), block=1024)
    for stretch in (1, 2, 4, 8, 16):

        def stretched(samples, stretch=stretch):
            # Equal draws act as one of a higher level. The finished walks of the ten are the
            # same as on their own, and what the zeros after them finish is cut off.
            walks = len(reference.automaton(samples))
            return extract([*np.repeat(samples, stretch), *[0] * 256])[:walks]

        assert is_exact(stretched, 10)


@pytest.mark.parametrize(
    ("m", "alphabet", "length"),
    [
        (2, 2, 12),
        (3, 2, 12),
        (4, 2, 12),
        (6, 2, 13),
        (10, 2, 13),
        (6, 3, 8),
        (8, 3, 8),
        (12, 4, 6),
        (5, 5, 6),
    ],
)
def test_the_sampler_is_exact(m, alphabet, length):
    sampler = Sampler(m, alphabet)

    def extract(samples):
        sampler.restart()
        return sampler.draw(Samples.from_values(np.array(samples, np.uint8))).tolist()

    assert is_exact(extract, length, alphabet, base=m)


@pytest.mark.parametrize(("m", "digits"), [(6, 5), (7, 5), (143, 2)])
def test_digits_become_bytes_exactly(m, digits):
    def extract(samples):
        return DigitPacker(m, reserve=256).feed(np.array(samples, np.uint32))

    # Uniform digits make every input equally likely: there is one group.
    assert is_exact(extract, digits, m, statistic=len, base=256)


def digits_stay_uniform(m=7, reserve=256):
    """One step from every state. Whatever bytes leave, what is kept must be uniform."""
    for size in range(1, reserve):
        kept = defaultdict(list)
        for value, digit in product(range(size), range(m)):
            state, out = ffi.new("bl_digits *", (value, size, reserve)), ffi.new("uint8_t[8]")
            made = sampler_module.lib.bl_digits_to_bytes(out, state, m, [digit], 1)
            kept[made, state.range].append((*out[0:made], state.value))
        for (made, left), outcomes in kept.items():
            if sorted(outcomes) != list(product(*[range(256)] * made, range(left))):
                return False
    return True


def test_each_digit_leaves_a_uniform_state():
    """By induction this covers any number of digits, and so the steps after a rejection."""
    assert digits_stay_uniform()


def recycle_is_exact(length, path=BEST_PATH, **ranking):
    return is_exact(through_blocks(Recycler(path, **ranking), Model.of(1)), length)


@every_path
@pytest.mark.parametrize(
    ("word_bits", "words", "kept_bits", "length"),
    [
        (1, 64, 63, 12),
        (3, 4, 2, 14),
        (4, 3, 1, 12),
        (2, 3, 3, 13),
        (10, 64, 2, 13),
        (64, 64, 63, 12),
    ],
)
def test_recycle_is_exact(path, word_bits, words, kept_bits, length):
    """Small words take these short inputs through both levels, and few kept bits to a rejection."""
    assert recycle_is_exact(length, path, word_bits=word_bits, words=words, kept_bits=kept_bits)


@every_path
def test_whole_words_are_ranked_one_to_one(path):
    """At the real sizes: every way to put two ones in one of two 64-bit words."""
    extract, outputs = through_blocks(Recycler(path), Model.of(1), block=128), []
    for word, places in product((0, 64), combinations(range(64), 2)):
        outputs.append(extract(np.isin(np.arange(128) - word, places)))
    assert len(set(outputs)) == len(outputs)
    assert all(count == 2**size for size, count in Counter(map(len, outputs)).items())


HEAD = 32  # bytes, which fill a vector of 256 bits, so that its loop runs


def margin_is_exact(carryless=BEST_HASH_PATH):
    """Every first byte of a head, under each of 256 tails whose bits lie across two words."""

    def extract(pair):
        tail = bytes([*[0] * 7, pair[1] & 0xF0, pair[1] & 15, *[0] * 7])
        return margin.hashed(pair[0].to_bytes(HEAD, "little") + tail, 16, carryless)[:1]

    return is_exact(extract, 2, 256, statistic=lambda pair: pair[1], base=256)


def margin_is_universal(carryless=BEST_HASH_PATH):
    """Over every matrix, each of 15 differences between tails goes to each byte equally often."""
    for difference in range(1, 16):
        tail, products = (difference << 62).to_bytes(16, "little"), Counter()
        for band in range(2**11):  # the diagonals that these four columns and eight rows meet
            head = bytearray(HEAD)
            diagonals = (band << 63).to_bytes(HEAD + 16 + lib.BL_SLACK, "little")
            margin.lib.bl_margin_hash(ffi.from_buffer(head), HEAD, tail, 16, diagonals, carryless)
            products[head[0]] += 1
        if list(products.values()) != [8] * 256:
            return False
    return True


@pytest.mark.parametrize("carryless", HASH_PATHS.values(), ids=HASH_PATHS)
def test_the_margin_keeps_uniform_input_uniform_and_is_universal(carryless):
    assert margin_is_exact(carryless) and margin_is_universal(carryless)


CHAINS = [(1, 1, 1, 12), (1, 1, 2, 13), (1, 2, 1, 13), (1, 3, 0, 12), (2, 1, 0, 6), (2, 1, 1, 7)]


@pytest.mark.parametrize(("width", "period", "order", "length"), CHAINS)
@pytest.mark.parametrize(
    "kernel",
    [Automaton, lambda: Recycler(word_bits=2, words=2, kept_bits=2)],
    ids=["automaton", "recycle"],
)
def test_contexts_are_exact(kernel, width, period, order, length):
    extract = through_blocks(kernel(), Model.of(width, period=period, order=order))
    assert is_exact(extract, length, 2**width, transitions(period, order))


def test_the_sampler_is_exact_in_contexts():
    extract = through_blocks(Sampler(3, 2), Model.of(1, order=1))
    assert is_exact(extract, 12, 2, transitions(1, 1), base=3)


@pytest.mark.parametrize(
    "kernel",
    [Automaton, lambda: Recycler(word_bits=2, words=2, kept_bits=2)],
    ids=["automaton", "recycle"],
)
def test_contexts_are_not_exact_if_the_last_bit_is_kept(monkeypatch, kernel):
    class KeepsTheLastBit:
        def bl_context_drop_last(self, spans, count):
            pass

    assert exact.lib is lib
    monkeypatch.setattr(exact, "lib", KeepsTheLastBit())
    assert not is_exact(through_blocks(kernel(), Model.of(1, order=1)), 10, 2, transitions(1, 1))


def test_a_chain_is_not_exact_without_contexts():
    assert not is_exact(through_blocks(Automaton(), Model.of(1)), 10, 2, transitions(1, 1))


@pytest.mark.parametrize(("block", "gaps"), [(64, (6,)), (6, ())], ids=["gap", "block edge"])
def test_a_chain_may_change_at_a_gap_or_between_blocks(block, gaps):
    extract = through_blocks(
        Recycler(word_bits=2, words=2, kept_bits=2), Model.of(1, order=1), block, gaps
    )
    chain = transitions(1, 1)
    assert is_exact(extract, 12, 2, lambda samples: (chain(samples[:6]), chain(samples[6:])))


def test_the_bias_may_change_at_a_gap():
    automaton = Automaton()
    extractor = StreamExtractor(Model.of(1), automaton)

    def extract(samples):
        return all_bits(automaton, extractor.feed(batch_of(samples, gaps=(0, 5))))

    assert is_exact(extract, 11, 2, lambda samples: (counts(samples[:5]), counts(samples[5:])))


def test_unused_bits_do_not_reach_the_output():
    extract = through_blocks(Recycler(), Model.of(3, bits="0,2"))
    outputs = Counter()
    for middle in product((0, 2), repeat=8):
        outputs[
            extract([a | b for a, b in zip((0, 5, 4, 1, 1, 4, 0, 5), middle, strict=True)])
        ] += 1
    assert len(outputs) == 1 and next(iter(outputs))
