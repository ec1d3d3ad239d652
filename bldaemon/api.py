"""The commands `extract`, `sample` and `calibrate`, for samples in memory."""

import operator
import os
from collections.abc import Iterator
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from bldaemon.calibration.capture import Recorder
from bldaemon.calibration.result import Calibration
from bldaemon.common.choices import MAX_WIDTH, Choices, Format, Method
from bldaemon.documents.profile import Profile, load_profile
from bldaemon.errors import InputError
from bldaemon.pipeline import offline
from bldaemon.pipeline.integer_run import IntegerRun
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Numbers, Samples

Data: TypeAlias = bytes | bytearray | memoryview | ArrayLike
ProfileLike: TypeAlias = Profile | str | os.PathLike[str] | None

_CHUNK = 2**20  # as a file is read, which bounds the scratch memory


def extract(
    data: Data,
    *,
    format: Format | None = None,
    column: int | str | None = None,
    width: int | None = None,
    bits: str | None = None,
    profile: ProfileLike = None,
    method: Method | None = None,
    modulus: int | None = None,
    block: int | None = None,
    margin: bool | None = None,
    max_entropy: float | None = None,
    skip: int | None = None,
    window: int | None = None,
    checked: bool = True,
    backstop: bool | None = None,
) -> bytes:
    """Uniform bytes from raw bytes in some `format`, or from an array with a sample an element.

    The options are those of `bldaemon extract`. If the samples fail a health test, or are too
    few for start-up, this raises HealthError and returns nothing. For keys, give `backstop=True`.
    """
    reading = {"format": format, "column": column, "width": width, "bits": bits}
    making = {"method": method, "modulus": modulus, "block": block, "margin": margin}
    choices = _choices(window, **reading, **making, max_entropy=max_entropy, skip=skip)
    plan = Plan.of(choices, None, _loaded(profile), checked=checked)
    last_stage = offline.backstop_for(backstop, None, checked)
    return b"".join(offline.ByteRun(plan, last_stage).results(_chunks(data, format)))


def sample(
    data: Data,
    m: int,
    *,
    direct: bool = False,
    alphabet: int | None = None,
    format: Format | None = None,
    column: int | str | None = None,
    profile: ProfileLike = None,
    method: Method | None = None,
    margin: bool | None = None,
    max_entropy: float | None = None,
    skip: int | None = None,
    window: int | None = None,
    checked: bool = True,
    backstop: bool | None = None,
) -> list[int]:
    """Uniform integers in 0..m-1, as many as `data` yields. See `extract` and `bldaemon sample`."""
    making = {"method": method, "margin": margin, "max_entropy": max_entropy}
    integers = IntegerRun(
        _choices(window, format=format, column=column, skip=skip, **making),
        None,
        operator.index(m),
        direct=direct,
        alphabet=None if alphabet is None else operator.index(alphabet),
        checked=checked,
        backstop=backstop,
        profile=_loaded(profile),
    )
    return [value for values in integers.results(_chunks(data, format)) for value in values]


def calibrate(
    data: Data,
    *,
    format: Format | None = None,
    column: int | str | None = None,
    width: int | None = None,
    bits: str | None = None,
    max_entropy: float | None = None,
    skip: int | None = None,
) -> Calibration:
    """Judge the first 2^24 bits' worth of samples. A rejection is a verdict, and not an error."""
    from bldaemon.calibration.judging.judge import judge

    reading = {"format": format, "column": column, "width": width, "bits": bits}
    choices = _choices(None, **reading, max_entropy=max_entropy, skip=skip)
    recorder = Recorder(Plan.for_calibration(choices, None))
    for chunk in _chunks(data, format):
        recorder.feed(chunk)
        if recorder.full:
            break
    return judge(recorder.finish(not recorder.full), choices)


def _choices(window: int | None, **options: Any) -> Choices:
    try:
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
        return msgspec.convert(plain | {"health": {"window": window}}, Choices)
    except msgspec.ValidationError as error:
        raise InputError(f"bad option: {error}. See docs/python.md.") from None


def _loaded(profile: ProfileLike) -> Profile | None:
    return profile if profile is None or isinstance(profile, Profile) else load_profile(profile)


def _chunks(data: Data, format: Format | None) -> Iterator[bytes | Samples | Numbers]:
    """With a `format`, an array of bytes is raw input too, as `numpy.packbits` makes."""
    if isinstance(data, bytes | bytearray | memoryview):
        raw = bytes(data)
    else:
        read = _as_read(data)
        if format is None:
            yield from (read.part(slice(at, at + _CHUNK)) for at in range(0, read.count, _CHUNK))
            return
        if np.asarray(data).dtype != np.uint8:
            raise InputError("a format describes raw bytes. Leave it out for an array of samples.")
        raw = read.data.tobytes()
    yield from (raw[start : start + _CHUNK] for start in range(0, len(raw), _CHUNK))


def _as_read(data: ArrayLike) -> Samples | Numbers:
    try:
        values = np.asarray(data)
    except ValueError:
        values = np.asarray(None)
    if values.ndim != 1 or (values.size and values.dtype.kind not in "biuf"):
        raise InputError("the data must be bytes, or a one-dimensional array of numbers.")
    if values.size and (
        values.dtype.kind == "f" or values.min() < 0 or values.max() >= 1 << MAX_WIDTH
    ):
        return Numbers(values, stored=True)
    narrow = values.dtype.itemsize == 1 or (
        values.dtype != np.uint16 and values.max(initial=0) < 256
    )
    return Samples.from_values(values.astype(np.uint8 if narrow else np.uint16, copy=False))
