"""Seeded sources, healthy and not."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from bldaemon.common.choices import Choices, HealthChoices
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.raw import Samples

WINDOW = 2**16


def correlated(count, bias, rho, seed=2):
    """A two-state chain with this P(1) and lag-1 correlation, made from its run lengths."""
    rng = np.random.default_rng(seed)
    leave = np.array([bias, 1 - bias]) * (1 - rho)
    runs = rng.geometric(np.tile(leave, count // 2 + 1))
    runs = runs[: np.searchsorted(runs.cumsum(), count) + 1]
    return np.repeat(np.arange(len(runs), dtype=np.uint8) % 2, runs)[:count]


def echoed(values, lag, share, seed=9):
    """This share of the values is replaced by the one `lag` before."""
    copied = np.random.default_rng(seed).random(len(values)) < share
    for start in range(lag, len(values), lag):
        places = start + np.flatnonzero(copied[start : start + lag])
        values[places] = values[places - lag]
    return values


def pipeline(window=None, checked=True, **more):
    return Processor(Plan.of(Choices(health=HealthChoices(window=window), **more), checked=checked))


def as_samples(values):
    return Samples.from_values(values if values.dtype == np.uint16 else values.astype(np.uint8))


def until_alarm(line, values, chunk=100_003):
    """The output, and the first alarm."""
    output = b""
    for start in range(0, len(values), chunk):
        step = line.feed(as_samples(values[start : start + chunk]))
        output += step.output
        if step.alarm:
            return output, step.alarm
    step = line.feed(None)
    return output + step.output, step.alarm


def as_lines(values, damaged=0.0, seed=5):
    """One decimal sample a line, with this share of the lines garbled."""
    digits = len(str(values.max()))
    text = np.full((len(values), digits + 2), ord("\n"), np.uint8)
    text[:, :digits] = values[:, None].astype(int) // 10 ** np.arange(digits)[::-1] % 10 + ord("0")
    text[:, -2] = ord("~") * (np.random.default_rng(seed).random(len(values)) < damaged)
    return text[text > 0].tobytes()


class Outcome(NamedTuple):
    output: bytes
    alarm: object
    used: int  # samples, with the damaged lines among them
    claims: list  # in order, with repeats joined
    line: Processor


def over_lines(values, damaged=0.0, profile=None, window=None, **choices):
    """A run to its first alarm, through the real decoder."""
    asked = Choices(format="decimal", health=HealthChoices(window=window), **choices)
    line, text, output, claims = (
        Processor(Plan.of(asked, None, profile)),
        as_lines(values, damaged),
        b"",
        [],
    )
    for chunk in [*(text[at : at + 2**18] for at in range(0, len(text), 2**18)), None]:
        step = line.feed(chunk)
        output, claims = output + step.output, claims + [claim for claim, _ in step.claims]
        if step.alarm:
            break
    used = int(line.accounts.samples_used / (1 - damaged))
    return Outcome(output, step.alarm, used, [claim for claim, _ in groupby(claims)], line)


def bare(values, **choices):
    return until_alarm(pipeline(checked=False, **choices), values)[0]
