"""T, the number of draws that the sampler takes for one outcome."""

import math

from bldaemon.theory import _composite_walk, _prime_walk
from bldaemon.theory._distribution import Distribution, Floats, Pmf
from bldaemon.theory._integers import check_integer, check_modulus, check_prime, is_prime

MAX_LAW = 2**22  # 32 MB of floats


def expected_draws(pmf: Pmf, m: int) -> float:
    """E(T) for a modulus from 2 to 2^32.

    A prime has a closed form. A composite is followed draw by draw until what is left out is
    proved to be below 1e-9, and raises InputError where that would take more than a few seconds.
    """
    source, m = Distribution.nondegenerate(pmf), check_modulus(m)
    return _prime_walk.mean(source, m) if is_prime(m) else _composite_walk.moments(source, m)[0]


def draws_variance(pmf: Pmf, m: int) -> float:
    """Var(T). For a composite m it is that of the law from which `expected_draws` comes."""
    source, m = Distribution.nondegenerate(pmf), check_modulus(m)
    return _prime_walk.variance(source, m) if is_prime(m) else _composite_walk.moments(source, m)[1]


def draws_law(pmf: Pmf, m: int, limit: int) -> Floats:
    """P(T = t) for t = 0..limit. For a composite m, they are short by under 1e-14 in all."""
    source, m = Distribution.nondegenerate(pmf), check_modulus(m)
    limit = check_integer(limit, "The limit", 0, MAX_LAW)
    return (_prime_walk.law if is_prime(m) else _composite_walk.law)(source, m, limit)


def approximate_draws(pmf: Pmf, p: int) -> float:
    """The first-order approximation p / (1 - U_1) for a prime. It is always above E(T)."""
    source, p = Distribution.nondegenerate(pmf), check_prime(p)
    return -p / math.expm1(source.log_power_sum(p))


def draws_lower_bound(pmf: Pmf, m: int) -> float:
    """log m / H: every exact m-way sampler takes more draws than this, on average."""
    return math.log2(check_modulus(m)) / Distribution.nondegenerate(pmf).shannon_bits()


def draws_limit(pmf: Pmf) -> float:
    """C(π): the limit of the product for E(T) as p, taken to be real, falls to 1."""
    from scipy.integrate import quad

    source = Distribution.nondegenerate(pmf)

    def integrand(s: float) -> float:
        log_phi = source.log_power_sum(math.exp(s))
        return log_phi * math.exp(log_phi) / math.expm1(log_phi) if log_phi else 1.0

    # φ(s) <= max^(e^s - 1), which is e^-50 at `end`. The integrand falls from 1 to 0 over the
    # last few units, so quad is told to look there.
    end = math.log1p(-50 / source.logs[0])
    cuts = [cut for cut in (end - 32, end - 8) if cut > 0]
    return math.exp(quad(integrand, 0, end, points=cuts or None, epsabs=1e-11, epsrel=1e-12)[0])
