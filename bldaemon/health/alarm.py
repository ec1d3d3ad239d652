"""What the tests find, and a failure in plain words. No message holds a sample."""

from collections.abc import Sequence
from dataclasses import dataclass

CHECK_DEVICE = "Check the noise source, its supply and its cable."
UNMUTE = "Check that the input is not muted, raise its gain, and calibrate it."
CALIBRATE = (
    "If the source has always been like this, check --format, then run `bldaemon calibrate` on it "
    "and use the profile that it writes. If this is new, look for a fault, interference or a "
    "sudden change of bias."
)
RECALIBRATE = (
    "Check the device's supply and temperature. If the change is meant, calibrate it again, "
    "or, for a daemon with no profile, run `bldaemon reset`."
)

# Where several tests fail in one window, the one that names the cause best leads.
TEST_NAMES = {
    "range": "sample range",
    "repetition": "Repetition Count",
    "entropy": "start-up entropy",
    "noise": "noise",
    "stuck-bit": "stuck bit",
    "repeat": "repeated block",
    "bias": "bias drift",
    "period": "periodic bias",
    "autocorrelation": "autocorrelation",
    "guessing": "predictability",
    "min-entropy": "min-entropy",
    "context": "longer context",
    "walk-dependence": "E(T) dependence",
    "walk-drift": "E(T) drift",
    "proportion": "Adaptive Proportion",
    "output": "output",
}


@dataclass(frozen=True)
class Finding:
    test: str
    cause: str
    expected: str
    seen: str
    advice: str = CHECK_DEVICE
    windows: int = 1  # how many the evidence spans
    at: int = 0  # the sample of the batch at which it failed
    symptom: bool = False  # It shows only a misfit, and any other finding names the cause better.
    correlation: float | None = None  # over all the samples, where that is what was found


@dataclass(frozen=True)
class Alarm:
    test: str
    summary: str  # the cause, what was expected and what was seen
    advice: str = ""
    samples: int = 0  # how many the evidence spans

    @property
    def message(self) -> str:
        return f"{self.summary} {self.advice}".rstrip()

    @classmethod
    def of(cls, findings: Sequence[Finding], window: int, starting: bool) -> "Alarm":
        by_test = {finding.test: finding for finding in reversed(findings)}
        ranked = (by_test[test] for test in TEST_NAMES if test in by_test)
        lead, *others = sorted(ranked, key=lambda finding: finding.symptom)
        # Output comes only from samples that had passed start-up.
        when = " at start-up" if starting and lead.test != "output" else ""
        message = (
            f"{lead.cause} ({TEST_NAMES[lead.test]} test{when}). "
            f"Expected {lead.expected}; saw {lead.seen}. "
        )
        if others:
            also = ", ".join(f"{TEST_NAMES[other.test]} ({other.seen})" for other in others)
            message += f"Also failed: {also}. "
        span = max(finding.windows for finding in findings) * window
        return cls(lead.test, message.rstrip(), lead.advice, span)
