"""The two steps of a calibration, for the command and for Python alike."""

from dataclasses import replace

from msgspec import structs

from bldaemon.calibration.capture import Capture, Recorder
from bldaemon.calibration.provenance import Provenance
from bldaemon.calibration.recording import Progress, Recorded, Watcher, record
from bldaemon.calibration.result import Calibration
from bldaemon.common.choices import Choices
from bldaemon.pipeline.memory import InMemory
from bldaemon.pipeline.plan import Plan
from bldaemon.sources.base import Source


def gather(
    origin: Source | InMemory,
    plan: Plan,
    watcher: Watcher,
    samples: int | None,
    seconds: float | None,
    rate: float | None,
    hash_whole: bool = True,
) -> Recorded:
    recorder, source = Recorder(plan, samples), plan.source
    capture, fingerprint, code = record(origin, recorder, watcher, seconds, hash_whole)
    if samples and recorder.count < samples and not (source and (source.live or source.simulated)):
        watcher.warn(f"the input ended after {recorder.count:,} of {samples:,} samples.")
    return Recorded(replace(capture, rate=rate or capture.rate), fingerprint, code)


def judged(
    capture: Capture, plan: Plan, choices: Choices, provenance: Provenance, progress: Progress
) -> Calibration:
    from bldaemon.calibration.judging.judge import judge  # scipy is slow to load: fail before it

    # An owner's ceiling replaces the one for sound, which the judge sets where there is none.
    replaced = capture.sound and (choices.max_entropy or plan.sound)
    ceiling = choices.max_entropy if replaced else plan.max_entropy
    choices = structs.replace(choices, bits=plan.bits, max_entropy=ceiling)
    return structs.replace(judge(capture, choices, progress), provenance=provenance)
