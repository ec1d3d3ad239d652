"""The results for the terminal: the answers first, and then the figures behind each."""

from collections.abc import Iterator

from bldaemon.calibration.presenting.text import aligned, wrapped
from bldaemon.standards.ais31 import SUITE_BITS, Ais31
from bldaemon.standards.assessment import Results
from bldaemon.standards.iid import Iid
from bldaemon.standards.restart import Restart

_WORDS = {True: "passed", False: "FAILED", None: "not decided"}


def as_text(results: Results) -> str:
    estimates = [
        (each.name, _number(each.literal), _number(each.bitstring))
        for each in results.non_iid.estimates
    ]
    sections = [
        list(map(wrapped, _answers(results))),
        [wrapped(warning, "Warning: ") for warning in results.warnings],
        list(aligned([("Non-IID estimate", "bits a sample", "bits a bit"), *estimates])),
    ]
    if results.iid and results.iid.permutation:
        sections += _iid(results.iid)
    if results.ais31:
        sections += _ais31(results.ais31)
    sections.append(["This is no certification, and it does not decide calibrate's verdict."])
    return "\n\n".join(filter(None, map("\n".join, sections)))


def _number(value: float | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int) else f"{value:.6f}"


def _answers(results: Results) -> Iterator[str]:
    yield f"{results.source}: {results.samples:,} samples of width {results.width}"
    yield f"SP 800-90B, non-IID track: {results.non_iid.min_entropy:.6f} bits a sample"
    if iid := results.iid:
        outcome = f"{iid.min_entropy:.6f} bits a sample" if iid.passed else ", ".join(iid.failed)
        yield f"SP 800-90B, IID track: {_WORDS[iid.passed]} ({outcome})"
    if restart := results.restart:
        yield f"SP 800-90B, restart tests: {_WORDS[restart.passed]}. {_restart(restart)}"
    if ais31 := results.ais31:
        how = " on the retry" * (len(ais31.trials) > 1)
        if not (ais31.passed or how):
            how = f", and its retry takes {2 * SUITE_BITS:,} bits in all"
        bits = f"{ais31.bits_a_sample} from each sample"
        yield f"AIS 31, T1 to T4 on bits ({bits}): {_WORDS[ais31.passed]}{how}"


def _restart(restart: Restart) -> str:
    counts = (
        f"One value came {restart.most_in_a_row} times in a row of the matrix and "
        f"{restart.most_in_a_column} in a column; at {restart.initial:g} bits a sample, "
        f"{restart.cutoff} may."
    )
    if not restart.sane:
        return f"{counts} Either the source repeats itself, or it holds less than that."
    if restart.not_iid:
        return f"{counts} The {' and the '.join(restart.not_iid)} fail the IID tests."
    assessed = f"Rows hold {restart.rows:.6f} and columns {restart.columns:.6f}"
    if restart.passed:
        return f"{counts} {assessed}, so {restart.min_entropy:.6f} is awarded."
    return f"{counts} {assessed}; each must hold {restart.initial / 2:g}."


def _iid(iid: Iid) -> Iterator[list[str]]:
    rows = [("IID test", "statistic", "df", "p", "")]
    for name, test in (
        ("independence", iid.independence),
        ("goodness of fit", iid.goodness_of_fit),
    ):
        if test:
            figures = _number(test.statistic), str(test.degrees_of_freedom), f"{test.p_value:.3g}"
            rows.append((name, *figures, _WORDS[test.passed]))
        else:
            rows.append((name, "-", "-", "-", "too few samples"))
    if repeat := iid.longest_repeat:
        figures = str(repeat.length), "-", f"{repeat.p_value:.3g}"
        rows.append(("longest repeat", *figures, _WORDS[repeat.passed]))
    yield list(aligned(rows))
    table = [("Shuffles", "statistic", "above", "equal", "below", "")] + [
        (e.name, _number(e.value), str(e.above), str(e.equal), str(e.below), _WORDS[e.passed])
        for e in iid.permutation
    ]
    stopped = ["Shuffling ends once the track has failed. --every-shuffle decides each statistic."]
    yield list(aligned(table)) + stopped * any(each.passed is None for each in iid.permutation)


def _ais31(ais31: Ais31) -> Iterator[list[str]]:
    for title, trial in zip(("AIS 31", "AIS 31, retry"), ais31.trials, strict=False):
        rows = [(e.name, _number(e.value), e.passes_if, _WORDS[e.passed]) for e in trial]
        yield list(aligned([(title, "value", "passes if", ""), *rows]))
