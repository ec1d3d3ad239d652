"""The efficiency curve of `bldaemon predict --plot`."""

import io

import numpy as np

from bldaemon import theory
from bldaemon.theory._distribution import Floats
from bldaemon.theory._integers import is_prime

IMAGE_FORMATS = ("png", "svg", "pdf")
_LAST_DOTTED_PRIME = 100  # on a log scale the later ones run together


def efficiency_plot(pmf: Floats, marked: dict[str, int], image_format: str) -> bytes:
    """The paper's curve with the small primes on it, and a mark for each labelled modulus."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    last = max(1000, 30 * theory.efficiency_peak(pmf), 2 * max(marked.values()))
    scales = np.geomspace(1.02, last, 160).tolist()
    primes = [p for p in range(2, _LAST_DOTTED_PRIME) if is_prime(p)]

    figure = Figure(figsize=(8, 4.8), dpi=120, layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="modulus", ylabel="share of the Shannon limit")
    curve = [theory.continuous_efficiency(pmf, p) for p in scales]
    axes.plot(scales, curve, color="C0", label="the formula for primes, at real p")
    dots = [theory.efficiency(pmf, p) for p in primes]
    axes.plot(primes, dots, ".", color="C0", label=f"primes below {_LAST_DOTTED_PRIME}")
    for index, (label, m) in enumerate(marked.items(), start=1):
        share = theory.efficiency(pmf, m)
        axes.plot(m, share, "D", color=f"C{index}", label=f"{label}, m = {m:,}: {share:.1%}")

    source = f"P(1) = {pmf[1]:.9g}" if len(pmf) == 2 else f"{np.count_nonzero(pmf):,} symbols"
    entropy = theory.shannon_entropy(pmf)
    axes.set_title(f"Efficiency of the sampler: {source}, {entropy:.4g} bits a sample")
    axes.set_xlim(1, last)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=image_format)
    return image.getvalue()
