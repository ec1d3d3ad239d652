"""The paper's own examples and figures."""

import itertools
import math

import pytest
from pytest import approx

from bldaemon import sample, theory
from tests.support import biased_bits

FAIR, BIASED = [0.5, 0.5], [0.7, 0.3]


def test_example_1():
    paths = sorted(set(itertools.permutations([0, 0, 1, 1, 1])))
    assert [theory.reference_sample(path, 5) for path in paths] == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert paths[5] == (1, 0, 1, 0, 1) and theory.avoiding_paths((2, 3), 5) == 10


def test_example_2():
    for paths in ("012 021 102 120 201 210", "0012 0021 0102 0201 1002 2001"):
        assert [theory.reference_sample(map(int, p), 6) for p in paths.split()] == list(range(6))
    table = {(1, 1, 1): 6, (2, 1, 1): 6, (2, 2, 0): 6, (2, 2, 1): 0}
    table |= {(3, 2, 1): 12, (4, 1, 1): 18, (2, 2, 2): 0}
    assert {state: theory.avoiding_paths(state, 6) for state in table} == table


def test_blocks_of_all_paths_keep_the_bias():
    first_half, running = 0.0, [(0, 0, 0, 1.0)]  # zeros, ones, the walk so far, its probability
    for _ in range(24):
        steps = [
            (zeros + 1 - bit, ones + bit, 2 * walk + bit, chance * BIASED[bit])
            for zeros, ones, walk, chance in running
            for bit in (0, 1)
        ]
        running = [step for step in steps if not step[0] & step[1]]
        for zeros, ones, walk, chance in (step for step in steps if step[0] & step[1]):
            places = [place for place in range(zeros + ones) if walk >> place & 1]
            rank = sum(math.comb(place, i + 1) for i, place in enumerate(places))
            first_half += chance * (2 * rank < math.comb(zeros + ones, ones))
    assert first_half == approx(0.70, abs=0.005)


def test_the_lookup_table_example():
    assert theory.periodic_table([3], 2, 2) == [1, 0, 2, 0, 3, 0, 0, 0]


def test_the_constants():
    assert theory.draws_limit(FAIR) == approx(2.8457, abs=5e-5)
    for pmf, nats, draws in (
        ([0.45, 0.45, 0.1], 0.94892, 3.07269),
        ([0.6, 0.2, 0.2], 0.95027, 3.31821),
    ):
        assert theory.shannon_entropy(pmf) * math.log(2) == approx(nats, abs=5e-6)
        assert theory.expected_draws(pmf, 2) == approx(draws, abs=5e-6)
    assert theory.approximate_draws(FAIR, 2) == approx(4)
    assert 2 * theory.expected_draws(FAIR, 2) == approx(6.80294, abs=5e-6)
    assert theory.expected_draws(FAIR, 4) == approx(5.86210, abs=5e-6)


SCALES = [1.02, 1.05, 1.1, 1.2, 1.35, 1.5, 1.7] + [2 * 500 ** (i / 27) for i in range(28)]
FIGURE = {
    0.7: "87 214 416 786 1270 1685 2152 2711 3395 3929 4265 4371 4272 4017 3660 3254 2841 2452 "
    "2099 1786 1514 1277 1074 901 753 628 523 434 360 298 246 203 167 138 113",
    0.9: "60 147 287 547 896 1203 1562 2014 2622 3176 3661 4062 4363 4551 4613 4545 4352 4049 "
    "3665 3237 2801 2388 2016 1693 1416 1181 983 816 676 560 462 381 314 259 212",
}


@pytest.mark.parametrize(("top", "peak"), [(0.7, 5), (0.9, 10)])
def test_every_point_of_the_efficiency_figure(top, peak):
    curve = [theory.continuous_efficiency([top, 1 - top], p) for p in SCALES]
    assert curve == approx([int(point) / 1e4 for point in FIGURE[top].split()], abs=6e-5)
    assert theory.efficiency_peak([top, 1 - top]) == approx(peak, abs=0.05)


@pytest.mark.parametrize(
    ("m", "pmf", "reject", "lumbroso", "walk", "ratio"),
    [
        (4, FAIR, 8.00, 8.00, 5.86, 0.73),
        (4, BIASED, 9.52, 9.52, 6.30, 0.66),
        (6, FAIR, 16.00, 14.67, 6.65, 0.45),
        (6, BIASED, 19.05, 17.46, 7.18, 0.41),
        (10, FAIR, 25.60, 18.40, 7.37, 0.40),
        (10, BIASED, 30.48, 21.90, 8.97, 0.41),
    ],
)
def test_the_composite_modulus_table(m, pmf, reject, lumbroso, walk, ratio):
    ours = [theory.von_neumann_draws(pmf, m, rule) for rule in ("reject", "lumbroso")]
    ours += [theory.expected_draws(pmf, m), theory.expected_draws(pmf, m) / ours[1]]
    assert ours == approx([reject, lumbroso, walk, ratio], abs=0.005)
    bits = biased_bits(2**22, pmf[1])
    walks = len(sample(bits, m, direct=True, checked=False))
    error = math.sqrt(theory.draws_variance(pmf, m) / walks)
    assert len(bits) / walks == approx(ours[2], abs=4 * error)
