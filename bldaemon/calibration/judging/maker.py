"""Turns a model that has stood up to its checks, or the lack of one, into a proved profile."""

import math
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from bldaemon.calibration.capture import Capture
from bldaemon.calibration.judging import checks, trial, yields
from bldaemon.calibration.judging.series import Departure
from bldaemon.calibration.result import Calibration, Chain, Yield, rejected
from bldaemon.common.choices import Choices, Method
from bldaemon.documents.profile import VERSION, Profile
from bldaemon.entropy import credit, pseudo_random
from bldaemon.extraction.methods import block_size
from bldaemon.health.alarm import CHECK_DEVICE, Alarm
from bldaemon.samples.grid import WHOLE_NUMBERS
from bldaemon.samples.model import Layout, Model


def named(layout: Layout) -> str:
    return f"period {layout.period}, order {layout.order}"


class ProfileMaker:
    """`departures` are those from the first model that was fitted."""

    def __init__(
        self,
        capture: Capture,
        choices: Choices,
        result: Calibration,
        credited: float,
        noise_step: float,
        block: int,
        departures: list[Departure],
    ) -> None:
        self._capture, self._choices, self._result = capture, choices, result
        self._credited, self._block, self._departures = credited, block, departures
        self._noise_step = noise_step

    def exact(self, bits: str | None, fitted: Chain) -> Calibration | str:
        """The result, or why the claim fails after all."""
        capture, choices = self._capture, self._choices
        model = Model.of(capture.width, bits, fitted.period, fitted.order)
        independent, chain = (model.period, model.order) == (1, 0), named(model.layout)
        # Twice the tolerance, so that a source just inside it does not live on the edge.
        tolerance = round(2 * fitted.residual_tolerance, 7)
        draft = self._draft("iid" if independent else "markov", model, "recycle")
        draft = replace(draft, bits=None if model.whole else bits, residual_tolerance=tolerance)
        proved = trial.prove(capture, draft, choices.health.window)
        if proved is None:
            return "The data cannot tell whether a model holds: it never fills two health windows."
        if isinstance(proved, Alarm):
            return f"The best chain ({chain}) fails the {proved.test} health test."
        rows = []
        for row, output in yields.exact_yields(capture, proved, choices.modulus):
            if flaws := checks.output_departures(output):
                return f"The best chain ({chain}) leaves {flaws[0].words}."
            rows += [row] if row.bits_per_sample else []
        if not rows:
            return "No exact method yields more than its margin takes."
        reason = (
            "No test found dependence, rhythm or drift, so the samples are taken as independent."
            if independent
            else f"The samples are not independent, but a chain ({chain}) explains them."
        )
        if bits != choices.bits:
            reason = (
                f"Whole samples fit no model, but their noise of {self._result.noise:,.1f} steps "
                f"reaches the low bits, so calibration chose --bits {bits}. {reason}"
            )
        return replace(self._accepted(proved, reason, rows), chain=fitted)

    def conditioned(self, reason: str) -> Calibration:
        draft = self._draft("unmodelled", Model.of(self._capture.width), "sha256")
        proved = trial.prove(self._capture, draft, self._choices.health.window)
        if proved is None:
            return rejected(
                self._result,
                "Too few samples for so little entropy: they never fill two health windows. "
                f"Capture more. {CHECK_DEVICE}",
            )
        if isinstance(proved, Alarm):
            cause = f"The capture fails health tests that were set from itself. {proved.summary}"
            return rejected(self._result, f"{cause} {CHECK_DEVICE}")
        return self._accepted(proved, reason, [])

    def _draft(self, verdict: Any, model: Model, method: Method) -> Profile:
        capture, choices = self._capture, self._choices
        request, grid = capture.request, capture.request.grid or WHOLE_NUMBERS
        return Profile(
            version=VERSION,
            source=capture.label,
            samples=len(capture),
            verdict=verdict,
            min_entropy=self._credited,
            format=capture.format,
            column=request.column,
            channels=request.channels if request.channels > 1 else None,
            differences=request.differences or None,
            lines=request.form,
            rate=capture.rate and float(f"{capture.rate:.4g}"),
            offset=grid.offset,
            step=grid.step,
            rounded=grid.rounded,
            width=capture.width,
            period=model.period,
            order=model.order,
            method=method,
            block=block_size(model, method, self._block),
            margin=choices.margin,
            skip=capture.skipped or None,
            noise=self._result.noise,
            noise_step=self._noise_step if capture.width > 1 else None,
            histogram=self._result.histogram,
            baseline=trial.baseline_of(capture, model),
        )

    def _accepted(self, profile: Profile, reason: str, exact: list[Yield]) -> Calibration:
        result, capture, ceiling = self._result, self._capture, self._choices.max_entropy
        most = max((row.bits_per_sample for row in exact), default=0)
        capped = not credit.allows_exact(ceiling, most)
        hashing = yields.conditioned_yield(profile.min_entropy, capture.width, capture.rate)
        rows = [hashing] if capped else [*exact, hashing]
        best = max(rows[:-1], key=lambda row: row.bits_per_sample, default=hashing)
        found = self._lasting_warnings(profile)
        profile = replace(
            profile,
            method=next((row for row in rows if row.method == self._choices.method), best).method,
            modulus=next((row.modulus for row in rows if row.modulus), None),
            max_entropy=ceiling,
            warnings=[*filter(None, [capture.grid_warning]), *found],
            yields={row.method: round(row.bits_per_sample, 5) for row in rows},
        )
        return replace(
            result,
            verdict=profile.verdict,
            reason=reason,
            credit=profile.min_entropy,
            warnings=[*result.warnings, *self._warnings(profile, capped), *found],
            bits=profile.bits,
            method=profile.method,
            yields=rows,
            profile=profile,
        )

    def _warnings(self, profile: Profile, capped: bool) -> Iterator[str]:
        asked = self._choices.method
        if capped:
            yield (
                f"The samples seem to hold more than the ceiling of {profile.max_entropy:.3g} bit, "
                "so the rest is pseudo-random and no method is exact."
            )
        if asked not in (None, profile.method):
            yield f"Method {asked} gives no exact bytes here, so the profile has {profile.method}."
        if profile.min_entropy < 0.99 * min(
            self._result.min_entropy, profile.max_entropy or math.inf
        ):
            yield "A predictor or a quiet stretch beats SP 800-90B, and lowers the credit."
        if correlation := profile.health.correlation_tolerance:
            yield f"The profile lets correlations of {correlation:g} inside a context pass."

    def _lasting_warnings(self, profile: Profile) -> list[str]:
        fitted = self._result.chain
        assert fitted
        if (fitted.period, fitted.order) == (1, 0) and not self._departures:
            return pseudo_random.whitened(profile.histogram, self._result.width)
        tones = any(each.kind == "hum" or each.size for each in self._departures)
        return [pseudo_random.TONES] if tones and profile.width == 1 else []
