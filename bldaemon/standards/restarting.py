"""Collects the restart test's rows: opens a source again and again, and keeps its first samples."""

import contextlib
import itertools
import time
from dataclasses import replace

from bldaemon.calibration.capture import Capture, Recorder
from bldaemon.calibration.recording import Progress
from bldaemon.decoding.base import Events, Tally
from bldaemon.decoding.frames.history import FrameHistory
from bldaemon.decoding.numbers import Gridded, first_numbers
from bldaemon.errors import BldaemonError, HealthError
from bldaemon.pipeline import offline
from bldaemon.pipeline.intake import Intake, Silence
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Gap, count_of
from bldaemon.sources.base import Source, SourceError
from bldaemon.standards.restart import SIDE

CAVEAT = (
    "The source was closed and opened for each row. That restarts only a device that resets then; "
    "for any other, this test shows nothing."
)
_TRIES = 5  # for one row. A row that has lost a sample would put the rest in the wrong columns.
_POLL_SECONDS = 0.01  # a driver gathers input for so long, a thousand times over


def collect(
    source: Source, plan: Plan, pause: float, progress: Progress, rows: int = SIDE
) -> Capture:
    source, tally = source.for_restart_test(), Tally()
    taken: list[Events] = []
    for _ in range(_TRIES):
        while len(taken) < rows:
            taken.append(_row(source, plan, tally, pause, len(taken) + 1))
            progress(f"Restart {len(taken):,} of {rows:,}", len(taken) / rows)
        taken = _on_one_grid(taken, plan)
        if len(taken) == rows:
            break
    else:
        raise BldaemonError(
            f"{source.label} keeps giving numbers that lie far from the rest, as when two lines "
            "run together. Check the cable, the speed and --column."
        )
    # One recorder takes every row, so that they share one grid.
    recorder = Recorder(replace(plan, skip=0, source=source), rows * SIDE)
    for event in itertools.chain(*taken):
        recorder.feed(event)
    capture = recorder.finish(ended=False)
    request = replace(capture.request, format=tally.format)
    return replace(capture, request=request, caveats=(*capture.caveats, *tally.warnings, CAVEAT))


def _row(source: Source, plan: Plan, tally: Tally, pause: float, number: int) -> Events:
    for tries_left in reversed(range(_TRIES)):
        try:
            if events := _first_samples(source, plan, tally):
                return events
        except (SourceError, HealthError) as error:
            # One bad start must not cost the rows so far. Only the first row fails at once.
            if number == 1:
                raise
            if not tries_left:
                raise type(error)(f"restart {number}: {error}") from None
        finally:
            time.sleep(pause)
    raise BldaemonError(
        f"restart {number}: in {_TRIES} tries, {source.label} never gave {SIDE:,} samples without "
        "a loss. Check --format, and have each run give more than that."
    )


def _on_one_grid(rows: list[Events], plan: Plan) -> list[Events]:
    """Without the rows that hold a damaged number, which only all the rows together can show."""
    gridded = Gridded(plan.request, Tally())
    gridded.learn_from(list(itertools.chain(*rows)), drop_outliers=True)
    return [row for row in rows if count_of(gridded.feed(row, final=True)) == SIDE]


def _first_samples(source: Source, plan: Plan, tally: Tally) -> Events:
    """One row, or none if a sample was lost."""
    live = not source.piped  # a live decoder drops its first line, which may be cut
    tally.frames = FrameHistory()  # A frame that comes at each restart is what this test looks for.
    intake = Intake(replace(plan, request=replace(plan.request, live=live)), tally)
    events: Events = []
    try:
        with contextlib.closing(offline.read_source(source, _POLL_SECONDS)) as chunks:
            for chunk in itertools.chain(chunks, [None]):
                events += intake.feed(chunk)
                if count_of(events) >= SIDE:
                    break
    except Silence:  # After some samples, that is only a short row.
        if not intake.clock.samples:
            raise
    events = first_numbers(events, SIDE)
    while events and isinstance(events[0], Gap):  # a banner, or the noise of a reset
        del events[0]
    whole = count_of(events) == SIDE and not any(isinstance(event, Gap) for event in events)
    return events if whole else []
