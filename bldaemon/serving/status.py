"""What `bldaemon status --json` prints. Fields may be added, but never changed or removed."""

from typing import Literal, get_args

import msgspec

from bldaemon.common.claims import Claim
from bldaemon.pipeline.accounts import Figures

State = Literal["healthy", "starting", "waiting", "alarm", "failed"]
STATES: tuple[State, ...] = get_args(State)  # from best to worst


class AlarmStatus(msgspec.Struct, frozen=True, kw_only=True):
    test: str
    message: str
    time: float  # seconds since 1970


class SourceStatus(Figures, frozen=True, kw_only=True):
    name: str
    label: str
    state: State
    detail: str | None  # why it is not healthy
    caveat: str | None
    simulated: bool
    recorded: bool  # it is a file or the like, which others can read again
    paused: bool
    ended: bool
    bytes_in: int
    bytes_out: int
    bytes_in_per_second: float
    bytes_out_per_second: float
    capacity_bytes_per_second: float | None  # what it makes while it is not paused, once known
    bits_per_sample: float | None
    seconds_since_sample: float | None
    pool_bytes: int
    alarms: int
    last_alarm: AlarmStatus | None
    disconnects: int


class OutputStatus(msgspec.Struct, frozen=True, kw_only=True):
    type: str
    path: str
    integers: bool  # it serves integers in a range, and not bytes
    clients: int | None  # a FIFO's readers cannot be counted
    refused: int
    bytes_out: int


class KernelStatus(msgspec.Struct, frozen=True, kw_only=True):
    feeds: int
    bytes_out: int
    credited_bits: int
    bytes_per_feed: int
    interval_seconds: float
    error: str | None


class Status(msgspec.Struct, frozen=True, kw_only=True):
    state: State
    claim: Claim
    simulated: bool
    backstop: bool
    backstop_lacking_bytes: int  # still to be set aside before any is served
    bytes_without_kernel: int  # served while the kernel's generator was unready or out of reach
    pid: int
    uptime_seconds: float
    combine: str
    min_healthy: int
    sources_in_mix: int
    pool_bytes: int
    bytes_out: int
    reloads: int
    config_error: str | None  # why the latest reload was refused
    sources: list[SourceStatus]
    outputs: list[OutputStatus]
    kernel: KernelStatus | None


def overall_state(states: list[State], min_healthy: int) -> State:
    """Output needs `min_healthy` sources, so the daemon is as well as the last of the best few."""
    return sorted(states, key=STATES.index)[min_healthy - 1]
