"""The two steps of a calibration, `gather` and `judged`, for the command and for Python alike."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from msgspec import structs

from bldaemon.calibration.capture import Capture, Recorder
from bldaemon.calibration.provenance import Provenance
from bldaemon.calibration.recording import Progress, Recorded, Watcher, record
from bldaemon.calibration.result import Calibration
from bldaemon.common.choices import Choices
from bldaemon.errors import InputError
from bldaemon.pipeline.memory import InMemory
from bldaemon.pipeline.plan import Plan
from bldaemon.sources.base import Source

MOST_CAPTURES = 100  # Each is held in memory, and compared with every other.


def gather(
    origins: Sequence[Source | InMemory],
    plans: Sequence[Plan],
    watcher: Watcher,
    samples: int | None,
    seconds: float | None,
    rate: float | None,
    hash_whole: bool = True,
) -> list[Recorded]:
    """One capture from each origin, under its own plan."""
    if len(origins) > MOST_CAPTURES:
        raise InputError(f"at most {MOST_CAPTURES} captures are calibrated together. Give fewer.")
    gathered: list[Recorded] = []
    for origin, plan, label in zip(origins, plans, _labels(origins), strict=True):
        recorder, source = Recorder(plan, samples), plan.source
        named = f"{label}: " if len(origins) > 1 else ""
        try:
            capture, fingerprint, code = record(origin, recorder, watcher, seconds, hash_whole)
        except InputError as error:
            raise InputError(f"{named}{error}") from None
        if (
            samples
            and recorder.count < samples
            and not (source and (source.live or source.simulated))
        ):
            watcher.warn(f"{named}the input ended after {recorder.count:,} of {samples:,} samples.")
        if code > 128 and len(gathered) + 1 < len(origins):
            sys.exit(code)  # A signal has come, and a profile must cover all of them or none.
        capture = replace(capture, label=label, rate=rate or capture.rate)
        gathered.append(Recorded(capture, structs.replace(fingerprint, source=label), code))
    return gathered


def _labels(origins: Sequence[Source | InMemory]) -> list[str]:
    """A device that is named twice, or two arrays, are told apart by their places."""
    counts = Counter(origin.label for origin in origins)
    return [
        f"{origin.label} ({place})" if counts[origin.label] > 1 else origin.label
        for place, origin in enumerate(origins, 1)
    ]


def judged(
    captures: Sequence[Capture],
    plans: Sequence[Plan],
    choices: Choices,
    provenance: Provenance,
    progress: Progress,
) -> Calibration:
    from bldaemon.calibration.judging import judge, several  # scipy is slow to load: fail before it

    asked = [_asked(*each, choices) for each in zip(captures, plans, strict=True)]
    if len(captures) == 1:
        result = judge.judge(captures[0], asked[0], progress)
    else:
        result = several.judge_together(captures, asked, progress)
    return structs.replace(result, provenance=provenance)


def _asked(capture: Capture, plan: Plan, choices: Choices) -> Choices:
    # An owner's ceiling replaces the one for sound, which the judge sets where there is none.
    replaced = capture.sound and (choices.max_entropy or plan.sound)
    ceiling = choices.max_entropy if replaced else plan.max_entropy
    return structs.replace(choices, bits=plan.bits, max_entropy=ceiling)
