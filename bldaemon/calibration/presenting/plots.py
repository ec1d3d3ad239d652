"""The report's plots, as SVG."""

import io
from collections.abc import Callable, Iterator

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bldaemon.calibration.presenting import signal_plots, wording
from bldaemon.calibration.presenting.signal_plots import ACCENT, INK, legend
from bldaemon.calibration.result import Calibration

_BINS = 256


def plots(result: Calibration) -> Iterator[tuple[str, bytes]]:
    """Each plot that this result has the figures for, with its caption."""
    by_order = result.chain.entropy_by_order if result.chain else []
    noise = "what a predictor leaves" if result.width > 1 else "an upper bound"
    fitted = f"Entropy of bits {result.bits}" if result.bits else "Entropy"
    for caption, draw, wanted in (
        ("The credit of each capture, and of all together", _credits, result.captures),
        ("Histogram of the samples", _histogram, True),
        ("Spectrum", signal_plots.spectrum, result.spectrum),
        ("Level over time", signal_plots.level, result.over_time),
        (f"Noise over time: {noise}", signal_plots.noise, result.over_time),
        ("Autocorrelation; the band is three times chance", _correlation, result.autocorrelation),
        ("The law of T, the samples that a walk takes", _law, result.walks),
        (f"{fitted} as the context grows", _context, len(by_order) > 1),
    ):
        if wanted:
            yield caption, _svg(draw, result)


def _svg(draw: Callable[[Axes, Calibration], None], result: Calibration) -> bytes:
    figure = Figure(figsize=(4.8, 2.8), layout="constrained")
    axes = figure.add_subplot()
    # Before drawing, so that a plot may choose other ticks.
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    draw(axes, result)
    axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "bldaemon"}):  # one capture, one page
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def _credits(axes: Axes, result: Calibration) -> None:
    places = range(1, len(result.captures) + 1)
    axes.bar(places, [each.credit for each in result.captures], color=INK, label="alone")
    axes.axhline(result.credit, color=ACCENT, linewidth=2, label="together")
    axes.set(xlabel="capture", ylabel="bits a sample")
    axes.set(xlim=(0.4, len(places) + 0.6), ylim=(0, None))
    legend(axes)


def _histogram(axes: Axes, result: Calibration) -> None:
    bins = wording.binned(result.histogram, _BINS)
    step = bins[0][1] - bins[0][0] + 1
    centres = [(low + high) / 2 for low, high, _ in bins]
    shares = [count / result.samples for _, _, count in bins]
    axes.bar(centres, shares, step * (0.7 if len(bins) <= 32 else 1), color=INK)
    if len(bins) == 1:  # A lone bar would fill the plot, over ticks that are no values.
        axes.set_xlim(centres[0] - 2, centres[0] + 2)
    axes.set(xlabel="value", ylabel="share of samples")


def _correlation(axes: Axes, result: Calibration) -> None:
    band = 3 / result.samples**0.5
    axes.axhspan(-band, band, color=ACCENT, alpha=0.2, linewidth=0)
    axes.bar(range(1, len(result.autocorrelation) + 1), result.autocorrelation, color=INK)
    axes.use_sticky_edges = False
    axes.set(xlabel="lag", ylabel="correlation")


def _law(axes: Axes, result: Calibration) -> None:
    assert result.walks
    law, expected = result.walks.law, result.walks.expected_law
    draws = range(2, len(law), 2)  # a walk modulo 2 never stops after an odd number
    axes.bar(draws, law[2::2], 1.4, color=INK, label="observed")
    axes.plot(draws, expected[2::2], "o", color=ACCENT, markersize=4, label="if independent")
    axes.set(xlabel="T", ylabel="probability")
    legend(axes)


def _context(axes: Axes, result: Calibration) -> None:
    chain = result.chain
    assert chain
    axes.plot(chain.entropy_by_order, "o-", color=INK, markersize=4)
    axes.plot(chain.order, chain.entropy, "o", color=ACCENT, label="the fitted order")
    # Without a floor under the scale, chance would look like a slope.
    top = max(chain.entropy_by_order)
    axes.set_ylim(min(min(chain.entropy_by_order), 0.95 * top) - 0.01 * top, 1.02 * top)
    axes.set(xlabel=f"earlier samples known, at period {chain.period}", ylabel="bits a sample")
    legend(axes)
