"""From a capture to a verdict. Nothing here is random, so one capture always gets one verdict."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from bldaemon import theory
from bldaemon.calibration.capture import (
    FEWEST_FOR_EXACT,
    FEWEST_SAMPLES,
    FEWEST_UNCOMMON,
    RECOMMENDED,
    Capture,
)
from bldaemon.calibration.judging import accidents, chain, checks, figures, warm_up
from bldaemon.calibration.judging.evidence import (
    Noise,
    best_guess,
    estimate_across_gaps,
    guessing_bound,
    limit_words,
)
from bldaemon.calibration.judging.profiling import (
    ProfileBuilder,
    block_for,
    layout_words,
    rounded_down,
    sparse_histogram,
)
from bldaemon.calibration.judging.series import Departure
from bldaemon.calibration.recording import Progress
from bldaemon.calibration.result import Calibration, Chain, rejected
from bldaemon.common.choices import MAX_WIDTH, Choices
from bldaemon.common.quoting import duration
from bldaemon.entropy import credit, spacing
from bldaemon.entropy.ledger import Ledger, least
from bldaemon.entropy.sp800_90b import Estimate, assess_with_repeat
from bldaemon.health.alarm import CHECK_DEVICE, UNMUTE
from bldaemon.samples.model import Layout, Model
from bldaemon.samples.pieces import histogram
from bldaemon.samples.raw import Numbers

_LOST_TOO_OFTEN = "Samples were lost too often to judge. Check the link and speed, or capture more."


class _Fit(NamedTuple):
    sequence: chain.Sequence
    layout: Layout
    figures: Chain
    departures: list[Departure]


def judge(capture: Capture, choices: Choices, progress: Progress | None = None) -> Calibration:
    """`progress` is told the stage, and the share of it that is done."""
    tell = progress or (lambda stage, share: None)
    warming = not (capture.skipped or choices.skip == 0)
    sound_ceiling = capture.sound and not choices.max_entropy
    capture = _prepared(capture, warming, sound_ceiling)
    choices = replace(choices, max_entropy=credit.SOUND_CEILING) if sound_ceiling else choices
    whole = Model.of(capture.width, choices.bits).whole
    assessment, repeat = assess_with_repeat(
        capture.values, capture.width, lambda share: tell("SP 800-90B", share)
    )
    counts = histogram(capture.values)
    step = spacing.noise_step(counts, capture.values)
    warnings = list(_capture_warnings(capture, warming and capture.skipped > 0, sound_ceiling))
    result = _descriptive_figures(
        capture, counts, step, assessment.min_entropy, assessment.estimates, warnings
    )
    cause = accidents.before_assessment(capture) or accidents.after_assessment(
        capture, assessment, repeat
    )
    if cause:
        return rejected(result, cause)

    if capture.needs_headroom:
        capture = dataclasses.replace(capture, width=capture.width + 1)
    tell("Fitting a model", 0)
    block = choices.block or block_for(capture)
    if not (fit := _fit(capture, choices.bits, block)):
        return rejected(result, _LOST_TOO_OFTEN)

    samples = fit.sequence if fit.sequence.width == capture.width else chain.Sequence(capture)
    guessed = best_guess(capture, samples, fit.layout, fit.departures)
    noise = Noise.of(capture, counts, step, fit.layout.period, guessed or 1)
    if guessed is None or (capture.width > 1 and not noise.views):
        return rejected(result, _LOST_TOO_OFTEN)
    if sound_ceiling and (noise.watched or 0) < credit.LEEWAY * credit.DITHER:
        return rejected(result, f"The sound holds no more noise than dither would give. {UNMUTE}")
    shown = {
        "the best guesser": credit.of_guesses(guessing_bound(guessed, samples)),
        "its noise": noise.bits,
    }
    assessed = estimate_across_gaps(capture, result.min_entropy)
    ledger = Ledger(assessed, choices.max_entropy, least(shown.values()))
    shown |= {limit_words(capture, assessment, repeat, assessed): assessed}
    shown |= {"the ceiling": choices.max_entropy or math.inf}
    credited = rounded_down(ledger.credit)
    result = replace(
        result, chain=fit.figures, noise=noise.watched, limited_by=min(shown, key=shown.__getitem__)
    )
    if credited < credit.LEAST_CALIBRATED:
        cause = "The samples follow a fixed pattern, with no noise to tell from their rounding."
        return rejected(result, f"{cause} {CHECK_DEVICE}")
    explained = whole and not fit.departures
    if explained and (cause := accidents.hidden_checksum(capture, credited, fit.layout.period)):
        return rejected(result, cause)

    tell("Trying the profile", 0)
    builder = ProfileBuilder(
        capture, choices, result, credited, noise, block, fit.departures, sound_ceiling
    )
    doubt = noise.why_not_exact(choices.bits) if not whole else None
    outcome = doubt or _why_not_exact(fit) or builder.exact(choices.bits, fit.figures)
    if isinstance(outcome, Calibration):
        return outcome
    hashed = sound_ceiling or choices.method == "sha256"
    if choices.bits is None and not hashed and len(capture) >= FEWEST_FOR_EXACT:
        for bits in noise.low_bits():
            tell(f"Trying bits {bits}", 0)
            low = _fit(capture, bits, block)
            # Noise that reaches these bits leaves them no memory. If they have some, it does not.
            if low and low.layout.order == 0 and not _why_not_exact(low):
                found = builder.exact(bits, low.figures)
                if isinstance(found, Calibration):
                    return found
    return builder.conditioned(outcome)


def _prepared(capture: Capture, warming: bool, sound_ceiling: bool) -> Capture:
    """The capture without its warm-up. Sound of over 16 bits gets a grid with headroom."""
    capture = warm_up.left_out(capture) if warming else capture
    deep = any(isinstance(each, Numbers) and each.data.itemsize > 2 for each in capture.numbers)
    coarse = capture.request.grid and capture.request.grid.rounded
    if capture.sound and deep and (sound_ceiling or coarse):
        capture = capture.on_new_grid(0, capture.request.width or MAX_WIDTH)
        capture = warm_up.left_out(capture) if warming and coarse else capture
    return capture


def _fit(capture: Capture, bits: str | None, block: int) -> _Fit | None:
    sequence = chain.Sequence(capture, bits)
    if sequence.totals.sum() < len(capture) // 4:
        return None
    layout = chain.fit(sequence, capture.period, block)
    return _Fit(sequence, layout, *checks.review(sequence, layout))


def _descriptive_figures(
    capture: Capture,
    counts: NDArray[np.int64],
    step: float,
    min_entropy: float,
    estimates: list[Estimate],
    warnings: list[str],
) -> Calibration:
    pmf = counts / len(capture)
    return Calibration(
        verdict="reject",
        reason="",
        samples=len(capture),
        min_entropy=min_entropy,
        warnings=warnings,
        source=capture.label,
        format=capture.format,
        width=capture.width,
        samples_per_second=capture.rate,
        skipped_lines=capture.tally.skipped_lines,
        damaged_lines=capture.tally.damaged_lines,
        gaps=len(capture.gaps),
        skipped_samples=capture.skipped,
        histogram=sparse_histogram(counts),
        shannon_entropy=theory.shannon_entropy(pmf),
        renyi_entropy=theory.renyi_entropy(pmf, 2),
        histogram_min_entropy=theory.min_entropy(pmf),
        autocorrelation=figures.autocorrelation(capture.values),
        walks=figures.walks(capture.values),
        estimates=estimates,
        spectrum=figures.spectrum(capture.values),
        over_time=figures.over_time(capture, step),
    )


def _capture_warnings(capture: Capture, warmed_up: bool, sound_ceiling: bool) -> Iterator[str]:
    yield from capture.caveats
    yield from accidents.counter_warning(capture)
    if warmed_up:
        yield (
            f"The start is unlike the rest, as in a warm-up, so the first {capture.skipped:,} "
            "samples were left out. The profile skips as many after each opening; --skip sets that."
        )
    if FEWEST_SAMPLES <= len(capture) < RECOMMENDED:  # with fewer, the verdict says so
        # No length makes sound exact, or lifts its credit over the ceiling.
        exact = len(capture) < FEWEST_FOR_EXACT and not sound_ceiling
        wanted = FEWEST_FOR_EXACT if exact else RECOMMENDED
        standard = "meet SP 800-90B" + ("" if sound_ceiling else ", and may raise the credit")
        gain = "be needed for an exact verdict" if exact else standard
        live = capture.request.live and capture.rate
        how = f" (--samples {wanted}: {duration(wanted / live)})" if live else ""
        yield (
            f"The capture is short, so every figure is rough. A longer one of {wanted:,} samples"
            f"{how} would {gain}."
        )
    if capture.cut_short:
        yield f"Only the first {len(capture):,} samples were judged. --samples takes more."
    if capture.tally.skipped_lines:
        yield f"Skipped {capture.tally.skipped_lines:,} lines that hold no samples."
    if capture.tally.damaged_lines:
        yield f"Skipped {capture.tally.damaged_lines:,} damaged {capture.tally.unit}."
    elif capture.gaps:
        yield f"Samples were lost in {len(capture.gaps):,} place{'s' * (len(capture.gaps) > 1)}."
    if capture.needs_headroom:
        yield (
            f"The samples thin out near the top of {capture.width} bits, so a profile allows for "
            f"{capture.width + 1}. If the device cannot send more, give --width {capture.width}."
        )


def _why_not_exact(fit: _Fit) -> str | None:
    """Why the chain cannot carry a claim of exactness."""
    sequence, layout, _, departures = fit
    if departures:
        return (
            f"The samples are not independent, and no chain that was tried explains them. The "
            f"best ({layout_words(layout)}) leaves {departures[0].words}."
        )
    counts = sequence.totals
    if sequence.count < FEWEST_FOR_EXACT or counts.sum() - counts.max() < FEWEST_UNCOMMON:
        return (
            f"The data cannot tell whether a model holds. That takes {FEWEST_FOR_EXACT:,} samples, "
            f"of which {FEWEST_UNCOMMON:,} differ from the commonest value. Capture more."
        )
    return None
