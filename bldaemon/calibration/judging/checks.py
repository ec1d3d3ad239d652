"""Everything that could show a fitted chain to be wrong, tried on the whole capture."""

import math
from collections.abc import Iterator

import numpy as np

from bldaemon.calibration.judging import counting, products
from bldaemon.calibration.judging.chain import Sequence, residual_tolerance
from bldaemon.calibration.judging.counting import MAX_CELLS
from bldaemon.calibration.judging.labels import Labels
from bldaemon.calibration.judging.series import Departure, cross_departures
from bldaemon.calibration.result import Chain
from bldaemon.health.limits import CHAIN_CORRELATION
from bldaemon.samples.model import Layout
from bldaemon.samples.pieces import histogram

# The most that a source which is its model risks being called unmodelled.
FALSE_REJECT = 1e-4
# The kinds of test that share it: longer contexts, covariates, lags, cross lags, periods, hum,
# blocks, and the output.
NEEDED = math.log(8 / FALSE_REJECT)
# Bits a sample that slow drift may explain: P(1) wandering by 0.006 around 1/2.
DRIFT_TOLERANCE = 1e-4
# And that a chain may leave to a far lag or a rhythm: what its tolerated correlation explains.
PATTERN_TOLERANCE = CHAIN_CORRELATION**2 / (2 * math.log(2))

_CLASSES = 16  # As a covariate of a later sample, a wide one is reduced to this many classes.
_COVARIATE_LAGS = 4
_EPOCHS = 8
_OUTPUT_LAGS = 64


def review(sequence: Sequence, layout: Layout) -> tuple[Chain, list[Departure]]:
    """The chain's figures, and its departures beyond chance and the tolerance, largest first."""
    histories = sequence.histories(layout.period, sequence.whole)
    entropy = counting.entropy(histories.at(layout.order))
    tolerance = residual_tolerance(counting.entropy(histories.at(0).sum(axis=0)) - entropy)
    gains = histories.gains(layout.order)
    found = [
        Departure("context", f"a context of {order} explaining {bits:.2g} bit more", bits, evidence)
        for order, bits, evidence in gains
    ]
    found += _covariate_departures(sequence, layout)
    all_series = list(sequence.residuals(layout.period, layout.order, sequence.count))
    for each in all_series:
        found += each.departures(NEEDED + math.log(len(all_series)))
    found += cross_departures(all_series, NEEDED)

    def matters(each: Departure) -> bool:
        allowed = {"context": tolerance, "drift": DRIFT_TOLERANCE}
        faint = min(tolerance, PATTERN_TOLERANCE)
        return each.evidence > NEEDED and each.bits > allowed.get(each.kind, faint)

    by_order = (histories.at(order) for order in range(histories.deepest + 1))
    departures = sorted(filter(matters, found), key=lambda each: -each.bits)
    return Chain(
        period=layout.period,
        order=layout.order,
        # Where many cells are seen only once, an entropy is too low to be worth showing.
        entropy_by_order=[
            counting.entropy(counts)
            for order, counts in enumerate(by_order)
            if order <= layout.order or np.count_nonzero(counts == 1) <= sequence.count / 5000
        ],
        entropy=entropy,
        residual=max((bits for _, bits, _ in gains), default=0.0),
        looked_to_order=histories.deepest,
        residual_tolerance=tolerance,
        # The lag test's threshold, and two standard deviations more so that it is seldom missed.
        resolution=(math.sqrt(2 * (NEEDED + math.log(4))) + 2) / math.sqrt(sequence.count),
        departures=[each.words for each in departures],
    ), departures


def _covariate_departures(sequence: Sequence, layout: Layout) -> Iterator[Departure]:
    states = sequence.states(layout.period, layout.order)
    covariates = list(_covariates(sequence))
    for words, covariate in covariates:
        if states.size * covariate.size * sequence.values.size <= MAX_CELLS:
            counts = sequence.table(states.joined(covariate), sequence.whole)
            bits, evidence = counting.gain(counts.reshape(states.size, covariate.size, -1))
            yield Departure(
                "drift" if covariate is covariates[0][1] else "context",
                f"{words} explaining {bits:.2g} bit a sample",
                bits,
                evidence - math.log(len(covariates)),
            )


def _covariates(sequence: Sequence) -> Iterator[tuple[str, Labels]]:
    yield "the time within the capture", Labels.epochs(sequence.count // _EPOCHS + 1, _EPOCHS)
    if sequence.width == 1:
        return
    # Whole histories of wide samples are too many to count, so parts of them stand in.
    values, totals = sequence.values, sequence.totals
    size = (totals.cumsum() - totals) * _CLASSES // (totals.sum() + 1)
    low = np.arange(values.size) % _CLASSES
    for name, classes in (("size", size), ("low bits", low)):
        part = values.renamed(classes, _CLASSES)
        for lag in range(1, _COVARIATE_LAGS + 1):
            yield f"the {name} of the sample {lag} before", part.earlier(lag)
    for name, coarse in (("sizes", size // 4), ("low bits", low % 4)):
        part = values.renamed(coarse, 4)
        yield f"the {name} of the two samples before", part.earlier(1).joined(part.earlier(2))


def output_departures(output: bytes) -> list[Departure]:
    """The extractor's own bytes. These have no tolerance: what shows here would be served."""
    octets = np.frombuffer(output, np.uint8)
    if len(octets) < 5 * 256:
        return []
    bits = np.unpackbits(octets)
    count = len(bits)
    sums = products.at_short_lags(lambda at: bits[at] * np.float32(2) - 1, count, _OUTPUT_LAGS)
    sums[0] = 2 * np.count_nonzero(bits) - count  # lag 0 says nothing, so the bias takes its place
    lag = int(np.abs(sums).argmax())
    mean = float(sums[lag]) / count
    words = f"a correlation of {mean:+.4f} at lag {lag}" if lag else f"P(1) = {(1 + mean) / 2:.4f}"
    expected = len(octets) / 256
    uneven = max(255, np.square(histogram(octets, 256) - expected).sum() / expected)
    found = {
        words: count * mean**2 / 2 - math.log(4 * len(sums)),
        "an uneven histogram": counting.chi_square_evidence(uneven, 255) - math.log(2),
    }
    return [
        Departure("output", f"{words} in the extracted bytes", 0, evidence)
        for words, evidence in found.items()
        if evidence > NEEDED
    ]
