"""Every cutoff, derived from one false-alarm budget, and how much error the cutoffs let pass."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import asdict
from numpy.typing import NDArray

from bldaemon._native._core import lib
from bldaemon.common.choices import MAX_WINDOW, MIN_WINDOW, HealthChoices
from bldaemon.entropy import credit
from bldaemon.errors import InputError
from bldaemon.samples.model import Model

SAMPLES_A_YEAR = 10e6 * 365.25 * 24 * 3600  # at the 10 million a second that the budget assumes
# The most tests that one source runs: 3 on raw samples, 4 on each of two monitors, 2 in the
# survey, and one each on echoes, residuals, watched counts, a longer context and the output.
TESTS = 18
# No source delivers more samples than this in a run: 10 million a second for most of a year.
LOG2_LIFETIME = 48
# The factor by which the odds of a 1 may change and still count as at rest: from 0.5 to 0.44 or
# 0.56. The margin absorbs so much. Beyond it the source has moved, and a new block begins.
AT_REST = 1.25
# The correlation that calibration lets a chain leave at any lag, and so the running tests too.
CHAIN_CORRELATION = 0.005
_LONGEST_SPAN = lib.BL_SCALE_STEP ** (lib.BL_SCALES - 1)  # windows that a test judges together

_Probability = TypeVar("_Probability", float, NDArray[np.float64])


@dataclass(frozen=True)
class Limits:
    # A correlation of 0.1 stands 25 standard deviations out in this window; an alarm takes 8.
    window: int = 2**16
    false_alarm_years: float = 1.0
    # 2^24 samples can show no less: 8 standard deviations of 2^-12.
    correlation_tolerance: float = 0.002
    # The factor by which the odds of a 1 may leave the baseline, where an owner has set one.
    drift_tolerance: float | None = None
    # Bits a sample that one more sample of context may explain. A profile's chain sets it.
    residual_tolerance: float = 0.0

    @classmethod
    def of(cls, chosen: HealthChoices, residual_tolerance: float = 0.0) -> "Limits":
        given = {key: value for key, value in asdict(chosen).items() if value is not None}
        if residual_tolerance:
            given.setdefault("correlation_tolerance", CHAIN_CORRELATION)
        limits = cls(**given, residual_tolerance=residual_tolerance)
        if limits.window.bit_count() != 1:
            raise InputError(
                f"the health window must be a power of two, and {limits.window} is not. "
                f"Try {1 << limits.window.bit_length() - 1}."
            )
        return limits

    @classmethod
    def window_for(cls, credited: float, least: int) -> int:
        """The first window from `least` in which a repeat would show, even at the floor."""
        window, likeliest = least, credit.likeliest(credit.FLOOR * credited)
        while window < MAX_WINDOW and cls(window).repeat_length(likeliest) > window // 2:
            window *= 2
        return window

    @property
    def evidence(self) -> float:
        """-ln of the false-alarm probability that one test may spend on one window."""
        return math.log(TESTS * self.false_alarm_years * SAMPLES_A_YEAR / self.window)

    def repetition_cutoff(self, likeliest: float) -> int:
        """SP 800-90B 4.4.1, for a source whose likeliest value has this probability."""
        return 1 + math.ceil((self.evidence + math.log(self.window)) / -math.log(likeliest))

    def proportion_cutoff(self, probability: float, block: int, first_counts: bool) -> int:
        """SP 800-90B 4.4.2. Bits have two cutoffs, which share the budget.

        Where the block's first sample is the reference it always counts, and only the others are
        random. The standard's formula misses that, and can overspend fivefold.
        """
        needed = self.evidence + math.log(2 * self.window / block)
        return first_counts + binomial_cutoff(block - first_counts, probability, needed)

    def repeat_length(self, likeliest: float) -> int:
        """So many samples match by chance, at any two places, too rarely to matter."""
        pairs = math.log(self.window) + LOG2_LIFETIME * math.log(2)
        return math.ceil((self.evidence + pairs) / -math.log(likeliest))

    @property
    def blind_spot(self) -> str | None:
        """What a window below the default gives up."""
        if self.window >= Limits.window:
            return None
        unseen = math.sqrt(2 * self.evidence / self.window)
        return (
            f"windows of {self.window:,} samples show only gross faults at once. A correlation "
            f"under {unseen:.2f} takes 16 of them or more to show, and bytes leave meanwhile."
        )

    @property
    def unexplained(self) -> float:
        """The correlation that would explain the residual tolerance."""
        return math.sqrt(2 * math.log(2) * self.residual_tolerance)

    def model_error(self, bits: float, variance: float, ranked_over: int) -> float:
        """The worst error in a model that calibration and these limits let pass, in bits a sample.

        It is the relative entropy of the true source against the nearest one on which the method is
        exact. The margin is sized to absorb it, and docs/theory.md has the argument.

        `bits` of a sample vary, and `variance` is the sum of their P(0) P(1), each in its context.
        `ranked_over` is the samples over which a method ranks bits together, or 0 for a walk.
        """
        needed = self.evidence + math.log(4 * lib.BL_LAGS * lib.BL_SCALES)  # as health/monitor.c

        def passing_correlation(windows: int) -> float:
            return self.correlation_tolerance + math.sqrt(2 * needed / windows / self.window)

        # The tests pool the bits, so an error in one alone passes until it costs what all would.
        # A correlation r costs r^2 / 2 nats a bit, and can change its sign from window to window.
        nats = (math.sqrt(bits) * passing_correlation(1) + self.unexplained) ** 2 / 2
        if ranked_over:
            # A wandering P(1) costs var(P) / (2 P Q). Inside a window the tests see that very ratio
            # as a correlation. Between windows only AT_REST holds it, on a scale of log odds.
            wander = bits * passing_correlation(_LONGEST_SPAN)
            if ranked_over > self.window:
                wander = max(wander, math.log(AT_REST) ** 2 * variance)
            nats += wander / 2
        return nats / math.log(2)


class Terms(NamedTuple):
    """What a source is held to."""

    model: Model
    modelled: bool  # to its model, and not only to its credit
    fallback: bool  # a window that does not fit the model may go to the conditioner
    limits: Limits
    sound: bool = False  # It is credited by the policy for sound.


def power_of_two_within(*limits: float) -> int:
    """But no less than the smallest window."""
    return 1 << max(MIN_WINDOW, int(min(limits))).bit_length() - 1


def with_odds_times(probability: _Probability, factor: float) -> _Probability:
    grown = probability * factor
    return grown / (grown + 1 - probability)


def binomial_cutoff(trials: int, probability: float, evidence: float) -> int:
    """The least c with P(Binomial >= c) <= exp(-evidence). Above `trials` if there is none."""
    if probability >= 1:
        return trials + 1
    # Summed from the top and relative to the budget, since 1 - budget is 1 in floating point.
    log_term, tail = trials * math.log(probability) + evidence, 0.0
    for count in range(trials, 0, -1):
        tail += math.exp(min(log_term, 1))
        if tail > 1:
            return count + 1
        log_term += math.log((1 - probability) / probability * count / (trials - count + 1))
    return 1
