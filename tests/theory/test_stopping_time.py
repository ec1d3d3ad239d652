"""The law of T, and what follows from it."""

import math
from collections import Counter
from decimal import Decimal, localcontext

import numpy as np
import pytest
from pytest import approx

from bldaemon import theory
from tests.extraction.reference import multinomial


def law_by_definition(pmf, m, limit):
    law, running = [0.0], {(0,) * len(pmf): 1.0}
    for _ in range(limit):
        grown = Counter()
        for state, mass in running.items():
            for symbol, chance in enumerate(pmf):
                grown[(*state[:symbol], state[symbol] + 1, *state[symbol + 1 :])] += mass * chance
        running = {x: mass for x, mass in grown.items() if multinomial(dict(enumerate(x))) % m}
        law.append(sum(mass for x, mass in grown.items() if x not in running))
    return law


@pytest.mark.parametrize("m", [2, 3, 4, 5, 6, 12])
@pytest.mark.parametrize("pmf", [[0.3, 0.7], [0.5, 0.3, 0.2], [0.4, 0, 0.3, 0.2, 0.1]])
def test_the_law_and_its_moments(pmf, m):
    assert theory.draws_law(pmf, m, 14) == approx(law_by_definition(pmf, m, 14), abs=1e-13)
    law, t = theory.draws_law(pmf, m, 400), np.arange(401)
    assert theory.expected_draws(pmf, m) == approx(law @ t, abs=1e-8)
    assert theory.draws_variance(pmf, m) == approx(law @ t**2 - (law @ t) ** 2, abs=1e-6)
    assert theory.draws_lower_bound(pmf, m) < theory.expected_draws(pmf, m)


@pytest.mark.parametrize("rare", [1e-3, 1e-9, 1e-17])
def test_a_nearly_constant_source_stays_accurate(rare):
    with localcontext(prec=60):
        product, q = Decimal(2), Decimal(rare)
        for n in range(1, 70):
            product *= 1 + q ** (2**n) + (1 - q) ** (2**n)
    assert theory.expected_draws([rare, 1 - rare], 2) == approx(float(product), rel=1e-11)
    assert theory.min_entropy([rare, 1 - rare]) == approx(-math.log1p(-rare) / math.log(2))


def test_renyi_entropies():
    pmf = [0.5, 0.25, 0.25, 0]
    orders = {0: math.log2(3), 1: 1.5, 1 + 1e-12: 1.5, 2: -math.log2(0.375), math.inf: 1}
    assert {order: theory.renyi_entropy(pmf, order) for order in orders} == approx(orders)


def test_the_limit_of_the_product_is_c():
    pmf = [0.2, 0.8]
    near = math.log2(1.01) / theory.continuous_efficiency(pmf, 1.01) / theory.shannon_entropy(pmf)
    assert near == approx(theory.draws_limit(pmf), rel=0.01)


@pytest.mark.parametrize("pmf", [[0.5, 0.5], [0.9, 0.1]])
def test_no_small_modulus_beats_the_best(pmf):
    best = theory.efficiency(pmf, theory.best_modulus(pmf))
    assert best >= max(theory.efficiency(pmf, m) for m in [*range(2, 40), 105, 143])
