"""One verdict and one profile for several captures of a device.

Each capture is first judged alone. The profile then takes the weakest of everything: the least
credit and noise, the fewest bits, the longest warm-up, and a chain that contains all of theirs. Its
baseline is the worst capture's. Like any profile, it stands only if each capture passes under it.
"""

import dataclasses
import functools
import math
import operator
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from bldaemon.calibration import rereading
from bldaemon.calibration.capture import FEWEST_SAMPLES, Capture, values_and_gaps, width_fields
from bldaemon.calibration.judging import chain, checks, likeness
from bldaemon.calibration.judging.evidence import Noise
from bldaemon.calibration.judging.judge import judge
from bldaemon.calibration.judging.likeness import Likeness
from bldaemon.calibration.judging.profiling import (
    ProfileBuilder,
    block_for,
    rounded_down,
    sparse_histogram,
)
from bldaemon.calibration.recording import Progress
from bldaemon.calibration.result import Calibration, rejected
from bldaemon.common.choices import Choices
from bldaemon.documents.profile import Profile
from bldaemon.entropy import credit
from bldaemon.samples import pieces
from bldaemon.samples.model import MAX_CONTEXTS, Layout


def judge_together(
    captures: Sequence[Capture], choices: Sequence[Choices], progress: Progress
) -> Calibration:
    """`choices` has one entry for each capture. The figures of the result are the worst one's."""

    def alone(number: int, capture: Capture, asked: Choices) -> Calibration:
        place = f"Capture {number + 1} of {len(captures)}"
        return judge(capture, asked, lambda stage, share: progress(f"{place}: {stage}", share))

    rereading.check_formats(captures)
    results = [alone(n, capture, choices[n]) for n, capture in enumerate(captures)]
    if all(each.profile for each in results):
        progress("Reading them in one way", 0)
        captures = rereading.read_alike(captures, [_profile(each) for each in results])
        for n, (capture, first) in enumerate(zip(captures, results, strict=True)):
            if _needs_judging_again(capture, _profile(first), choices[n]):
                narrowest = dataclasses.replace(capture, **width_fields(capture.values, None))
                again = alone(n, narrowest, replace(choices[n], skip=0))
                results[n] = _with_lesser_credit(first, again)
    if failed := next((each for each in results if not each.profile), None):
        count = sum(not each.profile for each in results)
        cause = f"{failed.source} is rejected{f', with {count - 1} more' * (count > 1)}."
        short = " Read a small memory as bits, with --format packed." * (
            failed.samples < FEWEST_SAMPLES <= 8 * failed.samples and failed.format == "bytes"
        )
        verdict = rejected(replace(failed, warnings=[]), f"{cause} {failed.reason}{short}")
    else:
        verdict = _joint(captures, results, choices[0], progress)
    warnings = dict.fromkeys([*verdict.warnings, *_warnings(results)])
    return replace(verdict, warnings=list(warnings), captures=results)


def _profile(result: Calibration) -> Profile:
    assert result.profile
    return result.profile


def _needs_judging_again(capture: Capture, own: Profile, choices: Choices) -> bool:
    """Whether the shared grid may change its verdict. A new offset alone only renames values."""
    grid = capture.request.grid or own.grid
    moved_bits = bool(choices.bits) and grid.offset != own.offset
    return moved_bits or not rereading.same_step(grid, own.grid) or own.width == 1 < capture.width


def _with_lesser_credit(first: Calibration, again: Calibration) -> Calibration:
    """The verdict on the shared grid, where samples may hold less, and never earn more."""
    if not again.profile:
        return rejected(first, f"That is on the grid that suits the others. {again.reason}")
    least = min(again, first, key=lambda each: each.credit)
    figures = {name: getattr(least, name) for name in ("credit", "limited_by", "min_entropy")}
    return replace(again, **figures)


def _joint(
    captures: Sequence[Capture],
    results: Sequence[Calibration],
    choices: Choices,
    progress: Progress,
) -> Calibration:
    builder = _joint_builder(captures, results, choices)
    progress("Comparing the captures", 0)
    alike = likeness.closest(captures, builder.credited, builder.noise.step)
    progress("Trying the profile", 0)
    outcome = _credit_for_difference(builder, alike) if alike else _exact(builder, results)
    result = builder.conditioned(outcome) if isinstance(outcome, str) else outcome
    if not result.profile:
        return result
    if not alike:
        compared, unlike = likeness.compared(captures), "No capture was seen to repeat another"
        scope = f" in the first {compared:,} samples" * (compared < max(map(len, captures)))
        result = replace(result, reason=f"{result.reason} {unlike}{scope}.")
    lasting = dict.fromkeys(warning for each in results for warning in _profile(each).warnings)
    source = f"{result.source}, the worst of {len(captures)} captures"
    samples = sum(map(len, captures))
    profile = replace(_profile(result), source=source, samples=samples, warnings=list(lasting))
    return replace(result, profile=profile)


