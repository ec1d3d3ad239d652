"""A calibration in plain words and tables, for the terminal and the report alike."""

from dataclasses import dataclass

from bldaemon.calibration.result import Calibration, Yield
from bldaemon.common import claims
from bldaemon.common.quoting import byte_rate, key_time

NO_CERTIFICATION = "This is an assessment of what was captured, and no certification."
UNSEEN = "No statistic can tell noise from a good pseudo-random stream."
_MODELS = {
    "iid": "The model is that the samples are independent, with any bias.",
    "markov": "The model is the fitted chain, with any probabilities.",
}
_BINS = 16


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    note: str = ""


def meaning(result: Calibration) -> str:
    """Whether the source can be used, and why. A rejection's cause has its advice."""
    return f"{'Not usable' if result.verdict == 'reject' else 'Usable'}. {result.reason}"


def headlines(result: Calibration, details: bool, keys: str = "") -> list[tuple[str, str]]:
    """What an owner came for, each with its label. `keys` says whether a key would be safe."""
    form = f", {result.format}" if result.format else ""
    count = f"{result.samples:,} sample{'s' * (result.samples != 1)}"
    label = "Worst" if result.captures else "Capture"
    capture = (label, f"{result.source}: {count} of width {result.width}{form}")
    if result.verdict == "reject":
        return [capture]
    row = _chosen(result)
    absorbs = row.absorbs if details else None
    claim = claims.describe(row.claim, result.width, bool(row.absorbs), absorbs)
    found = [("Rate", _speed(result, row)), ("Output", f"{claim}. {claims.MEANING[row.claim]}")]
    if keys:
        found.append(("Keys", keys))
    if details:
        bits = f", on bits {result.bits}" if row.claim == "exact" and result.bits else ""
        found += [("Entropy", _entropy(result)), ("Method", f"{_method(row)}{bits}")]
    return [*found, capture]


def model(result: Calibration) -> str:
    """What the claim rests on, and how closely that was looked at. It may be empty."""
    if result.verdict == "reject":
        return ""
    assert result.chain
    if result.verdict == "unmodelled":
        return _evidence(result)
    shannon = (
        f"Under it, the bits that are used have a Shannon entropy of {result.chain.entropy:.4f}."
    )
    return f"{_MODELS[result.verdict]} {shannon} {_evidence(result)}".rstrip()


def _chosen(result: Calibration) -> Yield:
    return next(row for row in result.yields if row.method == result.method)


def _evidence(result: Calibration) -> str:
    chain = result.chain
    assert chain
    if result.verdict == "iid":
        return f"A correlation of {chain.resolution:.3f} between neighbours would have shown."
    if chain.looked_to_order <= chain.order:
        return ""
    tolerance = f", within the tolerance of {chain.residual_tolerance:.1g}"
    tolerated = result.verdict == "markov" and chain.residual <= chain.residual_tolerance
    return (
        f"A longer context, up to order {chain.looked_to_order}, would still explain "
        f"{chain.residual:.1g} bit a sample{tolerance if tolerated else ''}."
    )


def _entropy(result: Calibration) -> str:
    unit = "bits" if result.credit > 1 else "bit"
    text = f"{result.credit:.4f} {unit} of min-entropy a sample credited"
    text += f", limited by {result.limited_by}" if result.limited_by else ""
    if result.credit < result.min_entropy - 1e-4:  # a difference that four places show
        text += f" (SP 800-90B: {result.min_entropy:.4f})"
    if (made := _chosen(result).bits_per_sample) > 1.05 * result.credit:
        text += (
            f". The yield is {made:.2f}, as an exact method draws on Shannon entropy, which is more"
        )
    return f"{text}."


def _method(row: Yield) -> str:
    return f"{row.method} with modulus {row.modulus}" if row.modulus else row.method


def _speed(result: Calibration, row: Yield) -> str:
    if row.bytes_per_second is None:
        count = row.bits_per_sample * 1e6 / 8
        return f"{count:,.0f} bytes for each million samples. Give --rate for bytes a second."
    rates = f"{byte_rate(row.bytes_per_second)}, from {result.samples_per_second:,.0f} samples"
    return f"{rates} a second. {key_time(row.bytes_per_second)}".rstrip()


