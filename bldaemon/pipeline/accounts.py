"""What a processor gives out in one step, what it has done in all, and a snapshot for status."""

import msgspec

from bldaemon.common.claims import Claim
from bldaemon.health.alarm import Alarm


class Step(msgspec.Struct):
    output: bytes = b""  # has passed every test
    values: bytes = b""  # the sampler's values behind `output`, as native uint32
    samples: int = 0  # behind `output`
    claims: list[tuple[Claim, int]] = []  # of `output`, in order, each with its count of bytes
    credit: float = 1.0  # the least min-entropy behind any bit of `output`, as the kernel is told
    notices: dict[str, str] = {}  # each that has stood during the step, by its kind
    opening: bytes = b""  # the stream's first extracted bytes, by which a copy of it is known
    alarm: Alarm | None = None  # later than `output`


class Accounts(msgspec.Struct):
    samples: int = 0
    gaps: int = 0
    samples_used: int = 0  # behind `bytes_out`
    bytes_out: int = 0
    bytes_conditioned: int = 0  # of those
    notices: dict[str, str] = {}  # the latest of each kind that has ever stood


class Figures(msgspec.Struct, frozen=True, kw_only=True):
    """Part of `status --json`."""

    claim: Claim  # of the bytes that are being made now
    width: int | None  # bits in a sample; None until it is known
    fallback: bool
    margin: bool
    absorbs: float | None  # bits a sample; None with no margin, or until the width is known
    method: str
    credit: float | None  # bits a sample, now; None without a profile
    kernel_note: str | None  # why the bits that are extracted from earn the kernel no credit
    notices: list[str]  # what has changed, short of an alarm
    warnings: list[str]  # what holds for as long as the source runs
    startup_progress: float
    window: int
    blind_spot: str | None  # what a small window cannot see
    awaiting: str  # what the next bytes wait for; then at least how many samples, and how long
    awaited_samples: int
    awaited_seconds: float | None
    samples: int
    bytes_conditioned: int
    gaps: int
    skipped_lines: int
    bias: float | None = None
    mean_draws: float | None = None
    expected_draws: float | None = None
