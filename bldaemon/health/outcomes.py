"""The table that gives each window its outcome. The package's opening comment has it in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bldaemon.health.alarm import Finding

# A move excuses none of these, nor a misfit that took more than so many windows to show.
_NO_MOVE_EXPLAINS, _SPAN_OF_A_MOVE = ("repetition", "walk-drift"), 2


@dataclass(slots=True)
class Mark:
    """What the tests say of one window."""

    shown: float = math.inf  # the bits a sample that its gauges show; 0 if they cannot judge
    moved: bool = False  # no block may hold both it and the window before
    doubt: str | None = None  # why no exact method may have it
    misfits: Sequence[Finding] = ()  # the tests of the model that it failed
    faults: Sequence[Finding] = ()  # it is grossly broken, or has lost its entropy


def alarming(before: Mark, mark: Mark, fallback: bool, excusable: bool) -> Sequence[Finding]:
    """What raises an alarm, now that `mark` follows `before`. It is empty if nothing does."""
    if mark.faults:
        return [*mark.faults, *mark.misfits]  # The misfits help to name the cause.
    if fallback or not (before.misfits or mark.misfits):
        return ()
    # A sudden move looks like dependence, in the window that shows it or in the one before.
    if before.misfits and not (before.moved or mark.moved):
        return mark.misfits or before.misfits
    unexplained = (f.windows > _SPAN_OF_A_MOVE or f.test in _NO_MOVE_EXPLAINS for f in mark.misfits)
    return mark.misfits if any(unexplained) or not excusable else ()


def outcome(own: Mark, next_: Mark, fallback: bool) -> Mark | None:
    """The terms on which a window leaves, or None if it is left out.

    A change that begins late in a window shows only in the next, so the marks of both count.
    """
    shown = min(own.shown, next_.shown)
    doubt = own.doubt or (next_.doubt if next_.misfits else None)
    return Mark(shown, own.moved, doubt) if shown and (fallback or not doubt) else None
