"""Whether a window still holds the entropy that it is credited with. None assumes independence.

Each gauge reads one window, and answers with the bits a sample that it shows, with a fault, or that
it cannot judge.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bldaemon.entropy import credit, innovation, spacing
from bldaemon.entropy.guessers import GUESSERS, Spaced, best_score
from bldaemon.entropy.ledger import Unjudged
from bldaemon.health.alarm import CHECK_DEVICE, Finding
from bldaemon.health.baseline import Baseline, level_and_spread, log_ratio
from bldaemon.health.limits import Limits
from bldaemon.samples.batches import Batch, SampleQueue
from bldaemon.samples.model import Model

Reading = float | Finding | Unjudged

_GUESSED = 8192  # samples of each window: enough to show a rise of 0.03 in the share guessed
_LUCK = 3  # standard deviations of a guesser's score that do not yet lower the credit
# A window that does not fit its model is also guessed in overlapping pieces, so that no burst hides
# in it. A burst that makes the tests of dependence fail fills about this share of a window.
_PIECES, _SHORTEST_PIECE = 32, 256
# A signal that seems this many times the usual noise is too rich for the predictor that gaps leave.
# The gain itself may double.
_TOO_RICH = 3
_VARYING = 0.1  # a bit varies if its rarer value has this share
_GAPS = Unjudged("Samples are lost so often that too few come in a row.")
_FADED = f"{CHECK_DEVICE} If it is sound, calibrate it again."


class NoiseGauge:
    """The innovation of wide samples, which no level and no hum can hide."""

    def __init__(self, baseline: Baseline, model: Model, modelled: bool, first: Batch) -> None:
        self._model, self._credit = model, baseline.credit
        self._step = baseline.noise_step or spacing.noise_step(
            baseline.histogram, first.samples.values()
        )
        self._recent = SampleQueue(model.width)
        # The highest bit that is extracted from, counted above any padding.
        self._top_bit = model.mask.bit_length() - spacing.padding(self._step)
        self._selects = modelled and not model.whole
        self.usual = baseline.noise or 0.0
        self._colour = baseline.noise_colour or innovation.colour_of(first, self._step)
        self._dead: Finding | None = None
        if baseline.noise is None:
            # Nothing was measured but the histogram, so a noise that has died shows only there.
            views = innovation.measure(first, self._step, model.period)
            right, tries = best_score(first.spaced()[:_GUESSED], model.width) or (0, 1)
            now = np.bincount(first.samples.values())
            self.usual = credit.noise_to_watch(
                views, right / tries, spacing.middle_half(now, self._step)
            )
            shrunk = level_and_spread(now)[1] / level_and_spread(baseline.histogram)[1]
            # The spread of spiky noise comes and goes with its spikes, and must fall much further.
            floor = credit.NOISE_FLOOR ** (3 if credit.is_spiky(views, self.usual) else 1)
            if shrunk < floor:
                self._dead = _faded("the spread that was calibrated", f"{shrunk:.0%} of it")
        # The bits that the noise reaches; all of them, where the noise is all that there is.
        reach, spread = self.usual * self._step, level_and_spread(baseline.histogram)[1]
        reached = (2 ** np.arange(model.width) <= reach) | (reach >= spread)
        # Tags may rest. Only calibration names them: in a first window, a stuck bit is alike.
        reached[: spacing.padding(baseline.noise_step or 1.0)] = False
        self._varied = reached & (_rarer_shares(baseline.histogram, model.width) > _VARYING)

    def read(self, window: Batch) -> Reading:
        self._recent.append(window)
        self._recent.take(max(0, len(self._recent) - max(innovation.SHARPEST_FRAME, window.count)))
        longer = self._recent.peek(0, len(self._recent))
        views = innovation.measure(window, self._step, self._model.period, longer, self._colour)
        noise = innovation.quietest_noise(views)
        if self._dead or not views:
            return self._dead or _GAPS
        if window.shredded and noise > _TOO_RICH * max(self.usual, 0.3) and not views[0][0].flat:
            return Unjudged("Gaps hide the noise beneath a signal. A larger --window may help.")
        if noise < credit.NOISE_FLOOR * self.usual:
            return _faded(f"noise of {self.usual:.3g} steps", f"{noise:.3g}")
        if (most := credit.of_noise(views, credit.LEEWAY)) < credit.FLOOR * self._credit:
            return _faded(f"{self._credit:.3g} bits a sample", f"noise that holds {most:.3g}")
        if self._selects and not credit.carries(views, self._top_bit):
            return Finding(
                "noise",
                "The noise does not reach the highest bit that is extracted from",
                f"noise of {2**self._top_bit / 2:.3g} steps",
                f"{noise:.3g}",
                "Run `bldaemon calibrate` without --bits, and it will choose them.",
            )
        return self._stuck_bit(window) or credit.of_noise(views)

    def _stuck_bit(self, window: Batch) -> Finding | None:
        """Noise cannot make a bit vary and leave a lower one still, wherever the level lies."""
        values = window.samples.values()
        changing = int(np.bitwise_or.reduce(values ^ values[0]))
        for bit in np.flatnonzero(self._varied).tolist() if self.usual >= 2 else ():
            if not changing >> bit & 1:
                higher = _rarer_shares(np.bincount(values), window.width)[bit + 1 :]
                if (higher > _VARYING).any():
                    cause, seen = f"Bit {bit} of the samples is stuck", f"{window.count:,} equal"
                    return Finding("stuck-bit", cause, "it to vary", seen)
        return None


def _faded(expected: str, seen: str) -> Finding:
    return Finding("noise", "The source's noise has faded", expected, seen, _FADED)


def _rarer_shares(histogram: NDArray[np.int64], width: int) -> NDArray[np.float64]:
    ones = (
        (np.arange(len(histogram)) >> np.arange(width)[:, None] & 1) @ histogram / histogram.sum()
    )
    return np.asarray(np.minimum(ones, 1 - ones))


class Guessing:
    """No guesser is right more often than the likeliest value comes, whatever the source does."""

    def __init__(self, baseline: Baseline, limits: Limits) -> None:
        self._credit, self._limits = baseline.credit, limits

    def read(self, window: Batch, closely: bool) -> Iterator[Reading]:
        spaced, values = window.spaced(), window.samples.values()
        changes = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
        yield credit.of_longest_run(int(np.diff(changes).max()))
        yield self._guessed(spaced if closely else spaced[:_GUESSED], window.width) or _GAPS
        size = max(_SHORTEST_PIECE, window.count // _PIECES)
        for end in range(len(spaced), size - 1, -size // 2) if closely else ():
            # Chance may leave one piece with no run that is long enough. The whole has been judged.
            yield self._guessed(spaced[end - size : end], window.width) or math.inf

    def _guessed(self, values: Spaced, width: int) -> float | Finding | None:
        if not (score := best_score(values, width)):
            return None
        (right, tries), most = score, credit.likeliest(credit.FLOOR * self._credit)
        allowed = tries * np.array([most, 1 - most])
        evidence = log_ratio(np.array([right, tries - right]), allowed).sum()
        if right > allowed[0] and evidence > self._limits.evidence + math.log(GUESSERS):
            return Finding(
                "guessing",
                "The samples have become easier to guess than their credit allows",
                f"at most {credit.likeliest(self._credit):.1%} to be guessed",
                f"{right / tries:.1%}",
                f"{CHECK_DEVICE} Look for oscillation or hum. If it is sound, calibrate again.",
            )
        # The tries that gaps took earn no more benefit of the doubt.
        share = (right + 1) / (tries + 2)
        luck = _LUCK * math.sqrt(share * (1 - share) / (len(values) / 2))
        return credit.of_guesses(right / tries - luck)


class ChainEntropy:
    """The min-entropy of bits under their model, against what the baseline's was."""

    def __init__(self, baseline: Baseline, model: Model) -> None:
        self._credit, self._layout = baseline.credit, model.layout
        self._usual = credit.of_contexts(baseline.counts)

    def read(self, window: Batch) -> Reading:
        now = credit.of_contexts(self._layout.tally(window))
        if now < credit.FLOOR * self._usual:
            cause = "The source has changed, and lost half of its min-entropy"
            return Finding("min-entropy", cause, f"{self._usual:.3f} bit", f"{now:.3f}", _FADED)
        return self._credit * now / self._usual
