"""Entropies of a distribution, in bits. A constant source has none."""

import math
from numbers import Real

from bldaemon.errors import InputError
from bldaemon.theory._distribution import Distribution, Pmf


def shannon_entropy(pmf: Pmf) -> float:
    """The most bits a draw that any exact extractor can yield in the long run."""
    return Distribution(pmf).shannon_bits()


def min_entropy(pmf: Pmf) -> float:
    """Minus log2 of the largest probability."""
    return abs(float(Distribution(pmf).logs[0])) / math.log(2)


def renyi_entropy(pmf: Pmf, order: float) -> float:
    """The Rényi entropy of any order from 0 to math.inf. Order 1 is Shannon's."""
    if not isinstance(order, Real) or not order >= 0:
        raise InputError(f"The order is {order!r}. Give a number from 0 to math.inf.")
    if order == 1:
        return shannon_entropy(pmf)
    if order > 2**53:  # within a factor order / (order - 1) of it, which rounds to 1
        return min_entropy(pmf)
    return abs(Distribution(pmf).log_power_sum(order) / (1 - order)) / math.log(2)
