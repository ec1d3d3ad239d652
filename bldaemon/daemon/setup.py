"""A config made ready to run. All that can be checked without a device is checked here."""

import math
import os
import stat
from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from bldaemon.backstop import is_on
from bldaemon.common import claims
from bldaemon.common.claims import StreamMark
from bldaemon.common.quoting import shown
from bldaemon.documents import config as schema
from bldaemon.documents.config import Config, KernelConfig, SourceConfig
from bldaemon.documents.yaml_file import Document, Misplaced
from bldaemon.errors import InputError
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.sources import parse_source
from bldaemon.sources.base import Source
from bldaemon.sources.generic.audio import AudioSource
from bldaemon.sources.generic.program import ProgramSource
from bldaemon.sources.spec import parse_spec

# kernel-credit.conf sets this variable, so that the kernel is fed and the config need not change.
FEED_KERNEL = "BLDAEMON_FEED_KERNEL"
_FEED_SHARE = 0.1  # of a slow device's output, so that its pool still fills for an owner's keys


@dataclass(frozen=True)
class SourceSetup:
    name: str
    config: SourceConfig
    source: Source
    processor: Processor
    fingerprint: object  # equal for a source that a reload must leave alone
    identity: object  # equal for two names of one file or device
    # The path of a regular file, which gives the same bytes to whoever reads it again.
    replayable: str | None

    @property
    def timed(self) -> bool:
        """Whether its samples come as time passes, and not as fast as they are read."""
        return bool(self.source.rate) if self.source.simulated else not self.replayable


@dataclass(frozen=True)
class Setup:
    config: Config
    sources: list[SourceSetup]

    @property
    def backstop(self) -> bool:
        return is_on(self.config.backstop, any(not each.source.recorded for each in self.sources))

    @property
    def simulated(self) -> bool:
        return any(each.source.simulated for each in self.sources)

    @property
    def for_keys(self) -> str:
        recorded = any(each.source.recorded for each in self.sources)
        return claims.for_keys(self.backstop, simulated=self.simulated, recorded=recorded)

    @property
    def mark(self) -> StreamMark:
        """What a reader should be warned of."""
        if self.simulated:
            return StreamMark.SIMULATED
        # Whatever writes to a pipe may be printing a file.
        repeats = any(each.source.recorded or each.source.piped for each in self.sources)
        return StreamMark.CAN_REPEAT if repeats and not self.backstop else StreamMark.NONE


def load_setup(
    path: str | None, override: Callable[[Config], Config] = lambda c: c, feed_kernel: bool = False
) -> Setup:
    """Read the config file, if there is one, and apply the flags. Raises InputError."""
    document = None if path is None else Document(path)
    config = override(schema.parse(document) if document else Config(version=schema.VERSION))
    try:
        schema.check(config)
        sources = _set_up_sources(config)
    except Misplaced as error:
        raise (document.located(error) if document else error) from None
    setup = Setup(config, sources)
    feed = config.kernel or (KernelConfig() if feed_kernel and not setup.simulated else None)
    if feed and not feed.interval_seconds:
        feed = replace(feed, interval_seconds=_feed_seconds(feed.bytes, sources))
    return Setup(replace(config, kernel=feed), sources)


def _feed_seconds(count: int, sources: list[SourceSetup]) -> int:
    """The usual interval, or longer if a profile shows that its device is too slow for that."""
    seconds: float = schema.FEED_SECONDS
    for plan in (each.processor.plan for each in sources):
        if (profile := plan.profile) and profile.rate:
            # Where the method was not measured, the credit stands in for its yield.
            bits = profile.yields.get(plan.method) or profile.min_entropy
            bits = min(bits, plan.max_entropy or bits)
            seconds = max(seconds, 8 * count / _FEED_SHARE / profile.rate / bits)
    return math.ceil(min(seconds, schema.MAX_FEED_SECONDS))


def _set_up_sources(config: Config) -> list[SourceSetup]:
    setups: list[SourceSetup] = []
    for index, entry in enumerate(config.sources):
        place = f"sources[{index}]"
        try:
            setup = _set_up_source(entry)
        except InputError as error:
            raise Misplaced(place, str(error)) from None
        if twin := next((other for other in setups if other.identity == setup.identity), None):
            raise Misplaced(
                place,
                f"it is the same as {twin.name}, and one source cannot count twice. Remove it.",
            )
        if any(other.name == setup.name for other in setups):
            raise Misplaced(f"{place}.name", f"{setup.name} is taken. Give it a name of its own.")
        if config.kernel and setup.source.simulated:
            raise Misplaced(
                "kernel", "the simulator never feeds the kernel's pool. Remove one or the other."
            )
        setups.append(setup)
    return setups


def _set_up_source(entry: SourceConfig) -> SourceSetup:
    source = parse_source(entry.source, entry.options)
    processor = Processor(Plan.of(entry.choices, source, serving=True))
    # Calibrating again rewrites the profile under its old name, and a reload must notice.
    profile = processor.plan.profile
    fingerprint = (replace(entry, name=None, silence_seconds=1.0, latch_after=1), profile)

    spec = parse_spec(entry.source, entry.options)
    identity: object = (entry.source, entry.options.serial)
    replayable = False
    if isinstance(source, ProgramSource):  # its driver keeps it from replaying
        identity = ("exec", source.words)
    elif isinstance(source, AudioSource):
        identity = ("audio", source.pcm_name)
    elif spec.kind.name == "file" or "/" in spec.target:
        try:
            node = os.fstat(0) if entry.source == "-" else os.stat(spec.target)
        except OSError:
            identity, replayable = os.path.realpath(spec.target), spec.kind.name == "file"
        else:
            identity = node.st_rdev or (node.st_dev, node.st_ino)
            replayable = stat.S_ISREG(node.st_mode)
    name = shown(entry.name or entry.source)
    path = os.path.realpath(spec.target) if replayable else None
    return SourceSetup(name, entry, source, processor, fingerprint, identity, path)
