"""What each extraction method yields on an independent source, for `bldaemon predict`."""

import math
from typing import Literal, NamedTuple

import numpy as np

from bldaemon import theory
from bldaemon.common.choices import Method
from bldaemon.errors import InputError
from bldaemon.extraction.exact import default_block, exact_extractor
from bldaemon.extraction.sampler import Sampler
from bldaemon.samples.batches import Batch
from bldaemon.samples.model import Model
from bldaemon.samples.raw import Samples
from bldaemon.theory._distribution import Floats

_SEED = 1
_MIN_RARE = 100  # samples other than the top symbol; rounding to whole samples then costs under 1%


class MethodYield(NamedTuple):
    method: str
    bits_per_sample: float | None
    basis: Literal["theory", "simulated", "too biased to simulate", "modulus out of reach"]
    modulus: int | None = None


def compare_methods(pmf: Floats, moduli: list[int]) -> list[MethodYield]:
    """Symbol i is the sample with value i. The sampler gets a row for each of `moduli`."""
    # The automaton takes wide samples a bit at a time, in blocks, and has no formula there.
    automaton = (
        MethodYield("automaton", 1 / theory.expected_draws(pmf, 2), "theory")
        if len(pmf) == 2
        else _simulate(pmf, "automaton")
    )
    return [
        MethodYield("von-neumann", 1 / theory.von_neumann_draws(pmf), "theory"),
        automaton,
        *(_sampler(pmf, m) for m in moduli),
        _simulate(pmf, "recycle"),
        MethodYield("shannon-limit", theory.shannon_entropy(pmf), "theory"),
    ]


def _sampler(pmf: Floats, m: int) -> MethodYield:
    try:
        Sampler(m, len(pmf))
    except InputError:
        return MethodYield("sampler", None, "modulus out of reach", m)
    return MethodYield("sampler", math.log2(m) / theory.expected_draws(pmf, m), "theory", m)


def _simulate(pmf: Floats, method: Method) -> MethodYield:
    """Run the real extractor on one block: each symbol as often as expected, in a seeded order.

    Drawing the counts too would only add noise, enough to pass the Shannon limit by luck.
    """
    width = (len(pmf) - 1).bit_length()
    count = default_block(width)
    if count * (1 - pmf.max()) < _MIN_RARE:
        return MethodYield(method, None, "too biased to simulate")
    edges = np.round(np.cumsum(pmf) / pmf.sum() * count).astype(np.int64)
    values = np.repeat(np.arange(len(pmf), dtype=np.uint16), np.diff(edges, prepend=0))
    np.random.default_rng(_SEED).shuffle(values)
    output = exact_extractor(Model.of(width), method).feed(
        Batch.of(Samples.from_values(values), width)
    )
    return MethodYield(method, 8 * len(output) / count, "simulated")
