"""The multinomial coefficient c(x) modulo prime powers: the paper's Algorithms 1, 3 and 4."""

import math
from collections.abc import Iterable

from bldaemon.errors import InputError
from bldaemon.theory._integers import (
    Counts,
    check_counts,
    check_integer,
    check_prime,
    split_power,
    top_digit,
)

MAX_EXPONENT = 2**22  # 65,536 counts of 64 bits make fewer carries
MAX_TABLE = 2**20  # about a second


def carries(x: Counts, p: int) -> int:
    """Algorithm 1, on arguments that are already checked."""
    total = carry = 0
    upper = list(x)
    while upper or carry:
        carry = (carry + sum(count % p for count in upper)) // p
        total += carry
        upper = [count // p for count in upper if count >= p]
    return total


def multinomial_valuation(counts: Iterable[int], p: int) -> int:
    """Algorithm 1: the exponent of p in c(counts), as the carries of their sum in base p."""
    return carries(check_counts(counts), check_prime(p))


class StoppingSet:
    """Algorithm 3: `counts in StoppingSet(p, n)` tells whether p^n divides c(counts).

    `generators` are members whose counts have many low zero digits. By the Triangle Theorem, so
    is every state that exceeds one of them in those digits alone, and no carries need counting.
    """

    def __init__(self, p: int, n: int = 1, generators: Iterable[Iterable[int]] = ()) -> None:
        self._p = check_prime(p)
        self._n = check_integer(n, "The exponent n", 1, MAX_EXPONENT)
        self._triangles = [self._triangle(check_counts(corner)) for corner in generators]

    def _triangle(self, corner: Counts) -> tuple[Counts, int]:
        """The corner, and the power of p that divides all of its counts."""
        if carries(corner, self._p) < self._n:
            raise InputError(
                f"The generator {corner} is not in the set: {self._p}^{self._n} does not divide "
                "its multinomial coefficient. Leave it out."
            )
        return corner, self._p ** split_power(math.gcd(*corner), self._p)[0]

    def __contains__(self, counts: Iterable[int]) -> bool:
        x = check_counts(counts)
        for corner, side in self._triangles:
            if len(corner) != len(x):
                raise InputError(
                    f"The state has {len(x)} counts and a generator has {len(corner)}. "
                    "Give both one count a symbol."
                )
            if all(0 <= count - base < side for count, base in zip(x, corner, strict=True)):
                return True
        return carries(x, self._p) >= self._n


def periodic_table(counts: Iterable[int], p: int, n: int) -> list[int]:
    """Algorithm 4: one period of c(*counts, t) mod p^n, as t runs up from 0.

    `counts` are those of the other symbols. Look t up as `table[t % len(table)]`. The length is
    p^(n + d), where p^d is the highest power of p within a count, and may be up to 2^20.
    """
    x, p = check_counts(counts), check_prime(p)
    n = check_integer(n, "The exponent n", 1, MAX_EXPONENT)
    digits = n + max(0, top_digit(max(x), p))
    if digits > top_digit(MAX_TABLE, p):
        raise InputError(
            f"The table would have {p}^{digits} entries, and the limit is {MAX_TABLE:,}. "
            "Use smaller counts or a smaller p^n."
        )
    modulus = p**n
    valuation = carries(x, p)
    if valuation >= n:  # c(x) divides every entry
        return [0] * int(p**digits)

    total, unit = sum(x), _unit_part(x, p, modulus)
    table = []
    for t in range(1, p**digits + 1):
        table.append(unit * pow(p, valuation, modulus) % modulus)
        # One more draw multiplies c by (total + t) / t. Only a unit can be divided by.
        gained, numerator = split_power(total + t, p)
        lost, denominator = split_power(t, p)
        valuation += gained - lost
        unit = unit * numerator * pow(denominator, -1, modulus) % modulus
    return table


def _unit_part(x: Counts, p: int, modulus: int) -> int:
    """c(x) with its factors of p taken out, modulo a power of p."""
    # products[k] multiplies the numbers to k that are prime to p. It repeats, up to its last entry.
    products = [1]
    for k in range(1, modulus + 1):
        products.append(products[-1] * k % modulus if k % p else products[-1])

    def factorial_unit(count: int) -> int:
        unit = 1
        while count:
            periods, remainder = divmod(count, modulus)
            unit = unit * pow(products[-1], periods, modulus) * products[remainder] % modulus
            count //= p
        return unit

    below = math.prod(factorial_unit(count) for count in x if count > 1)
    return factorial_unit(sum(x)) * pow(below, -1, modulus) % modulus