def warnings(result: Calibration) -> list[str]:
    return [warning for warning in result.warnings if warning != result.reason]


def side_by_side(result: Calibration, details: bool) -> list[Table]:
    """The table of several captures, if there are several."""
    if not result.captures:
        return []
    rows: list[tuple[str, ...]] = [
        (
            name,
            each.verdict,
            f"{each.samples:,}",
            _number(_mean(each), ".5g"),
            _number(each.noise, ".3g"),
            _number(each.min_entropy),
            _number(each.credit),
        )
        for name, each in zip(_short_names(result), result.captures, strict=True)
    ]
    header = ("", "verdict", "samples", "mean", "noise", "SP 800-90B", "credit")
    shown = len(header) if details else header.index("noise")
    return [Table("Each capture, judged alone", header[:shown], [row[:shown] for row in rows])]


def _mean(result: Calibration) -> float | None:
    """In the numbers as they were written. Only a profile says how the samples stand for those."""
    mean = sum(value * count for value, count in result.histogram.items()) / result.samples
    return result.profile.offset + mean * result.profile.step if result.profile else None


def _short_names(result: Calibration) -> list[str]:
    """Numbered, and without the parts of their paths that all have in common."""
    paths = [each.source.split("/") for each in result.captures]
    for end in (0, -1):
        while min(map(len, paths)) > 1 and len({path[end] for path in paths}) == 1:
            for path in paths:
                del path[end]
    return [f"{place} {'/'.join(path)}" for place, path in enumerate(paths, 1)]


def tables(result: Calibration) -> list[Table]:
    found = (_yields(result), _entropies(result), _walks(result), _estimates(result))
    return [table for table in found if table.rows]


def _number(value: float | None, form: str = ".4f") -> str:
    return "-" if value is None else format(value, form)


def _yields(result: Calibration) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            _method(row),
            claims.WORDS[row.claim],
            f"{row.bits_per_sample:.4f}",
            _number(row.bytes_per_second, ",.1f"),
        )
        for row in result.yields
    ]
    exact = claims.worded("exact", result.width)
    conditions = exact != claims.WORDS["exact"] and any(
        row.claim == "exact" for row in result.yields
    )
    return Table(
        f"Yield ({exact})" if conditions else "Yield",
        ("method", "claim", "bits a sample", "bytes a second"),
        rows,
    )


def _entropies(result: Calibration) -> Table:
    rows = [
        ("Shannon, of the histogram", result.shannon_entropy),
        ("Rényi of order 2, of the histogram", result.renyi_entropy),
        ("min-entropy, of the histogram", result.histogram_min_entropy),
        ("min-entropy, by SP 800-90B", result.min_entropy),
        ("min-entropy, credited", result.credit),
    ]
    if chain := result.chain:
        rows.append((f"Shannon, at period {chain.period} and order {chain.order}", chain.entropy))
    return Table("Entropy", ("", "bits a sample"), [(name, f"{bits:.4f}") for name, bits in rows])


def _walks(result: Calibration) -> Table:
    rows: list[tuple[str, ...]] = []
    if walks := result.walks:
        rows.append(
            ("E(T)", f"{walks.expected:.4f}", f"{walks.mean:.4f} ± {walks.standard_error:.4f}")
        )
        rows += [
            (f"P(T = {t})", f"{walks.expected_law[t]:.4f}", f"{walks.law[t]:.4f}")
            for t in range(2, 9, 2)
        ]
    return Table("T, the samples that a walk takes", ("", "if independent", "observed"), rows)


def _estimates(result: Calibration) -> Table:
    rows: list[tuple[str, ...]] = [
        (each.name, _number(each.literal, ".6f"), _number(each.bitstring, ".6f"))
        for each in result.estimates
    ]
    return Table("SP 800-90B estimators", ("", "bits a sample", "as a bit string"), rows)


def binned(histogram: dict[int, int], bins: int = _BINS) -> list[tuple[int, int, int]]:
    """(lowest value, highest value, count) for up to so many equal bins."""
    low, high = min(histogram), max(histogram)
    step = (high - low) // bins + 1
    counts = [0] * ((high - low) // step + 1)
    for value, count in histogram.items():
        counts[(value - low) // step] += count
    return [(low + i * step, low + (i + 1) * step - 1, count) for i, count in enumerate(counts)]
