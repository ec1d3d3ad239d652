"""The grid that a converter's readings lie on, however they were printed.

Counting in its steps is what keeps printed digits from passing for entropy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

OFF_GRID = 0.35  # steps: printing may round by a third of one


class Grid(NamedTuple):
    """Sample k stands for the number offset + k * step."""

    offset: float = 0.0
    step: float = 1.0
    rounded: bool = False  # the numbers lie between its points too, and count as the nearest

    def codes(self, numbers: Reals, width: int) -> tuple[NDArray[np.uint16], NDArray[np.bool_]]:
        """The samples, and which of them are good: on the grid, and within the width."""
        with np.errstate(all="ignore"):
            places = (numbers - self.offset) / self.step
            nearest = np.floor(places + 0.5)
            good = (nearest >= 0) & (nearest < 1 << width)
            if not self.rounded:
                good &= abs(places - nearest) <= OFF_GRID
        return np.where(good, nearest, 0).astype(np.uint16), good


WHOLE_NUMBERS = Grid()  # from 0 to 65,535, as they stand


class Fitted(NamedTuple):
    grid: Grid
    width: int | None = None  # None where the numbers are samples as they stand
    warning: str | None = None
