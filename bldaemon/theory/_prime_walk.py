"""The stopping time for a prime modulus, in closed form.

With U_a the sum of the probabilities to the power p^a, and h_a(t) digit a of t in base p,
P(T > t) is the product of U_a^h_a(t). Everything here follows from that (docs/theory.md).
"""

import math
from collections.abc import Iterator

import numpy as np

from bldaemon.theory._distribution import Distribution, Floats

# U_(a+1) <= U_a^p, so the terms after one below e^-50 are lost to rounding, even at p = 1.01.
_NEGLIGIBLE_RATE = 50


def _scales(source: Distribution, p: float) -> Iterator[tuple[float, float]]:
    """(p^a, -ln U_a) for a = 1, 2, ... while it matters."""
    order, rate = 1.0, 0.0
    while rate < _NEGLIGIBLE_RATE:
        order *= p
        rate = -source.log_power_sum(order)
        yield order, rate


def _log_factor(rate: float, p: float) -> float:
    """ln((1 - U^p) / (1 - U)), accurate for U = e^-rate near 0 and near 1."""
    return math.log1p(math.exp(-rate) * math.expm1((1 - p) * rate) / math.expm1(-rate))


def _digit_mean(rate: float, p: int) -> float:
    """The mean of a digit h in 0..p-1 drawn with weight e^(-rate h)."""
    if p * rate < 1e-4:  # the difference below would lose 1e-12; this series is good to 1e-14
        return (p - 1) / 2 - (p * p - 1) * rate / 12
    return p * math.exp(-p * rate) / math.expm1(-p * rate) - math.exp(-rate) / math.expm1(-rate)


def mean(source: Distribution, p: float) -> float:
    """Bernard and Letac's product. It is defined for every real p > 1, and is E(T) at a prime."""
    return p * math.exp(math.fsum(_log_factor(rate, p) for _, rate in _scales(source, p)))


def variance(source: Distribution, p: int) -> float:
    """E(T^2) is the sum of (2t + 1) P(T > t), under which the digits of t are independent."""
    scales = list(_scales(source, p))
    excess = p * math.expm1(math.fsum(_log_factor(rate, p) for _, rate in scales))  # E(T) - p
    upper_digits = math.fsum(order * _digit_mean(rate, p) for order, rate in scales)
    return (p + excess) * (2 * upper_digits - excess)


def law(source: Distribution, p: int, limit: int) -> Floats:
    """P(T = t) for t = 0..limit. The walk stops only at multiples of p."""
    blocks = np.arange(limit // p + 1)
    log_survival = np.zeros(len(blocks))
    order = p
    while order <= limit:
        log_survival += blocks % p * source.log_power_sum(order)
        blocks, order = blocks // p, order * p
    masses = np.zeros(limit + 1)
    masses[p::p] = np.exp(log_survival[:-1]) * np.abs(np.expm1(np.diff(log_survival)))
    return masses
