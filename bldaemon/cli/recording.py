"""Reads a source for `calibrate`, and shows how far it has come."""

import contextlib
import math
import signal
import sys
import time
from collections.abc import Callable, Iterator

from bldaemon.calibration.capture import FEWEST_FOR_EXACT, FEWEST_SAMPLES, Capture, Recorder
from bldaemon.cli.streams import say
from bldaemon.common.quoting import duration
from bldaemon.errors import HealthError
from bldaemon.pipeline import offline
from bldaemon.sources.base import Source, SourceError

# Unless told otherwise, a device is read for so long that a first key, which takes up to half as
# long again, comes within 90 s. A slower one is read on towards an exact verdict, while that leaves
# time to judge within two minutes, and in any case until there is enough to judge.
USUAL_SECONDS, LONGEST_SECONDS = 40, 100
_ENOUGH_FOR_EXACT = FEWEST_FOR_EXACT * 5 // 4  # A warm-up may be left out.
_ENOUGH = FEWEST_SAMPLES + 64  # a few may turn out to be damaged
_FORECAST_SECONDS = 20  # after which a slower device's owner is told
_FIRST_LINE, _LAST_LINE = 10, 300  # seconds between progress lines, where there is no bar

Progress = Callable[[str, float], None]


@contextlib.contextmanager
def progress_display(quiet: bool) -> Iterator[Progress]:
    if quiet or not sys.stderr.isatty():
        yield (lambda stage, share: None) if quiet else _ProgressLines()
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=1)
        yield lambda stage, share: bar.update(task, description=stage, completed=share)


class _ProgressLines:
    def __init__(self) -> None:
        self._said_at, self._pause = time.monotonic(), _FIRST_LINE

    def __call__(self, stage: str, share: float) -> None:
        if time.monotonic() - self._said_at >= self._pause:
            self._said_at, self._pause = time.monotonic(), min(2 * self._pause, _LAST_LINE)
            say(f"{stage}: {share:.0%}")


def record(
    source: Source, recorder: Recorder, seconds: float | None, counted: bool, progress: Progress
) -> tuple[Capture, int]:
    """The capture, and the exit code that says whether it is all that was asked for.

    `counted`: the owner named a number of samples, so only `seconds` limits the time.
    """
    asked, code = bool(counted or seconds), 0
    timed = bool(source.live or source.rate)
    clock, ended, forecast = recorder.intake.clock, False, bool(seconds)
    chunks = offline.read_source(source)
    with contextlib.closing(chunks), _interruptible(timed) as signals:
        try:
            for chunk in chunks:
                recorder.feed(chunk)
                rate, waited = clock.rate or 0, clock.seconds
                left = _seconds_left(recorder, rate, waited, seconds, timed and not counted)
                if timed and not forecast and rate and waited >= _FORECAST_SECONDS:
                    forecast = True
                    _forecast(recorder, rate, waited + left, counted)
                words, share = f"Read {recorder.count:,} samples", recorder.count / recorder.wanted
                if timed and waited and math.isfinite(left):
                    words += f", {duration(left)} left (Ctrl-C judges what has come)"
                    share = waited / (waited + left) if left else 1
                progress(words, min(1, share))
                if recorder.full or left <= 0:
                    break
                if signals and recorder.count < FEWEST_SAMPLES:
                    sys.exit(128 + signals[0])  # There is nothing to judge.
                if signals:
                    # With no length asked for, Ctrl-C is the offered way to choose one.
                    code = 128 + signals[0] if asked or signals[0] == signal.SIGTERM else 0
                    break
            else:
                ended = True
        except (SourceError, HealthError) as error:
            # A slow device's capture may have taken an hour.
            if not (source.live and recorder.count >= FEWEST_SAMPLES):
                raise
            say(f"{error} Judging the samples that came before.")
            code = error.exit_code if asked else 0
    return recorder.finish(ended, (source.live and clock.rate) or source.rate), code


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


def _forecast(recorder: Recorder, rate: float, total: float, counted: bool) -> None:
    if total > LONGEST_SECONDS + _FORECAST_SECONDS / 4:
        samples = recorder.wanted if counted else _ENOUGH
        need = "that were asked for" if counted else "that a verdict needs"
        say(f"at {rate:.3g} samples a second, the {samples:,} {need} take {duration(total)}.")


@contextlib.contextmanager
def _interruptible(enabled: bool) -> Iterator[list[int]]:
    """Ctrl-C or SIGTERM becomes a request to stop reading, so that the capture is not lost."""
    requests: list[int] = []
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before if enabled else ():
        signal.signal(number, lambda number, _: requests.append(number))
    try:
        yield requests
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
