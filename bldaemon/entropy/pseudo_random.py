"""Signs that a stream may hold less entropy than any statistic can show."""

import math

_CAP = (
    "If you know from the circuit how much a sample can hold, calibrate with that as --max-entropy."
)
WHITENED = (
    "The stream looks whitened already, or may be pseudo-random, as XORed ring oscillators are. If "
    "so, neither the verdict nor the health tests can see the noise behind it fail. Use a raw mode "
    f"if there is one. {_CAP}"
)
TONES = (
    "The bits carry tones or echoes, as those of oscillators do. Several together can look like "
    f"noise and be pseudo-random, and then hold less than is credited. {_CAP}"
)
_FEWEST = 100_000  # samples. In fewer, a bias of 1% would look as even.
_EVEN = math.log(1e4)  # a uniform stream escapes the warning once in so many


def whitened(histogram: dict[int, int], width: int) -> list[str]:
    """For independent samples: the warning, if they are uniform too."""
    samples, freedom = sum(histogram.values()), (1 << width) - 1
    if samples < _FEWEST:
        return []
    uneven = sum(count**2 for count in histogram.values()) * (freedom + 1) / samples - samples
    ratio = max(1, uneven / freedom)
    return [WHITENED] if freedom * (ratio - 1 - math.log(ratio)) / 2 < _EVEN else []
