"""A checked distribution, held so that its power sums stay accurate when it is nearly constant."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bldaemon.errors import InputError
from bldaemon.theory._integers import MAX_SYMBOLS

Pmf = Sequence[float] | NDArray[Any]
Floats = NDArray[np.float64]

SUM_TOLERANCE = 1e-6  # admits float32, and thirds typed to seven places
MIN_REST = 1e-100  # Var(T) is near 1 / rest^2, and must fit a float with room to spare


class Distribution:
    """The positive probabilities of a pmf, largest first. No figure depends on the labels."""

    def __init__(self, pmf: Pmf) -> None:
        try:
            given = np.asarray(pmf, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InputError("The pmf is not numbers. Give one probability a symbol.") from None
        if given.ndim != 1 or not 1 <= given.size <= MAX_SYMBOLS:
            raise InputError(
                f"The pmf has shape {given.shape}. "
                f"Give a flat list of 1 to {MAX_SYMBOLS:,} probabilities."
            )
        if (bad := given[~((given >= 0) & (given <= 1 + SUM_TOLERANCE))]).size:
            raise InputError(f"The pmf holds {bad[0]:g}. Give probabilities from 0 to 1.")
        total = float(given.sum())
        if abs(total - 1) > SUM_TOLERANCE:
            raise InputError(
                f"The probabilities sum to {total:.9g}. "
                f"Give one for every symbol, summing to 1 within {SUM_TOLERANCE:g}."
            )
        self.probabilities: Floats = -np.sort(-given[given > 0]) / total
        # 1 - max would lose its digits to rounding; the sum of the others keeps them.
        self.rest = float(self.probabilities[1:].sum())
        self.logs: Floats = np.log(self.probabilities)
        if self.rest < 0.5:
            self.logs[0] = math.log1p(-self.rest)

    def __hash__(self) -> int:
        return hash(self.probabilities.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and np.array_equal(self.logs, other.logs)

    @classmethod
    def nondegenerate(cls, pmf: Pmf) -> "Distribution":
        source = cls(pmf)
        if source.rest < MIN_REST:
            raise InputError(
                "The pmf is degenerate: one symbol is certain, so the walk never stops. "
                f"Give the other symbols a total probability of {MIN_REST:g} or more."
            )
        return source

    def shannon_bits(self) -> float:
        return abs(float((self.probabilities * self.logs).sum())) / math.log(2)

    def log_power_sum(self, order: float) -> float:
        """The natural logarithm of the sum of the probabilities raised to `order`."""
        top = float(self.logs[0])
        with np.errstate(over="ignore"):  # an exponent of -inf rightly gives 0
            others = float(np.exp(order * (self.logs[1:] - top)).sum())
        estimate = order * top + math.log1p(others)
        if not 0.5 < order < 2 or abs(estimate) > 0.5:
            return estimate
        # Near order 1 the two terms above cancel. These terms all have one sign.
        return math.log1p(float((self.probabilities * np.expm1((order - 1) * self.logs)).sum()))
