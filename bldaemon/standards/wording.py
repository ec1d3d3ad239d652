"""The results in plain words and tables, for the terminal and the report alike."""

from collections.abc import Iterator

from bldaemon.calibration.presenting.wording import Table
from bldaemon.standards.ais31 import SUITE_BITS, Ais31
from bldaemon.standards.assessment import Results
from bldaemon.standards.chi_square import LEVEL
from bldaemon.standards.iid import Iid
from bldaemon.standards.permutation import ENOUGH, SHUFFLES
from bldaemon.standards.restart import Restart

NO_CERTIFICATION = "This is no certification, and it does not decide calibrate's verdict."
_WORDS = {True: "passed", False: "FAILED", None: "not decided"}
_NOT_RUN = "not run"

Rows = list[tuple[str, ...]]


def outcome(results: Results) -> str:
    tested = results.iid or results.restart or results.ais31
    return _WORDS[results.passed] if tested else "estimates only"


def capture(results: Results) -> str:
    count = f"{results.samples:,} sample{'s' * (results.samples != 1)}"
    return f"{results.source}: {count} of width {results.width}"


def answers(results: Results) -> Iterator[tuple[str, str]]:
    """One for each family of tests, with its label."""
    iid, restart, ais31 = results.iid, results.restart, results.ais31
    yield "SP 800-90B, non-IID track", f"{results.non_iid.min_entropy:.6f} bits a sample"
    yield "SP 800-90B, IID track", _iid(iid) if iid else _NOT_RUN
    yield (
        "SP 800-90B, restart tests",
        f"{_WORDS[restart.passed]}. {_restart(restart)}" if restart else _NOT_RUN,
    )
    bits = f" on bits ({ais31.bits_a_sample} from each sample)" if ais31 else ""
    yield f"AIS 31, T1 to T4{bits}", _ais31(ais31) if ais31 else _NOT_RUN


def tables(results: Results) -> Iterator[Table]:
    estimates: Rows = [
        (each.name, _number(each.literal), _number(each.bitstring))
        for each in results.non_iid.estimates
    ]
    note = "A dash means that the estimator does not apply, or that the samples are too few."
    yield Table("Non-IID estimates", ("", "bits a sample", "bits a bit"), estimates, note)
    if results.iid:
        yield from _iid_tables(results.iid, "")
    if restart := results.restart:
        yield _restart_table(restart)
        if restart.columns_iid:
            yield from _iid_tables(restart.columns_iid, " of the restarts' columns")
    if results.ais31:
        for title, trial in zip(("AIS 31", "AIS 31, retry"), results.ais31.trials, strict=False):
            rows: Rows = [(e.name, _number(e.value), e.passes_if, _WORDS[e.passed]) for e in trial]
            yield Table(title, ("", "value", "passes if", ""), rows)


def _number(value: float | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int) else f"{value:.6f}"


def _iid(iid: Iid) -> str:
    why = f"{iid.min_entropy:.6f} bits a sample" if iid.passed else ", ".join(iid.failed)
    return f"{_WORDS[iid.passed]} ({why})"


def _ais31(ais31: Ais31) -> str:
    how = " on the retry" * (len(ais31.trials) > 1)
    if not (ais31.passed or how):
        how = f", and its retry takes {2 * SUITE_BITS:,} bits in all"
    return f"{_WORDS[ais31.passed]}{how}"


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


def _restart_table(restart: Restart) -> Table:
    most, least = restart.cutoff, restart.initial / 2
    rows: Rows = [
        (f"one value in a {line}", str(count), f"count <= {most}", _WORDS[count <= most])
        for line, count in (("row", restart.most_in_a_row), ("column", restart.most_in_a_column))
    ]
    for lines, bits in (("rows", restart.rows), ("columns", restart.columns)):
        word = _NOT_RUN if bits is None else _WORDS[bits >= least]
        rows.append((f"entropy of the {lines}", _number(bits), f"estimate >= {least:g}", word))
        if restart.columns_iid:
            passed = lines not in restart.not_iid
            rows.append((f"IID track of the {lines}", "-", "no test fails", _WORDS[passed]))
    return Table("Restart tests", ("", "value", "passes if", ""), rows)


def _iid_tables(iid: Iid, of_what: str) -> Iterator[Table]:
    if not iid.permutation:  # No test is run on samples that are all the same.
        return
    rows: Rows = []
    note = f"Each passes if p >= {LEVEL}."
    chi_squares = {"independence": iid.independence, "goodness of fit": iid.goodness_of_fit}
    for name, test in chi_squares.items():
        if test:
            figures = _number(test.statistic), str(test.degrees_of_freedom), f"{test.p_value:.3g}"
            rows.append((name, *figures, _WORDS[test.passed]))
        else:
            rows.append((name, "-", "-", "-", _NOT_RUN))
            note += f" There are too few samples for the test of {name}."
    if repeat := iid.longest_repeat:
        figures = str(repeat.length), "-", f"{repeat.p_value:.3g}"
        rows.append(("longest repeat", *figures, _WORDS[repeat.passed]))
    yield Table(f"IID tests{of_what}", ("", "statistic", "df", "p", ""), rows, note)

    rows = [
        (e.name, _number(e.value), str(e.above), str(e.equal), str(e.below), _WORDS[e.passed])
        for e in iid.permutation
    ]
    note = (
        f"Each passes once {ENOUGH} of up to {SHUFFLES:,} shuffles lie at or above it, and "
        f"{ENOUGH} at or below."
    )
    if any(each.passed is False and each.shuffles < SHUFFLES for each in iid.permutation):
        note += " One that lay far beyond all its shuffles was failed early, by a rule of thumb."
    if any(each.passed is None for each in iid.permutation):
        note += " Shuffling ends once the track has failed."
        note += "" if of_what else " --every-shuffle decides each statistic."
    header = ("", "statistic", "above", "equal", "below", "")
    yield Table(f"Shuffles{of_what}", header, rows, note)
