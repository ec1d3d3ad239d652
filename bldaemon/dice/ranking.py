"""The mapping from rolls to a number. People check their keys against it, so it must never change.

A `value` is kept that is uniform below a `bound`, given how often each face came up in each batch.
A batch's size follows from those counts and from the want of a result so far, and never from the
rolls inside it. The result is settled at the end of a batch, and later rolls do not change it. So
it is exactly uniform however often someone tries with too few rolls, and then adds more.
"""

import bisect
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bldaemon.common.integers import MAX_RANGE
from bldaemon.errors import InputError

MAX_SIDES = 100
MAX_BITS = 2**14  # of a result, which is over 6,000 rolls of a die
MAX_ROLLS = 20_000  # room for that many bits from a coin; so many take a few seconds
# A fair die needs a second batch at most once in so many times. It is the largest power of two at
# which 32 bytes take no more than 280 tosses.
_ODDS = 2**15
# For `about_how_many_more` alone: a short sample is evened out by so many rolls of each face, and a
# biased die loses up to a fifth more than its entropy says, in its small later batches.
_EVENING_ROLLS, _LOSS = 2, 1.2


class Ranked(NamedTuple):
    batches: list[Sequence[int]]  # the whole batches that were used
    result: int | None
    lacking: int = 1  # with no result: the factor by which the bound must still grow
    next_batch: int = 0  # and the size of the batch that is awaited

    @property
    def used(self) -> int:
        return sum(map(len, self.batches))

    @property
    def needed(self) -> int:
        """The rolls, in all, before which there can be no result."""
        return self.used + self.next_batch


def outcomes_of(count: int, modulus: int) -> int:
    """How many results there are of `count` integers below `modulus`."""
    if not 2 <= modulus <= MAX_RANGE:
        raise InputError("the range must be from 2 to 2^4096. Give M for values in 0..M-1.")
    if count > (most := int(MAX_BITS / math.log2(modulus))):
        raise InputError(f"dice give at most {MAX_BITS:,} bits at once. Give -n {most} or less.")
    return int(modulus**count)


def rank(rolls: Sequence[int], sides: int, outcomes: int) -> Ranked:
    """A result that is uniform below `outcomes`, if the rolls are enough. Faces count from 0."""
    batches: list[Sequence[int]] = []
    value, bound, start = 0, 1, 0
    while True:
        lacking = -(-outcomes // bound)
        size = batch_size(sides, lacking)
        if len(batch := rolls[start : start + size]) < size:
            return Ranked(batches, None, lacking, size)
        batches.append(batch)
        start += size
        place, orders = place_among_orders(batch, sides)
        value, bound = value * orders + place, bound * orders
        whole = bound - bound % outcomes
        if value < whole:
            return Ranked(batches, value % outcomes)
        value, bound = value - whole, bound - whole


def batch_size(sides: int, lacking: int) -> int:
    """The fewest rolls that seldom fail to give `lacking` outcomes, if the die is fair.

    Each way to count the faces leaves fewer than `lacking` of its orders unused.
    """
    enough = lacking * min(lacking, _ODDS)

    def suffice(rolls: int) -> bool:
        return bool(sides**rolls >= enough * math.comb(rolls + sides - 1, rolls))

    # A coin takes the most rolls, and never twice as many as the bits of `enough`.
    return bisect.bisect_left(range(2 * enough.bit_length()), True, key=suffice)


def place_among_orders(batch: Sequence[int], sides: int) -> tuple[int, int]:
    """How many orders of these rolls come before theirs in a dictionary, and how many there are."""
    counts, place, orders = [0] * sides, 0, 1
    for length, face in enumerate(reversed(batch), 1):
        counts[face] += 1
        orders = orders * length // counts[face]
        place += orders * sum(counts[:face]) // length
    return place, orders


def as_digits(result: int, count: int, modulus: int) -> list[int]:
    """The most significant comes first."""
    digits = []
    for _ in range(count):
        result, digit = divmod(result, modulus)
        digits.append(digit)
    return digits[::-1]


def about_how_many_more(rolls: Sequence[int], sides: int, ranked: Ranked) -> int:
    """Advice, by the bias seen so far. It has no bearing on the result."""
    counts, total = Counter(rolls), len(rolls) + _EVENING_ROLLS * sides
    shares = [(counts[face] + _EVENING_ROLLS) / total for face in range(sides)]
    entropy = -sum(share * math.log2(share) for share in shares)
    lacking = math.log2(ranked.lacking)
    # The next batch is sized for a fair die. What a biased one leaves lacking takes later ones.
    fair = math.log2(sides)
    later = _LOSS * max(0, ranked.next_batch * (fair - entropy) - min(lacking, math.log2(_ODDS)))
    return ranked.needed - len(rolls) + math.ceil(later / entropy)
