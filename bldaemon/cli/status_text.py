"""A daemon's status for its owner: is it working, how fast, is a key safe, and what next.

A daemon that was started before an upgrade lacks the newer fields, so those are read with `get`.
"""

import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from typing import Any

from bldaemon.cli.invocation import command_line
from bldaemon.client import DEFAULT_CONTROL, DEFAULT_SOCKET
from bldaemon.common import claims
from bldaemon.common.quoting import byte_rate, duration, key_time

Status = dict[str, Any]
Row = tuple[str, str]  # a label and its text

_WORST_FIRST = ("failed", "alarm", "waiting", "starting", "healthy")
_RUNNING = ("starting", "healthy")
_COUNTS = ("alarms", "disconnects", "gaps", "skipped_lines")
_DRAWS = (
    "E(T) is the average number of raw bits that the simplest method needs for one fair bit. The "
    "two figures stay close while the source fits its model."
)


def describe(
    status: Status, control: str = DEFAULT_CONTROL, details: bool = False, width: int = sys.maxsize
) -> str:
    """Lines are folded at `width`. With none, each row is one line, which suits grep."""

    def folded(label: str, text: str) -> str:
        indents: dict[str, Any] = {"initial_indent": label, "subsequent_indent": " " * len(label)}
        return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False, **indents)

    lines = [folded("", line) for line in _headlines(status)]
    seeding = bool(status.get("backstop_lacking_bytes"))
    explained: set[str] = set()

    def once(explanation: str) -> str:
        """Only the first source that uses a term explains it."""
        repeated = explanation in explained
        explained.add(explanation)
        return "" if repeated else f" {explanation}"

    for source in status["sources"]:
        rows = list(_source_rows(source, seeding, details, once))
        rows += _figures(source) if details else ()
        lines += ["", f"source {source['name']}"]
        lines += [folded(f"  {label:<12}", text) for label, text in rows]
    lines += ["", *(_output(each, details) for each in status["outputs"])]
    lines += [f"kernel pool: {_kernel_feed(status, details)}", ""]
    advice, words = _next_step(status, control)
    lines += [folded("Keys: ", _keys(status)), folded("Next: ", advice)]
    return "\n".join([*lines, f"  {command_line(*words)}"] if words else lines)


def _headlines(status: Status) -> Iterator[str]:
    sources = status["sources"]
    first = (
        f"{status['state']}: {status['pool_bytes']:,} bytes ready, {status['bytes_out']:,} served "
        f"in {duration(status['uptime_seconds'])}"
    )
    if len(sources) > 1:
        mixed = f"{status.get('sources_in_mix', '?')} of {len(sources)} sources"
        first += f"; {status['combine']} of {mixed}, at least {status['min_healthy']} needed"
    yield first
    if (lacking := status.get("backstop_lacking_bytes")) and status["state"] in _RUNNING:
        yield f"The backstop sets {lacking:,} more bytes aside before any is served."
    if status["claim"] != "exact" and all(each["claim"] == "exact" for each in sources):
        yield "Some of the bytes that are ready came from the fallback, and are conditioned."
    if status["config_error"]:
        yield f"The last reload was refused: {status['config_error']}"


def _source_rows(
    source: Status, seeding: bool, details: bool, once: Callable[[str], str]
) -> Iterator[Row]:
    state, alarm = source["state"], source["last_alarm"]
    if state == "starting":
        state += f": {source['startup_progress']:.0%} through its first tests"
    if source["paused"]:
        state += ", paused until some bytes are read"
    yield "state", f"{state}: {source['detail']}" if source["detail"] else state
    if alarm:
        when = f"{duration(max(0, time.time() - alarm['time']))} ago"
        told = alarm["message"] in (source["detail"] or "")
        yield "last alarm", when if told else f"{when}: {alarm['message']}"
    if (
        source["state"] in _RUNNING
        and not source["paused"]
        and (seeding or not source["bytes_out"])
        and "awaiting" in source
    ):
        seconds = source["awaited_seconds"]
        how_long = f", about {duration(max(seconds, 0.1))}" if seconds else ""
        lacking = f"{source['awaited_samples']:,} more samples"
        yield "awaiting", f"{source['awaiting']}: at least {lacking}{how_long}"
    absorbs = source.get("absorbs") if details else None
    claim = claims.describe(source["claim"], source.get("width"), source.get("margin"), absorbs)
    if source["state"] == "healthy":
        yield "speed", _speed(source)
        yield "output", f"{claim}.{once(claims.MEANING[source['claim']])}"
    else:
        yield "output", f"while it is healthy, {claim}"
    if source["mean_draws"] and source["expected_draws"]:
        draws = f"{source['mean_draws']:.3f} observed, {source['expected_draws']:.3f} expected"
        yield "E(T)", f"{draws}.{once(_DRAWS)}"
    if source["simulated"]:
        yield "warning", "simulated: make no keys from its output"
    yield from (("warning", words) for words in source.get("warnings", ()))
    yield from (("notice", words) for words in source.get("notices", ()))
    # While the output is conditioned, the rows above say so, and the source may have no model.
    if source.get("fallback") and (
        details or (source["bytes_conditioned"] and source["claim"] == "exact")
    ):
        yield "fallback", f"on; {source['bytes_conditioned']:,} bytes have been conditioned"
    notes = (source.get(key) for key in ("blind_spot", "kernel_note", "caveat"))
    yield from (("note", words) for words in notes if words)


