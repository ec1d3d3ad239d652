"""The evidence for a credit, beside SP 800-90B's: how well samples are guessed, and their noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bldaemon.calibration.capture import RECOMMENDED, Capture
from bldaemon.calibration.judging.chain import Sequence
from bldaemon.calibration.judging.counting import MAX_CELLS
from bldaemon.calibration.judging.labels import Labels
from bldaemon.calibration.judging.series import Departure
from bldaemon.entropy import credit, innovation, spacing
from bldaemon.entropy.guessers import best_echo, best_score
from bldaemon.entropy.sp800_90b import Assessment, Repeat, assess
from bldaemon.entropy.sp800_90b.bounds import upper_bound
from bldaemon.samples.batches import LOST
from bldaemon.samples.model import Layout, parse_bits

_GUESSED = 2**18  # samples for the running test's guessers; more would not make them better
_LONG_PREDICTOR = 128  # taps: enough for the harmonics of hum, and too slow for every window
# The samples after each gap that earn nothing. A join added less than this to the estimates of
# each source in tests/moving.py.
_SAMPLES_A_JOIN = 4

# Calibration counts on only this share of the noise that it sees, so the gain may later fall by 15%
# or more before the running test objects.
_RESERVE = 0.5 / credit.NOISE_FLOOR


def estimate_across_gaps(capture: Capture, joined: float) -> float:
    """SP 800-90B's estimate, given that of the samples `joined` across their gaps.

    Its estimators take each join for a surprise, and lose the long patterns that joins cut. So the
    samples after a gap earn nothing, and the capture is also assessed with each lost sample put
    back as an echo would guess it.
    """
    estimate = joined * max(0, 1 - _SAMPLES_A_JOIN * len(capture.gaps) / len(capture))
    head = capture.batch.slice(0, min(len(capture), RECOMMENDED))
    if not head.shredded:
        return estimate
    values = head.spaced()
    lag, invert = best_echo(values, capture.width)
    for place in np.flatnonzero(values == LOST).tolist():
        if place >= lag and values[place - lag] != LOST:
            values[place] = values[place - lag] ^ invert
    return min(
        estimate, assess(values[values != LOST].astype(np.uint16), capture.width).min_entropy
    )


def limit_words(capture: Capture, assessment: Assessment, repeat: Repeat, assessed: float) -> str:
    """What holds SP 800-90B's figure down, in words. `assessed` is that figure across the gaps."""
    if assessed < 0.99 * assessment.min_entropy:
        return "the gaps"
    length, _, second = repeat
    # Samples that hold h bits repeat by chance for about 2 log2(n) / h.
    common = assessment.estimates[0].literal or 0
    if length * common > 8 * math.log2(len(capture)) and 4 * assessed < common:
        return (
            f"SP 800-90B, as {length:,} samples repeat from sample {capture.skipped + second + 1:,}"
        )
    return "SP 800-90B"


def guessing_bound(share: float, sequence: Sequence) -> float:
    """The top of the 99% interval of what `best_guess` gave, as SP 800-90B has for its own."""
    return upper_bound(share, max(2, min(sequence.count, _GUESSED) // 2))


def best_guess(
    capture: Capture, sequence: Sequence, layout: Layout, departures: list[Departure]
) -> float | None:
    """The share of whole samples that the best guesser gets right. Each learns on one half.

    It is None if gaps leave too little to try them on.
    """
    spaced = capture.batch.slice(0, min(len(capture), _GUESSED)).spaced()
    if not (score := best_score(spaced, sequence.width)):
        return None
    best = score[0] / score[1]
    if sequence.width > 1 and sequence.count >= 64 * _LONG_PREDICTOR:
        long = best_score(spaced[: _GUESSED // 2], sequence.width, _LONG_PREDICTOR)
        best = max(best, long[0] / long[1]) if long else best
    contexts = [sequence.states(layout.period, layout.order * (layout.width == sequence.width))]
    for each in departures:
        if each.size and each.kind == "lag":
            contexts.append(sequence.values.earlier(each.size))
        elif each.size:
            contexts.append(Labels.phases(each.size))
    for context in contexts:
        if context.size * sequence.values.size <= MAX_CELLS:
            guesses = sequence.table(context, sequence.first_half).argmax(axis=1)
            seen = sequence.table(context, sequence.second_half)
            best = max(best, seen[range(context.size), guesses].sum() / max(1, seen.sum()))
    return float(best)


@dataclass(frozen=True)
class Noise:
    """The noise in a capture of wide samples, and the low bits that it reaches."""

    views: innovation.Views
    held: float | None = None  # the noise that earns credit, in steps; None for bits
    watched: float | None = None  # the figure that the running test compares each window with
    step: float = 1.0
    colour: float | None = None

    @classmethod
    def of(
        cls,
        capture: Capture,
        counts: NDArray[np.int64],
        step: float,
        period: int,
        best_guess: float,
    ) -> "Noise":
        if capture.width == 1:
            return cls([])
        views = innovation.measure(capture.batch, step, period)
        watched = credit.noise_to_watch(views, best_guess, spacing.middle_half(counts, step))
        colour = innovation.colour_of(capture.batch, step)
        return cls(views, credit.noise_held(views, best_guess), round(watched, 4), step, colour)

    @property
    def bits(self) -> float:
        """The most that a sample holds by its noise."""
        return math.inf if self.held is None else credit.of_noise(self.views)

    def why_not_exact(self, bits: str | None) -> str | None:
        """Why an owner's choice of bits cannot be exact."""
        top = parse_bits(bits or "0").bit_length()
        if credit.carries(self.views, top - spacing.padding(self.step), _RESERVE):
            return None
        return (
            f"A predictor leaves noise of {self.held:.3g} steps, which does not reach bit "
            f"{top - 1}: it may look random and not be. Without --bits, calibration chooses them."
        )

    def low_bits(self) -> list[str]:
        """The choices to try: as many as the noise carries, and then fewer."""
        if not self.held or credit.is_spiky(self.views, self.held):
            return []
        most, low = credit.low_bits(self.held), spacing.padding(self.step)
        counts = [count for count in (most, most - 1, most - 3) if count > 0]
        return [f"{low}-{low + count - 1}" if count > 1 else f"{low}" for count in counts]
