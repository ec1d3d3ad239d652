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
from bldaemon.entropy.ledger import Unjudged, by_the_standard, least
from bldaemon.health.alarm import CHECK_DEVICE, UNMUTE, Finding
from bldaemon.health.baseline import Baseline, Notices, level_and_spread, log_ratio
from bldaemon.health.limits import Terms
from bldaemon.health.outcomes import Mark
from bldaemon.samples.batches import Batch, SampleQueue

Reading = float | Finding | Unjudged

_GUESSED = 8192  # samples in one trial: enough to show a rise of 0.03 in the share guessed
_LUCK = 3  # standard deviations of a guesser's score that do not yet lower the credit
# A window that does not fit its model is also guessed in overlapping pieces, so that no burst hides
# in it. A burst that makes the tests of dependence fail fills about this share of a window.
_PIECES, _SHORTEST_PIECE = 32, 256
_ASSESSED_BITS = 2**16  # of such a window, which take about as long as its guessers
# Of the colour. Below it, gaps would hide a fade to the floor. Chance gives 0.85 in a small window.
_SEEN_THROUGH = 0.7
_VARYING = 0.1  # a bit varies if its rarer value has this share
_GAPS = Unjudged("Samples are lost so often that too few come in a row. Check the link and level.")
_NEXT_TO_NONE = Unjudged(f"They show next to no entropy. {CHECK_DEVICE}")
_FADED = f"{CHECK_DEVICE} If it is in order, calibrate it again."


class NoiseGauge:
    """The innovation of wide samples, which no level and no hum can hide."""

    def __init__(self, terms: Terms, baseline: Baseline, first: Batch) -> None:
        model, values = terms.model, first.samples.values()
        self._period, self._credit = model.period, baseline.credit
        self._step = baseline.noise_step or spacing.noise_step(baseline.histogram, values)
        self._recent, self._sound = SampleQueue(model.width), terms.sound
        # The highest bit that is extracted from, counted above any padding.
        self._top_bit = model.mask.bit_length() - spacing.padding(self._step)
        self._selects = terms.modelled and not model.whole
        self.usual = baseline.noise or 0.0
        self._colour = baseline.noise_colour or innovation.colour_of(first, self._step, self.usual)
        self._dead: Finding | None = None
        if baseline.noise is None:
            # Nothing was measured but the histogram, so a noise that has died shows only there.
            views = innovation.measure(first, self._step, model.period)
            right, tries = best_score(first.spaced()[:_GUESSED], model.width) or (0, 1)
            now, guessed = np.bincount(values), right / tries
            self.usual = credit.noise_to_watch(views, guessed, spacing.middle_half(now, self._step))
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
        views = innovation.measure(window, self._step, self._period, longer, self._colour)
        noise = innovation.quietest_noise(views)
        if self._dead or not views:
            return self._dead or _GAPS
        if self._colour < _SEEN_THROUGH and any(part.shredded for part in window.split(_GUESSED)):
            return Unjudged("Between so many gaps, hum hides its noise. Check the link.")
        if noise < max(credit.NOISE_FLOOR * self.usual, credit.DITHER * self._sound):
            return _faded(f"noise of {self.usual:.3g} steps", f"{noise:.3g}", self._sound)
        if (most := credit.of_noise(views, credit.LEEWAY)) < credit.FLOOR * self._credit:
            return _faded(f"{self._credit:.3g} bits a sample", f"noise that holds {most:.3g}")
        if self._selects and not credit.carries(views, self._top_bit):
            cause = "The noise does not reach the highest bit that is extracted from"
            expected = f"noise of {2**self._top_bit / 2:.3g} steps"
            advice = "Run `bldaemon calibrate` without --bits, and it will choose them."
            return Finding("noise", cause, expected, f"{noise:.3g}", advice)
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


def _faded(expected: str, seen: str, sound: bool = False) -> Finding:
    advice = UNMUTE if sound else _FADED
    return Finding("noise", "The source's noise has faded", expected, seen, advice)


def _rarer_shares(histogram: NDArray[np.int64], width: int) -> NDArray[np.float64]:
    bits = np.arange(len(histogram)) >> np.arange(width)[:, None] & 1
    ones = bits @ histogram / histogram.sum()
    return np.asarray(np.minimum(ones, 1 - ones))


