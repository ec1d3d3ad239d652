"""SP 800-90B section 3.1.4: does a source that is restarted give the same samples again?"""

import math
from collections.abc import Iterable

import msgspec
import numpy as np
from scipy.special import bdtrc

from bldaemon.calibration.recording import Progress
from bldaemon.entropy.sp800_90b import Assessment, assess
from bldaemon.errors import InputError
from bldaemon.samples.raw import Values
from bldaemon.standards import iid

SIDE = 1000  # restarts, and samples from each
_ALPHA = 1 - 0.99 ** (1 / (2 * SIDE))  # for each row and column, so that 1% of good sources fail


class Restart(msgspec.Struct, frozen=True, kw_only=True):
    passed: bool
    initial: float  # the estimate under test, in bits a sample
    most_in_a_row: int  # of one value
    most_in_a_column: int
    cutoff: int
    sane: bool
    rows: float | None = None  # their assessments, if it is sane
    columns: float | None = None
    min_entropy: float | None = None  # awarded, if it passed
    not_iid: list[str] = []  # on the IID track: which of the rows and the columns failed it
    columns_iid: iid.Iid | None = None  # that track on the columns; the rows' is the plain one


def check(values: Values, gaps: Iterable[int]) -> None:
    """`gaps` are the places where samples were lost. Between two rows, that is just a banner."""
    if inside := [place for place in gaps if place % SIDE]:
        raise InputError(
            f"samples were lost after number {inside[0]:,}, so the rest lie in the wrong columns "
            "for --restart. Replace that restart's samples with those of a new one."
        )
    if len(values) != SIDE**2:
        raise InputError(
            f"--restart needs {SIDE:,} samples from each of {SIDE:,} restarts, one restart after "
            f"another, and there are {len(values):,} in all. Check --format, or name the device in "
            "place of a file, to have them collected."
        )


def check_initial(width: int, initial: float) -> None:
    if initial > width:
        raise InputError(
            f"samples of width {width} cannot hold {initial:g} bits. Give --restart the estimate "
            "that `bldaemon assess` prints for a plain capture, or check --width."
        )


def cutoff(initial: float) -> int:
    """The highest count of one value that passes.

    The worst honest source has as many values as fit at chance 2^-initial, and one for the rest.
    NIST's tool simulates it. The sum of the values' tails is within _ALPHA^2 of the true chance.
    """
    chance, counts = 2**-initial, np.arange(SIDE + 1)
    likeliest = math.floor(2**initial)
    rest = max(0.0, 1 - likeliest * chance)
    tails = likeliest * bdtrc(counts, SIDE, chance) + bdtrc(counts, SIDE, rest)
    return int(np.argmax(tails <= _ALPHA))


def run(
    values: Values,
    width: int,
    non_iid: Assessment,
    initial: float,
    progress: Progress,
    rows_iid: iid.Iid | None = None,
) -> Restart:
    """`rows_iid` is the IID track's result for the samples as they came, if that track is used."""
    rows = values.reshape(SIDE, SIDE)
    in_row, in_column = (max(int(np.bincount(line).max()) for line in m) for m in (rows, rows.T))
    most = cutoff(initial)
    found = Restart(
        passed=False,
        initial=initial,
        most_in_a_row=in_row,
        most_in_a_column=in_column,
        cutoff=most,
        sane=max(in_row, in_column) <= most,
    )
    if not found.sane:
        return found
    # As in NIST's tool, the samples are assessed, and not their bits.
    columns, not_iid, columns_iid = rows.T.ravel(), [], None
    if rows_iid:
        # The most common value is the same by row and by column.
        by_row = by_column = non_iid.estimates[0].literal or 0.0
        columns_iid = iid.run(columns, width, non_iid, False, progress)
        tracks = {"rows": rows_iid, "columns": columns_iid}
        not_iid = [name for name, track in tracks.items() if not track.passed]
    else:
        by_row = non_iid.original
        by_column = assess(columns, width, lambda share: progress("Columns", share)).original
    least = min(by_row, by_column)
    passed = least >= initial / 2 and not not_iid
    return msgspec.structs.replace(
        found,
        passed=passed,
        rows=by_row,
        not_iid=not_iid,
        columns_iid=columns_iid,
        columns=by_column,
        min_entropy=min(least, initial) if passed else None,
    )
