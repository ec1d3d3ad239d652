"""What each method gets out of the capture, measured by running it."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from bldaemon import theory
from bldaemon.calibration.capture import Capture
from bldaemon.calibration.result import Yield
from bldaemon.common.choices import Choices, Method
from bldaemon.documents.profile import Profile
from bldaemon.entropy.credit import samples_a_digest
from bldaemon.errors import InputError
from bldaemon.extraction.exact import exact_extractor
from bldaemon.extraction.margin import Margin
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import PLAIN, Model
from bldaemon.samples.pieces import histogram

# A chain has no formula. Products of small primes do well on bits, so a few are tried.
_CHAIN_MODULI = (6, 15, 35, 77, 143)
# For wide samples the formula takes seconds a modulus. Their walks do best near a factorial.
_WIDE_MODULI = (6, 24, 180, 720, 5040, 362_880, 39_916_800)
_SAMPLER_TRIAL = 2**19  # bits; the walk is the slowest method


def extracted(batch: Batch, model: Model, method: Method, modulus: int | None, block: int) -> bytes:
    extractor = exact_extractor(model, method, modulus, block)
    return extractor.feed(batch) + extractor.cut()


def exact_yields(
    capture: Capture, profile: Profile, modulus: int | None
) -> Iterator[tuple[Yield, bytes]]:
    """Each method's row under this profile, and the bytes that it made before the margin."""
    for method in ("recycle", "automaton"):
        plan, model = Plan.of(Choices(method=method), None, profile), profile.model
        output = extracted(capture.batch, model, method, None, plan.block_size)
        yield _after_margin(8 * len(output) / len(capture), plan, capture.rate), output
    samplers, independent = [], (model.period, model.order) == (1, 0)
    for m in [modulus] if modulus else _moduli(capture.batch, model):
        plan = Plan.of(Choices(method="sampler", modulus=m), None, profile)
        block = plan.block_size
        length = _SAMPLER_TRIAL // model.layout.width if independent else max(block, _SAMPLER_TRIAL)
        trial = capture.batch.slice(0, min(len(capture), length))
        with contextlib.suppress(*[] if modulus else [InputError]):  # out of the walk's reach
            values = len(extracted(trial, model, "sampler", m, block)) // np.uint32().itemsize
            gross = values * math.log2(m) / trial.count
            samplers.append(_after_margin(gross, plan, capture.rate))
    if samplers:
        yield max(samplers, key=lambda row: row.bits_per_sample), b""


def _after_margin(bits: float, plan: Plan, rate: float | None) -> Yield:
    absorbs, model = plan.absorbs, plan.model
    if absorbs:
        together = max(plan.limits.window, 0 if model.layout == PLAIN else plan.block_size)
        bits = Margin(absorbs, model.layout.width).net_yield(bits, together, rate)
    return replace(yield_row(plan.method, bits, rate, plan.modulus), absorbs=absorbs)


def conditioned_yield(min_entropy: float, width: int, rate: float | None) -> Yield:
    return yield_row("sha256", 256 / samples_a_digest(min_entropy, width), rate)


def _moduli(batch: Batch, model: Model) -> tuple[int, ...]:
    if (model.period, model.order) != (1, 0):
        return _CHAIN_MODULI
    if model.layout.width > 1:
        return _WIDE_MODULI
    return (theory.best_modulus(histogram(model.select(batch).samples.values()) / batch.count),)


def yield_row(method: Method, bits: float, rate: float | None, modulus: int | None = None) -> Yield:
    return Yield(
        method=method,
        modulus=modulus,
        claim="conditioned" if method == "sha256" else "exact",
        bits_per_sample=bits,
        bytes_per_second=rate and rate * bits / 8,
    )