def _joint_builder(
    captures: Sequence[Capture], results: Sequence[Calibration], choices: Choices
) -> ProfileBuilder:
    worst = min(range(len(results)), key=lambda n: results[n].credit)
    capture, result, profiles = captures[worst], results[worst], [*map(_profile, results)]
    # The noise is counted in steps of its own, which may differ between captures.
    quietest = min(profiles, key=lambda each: (each.noise or 0) * (each.noise_step or 1))
    counts = pieces.histogram(capture.values)
    histogram = sparse_histogram(counts)
    ceiling = min(filter(None, (each.max_entropy for each in profiles)), default=None)
    return ProfileBuilder(
        capture,
        replace(choices, max_entropy=ceiling),
        replace(
            result, noise=quietest.noise, histogram=histogram, samples=len(capture), warnings=[]
        ),
        # The credit may not exceed what the histogram of the profile allows.
        min(result.credit, credit.of_guesses(counts.max() / len(capture))),
        Noise([], step=quietest.noise_step or 1.0, colour=quietest.noise_colour),
        choices.block or min(map(block_for, captures)),
        departures=[],
        sound_ceiling=any(each.sound for each in profiles),
        others=tuple(each for each in captures if each is not capture),
    )


def _exact(builder: ProfileBuilder, results: Sequence[Calibration]) -> Calibration | str:
    """The result, or why no model holds for all."""
    if unmodelled := next((each for each in results if each.verdict == "unmodelled"), None):
        return f"{unmodelled.source} is unmodelled. {unmodelled.reason}"
    profiles, capture = [_profile(each) for each in results], builder.capture
    masks = [each.model.mask if each.bits else (1 << capture.width) - 1 for each in profiles]
    mask = functools.reduce(operator.and_, masks)
    period = math.lcm(*(each.period for each in profiles))
    layout = Layout(mask.bit_count(), period, max(each.order for each in profiles))
    # Independent samples stay so if bits are left out. A chain may depend on those bits.
    narrowed = any(each.order and own != mask for each, own in zip(profiles, masks, strict=True))
    differ = "Each capture fits a model of its own, and no one model covers them all."
    if narrowed or mask not in masks or layout.contexts > MAX_CONTEXTS:
        return differ
    bits = profiles[masks.index(mask)].bits
    own, figures = _profile(builder.result), builder.result.chain
    judged = own.bits, own.model.layout, own.width, own.grid, own.samples, builder.result.gaps
    now = bits, layout, capture.width, capture.request.grid, len(capture), len(capture.gaps)
    if judged != now or not figures:  # Otherwise a review would repeat the one that it had alone.
        sequence = chain.Sequence(capture, bits)
        if sequence.histories(period, range(0)).deepest < layout.order:
            return differ
        figures, _ = checks.review(sequence, layout)
    tolerance = max(each.chain.residual_tolerance for each in results if each.chain)
    outcome = builder.exact(bits, replace(figures, residual_tolerance=tolerance))
    return f"{differ} {outcome}" if isinstance(outcome, str) else outcome


def _credit_for_difference(builder: ProfileBuilder, alike: Likeness) -> Calibration:
    """No exact method may run, since it would take the pattern that they share for noise."""
    reason = (
        f"{alike.copy} {'nearly' if alike.correlation > 0.5 else 'partly'} repeats "
        f"{alike.original}, with a correlation of {alike.correlation:.2f}."
    )
    advice = f" If only their starts are alike, try --skip {alike.ends_by}." * bool(alike.ends_by)
    lowered = rounded_down(alike.credit)
    if lowered < builder.credited:
        result = replace(builder.result, limited_by="the likeness of two captures")
        builder = dataclasses.replace(builder, result=result, credited=lowered)
    if lowered >= credit.LEAST_CALIBRATED:
        credited = f"{reason} The credit is for what differs.{advice}"
        result = builder.conditioned(credited)
        if not result.profile:
            result = _with_captures_joined(builder).conditioned(credited)
        if result.profile:
            return result
    advice = advice or " If one is a copy, leave it out. A small memory needs more dumps."
    return rejected(builder.result, f"{reason} What differs is too little to credit.{advice}")


def _with_captures_joined(builder: ProfileBuilder) -> ProfileBuilder:
    """Joins the captures, since one dump of a small memory may never fill two health windows."""
    events = [event for each in (builder.capture, *builder.others) for event in each.replay()]
    values, gaps = values_and_gaps(events)
    warning = "They are too short to pass start-up alone, so the profile was tried on them joined."
    return dataclasses.replace(
        builder,
        capture=dataclasses.replace(builder.capture, values=values, gaps=gaps),
        result=replace(builder.result, warnings=[warning]),
        others=(),
    )


def _warnings(results: Sequence[Calibration]) -> Iterator[str]:
    """A warning that all the captures share is given once. Any other names its captures."""
    holders: dict[str, list[str]] = {}
    for each in results:
        for warning in each.warnings:
            if warning != each.reason:
                holders.setdefault(warning, []).append(each.source)
    for warning, names in holders.items():
        others = f" and {len(names) - 1} more" * (len(names) > 1)
        yield warning if len(names) == len(results) else f"{names[0]}{others}: {warning}"
