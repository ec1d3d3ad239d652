"""Runs the tests that were asked for on a capture, as it is: nothing is fitted or left out."""

import math

import msgspec

from bldaemon.calibration.capture import RECOMMENDED, Capture
from bldaemon.calibration.presenting.page import for_notebook
from bldaemon.calibration.provenance import Findings, Provenance
from bldaemon.calibration.recording import Progress
from bldaemon.entropy import pseudo_random, sp800_90b
from bldaemon.samples.pieces import histogram
from bldaemon.standards import ais31, iid, restart
from bldaemon.standards.ais31 import Ais31
from bldaemon.standards.chi_square import MOST_SYMBOLS
from bldaemon.standards.iid import Iid
from bldaemon.standards.restart import Restart


class Wanted(msgspec.Struct, frozen=True, kw_only=True):
    iid: bool = False
    every_shuffle: bool = False
    restart: float | None = None  # the initial estimate
    ais31: bool = False


class Results(Findings, frozen=True, kw_only=True, omit_defaults=True):
    """What the standards' tests found. `assess --json` prints it."""

    source: str
    samples: int
    width: int
    warnings: list[str]
    non_iid: sp800_90b.Assessment
    iid: Iid | None = None
    restart: Restart | None = None
    ais31: Ais31 | None = None
    provenance: Provenance

    @property
    def passed(self) -> bool:
        """Whether none of the tests that were asked for failed. An estimate cannot fail."""
        return all(each.passed for each in (self.iid, self.restart, self.ais31) if each)

    def __repr__(self) -> str:
        tests = {"iid": self.iid, "restart": self.restart, "ais31": self.ais31}
        outcomes = "".join(
            f", {name} {'passed' if test.passed else 'FAILED'}"
            for name, test in tests.items()
            if test
        )
        estimate = f"non-IID estimate {self.non_iid.min_entropy:.6f}"
        return f"<Results: {estimate}{outcomes}, {self.samples:,} samples>"

    def _repr_html_(self) -> str:
        from bldaemon.standards.report import as_html  # which imports this module

        return for_notebook(as_html(self), repr(self))


def check_before_restarts(wanted: Wanted, width: int | None) -> None:
    """Refuse bad options before the restarts are collected, which may take half an hour."""
    if width and wanted.restart:
        restart.check_initial(width, wanted.restart)
    if width and wanted.ais31:
        ais31.check(restart.SIDE**2 * width)


def run(capture: Capture, wanted: Wanted, provenance: Provenance, progress: Progress) -> Results:
    """Raises InputError, before any long work, if the samples do not suit a test."""
    values, width = capture.values, capture.width
    if wanted.iid:
        iid.check(values)
    if wanted.restart:
        restart.check(values, capture.gaps)
        if capture.width_given:  # else the source may be stuck, which is for the test to say
            restart.check_initial(width, wanted.restart)
    if wanted.ais31:
        ais31.check(len(values) * _stored_width(capture))
    non_iid = sp800_90b.assess(values, width, lambda share: progress("Non-IID estimates", share))
    warnings = _warnings(capture)
    track = restarts = suite = None
    if wanted.iid:
        track = iid.run(values, width, non_iid, wanted.every_shuffle, progress)
        if track.passed and not (track.independence and track.goodness_of_fit):
            warnings.append(
                "The IID track passed without a chi-square test, for which there are too few "
                "samples, or too few that differ. Capture more."
            )
    if wanted.restart:
        restarts = restart.run(values, width, non_iid, wanted.restart, progress, track)
        assessed = (track or non_iid).min_entropy
        if (assessed or math.inf) < (restarts.min_entropy or 0):
            warnings.append(
                f"The restart tests award more than the {assessed:.6f} that these samples "
                "are assessed at, since they leave out the estimates on bits. Claim the lesser, "
                "and give --restart the estimate of a plain capture."
            )
    # A counter is uniform too, but the estimators see through it.
    if non_iid.min_entropy > width / 2:
        counts = dict(enumerate(histogram(values).tolist()))
        warnings += pseudo_random.whitened(counts, width)
    if wanted.ais31:
        bits = _stored_width(capture)
        suite = ais31.run(values, bits)
        if not capture.width_given and bits not in (1, 8, 16):
            warnings.append(
                f"AIS 31 took {bits} bits from each sample, as no higher one was ever set. If the "
                "generator has more, they are stuck: give --width."
            )
    return Results(
        source=capture.label,
        samples=len(values),
        width=width,
        warnings=warnings,
        non_iid=non_iid,
        iid=track,
        restart=restarts,
        ais31=suite,
        provenance=provenance,
    )


def _stored_width(capture: Capture) -> int:
    """The format's width, since the width that was seen would hide a top bit stuck at 0."""
    if capture.width_given or capture.width == 1:
        return capture.width
    if capture.format == "hex":
        return -(-capture.width // 4) * 4
    return {"bytes": 8, "u16le": 16, "u16be": 16}.get(capture.format or "", capture.width)


def _warnings(capture: Capture) -> list[str]:
    found = list(capture.caveats)
    if len(capture) < RECOMMENDED:
        found.append(
            f"SP 800-90B asks for {RECOMMENDED:,} samples. With fewer, its estimates are lower, "
            "and its test of independence can fail a good source that has many values."
        )
    if 1 << capture.width > MOST_SYMBOLS:
        found.append(
            "SP 800-90B's estimators are for 8 bits at most. Each literal estimate is the lesser "
            "of those for whole samples and for their lowest 8 bits that vary."
        )
    if capture.gaps:
        found.append(f"Samples were lost in {len(capture.gaps):,} places. The rest were joined.")
    return found
