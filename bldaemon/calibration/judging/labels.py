"""A number for each sample, such as its state, worked out only for the piece that is asked for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bldaemon.samples.raw import Values

LabelArray = NDArray[np.int32]


@dataclass(frozen=True)
class Labels:
    of: Callable[[slice], LabelArray]  # a new array
    size: int  # every label is below it

    @classmethod
    def stored(cls, values: Values, size: int) -> "Labels":
        """Before the first value comes the last."""

        def of(piece: slice) -> LabelArray:
            if piece.start < 0:
                return values.take(np.arange(piece.start, piece.stop), mode="wrap").astype(np.int32)
            return values[piece].astype(np.int32)

        return cls(of, size)

    @classmethod
    def phases(cls, period: int) -> "Labels":
        def of(piece: slice) -> LabelArray:
            first, count = piece.start % period, piece.stop - piece.start
            cycles = np.tile(np.arange(period, dtype=np.int32), count // period + 2)
            return cycles[first : first + count]

        return cls(of, period)

    @classmethod
    def epochs(cls, length: int, size: int) -> "Labels":
        return cls(lambda piece: np.arange(piece.start, piece.stop, dtype=np.int32) // length, size)

    def joined(self, other: "Labels") -> "Labels":
        if self.size == 1:
            return other
        return Labels(lambda at: self.of(at) * other.size + other.of(at), self.size * other.size)

    def renamed(self, names: NDArray[np.integer], size: int) -> "Labels":
        narrow = names.astype(np.int32)
        return Labels(lambda piece: narrow.take(self.of(piece)), size)

    def earlier(self, lag: int) -> "Labels":
        return Labels(lambda piece: self.of(slice(piece.start - lag, piece.stop - lag)), self.size)

    def history(self, order: int) -> "Labels":
        """The `order` labels before each, as digits, with the latest lowest."""

        def of(piece: slice) -> LabelArray:
            if not order:
                return np.zeros(piece.stop - piece.start, np.int32)
            single = self.of(slice(piece.start - order, piece.stop - 1))
            joint, span = single, 1
            for odd in f"{order:b}"[1:]:  # by doubling, as a power is raised
                joint, span = joint[:-span] * self.size**span + joint[span:], 2 * span
                if odd == "1":
                    joint, span = joint[:-1] * self.size + single[span:], span + 1
            return joint

        return Labels(of, self.size**order)
