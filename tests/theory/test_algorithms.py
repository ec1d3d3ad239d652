"""Each of the paper's algorithms against its big-integer definition."""

import functools
import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bldaemon import InputError, extract, theory
from tests.support import biased_bits

primes = st.sampled_from([2, 3, 5, 7])
states = st.lists(st.integers(0, 200), min_size=1, max_size=9)


def multinomial(counts):
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


def valuation(number, p):
    return next(k for k in itertools.count() if number % p ** (k + 1))


@given(states, primes)
def test_algorithm_1_counts_the_factors(counts, p):
    assert theory.multinomial_valuation(counts, p) == valuation(multinomial(counts), p)


@pytest.mark.parametrize("rule", ["block", "residue"])
@pytest.mark.parametrize(("m", "alphabet", "length"), [(2, 2, 8), (4, 2, 8), (5, 2, 7), (6, 3, 6)])
def test_algorithm_2_splits_each_stopping_state_evenly(m, alphabet, length, rule):
    outcomes = {}
    for path in itertools.product(range(alphabet), repeat=length):
        draws = iter(path)
        if (outcome := theory.reference_sample(draws, m, rule)) is not None:
            used = path[: length - len(list(draws))]
            state = tuple(map(used.count, range(alphabet)))
            outcomes.setdefault(state, {})[used] = outcome
    assert outcomes
    for state, paths in outcomes.items():
        assert multinomial(state) % m == 0 and len(paths) == theory.avoiding_paths(state, m)
        assert Counter(paths.values()) == dict.fromkeys(range(m), len(paths) // m)


@pytest.mark.parametrize(("p", "n"), [(2, 1), (2, 2), (3, 1), (3, 2)])
def test_algorithm_3_with_and_without_generators(p, n):
    box = list(itertools.product(range(40), repeat=2))
    members = {x for x in box if multinomial(x) % p**n == 0}
    corners = [x for x in members if not x[0] % p and not x[1] % p]
    assert corners
    for stopping in (theory.StoppingSet(p, n), theory.StoppingSet(p, n, corners)):
        assert {x for x in box if x in stopping} == members


@given(
    st.lists(st.integers(0, 12), min_size=1, max_size=3), st.sampled_from([2, 3]), st.integers(1, 3)
)
def test_algorithm_4_over_three_periods(counts, p, n):
    table = theory.periodic_table(counts, p, n)
    assert table * 3 == [multinomial([*counts, t]) % p**n for t in range(3 * len(table))]


@given(st.lists(st.integers(0, 6), min_size=1, max_size=4), primes, st.integers(1, 3))
def test_algorithm_5_equals_a_far_term(counts, p, digits):
    far = multinomial([count * p**digits for count in counts])
    assert theory.padic_limit(counts, p, digits) == far % p**digits


@pytest.mark.parametrize("p", [2, 3, 5, 7])
def test_twenty_digits_of_a_limit(p):
    limit = theory.padic_limit([1, 2], p, 20)
    assert (
        limit == theory.padic_limit([p, 2 * p], p, 20) == theory.padic_limit([1, 2], p, 30) % p**20
    )
    assert (limit - multinomial([p**3, 2 * p**3])) % p**4 == 0


def test_the_papers_early_stop_in_algorithm_5_can_be_wrong():
    first, second, *later = (multinomial([n << k for n in (5, 5, 5, 9)]) % 2**15 for k in range(6))
    assert first == second == 17_600
    assert set(later) == {1216} == {theory.padic_limit([5, 5, 5, 9], 2, 15)}


def test_the_kernel_is_the_parity_of_first_passages():
    @functools.cache
    def passages(start, end):
        if start[0] & start[1] or start[0] > end[0] or start[1] > end[1]:
            return start == end
        return passages((start[0] + 1, start[1]), end) + passages((start[0], start[1] + 1), end)

    points = list(itertools.product(range(18), repeat=2))
    for start, end in itertools.product(points, (z for z in points if z[0] & z[1])):
        assert theory.passage_kernel(start, end) == passages(start, end) % 2


def test_algorithm_6_is_algorithm_2_and_the_c_core():
    bits = biased_bits(3000)

    def outcomes(sampler):
        draws = iter(bits.tolist())
        return list(iter(lambda: sampler(draws), None))

    fair = outcomes(theory.reference_bit)
    assert fair == outcomes(lambda draws: theory.reference_sample(draws, 2, "residue"))
    assert extract(bits, checked=False) == np.packbits(fair[: len(fair) // 8 * 8]).tobytes()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.multinomial_valuation([1, 2], 6), "prime"),
        (lambda: theory.multinomial_valuation([1, -2], 2), "count"),
        (lambda: theory.StoppingSet(2, 1, [(1, 2)]), "not in the set"),
        (lambda: theory.periodic_table([3], 2, 40), "limit"),
        (lambda: theory.padic_limit([1, 1], 2, 10**6), "digits"),
        (lambda: theory.reference_sample(itertools.cycle([0, 1]), 2**20), "limit"),
        (lambda: theory.reference_bit([0, 2]), "draw"),
        (lambda: theory.expected_draws([1, 0], 2), "degenerate"),
        (lambda: theory.expected_draws([0.5, 0.6], 2), "sum to"),
        (lambda: theory.expected_draws([0.5, math.nan], 2), "nan"),
        (lambda: theory.expected_draws([0.5, 0.5], 1), "modulus"),
        (lambda: theory.expected_draws([0.5, 0.5], 2**32), "prime modulus"),
        (lambda: theory.approximate_draws([0.5, 0.5], 4), "prime"),
        (lambda: theory.renyi_entropy([0.5, 0.5], -1), "order"),
    ],
)
def test_a_bad_argument_gets_a_clear_error(call, words):
    with pytest.raises(InputError, match=words):
        call()
