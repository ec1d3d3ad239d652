"""The first-passage kernel of the binary walk modulo 2, and Algorithm 6, which is built on it."""

from collections.abc import Iterable

from bldaemon.errors import InputError
from bldaemon.theory._integers import Counts, check_counts, check_integer

# The paper's Table 1. A row is a state K0..K6. A column is the digits of (v0, v1, z0, z1), read
# as a binary number.
_TRANSFER = (
    (0, 1, 1, 1, 2, 3, 1, 4, 5, 1, 3, 4, 1, 1, 1, 6),
    (1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1),
    (2, 1, 1, 4, 2, 1, 1, 1, 1, 1, 1, 4, 1, 1, 1, 1),
    (3, 1, 1, 1, 1, 3, 1, 1, 1, 1, 3, 1, 1, 1, 1, 6),
    (4, 1, 1, 1, 1, 4, 1, 1, 1, 1, 4, 1, 1, 1, 1, 1),
    (5, 1, 1, 4, 1, 1, 1, 4, 5, 1, 1, 1, 1, 1, 1, 1),
    (6, 1, 1, 1, 1, 6, 1, 1, 1, 1, 6, 1, 1, 1, 1, 6),
)
_ACCEPTING = (4, 6)


def passage_kernel(start: Iterable[int], end: Iterable[int]) -> int:
    """κ(v, z): the parity of the paths from `start` that first stop at `end`, by the automaton.

    Both are (zeros, ones). It is 0 where `end` does not stop the walk.
    """
    v, z = check_counts(start), check_counts(end)
    if len(v) != 2 or len(z) != 2:
        raise InputError("The kernel is for bits alone. Give each state as (zeros, ones).")
    return _run(v + z, max(v + z).bit_length())


def reference_bit(draws: Iterable[int]) -> int | None:
    """Algorithm 6: one fair bit, or None if `draws` ends before the walk stops.

    An iterator is left just after the last draw used.
    """
    zeros = ones = 0
    branches = []
    for draw in draws:
        if check_integer(draw, "A draw", 0, 1):
            branches.append((zeros + 1, ones))
            ones += 1
        else:
            zeros += 1
        if zeros & ones:
            columns = max(zeros, ones).bit_length()
            return sum(_run((*branch, zeros, ones), columns) for branch in branches) % 2
    return None


def _run(numbers: Counts, columns: int) -> int:
    state = 0
    for position in range(columns):
        v0, v1, z0, z1 = (number >> position & 1 for number in numbers)
        state = _TRANSFER[state][8 * v0 + 4 * v1 + 2 * z0 + z1]
    return int(state in _ACCEPTING)
