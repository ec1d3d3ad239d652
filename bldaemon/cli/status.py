"""`bldaemon status`."""

import json
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import click

from bldaemon.cli import flags, streams
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.client import fetch_status
from bldaemon.common import claims
from bldaemon.common.quoting import duration
from bldaemon.errors import BldaemonError, HealthError

Status = dict[str, Any]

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
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON.")
@click.option("--watch", is_flag=True, help="Print again every second, until interrupted.")
@click.option("--wait", is_flag=True, help="Wait until the daemon is healthy, or has failed.")
@flags.timeout_option("The longest that --wait waits. Default: no limit.")
@click.option("--all", "every", is_flag=True, help="Exit 0 only if every source is healthy.")
def command(
    control: str, as_json: bool, watch: bool, wait: bool, timeout: float | None, every: bool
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
            _watch(control, as_json)
    streams.show(json.dumps(status) if as_json else describe(status))
    sys.exit(_exit_code(status, every))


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


def _watch(control: str, as_json: bool) -> None:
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
                click.echo(json.dumps(status) if as_json else describe(status) + "\n")
            time.sleep(_WATCH_POLL)
    except KeyboardInterrupt:
        sys.exit(0)


def describe(status: Status) -> str:
    lines = [
        f"{status['state']}: {status['pool_bytes']:,} bytes ready, {status['bytes_out']:,} served "
        f"in {duration(status['uptime_seconds'])}"
    ]
    if len(status["sources"]) > 1:
        mixed = f"{status.get('sources_in_mix', '?')} of {len(status['sources'])} sources"
        lines[0] += f"; {status['combine']} of {mixed}, at least {status['min_healthy']} needed"
    lines += _backstop_lines(status)
    if status["claim"] != "exact" and all(each["claim"] == "exact" for each in status["sources"]):
        lines.append(
            "Some of the bytes that are ready came from the fallback, and are conditioned."
        )
    if status["config_error"]:
        lines.append(f"The last reload was refused: {status['config_error']}")
    seeding = bool(status.get("backstop_lacking_bytes"))
    for source in status["sources"]:
        lines += ["", f"source {source['name']}"]
        lines += [f"  {label:<12}{text}" for label, text in _source_rows(source, seeding)]
    lines.append("")
    for output in status["outputs"]:
        clients = "" if output["clients"] is None else f", {output['clients']} connected"
        refused = f", {output['refused']:,} refused" if output["refused"] else ""
        lines.append(
            f"{output['type']} {output['path']}: {output['bytes_out']:,} bytes{clients}{refused}"
        )
    lines.append(f"kernel pool: {_kernel_feed(status)}")
    return "\n".join(lines)


def _kernel_feed(status: Status) -> str:
    if not (kernel := status["kernel"]):
        advice = "" if status["simulated"] else ". For that, add `kernel: {}` to the config."
        return f"not fed{advice}"
    if kernel["error"]:
        return str(kernel["error"])
    if not kernel["feeds"]:
        return "waits for its first bytes"
    credit = (
        f"{kernel['credited_bits']:,} bits credited" if kernel["credited_bits"] else "no credit"
    )
    return f"fed {kernel['bytes_out']:,} bytes so far, with {credit}"


def _backstop_lines(status: Status) -> Iterator[str]:
    on = status.get("backstop", False)  # a daemon from before 0.2.0 has none
    if lacking := status.get("backstop_lacking_bytes"):
        meaning = f"it sets {lacking:,} more bytes aside before any is served"
    elif on:
        meaning = "keys do not rest on the entropy estimate alone"
    else:
        meaning = "a key is only as good as its source and the entropy estimate"
    yield f"{claims.BACKSTOP[on]}: {meaning}"
    if count := status.get("bytes_without_kernel"):
        yield f"{claims.WITHOUT_KERNEL} So far: {count:,} bytes."


def _source_rows(source: Status, seeding: bool) -> Iterator[tuple[str, str]]:
    state, alarm = source["state"], source["last_alarm"]
    if state == "starting":
        state += f" ({source['startup_progress']:.0%})"
    if source["paused"]:
        state += ", paused while the pool is full"
    if source["detail"] and not (alarm and alarm["message"] == source["detail"]):
        state += f": {source['detail']}"
    yield "state", state
    if (
        source["state"] in ("healthy", "starting")
        and (seeding or not source["bytes_out"])
        and "awaiting" in source
    ):
        seconds = source["awaited_seconds"]
        how_long = f", about {duration(seconds)}" if seconds else ""
        lacking = f"{source['awaited_samples']:,} more samples"
        yield "awaiting", f"{source['awaiting']}: at least {lacking}{how_long}"
    # A daemon that was started before an upgrade lacks the newer fields.
    claim = claims.describe(
        source["claim"], source.get("width"), source.get("margin", False), source.get("absorbs")
    )
    yield "claim", f"{claim} ({source['method']})"
    if source["simulated"]:
        yield "warning", "simulated: make no keys from its output"
    if source.get("credit"):
        yield "credit", f"{source['credit']:.4f} bit a sample"
    yield from (("warning", words) for words in source.get("warnings", ()))
    yield from (("notice", words) for words in source.get("notices", ()))
    if source.get("blind_spot"):
        yield "note", source["blind_spot"]
    if source.get("kernel_note"):
        yield "note", source["kernel_note"]
    if source["caveat"]:
        yield "note", source["caveat"]
    for label, way in (("in", "bytes_in"), ("out", "bytes_out")):
        yield label, f"{source[f'{way}_per_second']:,.0f} bytes a second, {source[way]:,} in all"
    if source.get("fallback"):
        yield "fallback", f"on; {source['bytes_conditioned']:,} bytes have been conditioned"
    if source["bits_per_sample"]:
        yield "yield", f"{source['bits_per_sample']:.4f} bit a sample"
    if source["bias"] is not None:
        yield "bias", f"P(1) = {source['bias']:.4f}"
    if source["mean_draws"] and source["expected_draws"]:
        yield (
            "E(T)",
            f"{source['mean_draws']:.3f} observed, {source['expected_draws']:.3f} expected",
        )
    age = source["seconds_since_sample"]
    yield "last sample", "none yet" if age is None else f"{duration(age)} ago"
    when = alarm and duration(max(0, time.time() - alarm["time"]))
    yield "last alarm", f"{when} ago: {alarm['message']}" if alarm else "none"
    counts = {key: source[key] for key in ("alarms", "disconnects", "gaps", "skipped_lines")}
    if any(counts.values()):
        yield "counts", ", ".join(f"{k.replace('_', ' ')} {n:,}" for k, n in counts.items() if n)
