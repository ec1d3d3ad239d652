"""The one account of what a sample is credited with. Calibration and the running source share it.

The credit is the min-entropy, in bits, that a whole sample is taken to hold given all before it. It
is the least of three figures: the profile's, the owner's ceiling, and what the latest window shows.
No window inherits from another, so a rich stretch never pays for a poor one.

The conditioner asks for the `credit`, the ceiling on yields for `most_bytes`, and the kernel feed
for `behind_output`. The pipeline only carries those figures along with the bytes.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.entropy.credit import LEAST
from bldaemon.errors import HealthError
from bldaemon.samples.raw import Values


class Unjudged(NamedTuple):
    """A gauge's answer when it cannot judge. It earns nothing."""

    reason: str


def least(readings: Iterable[float | Unjudged]) -> float:
    """What some samples show, by all their gauges."""
    bits = min((0 if isinstance(each, Unjudged) else each for each in readings), default=math.inf)
    return bits if bits >= LEAST else 0.0


def by_the_standard(values: Values, width: int) -> float:
    """It is loaded late, since a source that keeps to its profile never needs it."""
    from bldaemon.entropy.sp800_90b import assess

    return assess(values, width).min_entropy


@dataclass
class Ledger:
    assessed: float | None  # by the profile, or by SP 800-90B; None until there is a figure
    ceiling: float | None = None  # the owner's, or a known model's
    window: float = math.inf  # the `least` that the latest samples show

    @property
    def credit(self) -> float:
        return min(self.assessed or 0.0, self.ceiling or math.inf, self.window)

    def assess(self, values: Values, width: int) -> None:
        """For a source with no profile, from the first samples that are conditioned."""
        if not (found := least([by_the_standard(values, width)])):
            raise HealthError(
                "the first samples hold no min-entropy to credit. "
                "Run `bldaemon calibrate` on the source to see why."
            )
        self.assessed = found

    def most_bytes(self, samples: int) -> int:
        """An exact method draws on its model's Shannon entropy, so only the ceiling binds it."""
        return int((self.ceiling or MAX_WIDTH) * samples / 8)

    def behind_output(self, unused_bits: int) -> float:
        """Bits a sample. The credit is of whole samples, and could all lie in their unused bits."""
        return max(0.0, self.credit - unused_bits)