class Gauges:
    """Those that suit a source. What they show goes on each window's mark, and into `notices`."""

    def __init__(self, terms: Terms, baseline: Baseline, first: Batch) -> None:
        model, self._terms, self._baseline = terms.model, terms, baseline
        self.notices = Notices(baseline, model.width)
        self.noise = NoiseGauge(terms, baseline, first) if model.width > 1 else None
        self._chain = terms.modelled and model.width == 1
        # Whole samples that fit their model hold what they did, so the slow gauges can rest. They
        # wake at a move, a doubt or many gaps, and stay awake for as long as they show less.
        self.resting = self._can_rest = terms.modelled and model.whole

    def read(self, window: Batch, mark: Mark) -> None:
        readings, credited = list[Reading](), self._baseline.credit
        awake = not self.resting or mark.moved or mark.doubt or window.shredded
        if not self._chain:
            self.notices.read_level(window)
        elif awake:
            readings += self._read_chain(window, mark)
        if mark.doubt or window.shredded or (awake and not self._chain):
            readings += self._read_guessers(window, bool(mark.doubt) and self._terms.fallback)
        whole = all(isinstance(each, float) and each >= credited for each in readings)
        self.resting = self._can_rest and whole
        readings += [self.noise.read(window)] if self.noise else []
        mark.faults = [*mark.faults, *(each for each in readings if isinstance(each, Finding))]
        mark.shown = least(each for each in readings if not isinstance(each, Finding))
        (reason,) = next((each for each in readings if isinstance(each, Unjudged)), _NEXT_TO_NONE)
        self.notices.post(
            "unjudged", None if mark.shown else f"Some windows earn nothing. {reason}"
        )
        self.notices.read_credit(mark.shown)

    def _read_chain(self, window: Batch, mark: Mark) -> Iterator[Reading]:
        """The min-entropy of bits under their model, against what the baseline's was."""
        counts, credited = self._terms.model.layout.tally(window), self._baseline.credit
        self.notices.read_counts(counts)
        now, usual = credit.of_contexts(counts), credit.of_contexts(self._baseline.counts)
        if now < credit.FLOOR * usual:
            cause = "The source has changed, and lost half of its min-entropy"
            yield Finding("min-entropy", cause, f"{usual:.3f} bit", f"{now:.3f}", _FADED)
        yield credited * now / (usual or math.inf)
        # A correlation of r may be a share r of copied bits, though it changes no best guess.
        for found in mark.misfits:
            kept = 1 - abs(found.correlation or 0)
            yield credited * kept if kept >= credit.FLOOR else found

    def _read_guessers(self, window: Batch, closely: bool) -> Iterator[Reading]:
        """No guesser is right more often than the likeliest value comes, whatever the source."""
        spaced, values = window.spaced(), window.samples.values()
        changes = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
        yield credit.of_longest_run(int(np.diff(changes).max()))
        for part in np.array_split(spaced, 1 if closely else max(1, window.count // _GUESSED)):
            yield self._guessed(part, window.width, _GAPS)
        if not closely:
            return
        # The profile's credit was for another kind of source, so the standard has its say again.
        yield by_the_standard(values[-_ASSESSED_BITS // window.width :], window.width)
        size = max(_SHORTEST_PIECE, window.count // _PIECES)
        for end in range(len(spaced), size - 1, -size // 2):
            # Chance may leave one piece with no run that is long enough. The whole has been judged.
            yield self._guessed(spaced[end - size : end], window.width, math.inf)

    def _guessed(self, values: Spaced, width: int, otherwise: Reading) -> Reading:
        if not (score := best_score(values, width)):
            return otherwise
        (right, tries), most = score, credit.likeliest(credit.FLOOR * self._baseline.credit)
        allowed = tries * np.array([most, 1 - most])
        evidence = log_ratio(np.array([right, tries - right]), allowed).sum()
        trials = GUESSERS * max(1, self._terms.limits.window // _GUESSED)
        if right > allowed[0] and evidence > self._terms.limits.evidence + math.log(trials):
            cause = "The samples have become easier to guess than their credit allows"
            expected = f"at most {credit.likeliest(self._baseline.credit):.1%} to be guessed"
            advice = (
                f"{CHECK_DEVICE} Look for oscillation or hum. If it is in order, calibrate again."
            )
            return Finding("guessing", cause, expected, f"{right / tries:.1%}", advice)
        # The tries that gaps took earn no more benefit of the doubt.
        share = (right + 1) / (tries + 2)
        luck = _LUCK * math.sqrt(share * (1 - share) / (len(values) / 2))
        return credit.of_guesses(right / tries - luck)
