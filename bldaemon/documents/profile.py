"""A profile: what calibration learnt about one source, as a versioned YAML file."""

import os
from typing import Annotated, Final, Literal

import msgspec
import numpy as np
import yaml
from msgspec import Meta

from bldaemon.common import choices
from bldaemon.decoding.text.form import LabelForm, LineForm, TableForm
from bldaemon.documents.files import write_atomically
from bldaemon.documents.guarded import read_yaml
from bldaemon.entropy import credit
from bldaemon.errors import InputError
from bldaemon.health.baseline import Baseline
from bldaemon.samples.grid import Grid
from bldaemon.samples.model import MAX_CONTEXTS, Model

# Version 2 adds keys that version 1 leaves at their defaults. It also has the margin on for every
# exact method, and its `drift_tolerance` is always an owner's.
# Version 3 adds `lines`, `rate` and `realign`, which leave nothing to guess, `noise_colour` and
# `sound`.
VERSION: Final = 3
# The histogram of 16-bit samples and a full baseline come to under 2 MB.
MAX_BYTES = 2**22
# libyaml where there is one, as a large profile takes ten times as long without.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_AGAIN = "Write it again with `bldaemon calibrate SOURCE --write-profile FILE`."
_HEADER = "# A bldaemon profile. `bldaemon calibrate` wrote it; docs/calibration.md explains it.\n"

Count = Annotated[int, Meta(ge=0, le=2**53)]


class Profile(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    version: Literal[1, 2, 3]
    source: str
    samples: Count
    verdict: Literal["iid", "markov", "unmodelled"]
    min_entropy: Annotated[
        float, Meta(ge=credit.LEAST, le=choices.MAX_WIDTH)
    ]  # credited bits a sample
    format: choices.Format | None = None
    column: int | str | None = None
    channels: choices.Channels | None = None
    differences: bool | None = None
    realign: bool | None = None  # wide words, after a lost byte. See decoding/alignment.py.
    lines: LineForm | TableForm | LabelForm | None = None  # the form of a text format
    rate: Annotated[float, Meta(gt=0)] | None = None  # samples a second, as health and block assume
    # Sample k stands for the number offset + k * step. See samples/grid.py.
    offset: Annotated[float, Meta(ge=-(2.0**60), le=2.0**60)] = 0.0
    step: Annotated[float, Meta(gt=0, le=2.0**60)] = 1.0
    rounded: bool = False
    width: choices.Width
    bits: str | None = None
    period: Annotated[int, Meta(ge=1, le=MAX_CONTEXTS)] = 1
    order: Annotated[int, Meta(ge=0, le=16)] = 0
    method: choices.Method
    modulus: choices.Modulus | None = None
    block: choices.Block | None = None
    margin: bool | None = None
    max_entropy: choices.Ceiling | None = None
    sound: bool = False  # The ceiling is the policy for sound, and no owner's.
    skip: choices.Skip | None = None
    noise: Annotated[float, Meta(ge=0, le=2**choices.MAX_WIDTH)] | None = None  # in noise steps
    noise_step: Annotated[float, Meta(ge=1, le=2**choices.MAX_WIDTH)] | None = None
    noise_colour: Annotated[float, Meta(ge=0, le=2**choices.MAX_WIDTH)] | None = None
    warnings: list[str] = []  # for as long as the profile is used
    health: choices.HealthChoices = choices.HealthChoices()
    residual_tolerance: Annotated[float, Meta(ge=0, le=0.01)] = 0.0
    yields: dict[str, float] = {}  # measured bits out a sample, by method
    histogram: dict[Count, Count] = {}
    baseline: dict[Count, tuple[Count, Count]]  # context: zeros, ones

    def __repr__(self) -> str:
        credited = f"credit {self.min_entropy:.4f}"
        return f"<Profile: {self.verdict}, {credited}, {self.method}, width {self.width}>"

    @property
    def model(self) -> Model:
        return Model.of(self.width, self.bits, self.period, self.order)

    @property
    def grid(self) -> Grid:
        return Grid(self.offset, self.step, self.rounded)

    def health_baseline(self) -> Baseline:
        counts = np.zeros((self.model.watched.contexts, 2), np.int64)
        counts[list(self.baseline)] = list(self.baseline.values())
        histogram = np.zeros(1 << self.width, np.int64)
        histogram[list(self.histogram)] = list(self.histogram.values())
        noise = (self.noise, self.noise_step, self.noise_colour)
        return Baseline(counts, self.min_entropy, histogram, *noise)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the profile, so that the file is whole or as it was."""
        fields = msgspec.to_builtins(self)
        text = yaml.safe_dump(fields, sort_keys=False, default_flow_style=None, width=100)
        write_atomically(path, (_HEADER + text).encode(), mode=0o644)


def read_profile_text(path: str | os.PathLike[str]) -> bytes:
    return read_yaml(path, MAX_BYTES, "profile", _LOADER)


def load_profile(path: str | os.PathLike[str]) -> Profile:
    """Read a profile that `calibrate` wrote. Raises InputError if it is not one."""
    name = f"profile {os.fspath(path)!r}"
    raw = read_profile_text(path)
    try:
        fields = yaml.load(raw, _LOADER)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise InputError(f"{name} is not valid YAML{place}. {_AGAIN}") from None
    if not isinstance(fields, dict) or "verdict" not in fields:
        raise InputError(f"{name} is not a profile: it has no verdict. {_AGAIN}")
    if isinstance(version := fields.get("version"), int) and version > VERSION:
        raise InputError(
            f"{name} has a later format version than {VERSION}, which is the last that this "
            "bldaemon reads. Upgrade bldaemon."
        )
    try:
        profile = msgspec.convert(fields, Profile)
        _check(profile)
    except (msgspec.ValidationError, InputError, UnicodeError) as error:
        raise InputError(f"{name}: {str(error).rstrip('.')}. {_AGAIN}") from None
    return profile


def _check(profile: Profile) -> None:
    if profile.min_entropy > profile.width:
        raise InputError(f"min_entropy is more than the {profile.width} bits of a sample")
    if profile.verdict == "iid" and (profile.period, profile.order) != (1, 0):
        raise InputError("an iid source has period 1 and order 0")
    if (form := profile.lines) and not (form.consistent and form.format == profile.format):
        raise InputError("`lines` does not fit itself or the format")
    if not any(map(sum, profile.baseline.values())):
        raise InputError("the baseline is empty")
    if max(profile.histogram, default=0) >> profile.width:
        raise InputError("the histogram does not fit the width")
    counts = profile.histogram.values()
    # A millionth more is rounding.
    if any(counts) and profile.min_entropy > credit.of_guesses(max(counts) / sum(counts)) + 1e-6:
        raise InputError("min_entropy is more than its own histogram allows")
    if max(profile.baseline) >= profile.model.watched.contexts:
        raise InputError("the baseline does not fit the width, bits, period and order")
