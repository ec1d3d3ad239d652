"""Refuses rolls whose order is plainly not chance, by letting a gambler bet on them.

The gambler is told how often each face comes up in a batch, and not in what order. Honest rolls are
then like draws from a bag, whatever the die's bias, so the fair odds of any guess at the next roll
are known. The gambler spreads one unit over many guesses, and bets at those odds. By Ville's
inequality, a fair game ever multiplies that unit by x with a probability of at most 1/x. So honest
rolls are seldom refused, whichever guesses are made.

Rolls that one release accepts must be accepted by all later ones. So a change here may only refuse
less, and even a new guess would break that.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

# There are two games, so this is over two million, by far more than rounding can add.
_WINNINGS = 2**21
# A bet takes the faces that a guess names to be so many times as likely as the others. Under 1, it
# is a bet against the guess.
_LEANINGS = np.array([1 / 64, 1 / 4, 3, 8, 64, 1024])
_PATIENCE = 100  # rolls, by which half of the money for later bets is staked: about one key's worth
_LONGEST_LAG = 32  # A copy from further back is found by the rolls that lead up to it.
_LEADS = (1, 2, 4, 8, 16)  # their lengths: a coin needs the longest, and a d100 the shortest
# People throw up to ten dice at once. Each entry is a number of dice, and the turn of the first.
_HANDFULS = np.array([(size, first) for size in range(2, 11) for first in range(size)]).T

Bag = NDArray[np.int64]  # how many of each face are left
Guesses = NDArray[np.bool_]  # A row for each guess names the faces that it expects.


def refused(batches: Sequence[Sequence[int]], sides: int) -> bool:
    """Faces count from 0. The size of a batch must not depend on the rolls inside it."""
    # Little is left to win as a bag runs out, so a second game takes each batch from its end.
    games = (batches, [batch[::-1] for batch in batches])
    return any(total >= _WINNINGS for game in games for total in winnings(game, sides))


def winnings(batches: Sequence[Sequence[int]], sides: int) -> Iterator[float]:
    """What the money that has been staked is worth, after each roll."""
    money: NDArray[np.float64] | float = 0.0  # on each guess, at each leaning
    guesser, staked = _Guesser(sides), 0.0
    for turn, (face, bag) in enumerate(_draws(batches, sides)):
        guesses = guesser.guesses(bag)
        # Half is staked at once, and the rest little by little, for a pattern that begins late.
        stake = (1 + turn / (turn + _PATIENCE)) / 2 - staked
        staked += stake
        shares = 1 / np.arange(1, len(guesses) + 1)[:, None]  # The plainest guesses get the most.
        money = money + stake * shares / shares.sum() / len(_LEANINGS)
        chance = (guesses @ bag / bag.sum())[:, None]
        money = money * np.where(guesses[:, [face]], _LEANINGS, 1) / (1 + (_LEANINGS - 1) * chance)
        guesser.learn(face)
        yield float(np.sum(money))


def _draws(batches: Sequence[Sequence[int]], sides: int) -> Iterator[tuple[int, Bag]]:
    """Each roll, with what its batch had left just before it."""
    for batch in batches:
        bag = np.bincount(np.array(batch, int), minlength=sides)
        for face in batch:
            yield face, bag.copy()
            bag[face] -= 1


class _Guesser:
    """Guesses the next roll from the earlier ones. To name all faces, or none, is not to bet."""

    def __init__(self, sides: int) -> None:
        self._sides, self._faces, self._seen = sides, np.arange(sides), np.zeros(sides, int)
        self._rolls, self._steps = [0] * _LONGEST_LAG, [0] * _LONGEST_LAG  # the latest last
        self._roll_after: dict[tuple[int, ...], int] = {}
        self._step_after: dict[tuple[int, ...], int] = {}

    def guesses(self, bag: Bag) -> Guesses:
        """Falling rolls need no guesses of their own, since they rise in the second game."""
        sides, faces, rolls, last = self._sides, self._faces, self._rolls, self._rolls[-1]
        lowest_left, opposite = int(bag.nonzero()[0][0]), sides - 1 - last
        counting_on = [2 * rolls[-lag] - rolls[-2 * lag] for lag in (1, 2)]
        as_before = [self._roll_after.get(tuple(rolls[-n:]), last) for n in _LEADS]
        steps_as_before = [last + self._step_after.get(tuple(self._steps[-n:]), 0) for n in _LEADS]
        reaches = np.array([1, sides // 8, sides // 3])[:, None]
        size, first = _HANDFULS[:, :, None]
        return np.vstack(
            [
                self._naming([lowest_left, last, *counting_on, opposite]),
                (faces - last) % sides <= reaches,  # a little higher
                abs(faces - last) <= reaches,  # close by
                self._seen == self._seen.min(),  # one that is "due"
                self._naming([*as_before, *steps_as_before]),
                self._naming(rolls[-2 : -_LONGEST_LAG - 1 : -1]),
                (faces >= last) | (self._seen.sum() % size == first),  # handfuls read in order
            ]
        )

    def learn(self, face: int) -> None:
        self._seen[face] += 1
        self._steps.append((face - self._rolls[-1]) % self._sides)
        self._rolls.append(face)
        for length in _LEADS:
            self._roll_after[tuple(self._rolls[-length - 1 : -1])] = face
            # A copy keeps these steps if it is shifted, and mirrors them if it is turned over or
            # read backwards.
            steps = self._steps[-length - 1 :]
            turned = [-step % self._sides for step in steps]
            for *lead, step in (steps[::-1], turned[::-1], turned, steps):
                self._step_after[tuple(lead)] = step

    def _naming(self, faces: Iterable[int]) -> Guesses:
        return np.asarray(self._faces == np.fromiter(faces, int)[:, None] % self._sides)
