"""Chooses a profile's health limits, and proves them on the capture that it was made from."""

import numpy as np
from msgspec.structs import replace

from bldaemon.calibration.capture import Capture
from bldaemon.common.choices import MAX_BLOCK, Choices
from bldaemon.documents.profile import Profile
from bldaemon.entropy import credit
from bldaemon.health.alarm import Alarm
from bldaemon.health.limits import Limits, power_of_two_within
from bldaemon.health.quarantine import History
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.probe import BLOCK_SECONDS, WINDOW_SECONDS
from bldaemon.pipeline.stages import Pipeline
from bldaemon.samples.model import Model

_BASELINE_CONTEXTS = 4096  # the most visited; the others have too few samples to hold a band

# What may give way if the capture fails its own tests. A chain's tolerance may widen once. A source
# with no model is credited with less, by this factor, until its worst stretch passes.
_LOWER, _MOST_LOWERINGS = 0.7, 6
_CREDIT_TESTS = ("guessing", "repetition", "proportion", "repeat", "noise")
_CORRELATION_TESTS = ("autocorrelation", "walk-dependence")
_WIDEST_CORRELATION = 0.01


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


def prove(capture: Capture, profile: Profile, window: int | None) -> Profile | Alarm | None:
    """The profile under which the capture passes; else the alarm; None if it is too short."""
    for _ in range(_MOST_LOWERINGS + 1):
        health = replace(profile.health, window=window or window_for(capture, profile.min_entropy))
        outcome = _replay(capture, profile := replace(profile, health=health))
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
    return outcome if isinstance(outcome, Alarm) else None


def _replay(capture: Capture, profile: Profile) -> Alarm | bool:
    """The first alarm, or whether start-up was ever passed."""
    pipeline = Pipeline(Plan.of(Choices(margin=False), None, profile), History())
    for chunk in capture.replay():
        if alarm := pipeline.feed([chunk]).alarm:
            return alarm
    return pipeline.feed([], final=True).alarm or pipeline.has_started
