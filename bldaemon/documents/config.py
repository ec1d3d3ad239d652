"""The daemon's configuration: what a file may say, and the rules that span several keys."""

import grp
import ipaddress
import os
import re
from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from bldaemon.common.choices import Choices
from bldaemon.common.quoting import shown
from bldaemon.documents.yaml_file import Document, Misplaced
from bldaemon.sources.options import SourceOptions
from bldaemon.sources.spec import parse_spec

VERSION = 1
DEFAULT_PATH = "/etc/bldaemon/config.yaml"
MAX_SOURCES = 16  # a thread and a pool share each
MAX_OUTPUTS = 32
MAX_RANGE = 2**1024  # 309 digits, so a value fits many times into one atomic write to a FIFO
FEED_SECONDS = 60  # the kernel's rekey period
MAX_FEED_SECONDS = 86_400  # a day
MAX_SOCKET_PATH = 107  # sun_path less its NUL

Path = Annotated[str, Meta(min_length=1, max_length=4095)]


class _Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class SourceConfig(Choices, frozen=True, kw_only=True):
    source: str
    name: Annotated[str, Meta(min_length=1, max_length=64)] | None = None
    options: SourceOptions = SourceOptions()
    latch_after: Annotated[int, Meta(ge=1, le=1000)] = 5  # faults within an hour

    @property
    def choices(self) -> Choices:
        return Choices(**{key: getattr(self, key) for key in Choices.__struct_fields__})


class OutputConfig(_Section, frozen=True, kw_only=True):
    type: Literal["fifo", "socket", "egd"]
    path: Path
    mode: int | str | None = None  # octal digits
    group: int | str | None = None
    range: Annotated[int, Meta(ge=2)] | None = None
    encoding: Literal["text", "binary"] | None = None
    max_clients: Annotated[int, Meta(ge=1, le=4096)] = 256
    max_bytes_per_second: Annotated[int, Meta(ge=1, le=10**12)] | None = None  # for each client

    @property
    def meaning(self) -> str:
        """What a reader takes its bytes to be. That must not change while it reads."""
        return f"{self.type} {self.range} {self.encoding or 'text'}"

    @property
    def permissions(self) -> int:
        if self.mode is not None:
            return int(str(self.mode).removeprefix("0o"), 8)
        if self.group is None:
            return 0o600
        # Connecting takes write permission. On a FIFO that would let a reader inject bytes.
        return 0o640 if self.type == "fifo" else 0o660

    @property
    def gid(self) -> int | None:
        return grp.getgrnam(self.group).gr_gid if isinstance(self.group, str) else self.group


class PoolConfig(_Section, frozen=True, kw_only=True):
    bytes: Annotated[int, Meta(ge=2**10, le=2**28)] = 2**20  # for each source
    combine: Literal["join", "xor"] = "join"
    min_healthy: Annotated[int, Meta(ge=1, le=MAX_SOURCES)] | None = None
    reserve_bytes: Annotated[int, Meta(ge=0, le=2**20)] = 4096  # 16 of EGD's largest reads


class KernelConfig(_Section, frozen=True, kw_only=True):
    # None is FEED_SECONDS, or longer for a device that is known to be slow.
    interval_seconds: Annotated[float, Meta(ge=1, le=MAX_FEED_SECONDS)] | None = None
    bytes: Annotated[int, Meta(ge=1, le=4096)] = 64  # twice the kernel's 256-bit pool


class MetricsConfig(_Section, frozen=True, kw_only=True):
    port: Annotated[int, Meta(ge=1, le=65_535)]
    address: str = "127.0.0.1"


class Config(_Section, frozen=True, kw_only=True):
    version: int
    sources: Annotated[tuple[SourceConfig, ...], Meta(max_length=MAX_SOURCES)] = ()
    outputs: Annotated[tuple[OutputConfig, ...], Meta(max_length=MAX_OUTPUTS)] = ()
    control: Path | None = None
    backstop: bool | None = None  # None: on if any source is live
    pool: PoolConfig = PoolConfig()
    kernel: KernelConfig | None = None
    metrics: MetricsConfig | None = None


