"""The terminal's side of a recording: its progress, its messages, and Ctrl-C."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator

from bldaemon.calibration.provenance import Fingerprint, Provenance
from bldaemon.calibration.recording import Progress, Watcher
from bldaemon.cli.streams import say
from bldaemon.common.quoting import shell_quoted

_FIRST_LINE, _LAST_LINE = 10, 300  # seconds between progress lines, where there is no bar


def provenance(captures: list[Fingerprint]) -> Provenance:
    """Of the command that is running."""
    return Provenance.now(" ".join(map(shell_quoted, ["bldaemon", *sys.argv[1:]])), captures)


@contextlib.contextmanager
def watched(quiet: bool) -> Iterator[Watcher]:
    with _progress_display(quiet) as progress:
        yield Watcher(warn=say, inform=say, progress=progress, interruptible=_interruptible)


@contextlib.contextmanager
def _progress_display(quiet: bool) -> Iterator[Progress]:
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


@contextlib.contextmanager
def _interruptible() -> Iterator[list[int]]:
    """Ctrl-C or SIGTERM becomes a request to stop reading, so that the capture is not lost."""
    requests: list[int] = []
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before:
        signal.signal(number, lambda number, _: requests.append(number))
    try:
        yield requests
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
