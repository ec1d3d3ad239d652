"""Makes the profile for a capture, and proves it: the capture must pass its own health tests."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from bldaemon.calibration.capture import Capture
from bldaemon.calibration.judging import checks, yields
from bldaemon.calibration.judging.evidence import Noise
from bldaemon.calibration.judging.series import Departure
from bldaemon.calibration.result import Calibration, Chain, Yield, rejected
from bldaemon.common import claims
from bldaemon.common.choices import MAX_BLOCK, Choices, Method
from bldaemon.documents.profile import VERSION, Profile
from bldaemon.entropy import credit, pseudo_random
from bldaemon.extraction.exact import block_size
from bldaemon.health.alarm import CHECK_DEVICE, Alarm
from bldaemon.health.baseline import History
from bldaemon.health.limits import Limits, power_of_two_within
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.probe import BLOCK_SECONDS, WINDOW_SECONDS
from bldaemon.pipeline.stages import Pipeline
from bldaemon.samples.grid import WHOLE_NUMBERS
from bldaemon.samples.model import Layout, Model

_BASELINE_CONTEXTS = 4096  # the most visited; the others have too few samples to hold a band

# A capture may fail the health tests of its own draft profile. A chain's tolerance for correlation
# is then widened, once. An unmodelled source's credit is multiplied by _LOWER, up to six times,
# until its worst stretch passes.
_LOWER, _MOST_LOWERINGS = 0.7, 6
_CREDIT_TESTS = ("guessing", "repetition", "proportion", "repeat", "noise")
_CORRELATION_TESTS = ("autocorrelation", "walk-dependence")
_WIDEST_CORRELATION = 0.01


class _FailedReplay(NamedTuple):
    capture: Capture
    alarm: Alarm


def layout_words(layout: Layout) -> str:
    return f"period {layout.period}, order {layout.order}"


def rounded_down(bits: float) -> float:
    """A credit, to the six places that a profile holds."""
    return math.floor(bits * 1e6) / 1e6


def sparse_histogram(counts: NDArray[np.int64]) -> dict[int, int]:
    return {int(value): int(counts[value]) for value in np.flatnonzero(counts)}


@dataclass(frozen=True)
class ProfileBuilder:
    capture: Capture
    choices: Choices
    result: Calibration
    credited: float
    noise: Noise
    block: int
    departures: list[Departure]  # from the first model that was fitted
    sound_ceiling: bool  # whether the ceiling is the default for sound, and not an owner's
    others: tuple[Capture, ...] = ()  # of the same device, which must pass too

    def exact(self, bits: str | None, fitted: Chain) -> Calibration | str:
        """The result with an exact method, or the reason why none can be claimed."""
        capture, choices = self.capture, self.choices
        model = Model.of(capture.width, bits, fitted.period, fitted.order)
        independent, chain = (model.period, model.order) == (1, 0), layout_words(model.layout)
        # Twice the tolerance, so that a source just inside it does not live on the edge.
        tolerance = round(2 * fitted.residual_tolerance, 7)
        draft = self._draft("iid" if independent else "markov", model, "recycle")
        draft = replace(draft, bits=None if model.whole else bits, residual_tolerance=tolerance)
        proved = prove([capture, *self.others], draft, choices.health.window)
        if proved is None:
            return "The data cannot tell whether a model holds: it never fills two health windows."
        if isinstance(proved, _FailedReplay):
            return f"The best chain ({chain}) fails the {proved.alarm.test} health test."
        least: dict[Method, Yield] = {}
        most, modulus = 0.0, choices.modulus
        for each in (capture, *self.others):
            for row, output in yields.exact_yields(each, proved, modulus):
                if flaws := checks.output_departures(output):
                    return f"The best chain ({chain}) leaves {flaws[0].words}."
                most, modulus = max(most, row.bits_per_sample), row.modulus or modulus
                if row.bits_per_sample < least.setdefault(row.method, row).bits_per_sample:
                    least[row.method] = row
        if not (rows := [row for row in least.values() if row.bits_per_sample]):
            return "No exact method yields more than its margin takes."
        reason = (
            "No test found dependence, rhythm or drift, so the samples are taken as independent."
            if independent
            else f"The samples are not independent, but a chain ({chain}) explains them."
        )
        if bits != choices.bits and self.others:
            reason = f"Calibration chose --bits {bits}, which suit every capture. {reason}"
        elif bits != choices.bits:
            reason = (
                f"Whole samples fit no model, but their noise of {self.result.noise:,.1f} steps "
                f"reaches the low bits, so calibration chose --bits {bits}. {reason}"
            )
        return replace(self._accepted(proved, reason, rows, most), chain=fitted)

    def conditioned(self, reason: str) -> Calibration:
        draft = self._draft("unmodelled", Model.of(self.capture.width), "sha256")
        proved = prove([self.capture, *self.others], draft, self.choices.health.window)
        if proved is None:
            return rejected(
                self.result,
                "Too few samples for so little entropy: they never fill two health windows. "
                f"Capture more. {CHECK_DEVICE}",
            )
        if isinstance(proved, Profile):
            return self._accepted(proved, reason, [], 0)
        cause, advice = "The capture fails health tests that were set from itself.", CHECK_DEVICE
        if self.others:
            cause = f"{proved.capture.label} passes alone, and fails under one profile for all."
            advice = "Give captures that were made with the same settings, or calibrate each alone."
        return rejected(self.result, f"{cause} {proved.alarm.summary} {advice}")

    def _draft(self, verdict: Any, model: Model, method: Method) -> Profile:
        capture, choices = self.capture, self.choices
        request, grid = capture.request, capture.request.grid or WHOLE_NUMBERS
        return Profile(
            version=VERSION,
            source=capture.label,
            samples=len(capture),
            verdict=verdict,
            min_entropy=self.credited,
            format=capture.format,
            column=request.column,
            channels=request.channels if request.channels > 1 or request.one_channel else None,
            differences=request.differences or None,
            realign=capture.tally.plain_words,
            lines=request.form,
            rate=capture.rate and float(f"{capture.rate:.4g}"),
            offset=grid.offset,
            step=grid.step,
            rounded=grid.rounded,
            width=capture.width,
            period=model.period,
            order=model.order,
            method=method,
            block=block_size(model, method, self.block),
            margin=choices.margin,
            skip=capture.skipped or None,
            noise=self.result.noise,
            noise_step=self.noise.step if capture.width > 1 else None,
            noise_colour=self.noise.colour,
            histogram=self.result.histogram,
            baseline=baseline_of(capture, model),
        )

    def _accepted(
        self, profile: Profile, reason: str, exact: list[Yield], most: float
    ) -> Calibration:
        """`most` is the highest exact yield of any capture, which the ceiling must allow."""
        result, capture, ceiling = self.result, self.capture, self.choices.max_entropy
        capped = self.sound_ceiling or not credit.allows_exact(ceiling, most)
        hashing = yields.conditioned_yield(profile.min_entropy, capture.width, capture.rate)
        rows = [hashing] if capped else [*exact, hashing]
        best = max(rows[:-1], key=lambda row: row.bits_per_sample, default=hashing)
        found = self._lasting_warnings(profile)
        profile = replace(
            profile,
            method=next((row for row in rows if row.method == self.choices.method), best).method,
            modulus=next((row.modulus for row in rows if row.modulus), None),
            max_entropy=ceiling,
            sound=self.sound_ceiling,
            warnings=[*filter(None, [capture.grid_warning]), *found],
            yields={row.method: round(row.bits_per_sample, 5) for row in rows},
        )
        return replace(
            result,
            verdict=profile.verdict,
            reason=reason,
            credit=profile.min_entropy,
            limited_by=(
                "its worst stretch" if profile.min_entropy < self.credited else result.limited_by
            ),
            warnings=[*result.warnings, *self._warnings(profile, capped), *found],
            bits=profile.bits,
            method=profile.method,
            yields=rows,
            profile=profile,
        )

    def _warnings(self, profile: Profile, capped: bool) -> Iterator[str]:
        asked = self.choices.method
        if self.capture.sound:
            words = claims.SOUND if self.sound_ceiling else claims.SOUND_VOUCHED
            yield words.format(profile.max_entropy)
        if capped and not self.sound_ceiling:
            yield (
                f"The samples seem to hold more than the ceiling of {profile.max_entropy:.3g} bit, "
                "so the rest is pseudo-random and no method is exact."
            )
        if asked not in (None, profile.method):
            yield f"Method {asked} gives no exact bytes here, so the profile has {profile.method}."
        if correlation := profile.health.correlation_tolerance:
            yield f"The profile lets correlations of {correlation:g} inside a context pass."

    def _lasting_warnings(self, profile: Profile) -> list[str]:
        fitted = self.result.chain
        assert fitted
        if (fitted.period, fitted.order) == (1, 0) and not self.departures:
            return pseudo_random.whitened(profile.histogram, self.result.width)
        tones = any(each.kind == "hum" or each.size for each in self.departures)
        return [pseudo_random.TONES] if tones and profile.width == 1 else []


def block_for(capture: Capture) -> int:
    """At most a quarter of the capture: only over shorter spans was it seen to hold still."""
    return power_of_two_within(MAX_BLOCK, len(capture) / 4, BLOCK_SECONDS * (capture.rate or 1e9))


def window_for(capture: Capture, credited: float) -> int:
    """Small enough to try on the capture, and large enough that a repeat inside it would show."""
    paced = WINDOW_SECONDS * (capture.rate or 1e9)
    return Limits.window_for(credited, power_of_two_within(Limits.window, len(capture) / 8, paced))


def baseline_of(capture: Capture, model: Model) -> dict[int, tuple[int, int]]:
    counts = model.watched.tally(capture.batch)
    visits = counts.sum(axis=1, dtype=np.int64)
    busiest = np.argsort(-visits, kind="stable")[:_BASELINE_CONTEXTS]
    return {int(c): (int(counts[c, 0]), int(counts[c, 1])) for c in sorted(busiest) if visits[c]}


def prove(
    captures: list[Capture], profile: Profile, window: int | None
) -> Profile | _FailedReplay | None:
    """The profile under which each capture passes; else an alarm; None if one is too short."""
    for _ in range(_MOST_LOWERINGS + 1):
        fitting = min(window_for(capture, profile.min_entropy) for capture in captures)
        health = replace(profile.health, window=window or fitting)
        profile = replace(profile, health=health)
        for capture in captures:
            if (outcome := _replay(capture, profile)) is not True:
                break
        if not isinstance(outcome, Alarm):
            return profile if outcome else None
        lower = round(_LOWER * profile.min_entropy, 6)
        if outcome.test in _CORRELATION_TESTS and profile.verdict == "markov":
            if health.correlation_tolerance:
                break
            health = replace(health, correlation_tolerance=_WIDEST_CORRELATION)
            profile = replace(profile, health=health)
        elif outcome.test in _CREDIT_TESTS and profile.verdict == "unmodelled":
            if lower < credit.LEAST_CALIBRATED:
                break
            noise = profile.noise and round(_LOWER * profile.noise, 4)
            profile = replace(profile, min_entropy=lower, noise=noise)
        else:
            break
    return _FailedReplay(capture, outcome) if isinstance(outcome, Alarm) else None


def _replay(capture: Capture, profile: Profile) -> Alarm | bool:
    """The first alarm, or whether start-up was ever passed."""
    pipeline = Pipeline(Plan.of(Choices(margin=False), None, profile), History())
    for chunk in capture.replay():
        if alarm := pipeline.feed([chunk]).alarm:
            return alarm
    return pipeline.feed([], final=True).alarm or pipeline.quarantine.has_started
