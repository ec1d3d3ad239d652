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

    def places(self, numbers: Reals) -> Reals:
        """The nearest point of each, counted from the offset. It is nan for one off the grid."""
        with np.errstate(all="ignore"):
            places = (numbers - self.offset) / self.step
            nearest = np.floor(places + 0.5)
            nearest[~(abs(places - nearest) <= (1 if self.rounded else OFF_GRID))] = np.nan
        return nearest


WHOLE_NUMBERS = Grid()  # from 0 to 65,535, as they stand


class Fitted(NamedTuple):
    grid: Grid
    width: int | None = None  # None where the numbers are samples as they stand
    warning: str | None = None
