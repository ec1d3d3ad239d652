"""What a calibration found. `calibrate --json` prints it, so fields are added and never changed."""

from typing import Any, Literal

import msgspec

from bldaemon.calibration.provenance import Findings, Provenance
from bldaemon.common.choices import Format, Method
from bldaemon.common.claims import Claim
from bldaemon.documents.profile import Profile
from bldaemon.entropy.sp800_90b import Estimate

Verdict = Literal["iid", "markov", "unmodelled", "reject"]
# Bits. The 16 patterns that this makes can be counted in the shortest stretch, to 0.006 bit.
NOISE_CONTEXT = 3


class Walks(msgspec.Struct, frozen=True, kw_only=True):
    """T, the samples that one walk modulo 2 takes. Entry t of a law is P(T = t)."""

    count: int
    mean: float
    expected: float  # if the samples were independent
    standard_error: float
    law: list[float]
    expected_law: list[float]


class Spectrum(msgspec.Struct, frozen=True, kw_only=True):
    """Power in bands that widen with frequency. White noise of the same variance is at 0 dB."""

    frequencies: list[float]  # each band's middle, in cycles a sample
    mean_db: list[float]
    peak_db: list[float]  # the band's strongest bin, where a tone shows that the mean dilutes


class OverTime(msgspec.Struct, frozen=True, kw_only=True):
    """The capture in stretches, with one entry for each."""

    starts: list[int]  # in samples
    level: list[float]  # the mean
    lowest: list[int]
    highest: list[int]
    # Of wide samples: the least that a predictor leaves, in steps. Of bits: the Shannon entropy
    # given the NOISE_CONTEXT bits before, which bounds the noise from above.
    noise: list[float]


class Chain(msgspec.Struct, frozen=True, kw_only=True):
    """The best fit, whether or not it passed. Entropies are in bits a sample."""

    period: int
    order: int
    entropy: float
    entropy_by_order: list[float]
    residual: float  # what a longer context would still explain
    looked_to_order: int
    residual_tolerance: float
    resolution: float  # a correlation between neighbours above this would have shown
    departures: list[str]


class Yield(msgspec.Struct, frozen=True, kw_only=True):
    method: Method
    modulus: int | None = None
    claim: Claim
    absorbs: float | None = None  # the model error, in bits a sample, where there is a margin
    bits_per_sample: float
    bytes_per_second: float | None


class Calibration(Findings, frozen=True, kw_only=True):
    """The verdict on a capture, with its evidence. docs/calibration.md lists the fields."""

    verdict: Verdict
    reason: str
    samples: int
    min_entropy: float  # SP 800-90B's assessment, in bits a sample
    credit: float = 0.0  # the least that any evidence allows: the figure that is used
    limited_by: str | None = None  # the evidence that allows no more
    warnings: list[str]
    source: str
    format: Format | None
    width: int
    samples_per_second: float | None
    skipped_lines: int
    damaged_lines: int
    gaps: int
    skipped_samples: int  # at the start
    histogram: dict[int, int]
    # Of the histogram alone, so they ignore dependence.
    shannon_entropy: float
    renyi_entropy: float  # of order 2
    histogram_min_entropy: float
    autocorrelation: list[float]  # from lag 1
    walks: Walks | None
    estimates: list[Estimate]
    chain: Chain | None = None
    noise: float | None = None  # of wide samples: what a predictor leaves, in steps of their grid
    bits: str | None = None  # those that an exact method uses, if not all
    method: Method | None = None  # the one to use
    yields: list[Yield] = msgspec.field(default_factory=list)
    spectrum: Spectrum | None = None  # None if the samples are constant, or too few
    over_time: OverTime | None = None  # None if they are too few
    # Of several captures, each as it was judged alone. The figures above are then the worst one's.
    captures: list["Calibration"] = msgspec.field(default_factory=list)
    provenance: Provenance | None = None
    profile: Profile | None = None  # None if the source is rejected

    def __repr__(self) -> str:
        worth = f"credit {self.credit:.4f}, {self.method}" if self.profile else "no profile"
        size = f"{len(self.captures)} captures" if self.captures else f"{self.samples:,} samples"
        return f"<Calibration: {self.verdict}, {worth}, {size}>"

    def _repr_html_(self) -> str:
        from bldaemon.calibration.presenting import page, report  # Matplotlib is slow to load.

        return page.for_notebook(report.as_html(self), repr(self))


def rejected(result: Calibration, cause: str) -> Calibration:
    """Whatever it had earned is taken back."""
    earned: dict[str, Any] = {
        "credit": 0.0,
        "bits": None,
        "method": None,
        "yields": [],
        "profile": None,
    }
    warnings = [cause, *result.warnings]
    return msgspec.structs.replace(
        result, verdict="reject", reason=cause, warnings=warnings, **earned
    )
