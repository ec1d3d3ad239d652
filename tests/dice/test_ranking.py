"""The mapping is exact, by enumeration; it is the manual's; and it never changes."""

import hashlib
import itertools
import random
import re
from collections import Counter, defaultdict

import pytest
from click.testing import CliRunner

from bldaemon.cli.dice import command
from bldaemon.dice import ranking
from tests.dice.mutants import mutant
from tests.pages import blocks
from tests.support import ROOT

PAGE = (ROOT / "docs/dice.md").read_text()
# Sides, outcomes and rolls. Each has room for a second batch, and most for a third.
SMALL = [(2, 2, 15), (2, 3, 14), (2, 6, 14), (3, 2, 9), (3, 4, 9), (4, 2, 8)]


def is_exact(result_of, sides, outcomes, length):
    """Rolls with the same counts are equally likely under any bias, so their results must tie."""
    by_counts = defaultdict(Counter)
    for rolls in itertools.product(range(sides), repeat=length):
        if (result := result_of(rolls, sides, outcomes)) is not None:
            by_counts[tuple(sorted(rolls))][result] += 1
    assert by_counts
    return all(
        set(seen) == set(range(outcomes)) and len(set(seen.values())) == 1
        for seen in by_counts.values()
    )


def through(module):
    return lambda *arguments: module.rank(*arguments).result


@pytest.mark.parametrize("case", SMALL, ids=str)
def test_every_result_is_equally_likely_under_any_bias(case):
    assert is_exact(through(ranking), *case)


@pytest.mark.parametrize(
    ("line", "wrong"),
    [
        ("if value < whole:", "if value <= whole:"),
        ("whole = bound - bound % outcomes", "whole = bound"),
        ("value - whole, bound - whole", "value - whole, bound"),
        ("value * orders + place,", "value + place,"),
        ("sum(counts[:face]) // length", "sum(counts[:face]) // (length + 1)"),
        ("start += size", "start += size - 1"),
        # The batch ends early because of what was rolled.
        ("size = batch_size(sides, lacking)", "size = batch_size(sides, lacking) - rolls[0]"),
    ],
)
def test_that_proof_fails_on_a_mutation(line, wrong):
    module = mutant(ranking, line, wrong)
    assert not all(is_exact(through(module), *case) for case in SMALL)


def test_the_command_is_exact_from_its_text_to_its_digits():
    def result_of(rolls, sides, outcomes):
        text = "".join("Ht"[face] for face in rolls)
        done = CliRunner().invoke(command, ["--sides", "2", "--range", "2", "-n", "2"], text)
        return int("".join(done.stdout.split()), 2) if done.exit_code == 0 else None

    assert is_exact(result_of, 2, 4, 8)


def test_more_rolls_never_change_a_result():
    """Else someone who tried too soon, and added some, would have chosen among results."""
    for rolls in itertools.product(range(2), repeat=12):
        results = [ranking.rank(rolls[:length], 2, 3).result for length in range(13)]
        assert results == sorted(results, key=lambda each: each is not None)
        assert len(set(results) - {None}) <= 1


def test_the_program_in_the_manual_gives_the_same_results():
    exec(blocks(PAGE, "The mapping", "python"), manual := {})
    rng, batches = random.Random(1), Counter()
    for _ in range(150):
        sides, (count, m) = rng.choice([2, 3, 6, 20, 100]), rng.choice([(8, 256), (3, 7), (1, 52)])
        rolls = rng.choices(range(sides), [rng.random() ** 3 for _ in range(sides)], k=130)
        ranked = ranking.rank(rolls, sides, m**count)
        ours = None if ranked.result is None else ranking.as_digits(ranked.result, count, m)
        assert manual["dice"]([face + 1 for face in rolls], sides, count, m) == ours
        batches[min(len(ranked.batches), 3) if ours else None] += 1
    assert set(batches) == {None, 1, 2, 3}


def test_the_manual_has_the_right_numbers_of_rolls():
    rows = [
        re.findall(r"\| (\d+) ", line)
        for line in PAGE.splitlines()
        if re.match(r"\| (Si|Ro)", line)
    ]
    for sides, *rolls in zip(*(map(int, row) for row in rows), strict=True):
        assert [ranking.batch_size(sides, 256**size) for size in (16, 32)] == rolls
    assert len(rows[0]) == 8


@pytest.mark.parametrize(("sides", "most"), [(6, 120), (2, 280)])
def test_a_key_takes_few_rolls_of_a_fair_die(sides, most):
    rng = random.Random(2)
    keys = {
        ranking.rank(rng.choices(range(sides), k=most), sides, 2**256).result for _ in range(500)
    }
    assert len(keys - {None}) == 500


@pytest.mark.parametrize("weights", [[1] * 6, [1, 1], [3, 1], [9, 1], [8, 1, 1, 1, 1, 1]], ids=str)
def test_the_advice_on_more_rolls_is_about_right(weights):
    rng, sides, errors = random.Random(3), len(weights), []
    for _ in range(30):
        rolls = rng.choices(range(sides), weights, k=2000)
        few = rolls[:100]
        told = ranking.about_how_many_more(few, sides, ranking.rank(few, sides, 2**256))
        errors.append((100 + told) / ranking.rank(rolls, sides, 2**256).used)
    assert 0.85 < sorted(errors)[15] < 1.15


# People check their keys against these. No release may change one.
@pytest.mark.parametrize(
    ("faces", "flags", "result"),
    [
        ("123456", "--sides 6", "7b7c60cba408f4b46bf1feead575d0fdd13ff6679988c32e18ffbf121b9b2dcd"),
        ("HT", "--sides 2", "d3b303c039cc2f7b6026bbde68c24cff0cc2fc8745c9a32d75ebb45cfa740146"),
        ("HHHHT", "--sides 2 -n 16", "ed425dabfc00cc8280068ae05c2918ed"),
        ("1111123456", "--sides 6 --range 7776 -n 6", "2344 5260 4416 1300 822 6951"),
        (
            range(1, 21),
            "--sides 20",
            "b582bd8bb57802c4d23271c764b23bc1a6a511d7d9fa6fc57d82f4ce956de5ec",
        ),
        (range(100), "--sides 100 --range 1000000", "996715"),
    ],
)
def test_the_mapping_is_the_released_one(faces, flags, result):
    text = " ".join(
        str(faces[byte % len(faces)]) for byte in hashlib.shake_128(b"dice").digest(400)
    )
    assert CliRunner().invoke(command, flags.split(), text).stdout.split() == result.split()
