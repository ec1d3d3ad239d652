"""Refuses rolls whose order is plainly not chance, by letting a gambler bet on them.

The gambler is told how often each face comes up in a batch, and not in what order. Honest rolls are
then like draws from a bag, whatever the die's bias, so the fair odds of any guess at the next roll
are known. The gambler spreads one unit over many guesses, and bets at those odds. By Ville's
inequality, a fair game ever multiplies that unit by x with a probability of at most 1/x. So honest
rolls are seldom refused, whichever guesses are made.

Rolls that one release accepts must be accepted by all later ones. So a change here may only refuse
less, and even a new guess would break that.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

_WINNINGS = 2**20  # Over a million, by far more than rounding can add.
# A bet takes the faces that a guess names to be so many times as likely as the others. Under 1, it
# is a bet against the guess.
_LEANINGS = np.array([1 / 64, 1 / 4, 3, 8, 64, 1024])
_PATIENCE = 100  # rolls, by which half of the money for later bets is staked: about one key's worth
_LONGEST_LAG = 32  # A copy from further back is found by the rolls that lead up to it.
_LEADS = (1, 2, 4, 8, 16)
_GROUPS = range(2, 11)  # as many dice as people throw at once

Guesses = NDArray[np.bool_]  # A row for each guess names the faces that it expects.


def refused(batches: Sequence[Sequence[int]], sides: int) -> bool:
    """Faces count from 0. The size of a batch must not depend on the rolls inside it."""
    return any(total >= _WINNINGS for total in winnings(batches, sides))


def winnings(batches: Sequence[Sequence[int]], sides: int) -> Iterator[float]:
    """What the money that has been staked is worth, after each roll."""
    rolls = [face for batch in batches for face in batch]
    money: NDArray[np.float64] | float = 0.0  # on each guess, at each leaning
    turns = zip(rolls, _guesses(rolls, sides), _bags(batches, sides), strict=True)
    for turn, (face, guesses, bag) in enumerate(turns):
        # Half is staked at once, and half over all the turns, for a pattern that begins late.
        stake = ((turn == 0) + _PATIENCE / (turn + _PATIENCE) / (turn + _PATIENCE + 1)) / 2
        shares = 1 / np.arange(1, len(guesses) + 1)[:, None]  # The plainest guesses get the most.
        money = money + stake * shares / shares.sum() / len(_LEANINGS)
        chance = (guesses @ bag / bag.sum())[:, None]
        money = money * np.where(guesses[:, [face]], _LEANINGS, 1) / (1 + (_LEANINGS - 1) * chance)
        yield float(np.sum(money))


def _bags(batches: Sequence[Sequence[int]], sides: int) -> Iterator[NDArray[np.int64]]:
    """Before each roll, how many of each face its batch has left."""
    for batch in batches:
        bag = np.bincount(np.array(batch, int), minlength=sides)
        for face in batch:
            yield bag.copy()
            bag[face] -= 1


def _guesses(rolls: list[int], sides: int) -> Iterator[Guesses]:
    """Before each roll, from the earlier ones alone. One that names all faces or none is no bet."""
    faces, seen = np.arange(sides), np.zeros(sides, int)
    past = [-1] * _LONGEST_LAG  # no face
    followed: dict[tuple[int, ...], int] = {}
    for turn, face in enumerate(rolls):
        last = past[-1]
        leads = [tuple(past[-length:]) for length in _LEADS]
        counting_on = [(2 * past[-lag] - past[-2 * lag]) % sides for lag in (1, 2)]
        as_before = [followed.get(lead, -1) for lead in leads]
        plain = faces == np.array([last, *counting_on, *as_before])[:, None]
        echoes = faces == np.array(past[-2 : -_LONGEST_LAG - 1 : -1])[:, None]
        near = [abs(faces - last) <= reach for reach in (1, sides // 8, sides // 3)]
        rarest = seen == seen.min()
        # Dice that are thrown together are often read from the lowest up, or the highest down.
        ordered = [
            side | (turn % group == 0)
            for group in _GROUPS
            for side in (faces >= last, faces <= last)
        ]
        yield np.vstack([plain, *near, rarest, *ordered, echoes])
        followed |= dict.fromkeys(leads, face)
        seen[face] += 1
        past.append(face)
