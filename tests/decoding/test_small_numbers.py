"""Printed numbers are held in the smallest type that fits, which must not change their grid."""

import numpy as np
import pytest

from bldaemon.decoding.guessing.grids import learn
from bldaemon.samples.raw import Numbers

RNG = np.random.default_rng(1)
CASES = {
    "bits": RNG.integers(2, size=5000),
    "both rails": RNG.choice([0, 1, 254, 255], 5000),
    "lines that ran together": np.r_[RNG.integers(40, 60, size=5000), 4550, 0],
    "a rounded clock": np.diff(np.rint(RNG.poisson(20, 5000).cumsum() * 30.52)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_grid_is_that_of_the_same_numbers_as_reals(case):
    values = CASES[case]
    small = values.astype(np.min_scalar_type(int(values.max())))
    found = learn([Numbers(small)], None, False)
    assert found == learn([Numbers(values.astype(float))], None, False)
    assert found[0].grid.rounded == (case == "a rounded clock")
