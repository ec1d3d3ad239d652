"""Seeded noise of the kind that each model's circuit makes."""

import numpy as np


def comparator_bytes(count):
    """Independent bits, of which 9 in 16 are ones."""
    bytes_of_noise = np.random.default_rng(1).bytes(4 * count)
    even, *rare = np.frombuffer(bytes_of_noise, np.uint8).reshape(4, count)
    return (even | np.bitwise_and.reduce(rare)).tobytes()


def converter_readings(count, bits):
    """Gaussian about the middle of the range, which is 16 deviations wide."""
    readings = np.random.default_rng(1).normal(2 ** (bits - 1), 2**bits / 16, count)
    return readings.round().clip(0, 2**bits - 1).astype("<u2")


def multiplier_bits(count, gain=1.82):
    """An Infinite Noise's loop, with the vendor's gain. Each bit holds log2(gain) of entropy."""
    bits, level = bytearray(count), 0.3
    for index, noise in enumerate(np.random.default_rng(1).normal(0, 2**-10, count).data):
        bits[index] = high = level + noise > 0.5
        level = min(max(gain * (level + noise) - (gain - 1) * high, 0), 1)
    return np.frombuffer(bits, np.uint8)
