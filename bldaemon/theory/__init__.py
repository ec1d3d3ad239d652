"""The mathematics of the Bernard–Letac construction. docs/theory.md maps the paper to this code.

A pmf is a sequence or array of up to 65,536 probabilities, zeros allowed. Entropies are in bits,
and outcomes count from 0. A bad argument, or one past a stated limit, raises InputError.
"""

from bldaemon.theory._efficiency import (
    best_modulus,
    continuous_efficiency,
    efficiency,
    efficiency_peak,
)
from bldaemon.theory._entropy import min_entropy, renyi_entropy, shannon_entropy
from bldaemon.theory._kernel import passage_kernel, reference_bit
from bldaemon.theory._multinomial import StoppingSet, multinomial_valuation, periodic_table
from bldaemon.theory._padic import padic_limit
from bldaemon.theory._reference_sampler import avoiding_paths, reference_sample
from bldaemon.theory._stopping_time import (
    approximate_draws,
    draws_law,
    draws_limit,
    draws_lower_bound,
    draws_variance,
    expected_draws,
)
from bldaemon.theory._von_neumann import von_neumann_draws

__all__ = [
    "StoppingSet",
    "approximate_draws",
    "avoiding_paths",
    "best_modulus",
    "continuous_efficiency",
    "draws_law",
    "draws_limit",
    "draws_lower_bound",
    "draws_variance",
    "efficiency",
    "efficiency_peak",
    "expected_draws",
    "min_entropy",
    "multinomial_valuation",
    "padic_limit",
    "passage_kernel",
    "periodic_table",
    "reference_bit",
    "reference_sample",
    "renyi_entropy",
    "shannon_entropy",
    "von_neumann_draws",
]
