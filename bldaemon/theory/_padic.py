"""The paper's Algorithm 5: the p-adic limit L(x) of c(p^k x), with no factorial ever formed."""

from collections.abc import Iterable

from bldaemon.theory._integers import check_counts, check_integer, check_prime
from bldaemon.theory._multinomial import carries

# Together these keep the worst case to a few seconds.
MAX_DIGITS = 40
MAX_PRIME = 1000
MAX_SYMBOLS = 16


def padic_limit(counts: Iterable[int], p: int, digits: int) -> int:
    """L(counts) modulo p^digits, for up to 16 counts, p below 1,000 and up to 40 digits.

    The paper stops as soon as two terms agree. That can be too soon (docs/theory.md), so this
    goes straight to the term k = digits, which its convergence theorem shows to be far enough.
    """
    x, p = check_counts(counts, MAX_SYMBOLS), check_prime(p, MAX_PRIME)
    digits = check_integer(digits, "The number of digits", 1, MAX_DIGITS)
    modulus: int = p**digits
    factorials = _FactorialUnits(p, digits)
    unit = factorials.unit(sum(x) * modulus)
    for count in set(x):
        unit *= pow(factorials.unit(count * modulus), -x.count(count), modulus)
    # Shifting every count by whole digits changes no carry.
    return unit * pow(p, carries(x, p), modulus) % modulus


class _FactorialUnits:
    """n! with its factors of p taken out, modulo p^digits, in time polynomial in log n.

    Block i is the product of the numbers prime to p from pz + 1 to p(z + 2^i), as a polynomial in
    z. Its coefficient of z^k is a multiple of p^k, so `digits` coefficients say everything.
    """

    def __init__(self, p: int, digits: int) -> None:
        self._p, self._modulus = p, int(p**digits)
        block = [1] + [0] * (digits - 1)
        for j in range(1, p):
            block = self._multiply(block, [j, p])
        self._blocks = [block]

    def unit(self, n: int) -> int:
        """The multiples of p up to n are p times the numbers up to n // p, and so on down."""
        product = 1
        while n:
            product = product * self._coprime_product(n) % self._modulus
            n //= self._p
        return product

    def _coprime_product(self, n: int) -> int:
        whole = n // self._p
        product, start = 1, 0
        for i in reversed(range(whole.bit_length())):
            if whole >> i & 1:
                product = product * self._evaluate(self._block(i), start) % self._modulus
                start += 1 << i
        for j in range(whole * self._p + 1, n + 1):
            product = product * j % self._modulus
        return product

    def _block(self, i: int) -> list[int]:
        while len(self._blocks) <= i:
            last, span = self._blocks[-1], 1 << (len(self._blocks) - 1)
            self._blocks.append(self._multiply(last, self._shift(last, span)))
        return self._blocks[i]

    def _evaluate(self, polynomial: list[int], z: int) -> int:
        value = 0
        for coefficient in reversed(polynomial):
            value = (value * z + coefficient) % self._modulus
        return value

    def _shift(self, polynomial: list[int], by: int) -> list[int]:
        """f(z + by), by repeated synthetic division."""
        shifted = list(polynomial)
        for done in range(len(shifted)):
            for k in reversed(range(done, len(shifted) - 1)):
                shifted[k] = (shifted[k] + by * shifted[k + 1]) % self._modulus
        return shifted

    def _multiply(self, left: list[int], right: list[int]) -> list[int]:
        """The product, cut to the length of `left`."""
        return [
            sum(left[k - j] * factor for j, factor in enumerate(right[: k + 1])) % self._modulus
            for k in range(len(left))
        ]
