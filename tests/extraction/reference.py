"""The extractors from their definitions, in plain Python with big integers."""

from collections import Counter
from math import comb, factorial, prod

import numpy as np


def pack(bits):
    return np.packbits(np.array(bits[: len(bits) // 8 * 8], np.uint8)).tobytes()


def multinomial(counts):
    return factorial(sum(counts.values())) // prod(map(factorial, counts.values()))


def sampler(symbols, m):
    values, counts, rank = [], Counter(), 0
    for symbol in symbols:
        counts[symbol] += 1
        rank += sum(multinomial(counts - Counter([b])) for b in counts if b > symbol)
        if multinomial(counts) % m == 0:
            values.append(rank % m)
            counts, rank = Counter(), 0
    return values


def automaton(bits):
    """Kummer's stopping rule, and 1 minus the last draw."""
    outcomes, counts = [], [0, 0]
    for bit in bits:
        counts[bit] += 1
        if counts[0] & counts[1]:
            outcomes.append(1 - bit)
            counts = [0, 0]
    return outcomes


def elias(bits):
    rarer = 0 if 2 * sum(bits) > len(bits) else 1
    places = [place for place, bit in enumerate(bits) if bit == rarer]
    rank = sum(comb(place, i + 1) for i, place in enumerate(places))
    size = comb(len(bits), len(places))
    while rank >= (part := 1 << size.bit_length() - 1):
        rank, size = rank - part, size - part
    return [rank >> i & 1 for i in range(size.bit_length() - 1)]


def recycle(bits, leaf):
    if len(bits) <= leaf:
        return [bit for start in range(0, len(bits), 64) for bit in elias(bits[start : start + 64])]
    pairs = list(zip(bits[::2], bits[1::2], strict=False))
    fair = [a for a, b in pairs if a != b]
    return (
        fair
        + recycle([a ^ b for a, b in pairs], leaf)
        + recycle([a for a, b in pairs if a == b], leaf)
    )


def contexts(samples, width, period, order):
    """Each context's bits, in the C core's order, less the last of each."""
    sequences = {}
    for t in range(order, len(samples)):
        for done in range(width):
            node = (1 << width | samples[t]) >> width - done
            key = (t % period, tuple(samples[t - order : t]), node)
            sequences.setdefault(key, []).append(samples[t] >> width - 1 - done & 1)
    return [sequences[key][:-1] for key in sorted(sequences)]
