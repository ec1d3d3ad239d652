"""Settles an owner's choices, a profile and a driver into one plan, or refuses them."""

import math
from dataclasses import dataclass, replace

import msgspec

from bldaemon.common.choices import MAX_WIDTH, Choices, Method
from bldaemon.common.claims import Claim
from bldaemon.decoding.base import Request
from bldaemon.documents.profile import Profile, load_profile
from bldaemon.entropy import credit, pseudo_random
from bldaemon.errors import InputError
from bldaemon.extraction.methods import block_size
from bldaemon.extraction.sampler import Sampler
from bldaemon.health.limits import Limits
from bldaemon.health.model_error import model_error
from bldaemon.samples.grid import Grid
from bldaemon.samples.model import Model, parse_bits
from bldaemon.sources.base import Source

_ONE_BIT_FORMATS = ("packed", "packed-lsb", "u32le", "u32be", "bitstring")
# The drift tolerances that calibration wrote into version 1 profiles. No owner chose those.
_ONCE_CALIBRATED = (1.5, 2.0, 3.0, 5.0)


@dataclass(frozen=True)
class Plan:
    profile: Profile | None
    request: Request  # how to read the source
    bits: str | None
    method: Method
    modulus: int | None
    block: int | None
    margin: bool | None  # None: see has_margin
    max_entropy: float | None
    skip: int
    limits: Limits
    silence_seconds: float | None
    own_window: bool  # the owner chose it, so it does not follow the source's speed
    own_block: bool
    own_method: bool
    # A pipe's writer waits, so no byte is lost but where the source gives a Gap, as it does when it
    # is opened again. Nothing else may make the decoder lose its place, or a container's header.
    piped: bool = False
    serving: bool = False
    padded: bool = False  # a backstop follows, so nobody can rely on particular bytes
    varying_bits: float | None = None  # of a sample, as measured where there is no profile
    capped: bool = False  # an exact method gave way to sha256, for max_entropy

    @classmethod
    def of(
        cls,
        choices: Choices,
        source: Source | None = None,
        profile: Profile | None = None,
        padded: bool = False,
    ) -> "Plan":
        if profile is None and choices.profile is not None:
            profile = load_profile(choices.profile)
        made = (_as_choices(profile, choices) if profile else Choices()).under(choices)
        format_ = choices.format or (source and source.format) or made.format
        width = made.width or (source and source.width) or None
        if format_ in _ONE_BIT_FORMATS:
            if width not in (None, 1):
                raise InputError(
                    f"format {format_} has 1-bit samples, but the width is set to {width}. "
                    "Check --format, --width, and that the profile is this source's."
                )
            width = 1
        channels = choices.channels or (
            source.channels if source and source.format else made.channels
        )
        if format_ in _ONE_BIT_FORMATS and (made.differences or (channels or 1) > 1):
            raise InputError(
                f"format {format_} has bits, and --channels and --differences are for wider "
                "samples. If each word is a number, give --format bytes, u16le or s32le; else "
                "leave them out."
            )
        request = Request(
            format=format_,
            column=source.column if source and made.column is None else made.column,
            width=width,
            live=bool(source and source.live),
            channels=channels or 1,
            differences=bool(made.differences),
            grid=Grid(profile.offset, profile.step, profile.rounded) if profile else None,
            forced=choices.format is not None,
        )
        # A ceiling can be lowered, and never raised.
        ceilings = (each.max_entropy for each in (choices, profile, source) if each)
        period = source.period if source else 1
        plan = cls(
            profile=profile,
            request=request,
            bits=made.bits or None,
            method=made.method or "automaton",
            modulus=made.modulus if made.method == "sampler" else choices.modulus,
            block=made.block,
            margin=made.margin,
            max_entropy=min(filter(None, ceilings), default=None),
            skip=math.ceil((made.skip or 0) / period) * period,  # which keeps the phase
            silence_seconds=choices.silence_seconds,
            own_window=choices.health.window is not None,
            own_block=choices.block is not None,
            own_method=made.method is not None,
            padded=padded,
            piped=bool(source and source.piped),
            limits=Limits.of(made.health, profile.residual_tolerance if profile else 0.0),
        )
        plan._check()
        if plan.claim == "exact" and not plan.allows_exact:
            return replace(plan, method="sha256", modulus=None, capped=True)
        return plan

    @classmethod
    def for_calibration(cls, choices: Choices, source: Source | None) -> "Plan":
        """How to read the source. The method is for calibration to find or to check."""
        if choices.modulus:
            Sampler(choices.modulus, 1 << MAX_WIDTH)  # refuses what no alphabet can reach
        return cls.of(msgspec.structs.replace(choices, method="sha256", modulus=None), source)

    @property
    def width(self) -> int | None:
        """None: see what comes."""
        return self.request.width

    def for_serving(self) -> "Plan":
        """The daemon's readers cannot rely on any particular bytes, so each method has a margin."""
        return replace(self, margin=self.margin is not False, serving=True)

    @property
    def claim(self) -> Claim:
        return "conditioned" if self.method == "sha256" else "exact"

    @property
    def modelled(self) -> bool:
        """Whether the source is held to a model. Without a profile, that is independence."""
        return self.profile is None or self.profile.verdict != "unmodelled"

    @property
    def allows_exact(self) -> bool:
        """What `recycle` yields is about the model's entropy. Unmeasured, that could be any bit."""
        bits = parse_bits(self.bits).bit_count() if self.bits else self.width or MAX_WIDTH
        measured = self.profile.yields.get("recycle") if self.profile else None
        return credit.allows_exact(self.max_entropy, measured or bits)

    @property
    def warnings(self) -> list[str]:
        found, profile = [], self.profile
        if self.capped:
            found.append(
                f"An exact method could yield more than the ceiling of {self.max_entropy:.3g} bit "
                "a sample, so the output is conditioned with sha256."
            )
        if profile and profile.version == 1 and profile.verdict == "iid":
            found += pseudo_random.whitened(profile.histogram, profile.width)
        return found + (profile.warnings if profile else [])

    @property
    def may_recycle(self) -> bool:
        """Whether the default method may give way to `recycle`, which needs its margin."""
        by_default = self.method == "automaton" and not self.own_method
        return by_default and self.margin is not False and (self.serving or self.padded)

    def model(self, width: int) -> Model:
        return self.profile.model if self.profile else Model.of(width, self.bits)

    def has_margin(self, checked: bool) -> bool:
        if self.claim != "exact":
            return False
        if self.margin is not None:
            return self.margin
        # Scripts rely on the bytes that the walks gave before profiles had version 2.
        released = self.method != "recycle" and (self.profile is None or self.profile.version == 1)
        return checked and not released

    def block_of(self, model: Model) -> int:
        return block_size(model, self.method, self.block)

    def model_error(self, model: Model) -> float:
        ranked_over = self.block_of(model) if self.method == "recycle" else 0
        width = model.layout.width
        bits = self.varying_bits or width
        variance = bits / 4
        if self.profile and model.whole:
            bits, variance = self.profile.health_baseline().variation(width)
        return float(model_error(self.limits, bits, variance, ranked_over))

    def _check(self) -> None:
        if self.bits is not None:
            parse_bits(self.bits)
        if self.method == "sampler" and self.modulus is None:
            raise InputError(
                "method sampler needs a modulus. Add --modulus M; 143 suits fair bits."
            )
        if self.method != "sampler" and self.modulus is not None:
            raise InputError(
                f"a modulus is for method sampler, and the method is {self.method}. "
                "Add --method sampler, or leave the modulus out."
            )
        if not self.modelled and self.claim == "exact":
            raise InputError(
                f"the profile's verdict is unmodelled, so method {self.method} would not give "
                "uniform output. Use --method sha256."
            )


def _as_choices(profile: Profile, given: Choices) -> Choices:
    """The profile's choices. Those that its evidence rests on cannot be overridden."""
    if given.width not in (None, profile.width) or (
        given.bits is not None and parse_bits(given.bits) != profile.model.mask
    ):
        raise InputError(
            "the profile was made for another width or choice of bits. Leave --width and --bits "
            "out, or calibrate again with them."
        )
    keys = set(Choices.__struct_fields__) - {"profile", "silence_seconds"}
    saved = Choices(**{key: getattr(profile, key) for key in keys})
    if profile.version == 1 and profile.health.drift_tolerance in _ONCE_CALIBRATED:
        health = msgspec.structs.replace(profile.health, drift_tolerance=None)
        return msgspec.structs.replace(saved, health=health)
    return saved
