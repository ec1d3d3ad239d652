"""Settles an owner's choices, a profile and a driver into one plan, or refuses them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec

from bldaemon.common.choices import MAX_WIDTH, Choices, Method
from bldaemon.common.claims import SOUND, Claim
from bldaemon.decoding.base import Request
from bldaemon.decoding.binary import BINARY_FORMATS
from bldaemon.documents.profile import Profile, load_profile
from bldaemon.entropy import credit, pseudo_random
from bldaemon.errors import InputError
from bldaemon.extraction.exact import block_size
from bldaemon.extraction.sampler import Sampler
from bldaemon.health.limits import Limits
from bldaemon.samples.model import Model, parse_bits
from bldaemon.sources.base import Source

_ONE_BIT_FORMATS = ("packed", "packed-lsb", "u32le", "u32be", "bitstring")
_FORMLESS_FORMATS = (*BINARY_FORMATS, "framed")
# The drift tolerances that calibration wrote into version 1 profiles. No owner chose those.
_ONCE_CALIBRATED = (1.5, 2.0, 3.0, 5.0)


@dataclass(frozen=True)
class Plan:
    source: Source | None  # for what its driver knows; None for samples in memory
    profile: Profile | None
    request: Request  # how to read the source
    bits: str | None
    method: Method
    modulus: int | None
    block: int | None
    margin: bool | None  # None: see has_margin
    fallback: bool  # whether samples that do not fit their model go to the conditioner
    max_entropy: float | None
    skip: int
    limits: Limits
    silence_seconds: float | None
    serving: bool
    checked: bool  # whether the health tests run
    adjustable: frozenset[str]  # which of window, block and method may follow the source's pace
    sound: bool = False  # it is credited by the policy for sound
    alphabet: int | None = None  # samples lie below it, where an owner has said so
    capped: bool = False  # an exact method gave way to sha256, for max_entropy
    varying_bits: float | None = None  # of a sample, as the probe measured them on a slow source
    overlap: bool = False  # bytes may come a step late, so that a second core can extract them

    @classmethod
    def of(
        cls,
        choices: Choices,
        source: Source | None = None,
        profile: Profile | None = None,
        *,
        checked: bool = True,
        serving: bool = False,
        padded: bool = False,
    ) -> "Plan":
        """`serving` is for the daemon, and `padded` says that a backstop follows.

        In both cases nobody can rely on getting particular bytes, so the method may change.
        """
        if profile is None and choices.profile is not None:
            profile = load_profile(choices.profile)
        made = (_as_choices(profile, choices) if profile else Choices()).under(choices)
        sound = profile.sound if profile else bool(source and source.sound)
        if source and source.sound:
            made = _for_a_card(source).under(made)
        request = _request(choices, made, source, profile)
        # The pace is open unless calibration has measured it. Offline, a file or a pipe keeps its
        # sizes, and so gives the same bytes at any speed.
        paced = checked and (serving or request.live) and not (profile and profile.rate)
        may_change = {
            "window": choices.health.window is None,
            "block": choices.block is None and not (profile and profile.order),  # A chain needs it.
            # `recycle` is safe only with its margin.
            "method": made.method is None and made.margin is not False and (serving or padded),
        }
        # A ceiling can be lowered, and never raised.
        ceilings = [each.max_entropy for each in (choices, profile, source) if each]
        ceilings += [credit.SOUND_CEILING] * sound
        period = source.period if source else 1
        # Set-ups from before version 3 were promised exact bytes or nothing.
        by_default = sound or bool(serving and profile and profile.version >= 3)
        plan = cls(
            source=source,
            profile=profile,
            request=request,
            bits=made.bits or None,
            method=made.method or "automaton",
            modulus=made.modulus if made.method == "sampler" else choices.modulus,
            block=made.block,
            margin=made.margin is not False if serving else made.margin,
            fallback=checked and (by_default if choices.fallback is None else choices.fallback),
            max_entropy=min(filter(None, ceilings), default=None),
            skip=math.ceil((made.skip or 0) / period) * period,  # which keeps the phase
            silence_seconds=choices.silence_seconds,
            serving=serving,
            checked=checked,
            sound=sound,
            adjustable=frozenset(name for name, may in may_change.items() if may and paced),
            limits=Limits.of(made.health, profile.residual_tolerance if profile else 0.0),
        )
        plan._check()
        # What `recycle` yields is about the model's entropy. Unmeasured, that could be any bit.
        bits = parse_bits(plan.bits).bit_count() if plan.bits else plan.width or MAX_WIDTH
        entropy = (profile and profile.yields.get("recycle")) or bits
        if plan.claim == "exact" and not credit.allows_exact(plan.max_entropy, entropy):
            adjustable = plan.adjustable - {"method"}
            return replace(plan.conditioned, capped=True, adjustable=adjustable)
        return plan

    @classmethod
    def for_calibration(
        cls, choices: Choices, source: Source | None, profile: Profile | None = None
    ) -> "Plan":
        """How to read the source. The method, the form and the grid are for calibration to find."""
        if choices.modulus:
            Sampler(choices.modulus, 1 << MAX_WIDTH)  # refuses what no alphabet can reach
        reading = msgspec.structs.replace(choices, method="sha256", modulus=None)
        plan = cls.of(reading, source, profile)
        request = replace(plan.request, form=None, grid=None, settled=False, calibrating=True)
        request = request if source and source.format else replace(request, realign=None)
        # A warm-up is for calibration to measure too.
        skip = plan.skip if choices.skip or (plan.profile and plan.profile.skip) else 0
        return replace(plan, request=request, skip=skip)

    @property
    def width(self) -> int | None:
        """None: see what comes."""
        return self.request.width

    @property
    def complete(self) -> bool:
        """Whether it leaves nothing for a first phase to find."""
        return self.request.settled and not self.adjustable

    @property
    def claim(self) -> Claim:
        return "conditioned" if self.method == "sha256" else "exact"

    @cached_property
    def conditioned(self) -> "Plan":
        """The same plan, with the conditioner for its method."""
        return replace(self, method="sha256", modulus=None)

    @property
    def unused_bits(self) -> int:
        """Of each sample. The conditioner hashes them all."""
        return self.model.width - self.model.layout.width if self.claim == "exact" else 0

    @property
    def modelled(self) -> bool:
        """Whether the source is held to a model. Without a profile, that is independence.

        Sound rests on none, so a voice in the room is no fault.
        """
        return not self.sound and (self.profile is None or self.profile.verdict != "unmodelled")

    @property
    def warnings(self) -> list[str]:
        found, profile = [], self.profile
        if self.sound:
            found.append(SOUND.format(credit.SOUND_CEILING))
        elif self.capped:
            found.append(
                f"An exact method could yield more than the ceiling of {self.max_entropy:.3g} bit "
                "a sample, so the output is conditioned with sha256."
            )
        if profile and profile.version == 1 and profile.verdict == "iid":
            found += pseudo_random.whitened(profile.histogram, profile.width)
        return found + (profile.warnings if profile else [])

    @cached_property
    def model(self) -> Model:
        return self.profile.model if self.profile else Model.of(self.width or MAX_WIDTH, self.bits)

    @property
    def has_margin(self) -> bool:
        if self.claim != "exact":
            return False
        if self.margin is not None:
            return self.margin
        # Scripts rely on the bytes that the walks gave before profiles had version 2.
        released = self.method != "recycle" and (self.profile is None or self.profile.version == 1)
        return self.checked and not released

    @property
    def block_size(self) -> int:
        return block_size(self.model, self.method, self.block)

    @cached_property
    def absorbs(self) -> float | None:
        """The model error, in bits a sample, that the margin is sized for, if there is one."""
        if not (self.has_margin and self.width):
            return None
        width = self.model.layout.width
        bits = self.varying_bits or width
        variance = bits / 4
        if self.profile and self.model.whole:
            bits, variance = self.profile.health_baseline().variation(width)
        ranked_over = self.block_size if self.method == "recycle" else 0
        return float(self.limits.model_error(bits, variance, ranked_over))

    def _check(self) -> None:
        if self.method == "sampler" and self.modulus is None:
            raise InputError(
                "method sampler needs a modulus. Add --modulus M; 143 suits fair bits."
            )
        if self.method != "sampler" and self.modulus is not None:
            raise InputError(
                f"a modulus is for method sampler, and the method is {self.method}. "
                "Add --method sampler, or leave the modulus out."
            )
        if self.profile and self.profile.verdict == "unmodelled" and self.claim == "exact":
            raise InputError(
                f"the profile's verdict is unmodelled, so method {self.method} would not give "
                "uniform output. Use --method sha256."
            )


def _for_a_card(card: Source) -> Choices:
    """Defaults: the most room for sound, and twice as long as cards are seen to start mute."""
    return Choices(width=MAX_WIDTH, skip=round((card.rate or 0) / 2))


def _request(
    given: Choices, made: Choices, source: Source | None, saved: Profile | None
) -> Request:
    """How to read the source. `made` is the profile's choices under those that were `given`."""
    format_ = given.format or (source and source.format) or made.format
    width = made.width or (source and source.width) or None
    channels = given.channels or (source.channels if source and source.format else made.channels)
    if format_ in _ONE_BIT_FORMATS and width not in (None, 1):
        raise InputError(
            f"format {format_} has 1-bit samples, but the width is set to {width}. "
            "Check --format, --width, and that the profile is this source's."
        )
    if format_ in _ONE_BIT_FORMATS and (made.differences or (channels or 1) > 1):
        raise InputError(
            f"format {format_} has bits, and --channels and --differences are for wider "
            "samples. If each word is a number, give --format bytes, u16le or s32le; else "
            "leave them out."
        )
    column = source.column if source and made.column is None else made.column
    # With another format or column, the profile's form describes other lines.
    form = saved.lines if saved and (format_, column) == (saved.format, saved.column) else None
    period = saved.period if saved and not made.differences else 1
    whole_words = source and source.format  # A driver that knows its format keeps them so.
    padded = saved and saved.step % 256 == 0  # Such words are smoothest in a wrong alignment.
    return Request(
        period=1 if (made.skip or 0) % period else period,
        format=format_,
        column=column,
        width=1 if format_ in _ONE_BIT_FORMATS else width,
        live=bool(source and source.live),
        channels=channels or 1,
        one_channel=made.channels == 1,
        differences=bool(made.differences),
        realign=False if whole_words or padded else saved.realign if saved else None,
        form=form,
        grid=saved.grid if saved else None,
        forced=given.format is not None,
        settled=bool(saved and saved.version >= 3 and (form or format_ in _FORMLESS_FORMATS)),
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
    keys = set(Choices.__struct_fields__) - {"profile", "fallback", "silence_seconds"}
    saved = Choices(**{key: getattr(profile, key) for key in keys})
    if profile.version == 1 and profile.health.drift_tolerance in _ONCE_CALIBRATED:
        health = msgspec.structs.replace(profile.health, drift_tolerance=None)
        return msgspec.structs.replace(saved, health=health)
    return saved