def parse(document: Document) -> Config:
    """The typed config, with relative paths taken from the file's own directory."""
    document.require_version(VERSION)
    config = document.convert(Config)
    directory = os.path.dirname(os.path.abspath(document.path))

    def anchored(entry: SourceConfig) -> SourceConfig:
        profile = entry.profile and os.path.join(directory, entry.profile)
        return replace(entry, profile=profile, source=_anchored_file(entry.source, directory))

    return replace(
        config,
        sources=tuple(map(anchored, config.sources)),
        outputs=tuple(replace(o, path=os.path.join(directory, o.path)) for o in config.outputs),
        control=config.control and os.path.join(directory, config.control),
    )


def _anchored_file(source: str, directory: str) -> str:
    try:
        spec = parse_spec(source, SourceOptions())
    except ValueError:
        return source  # reported, with its place, when the source is built
    if spec.kind.name != "file" or source == "-" or not spec.target:
        return source
    return os.path.join(directory, spec.target)


def check(config: Config) -> None:
    """Raise Misplaced for the first rule that is broken. Touches no device."""
    for problem in (*_pool_problems(config), *_output_problems(config)):
        raise problem


def _pool_problems(config: Config) -> Iterator[Misplaced]:
    count, pool = len(config.sources), config.pool
    if not count:
        yield Misplaced(
            "sources",
            "none is given. Name a device, as in serial:/dev/ttyUSB0,baud=115200, "
            "or sim:bias=0.7 for a trial without one.",
        )
    if pool.combine == "xor" and pool.min_healthy is None:
        yield Misplaced(
            "pool.combine",
            "xor needs min_healthy, the fewest sources that go into each byte. "
            f"Add `min_healthy: {count}` to require them all.",
        )
    if (pool.min_healthy or 0) > count:
        yield Misplaced(
            "pool.min_healthy", f"it is above the number of sources. Use {count} or less."
        )


def _output_problems(config: Config) -> Iterator[Misplaced]:
    if not config.outputs and not config.kernel:
        yield Misplaced("outputs", "none is given. Add a fifo, a socket or an egd socket.")
    nodes = [(f"outputs[{i}].path", o.path, o.type) for i, o in enumerate(config.outputs)]
    taken = set()
    for place, path, kind in nodes + [
        ("control", path, "socket") for path in [config.control] if path
    ]:
        if not path.isprintable():
            yield Misplaced(place, f"{shown(path)} has a control character. Remove it.")
            continue
        if kind != "fifo" and len(os.fsencode(path)) > MAX_SOCKET_PATH:
            yield Misplaced(
                place,
                f"a socket's path has at most {MAX_SOCKET_PATH} bytes. Shorten {shown(path)}.",
            )
        if os.path.realpath(path) in taken:
            yield Misplaced(place, f"{shown(path)} is used twice. Give each its own path.")
        taken.add(os.path.realpath(path))
    for index, output in enumerate(config.outputs):
        for key, problem in _key_problems(output):
            yield Misplaced(f"outputs[{index}].{key}", problem)
    if config.metrics:
        try:
            ipaddress.ip_address(config.metrics.address)
            if not re.fullmatch(r"[!-~]{1,61}", config.metrics.address):  # a zone may be any text
                raise ValueError
        except ValueError:
            yield Misplaced("metrics.address", "it is no IP address. Use 127.0.0.1 or ::1.")


def _key_problems(output: OutputConfig) -> Iterator[tuple[str, str]]:
    if output.mode is not None and not re.fullmatch(r"(0o?)?[0-7]{3}", str(output.mode)):
        yield "mode", "it must be three octal digits, such as 0640."
    elif output.type == "fifo" and output.permissions & 0o622 != 0o600:
        yield (
            "mode",
            "a FIFO's owner must read and write, and nobody else may write: "
            "a writer could feed readers bytes of its choice. Use 0600, 0640 or 0644.",
        )
    try:
        if not 0 <= (output.gid or 0) < 2**32 - 1:
            raise KeyError
    except (KeyError, ValueError):
        yield "group", f"there is no group {shown(str(output.group))}. See `getent group`."
    if output.range and output.type == "egd":
        yield "range", "EGD carries only bytes. Use a fifo or a socket."
    if (output.range or 0) > MAX_RANGE:
        yield "range", "it is above 2^1024. Read bytes instead."
    if output.encoding and not output.range:
        yield "encoding", "it applies to integers. Add a range, or remove it."
