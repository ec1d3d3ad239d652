"""Honest rolls face a fair game, by enumeration, and plain dependence is refused."""

import hashlib
import itertools
import math
import random

import pytest

from bldaemon.dice import dependence, ranking
from tests.dice.mutants import mutant

BATCHES = [
    (3, [[0, 0, 0, 1, 1, 2]]),
    (2, [[0, 0, 1, 1], [0, 1, 1, 1, 1]]),
    (20, [[0, 1, 2, 9, 19]]),
]


def is_fair(module, sides, batches):
    """Over all the orders, the money must on average be what was staked on a die with one face.

    Ville's inequality then bounds the refusals, for any bias.
    """
    orders = list(itertools.product(*(set(itertools.permutations(batch)) for batch in batches)))
    means = map(math.fsum, zip(*(module.winnings(order, sides) for order in orders), strict=True))
    staked = dependence.winnings([[0] * sum(map(len, batches))], sides)
    return [each / len(orders) for each in means] == pytest.approx(list(staked), rel=1e-9)


@pytest.mark.parametrize(("sides", "batches"), BATCHES)
def test_the_game_is_fair(sides, batches):
    assert is_fair(dependence, sides, batches)


@pytest.mark.parametrize(
    ("line", "wrong"),
    [
        ("guesses = guesser.guesses(bag)", "guesses = guesser.learn(face) or guesser.guesses(bag)"),
        ("bag[face] -= 1", "pass"),
        ("(1 + (_LEANINGS - 1) * chance)", "(1 + _LEANINGS * chance)"),
    ],
)
def test_that_proof_fails_on_a_mutation(line, wrong):
    assert not is_fair(mutant(dependence, line, wrong), *BATCHES[0])


def test_a_refusal_takes_a_million_times_all_that_both_games_ever_stake():
    *_, staked = dependence.winnings([[0] * 2000], 6)
    assert 0.97 < staked < 1 and dependence._WINNINGS > 2e6


@pytest.mark.parametrize(
    ("sides", "released"), [(2, 13.7462526152), (6, 11.7966265776), (100, 30.3661305961)]
)
def test_the_game_is_the_released_one(sides, released):
    """Any change to it could refuse the rolls behind somebody's key."""
    rolls = [byte % sides for byte in hashlib.shake_128(b"dice").digest(100)]
    assert sum(dependence.winnings([rolls[:70], rolls[70:]], sides)) == pytest.approx(
        released, 1e-9
    )
    assert dependence._WINNINGS >= 2**21


def patterns(sides, count, rng):
    def honest(length=count):
        return rng.choices(range(sides), k=length)

    def chained(step):
        return itertools.accumulate(honest(), lambda last, fresh: step(last, fresh) % sides)

    counting, half = [turn % sides for turn in range(count)], honest(count // 2 + 1)
    return {
        "counting": counting,
        "counting down by 7": [-7 * face % sides for face in counting],
        "counting with errors": [face if rng.random() < 0.9 else 0 for face in counting],
        "counting after a good start": honest(count // 2) + counting,
        "up and down": [*range(sides), *range(sides - 2, 0, -1)] * count,
        "sorted": sorted(honest()),
        "sorted downwards after a good start": honest(count // 2) + sorted(honest())[::-1],
        "sorted in fives": [face for _ in range(count) for face in sorted(honest(5))],
        "a line again and again": honest(10) * count,
        "sorted downwards in fives, after a lost die": [
            face for _ in range(count) for face in sorted(honest(5))[::-1]
        ][1:],
        "a key held down to finish": honest(count * 3 // 4) + [0] * count,
        "all of it twice": half * 2,
        "again, backwards": half + half[::-1],
        "again, turned over": half + [sides - 1 - face for face in half],
        "again, plus one": half + [(face + 1) % sides for face in half],
        "top and bottom": [side for face in half for side in (face, sides - 1 - face)],
        "each roll twice": [face for face in honest() for _ in "12"],
        "numbered": [face for pair in zip(counting, honest(), strict=True) for face in pair],
        "a die that is only nudged": chained(lambda last, fresh: last + fresh % 2 * 2 - 1),
        "a die that often stays": chained(lambda last, fresh: rng.choice([last, fresh])),
    }


@pytest.mark.parametrize("sides", [2, 6, 20, 100])
def test_plain_dependence_is_refused(sides):
    count = ranking.batch_size(sides, 2**256)
    cases = patterns(sides, count, random.Random(sides))
    passed = [k for k, rolls in cases.items() if not dependence.refused([[*rolls][:count]], sides)]
    assert passed == []


@pytest.mark.parametrize(
    "weights", [[1, 1], [19, 1], [1] * 6, [9, 1, 1, 1, 0, 0], [1] * 100], ids=len
)
def test_honest_rolls_pass_whatever_their_bias(weights):
    rng, sides = random.Random(4), len(weights)
    for _ in range(4):
        batches = ranking.rank(rng.choices(range(sides), weights, k=2000), sides, 2**256).batches
        assert max(dependence.winnings(batches, sides)) < 1000