def _speed(source: Status) -> str:
    if source["ended"]:
        return "its input has ended"
    if rate := source.get("capacity_bytes_per_second"):
        return f"about {byte_rate(rate)}. {key_time(rate)}".rstrip()
    if rate := source["bytes_out_per_second"]:
        return f"{byte_rate(rate)} just now"
    return "not measured yet"


def _figures(source: Status) -> Iterator[Row]:
    yield "method", source["method"]
    if source.get("credit"):
        yield "credit", f"{source['credit']:.4f} bit a sample"
    if source["bits_per_sample"]:
        yield "yield", f"{source['bits_per_sample']:.4f} bit a sample"
    if source["bias"] is not None:
        yield "bias", f"P(1) = {source['bias']:.4f}"
    for label, way in (("in", "bytes_in"), ("out", "bytes_out")):
        yield label, f"{source[f'{way}_per_second']:,.0f} bytes a second, {source[way]:,} in all"
    age = source["seconds_since_sample"]
    yield "last sample", "none yet" if age is None else f"{duration(age)} ago"
    yield "counts", ", ".join(f"{key.replace('_', ' ')} {source[key]:,}" for key in _COUNTS)


def _output(output: Status, details: bool) -> str:
    facts = [f"{output['bytes_out']:,} bytes served"]
    if details and output["clients"] is not None:
        facts.append(f"{output['clients']} connected")
    if output["refused"]:
        facts.append(f"{output['refused']:,} refused")
    return f"{output['type']} {output['path']}: {', '.join(facts)}"


def _kernel_feed(status: Status, details: bool) -> str:
    if not (kernel := status["kernel"]):
        advice = "" if status["simulated"] else ". For that, add `kernel: {}` to the config."
        return f"not fed{advice}"
    if kernel["error"]:
        return str(kernel["error"])
    words = "waits for its first bytes"
    if kernel["feeds"]:
        bits = kernel["credited_bits"]
        credit = f", with {bits:,} bits credited" if bits else ", with no credit"
        words = f"fed {kernel['bytes_out']:,} bytes so far{credit if details else ''}"
    if details and (seconds := kernel.get("interval_seconds")):
        words += f"; {kernel['bytes_per_feed']:,} bytes every {duration(seconds)}"
    return words


def _keys(status: Status) -> str:
    count = status.get("bytes_without_kernel")
    words = claims.for_keys(
        status.get("backstop", False),
        simulated=status["simulated"],
        recorded=any(each.get("recorded", each["ended"]) for each in status["sources"]),
        without_kernel=bool(count),
    )
    return f"{words} {claims.WITHOUT_KERNEL} So far: {count:,} bytes." if count else words


def _next_step(status: Status, control: str) -> tuple[str, list[str]]:
    """Advice, and the words of any command for it. The source that is worst off comes first."""
    source = min(status["sources"], key=lambda each: _WORST_FIRST.index(each["state"]))
    state = source["state"]
    if state == "healthy":
        return _how_to_read(status)
    name = f"source {source['name']}" if len(status["sources"]) > 1 else "the source"
    if source["ended"]:
        return f"{name} is never read again. Give the daemon another source.", []
    place = [] if control == DEFAULT_CONTROL else ["--control", control]
    wait = ["status", "--wait", *["--all"] * (len(status["sources"]) > 1), *place]
    steps = {
        "starting": (f"{name} gives no bytes until it has passed its first tests. Wait:", wait),
        "waiting": (
            f"{name} cannot be read, and the daemon keeps trying. Mend the cause above. To see "
            "what is attached:",
            ["devices"],
        ),
        "alarm": (
            f"{name} makes no bytes until it passes its tests again, which it tries by itself. "
            "Mend the cause above, and wait:",
            wait,
        ),
        "failed": (f"{name} stays off. Mend the cause above, and then:", ["reset", *place]),
    }
    return steps[state]


def _how_to_read(status: Status) -> tuple[str, list[str]]:
    of_bytes = [each for each in status["outputs"] if not each.get("integers")]
    if sockets := [each["path"] for each in of_bytes if each["type"] == "socket"]:
        place = [] if DEFAULT_SOCKET in sockets else ["--socket", sockets[0]]
        for_keys = status.get("backstop") and not status["simulated"]
        advice = "take a key:" if for_keys else "read some bytes:"
        return advice, ["read", "-n", str(claims.KEY_BYTES), "--hex", *place]
    if status["outputs"]:
        return "read from an output above. For `bldaemon read`, give the daemon a socket.", []
    return "to read bytes yourself, give the daemon a socket or a FIFO.", []
