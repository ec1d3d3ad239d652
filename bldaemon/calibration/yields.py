"""What each method gets out of the capture, measured by running it."""

import contextlib
import math

import numpy as np

from bldaemon import theory
from bldaemon.batches import Batch
from bldaemon.calibration.result import Yield
from bldaemon.errors import InputError
from bldaemon.extraction.conditioner import samples_a_digest
from bldaemon.extraction.methods import exact_extractor
from bldaemon.model import Model
from bldaemon.settings import Method

# A chain has no formula. Products of small primes do well on bits, so a few are tried.
_CHAIN_MODULI = (6, 15, 35, 77, 143)
_SAMPLER_TRIAL = 2**19  # samples; the walk is the slowest method


def extracted(batch: Batch, model: Model, method: Method, modulus: int | None, block: int) -> bytes:
    extractor = exact_extractor(model, method, modulus, block)
    return extractor.feed(batch) + extractor.cut()


def sampler_yield(
    batch: Batch, model: Model, block: int, modulus: int | None, rate: float | None
) -> list[Yield]:
    """The row for `modulus`, or else for the best one found; none if all are out of reach."""
    trial = batch.slice(0, min(batch.count, max(block, _SAMPLER_TRIAL)))
    samplers = []
    for m in [modulus] if modulus else _moduli(batch, model):
        with contextlib.suppress(*[] if modulus else [InputError]):  # out of the walk's reach
            values = len(extracted(trial, model, "sampler", m, block)) // np.uint32().itemsize
            samplers.append(yield_row("sampler", values * math.log2(m) / trial.count, rate, m))
    return sorted(samplers, key=lambda row: row.bits_per_sample)[-1:]


def conditioned_yield(min_entropy: float, width: int, rate: float | None) -> Yield:
    return yield_row("sha256", 256 / samples_a_digest(min_entropy, width), rate)


def _moduli(batch: Batch, model: Model) -> tuple[int, ...]:
    if (model.period, model.order) != (1, 0):
        return _CHAIN_MODULI
    return (theory.best_modulus(np.bincount(model.select(batch).samples.values()) / batch.count),)


def yield_row(method: Method, bits: float, rate: float | None, modulus: int | None = None) -> Yield:
    return Yield(
        method=method,
        modulus=modulus,
        claim="conditioned" if method == "sha256" else "exact",
        bits_per_sample=bits,
        bytes_per_second=rate and rate * bits / 8,
    )
