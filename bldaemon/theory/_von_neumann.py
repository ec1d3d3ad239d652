"""The paper's baselines: von Neumann's pairs give fair bits, and those give one of m outcomes."""

import math
from typing import Literal

from bldaemon.errors import InputError
from bldaemon.theory._distribution import Distribution, Pmf
from bldaemon.theory._integers import check_modulus

_LEVELS = 100  # below level 100 lies less than 2 m / 2^100 of the sum


def von_neumann_draws(
    pmf: Pmf, m: int = 2, rule: Literal["lumbroso", "reject"] = "lumbroso"
) -> float:
    """The mean draws for one of m outcomes, when each unequal pair of draws gives a fair bit.

    "reject" reads enough bits for m - 1 and starts again if they exceed it. "lumbroso" is the
    Fast Dice Roller, which keeps what a rejection leaves.
    """
    source, m = Distribution.nondegenerate(pmf), check_modulus(m)
    if rule == "reject":
        width = (m - 1).bit_length()
        bits = width * (1 << width) / m
    elif rule == "lumbroso":
        # Of the 2^k strings of k bits, 2^k mod m have no outcome yet.
        bits = sum((1 << k) % m / (1 << k) for k in range(_LEVELS))
    else:
        raise InputError(f'The rule is {rule!r}. Give "lumbroso" or "reject".')
    return bits * 2 / -math.expm1(source.log_power_sum(2))
