"""From a capture to a verdict. Nothing here is random, so one capture always gets one verdict."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from bldaemon import theory
from bldaemon.calibration import accidents, chain, checks, figures, tables, trial, yields
from bldaemon.calibration.capture import RECOMMENDED, Capture
from bldaemon.calibration.result import Calibration, Chain, Yield
from bldaemon.health.alarm import CHECK_DEVICE, Alarm
from bldaemon.model import Layout, Model
from bldaemon.profile import VERSION, Profile
from bldaemon.settings import HealthSettings, Settings
from bldaemon.sp800_90b import assess

# Below either of these, a correlation of 0.02 could pass unseen, and no exact verdict is given.
FEWEST_FOR_EXACT, FEWEST_UNCOMMON = 100_000, 5_000

Progress = Callable[[str, float], None]


def judge(capture: Capture, settings: Settings, progress: Progress | None = None) -> Calibration:
    """`progress` is told the stage, and the share of it that is done."""
    tell = progress or (lambda stage, share: None)
    selection = Model.of(capture.width, settings.bits)
    assessment = assess(capture.values, capture.width, lambda share: tell("SP 800-90B", share))
    result = _described(capture, assessment.min_entropy, assessment.estimates)
    tell("Fitting a model", 0)
    cause = accidents.before_assessment(capture) or accidents.after_assessment(capture, assessment)
    if cause:
        return _rejected(result, cause)

    sequence = chain.Sequence(selection.select(capture.batch))
    if np.count_nonzero(sequence.usable) < len(capture) // 2:
        return _rejected(result, "Samples were lost too often to judge. Check the link and speed.")
    block = settings.block or trial.block_for(capture)
    layout = chain.fit(sequence, capture.period, block)
    tell("Checking the model", 0)
    review = checks.review(sequence, layout)
    result = replace(result, chain=_chain_figures(layout, review, len(capture)))

    credited = result.min_entropy
    if selection.whole:
        credited = min(credited, checks.guessing_entropy(sequence, layout, review.departures))
    if credited < accidents.LEAST_MIN_ENTROPY:
        return _rejected(result, f"The samples follow a fixed pattern. {CHECK_DEVICE}")

    tell("Trying the profile", 0)
    maker = _ProfileMaker(capture, settings, result, credited, block)
    doubt = _doubt(sequence, layout, review)
    if doubt is None:
        outcome = maker.exact(layout, review.tolerance)
        if isinstance(outcome, Calibration):
            return outcome
        doubt = outcome
    return maker.conditioned(doubt)


def _described(capture: Capture, min_entropy: float, estimates: Any) -> Calibration:
    counts = np.bincount(capture.values)
    pmf = counts / len(capture)
    return Calibration(
        verdict="reject",
        reason="",
        samples=len(capture),
        min_entropy=min_entropy,
        warnings=list(_capture_warnings(capture)),
        source=capture.label,
        format=capture.format,
        width=capture.width,
        samples_per_second=capture.rate,
        skipped_lines=capture.skipped_lines,
        damaged_lines=capture.damaged_lines,
        gaps=len(capture.gaps),
        histogram={int(value): int(counts[value]) for value in np.flatnonzero(counts)},
        shannon_entropy=theory.shannon_entropy(pmf),
        renyi_entropy=theory.renyi_entropy(pmf, 2),
        histogram_min_entropy=theory.min_entropy(pmf),
        autocorrelation=figures.autocorrelation(capture.values),
        walks=figures.walks(capture.values),
        estimates=estimates,
    )


def _capture_warnings(capture: Capture) -> Iterator[str]:
    yield from capture.caveats
    if len(capture) < RECOMMENDED:
        yield (
            f"The capture is short: {len(capture):,} samples are too few for SP 800-90B, which "
            f"asks for {RECOMMENDED:,}. Every figure is rough."
        )
    if capture.cut_short:
        yield f"Only the first {len(capture):,} samples were judged. --samples takes more."
    if capture.skipped_lines:
        yield f"Skipped {capture.skipped_lines:,} lines that hold no samples."
    if capture.damaged_lines:
        yield f"Skipped {capture.damaged_lines:,} damaged lines."
    elif capture.gaps:
        yield f"Samples were lost in {len(capture.gaps):,} places."
    top = int(capture.values.max())
    has_room = capture.width < (8 if capture.format == "bytes" else 16) and not capture.width_given
    thinning = 16 * np.count_nonzero(capture.values >= top - top // 16) < len(capture) // 16
    if has_room and thinning and top + top // 8 >= 1 << capture.width:
        yield (
            f"The largest samples come near the top of {capture.width} bits, and a larger one "
            "would raise an alarm. If the device can send one, give --width."
        )


def _rejected(result: Calibration, cause: str) -> Calibration:
    return replace(result, verdict="reject", reason=cause, warnings=[cause, *result.warnings])


def _chain_figures(layout: Layout, review: checks.Review, count: int) -> Chain:
    return Chain(
        period=layout.period,
        order=layout.order,
        entropy=review.entropy,
        entropy_by_order=review.entropy_by_order,
        residual=review.residual,
        looked_to_order=review.looked_to,
        residual_tolerance=review.tolerance,
        # The lag test's threshold, and two standard deviations more so that it is seldom missed.
        resolution=(math.sqrt(2 * (checks.NEEDED + math.log(4))) + 2) / math.sqrt(count),
        departures=[each.words for each in review.departures],
    )


def _doubt(sequence: chain.Sequence, layout: Layout, review: checks.Review) -> str | None:
    """Why the chain cannot carry a claim of exactness."""
    if review.departures:
        return (
            f"The samples are not independent, and no chain that was tried explains them. The "
            f"best ({_named(layout)}) leaves {review.departures[0].words}."
        )
    counts = sequence.values.count(sequence.usable)
    if sequence.count < FEWEST_FOR_EXACT or counts.sum() - counts.max() < FEWEST_UNCOMMON:
        return (
            f"The data cannot tell whether a model holds. That takes {FEWEST_FOR_EXACT:,} samples, "
            f"of which {FEWEST_UNCOMMON:,} differ from the commonest value. Capture more."
        )
    return None


def _named(layout: Layout) -> str:
    return f"period {layout.period}, order {layout.order}"


class _ProfileMaker:
    def __init__(
        self, capture: Capture, settings: Settings, result: Calibration, credited: float, block: int
    ) -> None:
        self._capture, self._settings, self._result = capture, settings, result
        self._credited, self._block = credited, block
        self._hashing = yields.conditioned_yield(credited, capture.width, capture.rate)

    def exact(self, layout: Layout, tolerance: float) -> Calibration | str:
        """The result, or why the claim fails after all."""
        capture, settings, batch = self._capture, self._settings, self._capture.batch
        model = Model.of(capture.width, settings.bits, layout.period, layout.order)
        for method in ("recycle", "automaton"):
            output = yields.extracted(batch, model, method, None, self._block)
            if flaws := checks.output_departures(output):
                return f"The best chain ({_named(layout)}) leaves {flaws[0].words}."
        rows = yields.exact_yields(batch, model, self._block, settings.modulus, capture.rate)
        chosen = max(rows, key=lambda row: row.bits_per_sample)
        rows.append(self._hashing)
        chosen = next((row for row in rows if row.method == settings.method), chosen)
        independent = (layout.period, layout.order) == (1, 0)
        # Twice the tolerance, so that a source just inside it does not live on the edge.
        draft = self._draft("iid" if independent else "markov", model, chosen, rows, 2 * tolerance)
        proved = trial.prove(capture, draft)
        if proved is None:
            return "The data cannot tell whether a model holds: it never fills two health windows."
        if isinstance(proved, Alarm):
            return f"The best chain ({_named(layout)}) fails the {proved.test} health test."
        reason = (
            "No test found dependence, rhythm or drift, so the samples are taken as independent."
            if independent
            else f"The samples are not independent, but a chain ({_named(layout)}) explains them."
        )
        return self._accepted(proved, reason, rows)

    def conditioned(self, reason: str) -> Calibration:
        rows = [self._hashing]
        draft = self._draft("unmodelled", Model.of(self._capture.width), self._hashing, rows, 0)
        proved = trial.prove(self._capture, draft)
        if proved is None:
            return _rejected(
                self._result,
                f"Too few samples for so little entropy: the health tests need "
                f"{2 * (draft.health.window or 0):,} in a row. Capture more. {CHECK_DEVICE}",
            )
        if isinstance(proved, Alarm):
            cause = f"The capture fails health tests that were set from itself. {proved.summary}"
            return _rejected(self._result, f"{cause} {CHECK_DEVICE}")
        return self._accepted(proved, reason, rows)

    def _draft(
        self, verdict: Any, model: Model, chosen: Yield, rows: list[Yield], tolerance: float
    ) -> Profile:
        capture, settings = self._capture, self._settings
        window = settings.health.window or trial.window_for(capture, self._credited)
        return Profile(
            version=VERSION,
            source=capture.label,
            samples=len(capture),
            verdict=verdict,
            min_entropy=math.floor(self._credited * 1e6) / 1e6,
            format=capture.format,
            column=settings.column,
            width=capture.width,
            bits=None if model.whole else settings.bits,
            period=model.period,
            order=model.order,
            method=chosen.method,
            modulus=next((row.modulus for row in rows if row.modulus), None),
            block=self._block,
            health=HealthSettings(window=window),
            residual_tolerance=round(tolerance, 7),
            yields={row.method: round(row.bits_per_sample, 5) for row in rows},
            histogram=self._result.histogram,
            baseline=trial.baseline_of(capture, model),
        )

    def _accepted(self, profile: Profile, reason: str, rows: list[Yield]) -> Calibration:
        result = self._result
        return replace(
            result,
            verdict=profile.verdict,
            reason=reason,
            warnings=[*result.warnings, *self._warnings(profile)],
            method=profile.method,
            yields=rows,
            profile=profile,
        )

    def _warnings(self, profile: Profile) -> Iterator[str]:
        result, asked = self._result, self._settings.method
        if asked not in (None, profile.method):
            yield f"Method {asked} would not be exact on this source, so the profile has sha256."
        if self._credited < 0.99 * result.min_entropy:
            yield (
                "The pattern that was found lets a guesser beat the SP 800-90B estimators, so "
                f"only {self._credited:.4f} bit a sample is credited."
            )
        if drift := profile.health.drift_tolerance:
            yield f"The source wanders, so the profile lets its odds drift by a factor {drift:g}."
        if correlation := profile.health.correlation_tolerance:
            yield f"The profile lets correlations of {correlation:g} inside a context pass."
        if _looks_whitened(result):
            yield (
                "The stream looks whitened already. If it is, neither this verdict nor the health "
                "tests can see the noise behind the whitener fail. Use a raw mode if there is one."
            )


def _looks_whitened(result: Calibration) -> bool:
    assert result.chain
    if (result.chain.period, result.chain.order) != (1, 0) or result.chain.departures:
        return False
    values = 1 << result.width
    expected = result.samples / values
    uneven = sum(count**2 for count in result.histogram.values()) / expected - result.samples
    return bool(tables.chi_square_evidence(max(uneven, values - 1), values - 1) < math.log(100))
