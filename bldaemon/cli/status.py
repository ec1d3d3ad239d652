"""`bldaemon status`."""

import json
import math
import shutil
import sys
import time

import click

from bldaemon.cli import flags, streams
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.cli.status_text import Status, describe
from bldaemon.client import fetch_status
from bldaemon.errors import BldaemonError, HealthError

_EXIT_CODES = {
    "healthy": 0,
    "starting": BldaemonError.exit_code,
    "waiting": BldaemonError.exit_code,
    "alarm": HealthError.exit_code,
    "failed": HealthError.exit_code,
}
_WAIT_POLL = 0.1  # seconds
_WATCH_POLL = 1.0  # the daemon's own tick


@click.command(
    "status",
    cls=SectionedCommand,
    sections={
        COMMON: ("--details", "--watch", "--control"),
        "For scripts": ("--json", "--wait", "--timeout", "--all"),
    },
    examples=["bldaemon status --wait --timeout 60"],
)
@flags.control_option
@flags.details_option("the method, the margin, the credit, the yield and the counters")
@click.option("--json", "as_json", is_flag=True, help="Print everything, as one line of JSON.")
@click.option("--watch", is_flag=True, help="Print again every second, until interrupted.")
@click.option("--wait", is_flag=True, help="Wait until the daemon is healthy, or has failed.")
@flags.timeout_option("The longest that --wait waits. Default: no limit.")
@click.option("--all", "every", is_flag=True, help="Exit 0 only if every source is healthy.")
def command(
    control: str,
    details: bool,
    as_json: bool,
    watch: bool,
    wait: bool,
    timeout: float | None,
    every: bool,
) -> None:
    """Show whether the daemon works, how fast, and what to do next.

    The exit code is 0 when healthy, 1 when waiting, starting or out of reach, and 3 in an alarm
    or after a failure.
    """
    if timeout and not wait:
        raise click.UsageError("--timeout limits --wait. Add --wait.")
    status = _await_health(control, timeout, every) if wait else fetch_status(control)
    if watch:
        with streams.reader_may_leave():
            _watch(control, as_json, details)
    streams.show(json.dumps(status) if as_json else _text(status, control, details))
    sys.exit(_exit_code(status, every))


def _text(status: Status, control: str, details: bool) -> str:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    return describe(status, control, details, width)


def _exit_code(status: Status, every: bool) -> int:
    return max(_EXIT_CODES[part["state"]] for part in (status["sources"] if every else [status]))


def _await_health(control: str, timeout: float | None, every: bool) -> Status:
    deadline = time.monotonic() + (timeout or math.inf)
    while time.monotonic() < deadline:
        try:
            status = fetch_status(control)
        except BldaemonError:
            pass  # it may not have started yet
        else:
            if _exit_code(status, every) == 0 or status["state"] == "failed":
                return status
        time.sleep(_WAIT_POLL)
    return fetch_status(control)


def _watch(control: str, as_json: bool, details: bool) -> None:
    streams.stop_with(0)
    try:
        while True:
            try:
                status = fetch_status(control)
            except BldaemonError as error:
                streams.say(str(error))
            else:
                if not as_json:
                    click.clear()
                click.echo(
                    json.dumps(status) if as_json else _text(status, control, details) + "\n"
                )
            time.sleep(_WATCH_POLL)
    except KeyboardInterrupt:
        sys.exit(0)
