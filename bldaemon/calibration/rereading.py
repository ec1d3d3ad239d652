"""Finds one way to read several captures, since a profile can hold only one.

Each capture has shown its own form of lines, grid, width and warm-up. Those are tried in turn on
the bytes of all, through the intake that `extract` uses, until one way loses next to nothing.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from msgspec import structs

from bldaemon.calibration.capture import Capture, values_and_gaps, width_fields
from bldaemon.common.choices import Choices
from bldaemon.decoding.guessing.grids import learn
from bldaemon.decoding.numbers import as_numbers, first_numbers
from bldaemon.documents.profile import Profile
from bldaemon.errors import InputError
from bldaemon.pipeline.intake import Intake
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.grid import Grid
from bldaemon.samples.raw import Gap, Numbers, Samples, count_of, without_first

_KEPT = 0.99  # of what a capture's own way reads; a stricter form loses a few lines more
_LEARNT_FROM = 2**18  # numbers of each capture. The grid leaves room for three times their range.


def check_formats(captures: Sequence[Capture]) -> None:
    for capture in captures:
        if capture.format != captures[0].format:
            raise InputError(
                f"{captures[0].label} and {capture.label} are in different formats, and a profile "
                "holds one. Save them alike, or give --format."
            )


def same_step(one: Grid, other: Grid) -> bool:
    """A step that was fitted to printed numbers is never off by as much as a hundredth."""
    return math.isclose(one.step, other.step, rel_tol=0.01)


def read_alike(captures: Sequence[Capture], profiles: Sequence[Profile]) -> list[Capture]:
    """The captures, all on one grid and of one width. Raises InputError if there is no such way."""
    for way in _ways(captures, profiles):
        plan = Plan.of(Choices(), None, way)
        attempts = (_reread(*each, plan) for each in zip(captures, profiles, strict=True))
        if len(read := [*itertools.takewhile(bool, attempts)]) == len(captures):
            return [each for each in read if each]
    raise InputError(
        "no one profile reads all these captures, as their lines or their steps differ. Save them "
        "with the same settings, or calibrate each alone."
    )


def _ways(captures: Sequence[Capture], profiles: Sequence[Profile]) -> Iterator[Profile]:
    """The settings to try, each as a profile in which only the keys for decoding matter."""
    skip = max(profile.skip or 0 for profile in profiles)
    realigned = {profile.realign for profile in profiles}
    plain = structs.replace(
        profiles[0],
        method="sha256",
        modulus=None,
        bits=None,
        period=1,
        order=0,
        skip=skip,
        realign=realigned.pop() if len(realigned) == 1 else None,
    )
    forms = dict.fromkeys(profile.lines for profile in profiles)
    for (grid, width), form in itertools.product(_grids(captures, profiles, skip), forms):
        yield structs.replace(plain, **grid._asdict(), width=width, lines=form)


def _grids(
    captures: Sequence[Capture], profiles: Sequence[Profile], skip: int
) -> list[tuple[Grid, int]]:
    """The grids to try, with their widths. The finest come first: a coarse one hides noise."""
    widest = max(profile.width for profile in profiles)
    grids = [(grid, widest) for grid in dict.fromkeys(profile.grid for profile in profiles)]
    if len(grids) > 1:
        parts = [part for each in captures for part in _numbers(each, skip)]
        request = captures[0].request
        with contextlib.suppress(InputError):
            fitted, _, _ = learn(parts, request.width, request.differences)
            grids.insert(0, (fitted.grid, fitted.width or widest))
    finest = min(grid.step for grid, _ in grids)
    return sorted(grids, key=lambda each: round(math.log2(each[0].step / finest)))


def _numbers(capture: Capture, skip: int) -> list[Numbers]:
    events = capture.numbers or [as_numbers(Samples.from_values(capture.values))]
    kept = first_numbers(without_first(skip - capture.skipped, events)[0], _LEARNT_FROM)
    return [each for each in kept if isinstance(each, Numbers)]


def _reread(capture: Capture, own: Profile, plan: Plan) -> Capture | None:
    """The capture decoded again under `plan`, or None if that loses or distorts samples."""
    wanted = own.samples + (own.skip or 0) - plan.skip
    if wanted <= 0:
        raise InputError(
            f"{capture.label} is no longer than the warm-up of {plan.skip:,} samples that another "
            "capture shows. Capture more of it, or give --skip."
        )
    grid = plan.request.grid or own.grid
    if grid.step > own.step and not (grid.rounded or same_step(grid, own.grid)):
        return None  # Numbers that lie close together would pass for one point of it.
    intake, events, count = Intake(plan), list[Samples | Numbers | Gap](), 0
    try:
        for chunk in intake.paced(each for each in capture.chunks if each is not None):
            if chunk is None and not capture.chunks.ended:
                break  # The recording stopped before its input did.
            events += (fed := intake.feed(chunk))
            if (count := count + count_of(fed)) >= wanted:
                break
        values, gaps = values_and_gaps(
            [e for e in first_numbers(events, wanted) if not isinstance(e, Numbers)]
        )
    except InputError:
        return None
    request = replace(capture.request, form=plan.request.form, grid=grid)
    if count < _KEPT * wanted or int(values.max()) >> (plan.width or 0):
        return None
    return replace(
        capture,
        **width_fields(values, plan.width),
        request=request,
        gaps=gaps,
        tally=replace(capture.tally, plain_words=plan.request.realign),
        skipped=plan.skip,
        numbers=[],
    )
