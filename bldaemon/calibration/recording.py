"""Reads a source or memory into a capture, for as long as is wanted, and hashes what it read."""

import contextlib
import hashlib
import math
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from bldaemon.calibration.capture import FEWEST_FOR_EXACT, FEWEST_SAMPLES, Capture, Recorder
from bldaemon.calibration.provenance import Fingerprint, Hashed, fingerprint_of
from bldaemon.common.quoting import duration
from bldaemon.errors import HealthError
from bldaemon.pipeline import offline
from bldaemon.pipeline.memory import InMemory
from bldaemon.samples.raw import Gap
from bldaemon.sources.base import Source, SourceError

# By default a device is read for 40 s. A first key takes up to half as long again, so it comes
# within 90 s. A device that is too slow for an exact verdict by then is read for up to 100 s, which
# leaves time to judge within two minutes. It is always read until there is enough to judge.
USUAL_SECONDS, LONGEST_SECONDS = 40, 100
_ENOUGH_FOR_EXACT = FEWEST_FOR_EXACT * 5 // 4  # A warm-up may be left out.
_ENOUGH = FEWEST_SAMPLES + 64  # a few may turn out to be damaged
_FORECAST_SECONDS = 20  # after this long, a slow device's owner is told how long it will take
_CHANGED = (
    "The file changed while it was read, so its SHA-256 is that of the bytes as they were read. "
    "For a result that others can check, copy the file and use the copy."
)

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Watcher:
    """The callbacks of a recording. By default nothing is shown, and no signal is caught."""

    warn: Callable[[str], None]  # called if the capture is shorter than was asked for
    inform: Callable[[str], None] = lambda words: None
    progress: Progress = lambda stage, share: None
    # Gives the list to which each signal's number is added, as a request to stop reading.
    interruptible: Callable[[], contextlib.AbstractContextManager[list[int]]] | None = None


class Recorded(NamedTuple):
    capture: Capture
    fingerprint: Fingerprint
    code: int = 0  # the exit code that says whether it is all that was asked for


def record(
    origin: Source | InMemory,
    recorder: Recorder,
    watcher: Watcher,
    seconds: float | None = None,
    hash_whole: bool = True,
) -> Recorded:
    """A file is read on to its end for its hash, unless `hash_whole` is off to save that time."""
    if isinstance(origin, Source):
        return _from_source(origin, recorder, watcher, seconds, hash_whole)
    for chunk in origin.chunks(recorder.plan):
        recorder.feed(chunk)
        if recorder.full:
            break
    of: Hashed = "array" if origin.is_array else "bytes given"
    capture = recorder.finish(not recorder.full)
    return Recorded(capture, fingerprint_of(origin.label, origin.stored(), of))


def _from_source(
    source: Source, recorder: Recorder, watcher: Watcher, seconds: float | None, hash_whole: bool
) -> Recorded:
    # One pass over one descriptor serves both, so the hash always covers what is judged.
    digest, hashed = hashlib.sha256(), 0

    def hashing(chunks: Iterable[bytes | Gap]) -> Iterator[bytes | Gap]:
        nonlocal hashed
        for chunk in chunks:
            if isinstance(chunk, bytes):
                digest.update(chunk)
                hashed += len(chunk)
            yield chunk

    with contextlib.closing(offline.read_source(source)) as chunks:
        ended, code = _read(source, hashing(chunks), recorder, watcher, seconds)
        for _ in hashing(source.unread() if hash_whole else ()):
            watcher.progress("Hashing the file", hashed / (source.size or hashed))
    capture = recorder.finish(ended, (source.live and recorder.intake.clock.rate) or source.rate)
    of: Hashed = "file" if hashed == source.size else "bytes read"
    if source.changed and hash_whole:
        of, capture = "changed file", replace(capture, caveats=(*capture.caveats, _CHANGED))
    found = Fingerprint(source=source.label, sha256=digest.hexdigest(), bytes=hashed, of=of)
    return Recorded(capture, found, code)


def _read(
    source: Source,
    chunks: Iterable[bytes | Gap],
    recorder: Recorder,
    watcher: Watcher,
    seconds: float | None,
) -> tuple[bool, int]:
    """Whether the input ended, and the exit code."""
    counted = recorder.limit is not None  # Only `seconds` then limits the time.
    asked, timed = bool(counted or seconds), bool(source.live or source.rate)
    clock, forecast = recorder.intake.clock, bool(seconds)
    interruptible = watcher.interruptible if timed else None
    with interruptible() if interruptible else contextlib.nullcontext(list[int]()) as signals:
        try:
            for chunk in chunks:
                recorder.feed(chunk)
                rate, waited = clock.rate or 0, clock.seconds
                left = _seconds_left(recorder, rate, waited, seconds, timed and not counted)
                if timed and not forecast and rate and waited >= _FORECAST_SECONDS:
                    forecast = True
                    _forecast(recorder, rate, waited + left, watcher)
                words, share = f"Read {recorder.count:,} samples", recorder.count / recorder.wanted
                if timed and waited and math.isfinite(left):
                    words += f", {duration(left)} left (Ctrl-C judges what has come)"
                    share = waited / (waited + left) if left else 1
                watcher.progress(words, min(1, share))
                if recorder.full or left <= 0:
                    return False, 0
                if signals and recorder.count < FEWEST_SAMPLES:
                    sys.exit(128 + signals[0])  # There is nothing to judge.
                if signals:
                    # With no length asked for, Ctrl-C is the offered way to choose one.
                    return False, 128 + signals[0] if asked or signals[0] == signal.SIGTERM else 0
        except (SourceError, HealthError) as error:
            # A slow device's capture may have taken an hour.
            if not (source.live and recorder.count >= FEWEST_SAMPLES):
                raise
            watcher.warn(f"{error} Judging the samples that came before.")
            return False, error.exit_code if asked else 0
    return True, 0


def _seconds_left(
    recorder: Recorder, rate: float, waited: float, seconds: float | None, usual: bool
) -> float:
    def until(samples: int) -> float:
        if samples <= recorder.count:
            return 0.0
        return (samples - recorder.count) / rate if rate else math.inf

    full = until(recorder.wanted + 1)
    if seconds or not usual:
        return min(full, max(0, seconds - waited) if seconds else math.inf)
    for_exact = min(LONGEST_SECONDS - waited, until(_ENOUGH_FOR_EXACT))
    return min(full, max(USUAL_SECONDS - waited, for_exact, until(_ENOUGH)))


def _forecast(recorder: Recorder, rate: float, total: float, watcher: Watcher) -> None:
    if total > LONGEST_SECONDS + _FORECAST_SECONDS / 4:
        need = "that were asked for" if recorder.limit else "that a verdict needs"
        samples = f"{recorder.limit or _ENOUGH:,} {need}"
        watcher.inform(f"at {rate:.3g} samples a second, the {samples} take {duration(total)}.")
