"""What an owner asks for one source. Flags and the config file both fill these in."""

from typing import Annotated, Literal, Self, get_args

import msgspec
from msgspec import Meta
from msgspec.structs import asdict, replace

Format = Literal[
    "packed", "packed-lsb", "bytes", "u16le", "u16be", "s8", "s16le", "s16be", "s24le", "s32le",
    "u32le", "u32be", "bitstring", "decimal", "hex", "framed",
]  # fmt: skip
Method = Literal["automaton", "sampler", "recycle", "sha256"]
FORMATS: tuple[Format, ...] = get_args(Format)
METHODS: tuple[Method, ...] = get_args(Method)

MAX_WIDTH = 16  # samples cross into C as uint16
MAX_MODULUS = 2**32  # a product of two residues fits 64 bits
MIN_WINDOW = 2**10  # SP 800-90B 4.3 asks for 1,024 start-up samples
MAX_WINDOW = 2**22  # two windows of 16-bit samples in quarantine come to 16 MB
MIN_CEILING = 1e-3  # bits a sample; with less, no window of a usable size would show a repeat
MAX_SKIP = 2**40  # a day of the fastest device
MAX_CHANNELS = 256  # more than any sound card or logger has
MIN_SILENCE, MAX_SILENCE = 0.1, 86_400  # seconds: one read of a serial port, and a day
MIN_BLOCK = 2**6  # one word; below it recycle has nothing to rank
MAX_BLOCK = 2**20  # 2,048 contexts then have 512 bits each, and keep 96% of the Shannon limit

Width = Annotated[int, Meta(ge=1, le=MAX_WIDTH)]
Modulus = Annotated[int, Meta(ge=2, le=MAX_MODULUS)]
Ceiling = Annotated[float, Meta(ge=MIN_CEILING, le=MAX_WIDTH)]
Skip = Annotated[int, Meta(ge=0, le=MAX_SKIP)]
Channels = Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
Block = Annotated[int, Meta(ge=MIN_BLOCK, le=MAX_BLOCK)]


class _Layer(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    def under(self, top: "_Layer") -> Self:
        """These choices, with each that `top` makes in its place."""
        made = {key: value for key, value in asdict(top).items() if value is not None}
        for key, value in made.items():
            made[key] = getattr(self, key).under(value) if isinstance(value, _Layer) else value
        return replace(self, **made)


class HealthChoices(_Layer, frozen=True, kw_only=True):
    """Limits of the health tests. None means the profile's value, or else the default."""

    window: Annotated[int, Meta(ge=MIN_WINDOW, le=MAX_WINDOW)] | None = None
    # Mean time between false alarms at 10 million samples a second.
    false_alarm_years: Annotated[float, Meta(ge=1e-3, le=1e6)] | None = None
    # The correlation that is let pass, however many samples show it.
    correlation_tolerance: Annotated[float, Meta(ge=0, le=0.01)] | None = None
    # The factor by which the odds of a 1 may move from their baseline without an alarm.
    drift_tolerance: Annotated[float, Meta(ge=1, le=100)] | None = None


class Choices(_Layer, frozen=True, kw_only=True):
    """None means: what the profile says, else what the source says, else the default."""

    profile: str | None = None  # a path
    format: Format | None = None
    column: int | str | None = None  # or a channel, a label or an array: a number from 1, or a name
    channels: Channels | None = None  # interleaved, in a raw stream
    differences: bool | None = None  # the samples are the steps between the numbers read
    width: Width | None = None  # bits in a sample
    bits: str | None = None  # which of them to extract from, such as "0-3,5"; 0 is the lowest
    method: Method | None = None
    modulus: Modulus | None = None
    block: Block | None = None  # samples
    margin: bool | None = None  # the hash that ends an exact method
    fallback: bool | None = None  # condition samples that stop fitting their model, and go on
    max_entropy: Ceiling | None = None  # bits a sample, on every credit and every yield
    skip: Skip | None = None  # samples left out after each opening
    silence_seconds: Annotated[float, Meta(ge=MIN_SILENCE, le=MAX_SILENCE)] | None = None
    health: HealthChoices = HealthChoices()
