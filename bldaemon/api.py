"""The commands `extract`, `sample`, `calibrate` and `assess`, for Python programs.

Each function hands its `locals()` to `_Call`, which checks them. What a command would print arrives
as a HealthWarning. Nothing here prints, exits or handles a signal, so any thread may call it.
"""

import contextlib
import inspect
import operator
import os
import warnings
from collections.abc import Generator, Iterable
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, TypeAlias, TypeVar

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from bldaemon.calibration import steps
from bldaemon.calibration.provenance import Provenance
from bldaemon.calibration.recording import Watcher
from bldaemon.calibration.result import Calibration
from bldaemon.common.choices import MAX_WIDTH, Choices, Format, Method
from bldaemon.documents.profile import Profile, load_profile
from bldaemon.errors import HealthWarning, InputError
from bldaemon.pipeline import offline
from bldaemon.pipeline.intake import Chunk
from bldaemon.pipeline.integer_run import IntegerRun
from bldaemon.pipeline.memory import InMemory
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.remarks import Remarks, no_backstop
from bldaemon.sources import parse_source
from bldaemon.sources.base import Source, SourceError
from bldaemon.sources.generic.file import FileSource
from bldaemon.sources.generic.open_file import OpenFile
from bldaemon.sources.spec import spec_of_path

if TYPE_CHECKING:
    from bldaemon.standards.assessment import Results

Data: TypeAlias = bytes | bytearray | memoryview | ArrayLike | str | os.PathLike[str] | BinaryIO
ProfileLike: TypeAlias = Profile | str | os.PathLike[str] | None

_Seconds = Annotated[float, Meta(gt=0, le=10**7)]
_Rate = Annotated[int, Meta(ge=1, le=10**12)] | Annotated[float, Meta(ge=1, le=1e12)]
_Struct = TypeVar("_Struct", bound=msgspec.Struct)


def extract(
    data: Data,
    *,
    format: Format | None = None,
    column: int | str | None = None,
    channels: int | None = None,
    differences: bool | None = None,
    width: int | None = None,
    bits: str | None = None,
    profile: ProfileLike = None,
    method: Method | None = None,
    modulus: int | None = None,
    block: int | None = None,
    margin: bool | None = None,
    fallback: bool | None = None,
    max_entropy: float | None = None,
    skip: int | None = None,
    silence: float | None = None,
    window: int | None = None,
    checked: bool = True,
    backstop: bool | None = None,
) -> bytes:
    """Uniform bytes from a file, raw bytes in some `format`, or an array with a sample an element.

    The options are those of `bldaemon extract`. If the samples fail a health test, or are too
    few for start-up, this raises HealthError and returns nothing. For keys, give `backstop=True`.
    """
    call = _Call(**locals())
    call.refuse_endless()
    return b"".join(_started(_byte_run(call, checked, backstop), call.origin))


def stream(
    source: Data,
    *,
    format: Format | None = None,
    column: int | str | None = None,
    channels: int | None = None,
    differences: bool | None = None,
    width: int | None = None,
    bits: str | None = None,
    profile: ProfileLike = None,
    method: Method | None = None,
    modulus: int | None = None,
    block: int | None = None,
    margin: bool | None = None,
    fallback: bool | None = None,
    max_entropy: float | None = None,
    skip: int | None = None,
    silence: float | None = None,
    window: int | None = None,
    checked: bool = True,
    backstop: bool | None = None,
) -> Generator[bytes, None, None]:
    """`extract` a piece at a time, in bounded memory, from a capture of any size or a device.

    The source is opened now, and given back when the iterator ends, is closed or is dropped. An
    alarm raises HealthError. The backstop is on for a live source.
    """
    options = dict(locals())
    call = _Call(options.pop("source"), **options)
    return _started(_byte_run(call, checked, backstop), call.origin)


def sample(
    data: Data,
    m: int,
    *,
    direct: bool = False,
    alphabet: int | None = None,
    format: Format | None = None,
    column: int | str | None = None,
    channels: int | None = None,
    differences: bool | None = None,
    width: int | None = None,
    bits: str | None = None,
    profile: ProfileLike = None,
    method: Method | None = None,
    modulus: int | None = None,
    block: int | None = None,
    margin: bool | None = None,
    fallback: bool | None = None,
    max_entropy: float | None = None,
    skip: int | None = None,
    silence: float | None = None,
    window: int | None = None,
    checked: bool = True,
    backstop: bool | None = None,
) -> list[int]:
    """Uniform integers in 0..m-1, as many as `data` yields. See `extract` and `bldaemon sample`."""
    call = _Call(**locals())
    call.refuse_endless()
    try:
        m, alphabet = operator.index(m), None if alphabet is None else operator.index(alphabet)
    except TypeError:
        raise InputError(
            "bad option: `m` and `alphabet` are integers. See docs/python.md."
        ) from None
    run = IntegerRun(
        call.choices,
        call.source,
        m,
        direct=direct,
        alphabet=alphabet,
        checked=checked,
        backstop=backstop,
        profile=call.profile,
    )
    return [value for values in _started(run, call.origin) for value in values]


def calibrate(
    data: Data,
    *more: Data,
    format: Format | None = None,
    column: int | str | None = None,
    channels: int | None = None,
    differences: bool | None = None,
    width: int | None = None,
    bits: str | None = None,
    profile: ProfileLike = None,
    method: Method | None = None,
    modulus: int | None = None,
    block: int | None = None,
    margin: bool | None = None,
    max_entropy: float | None = None,
    skip: int | None = None,
    silence: float | None = None,
    window: int | None = None,
    samples: int | None = None,
    seconds: float | None = None,
    rate: float | None = None,
) -> Calibration:
    """Judge a device, or one or `more` captures of it. A rejection is a verdict, not an error."""
    call = _Call(**locals())
    sources = (each if isinstance(each, Source) else None for each in call.origins)
    plans = [Plan.for_calibration(call.choices, source, call.profile) for source in sources]
    remarks: list[str] = []
    watcher = Watcher(warn=remarks.append)
    asked = call.asked
    gathered = steps.gather(call.origins, plans, watcher, asked.samples, asked.seconds, asked.rate)
    captures, fingerprints, _ = zip(*gathered, strict=True)
    provenance = Provenance.now(call.described("calibrate"), list(fingerprints))
    result = steps.judged(captures, plans, call.choices, provenance, watcher.progress)
    _warn(dict.fromkeys(remarks + result.warnings))
    return result


def assess(
    data: Data,
    *,
    iid: bool = False,
    restart: float | None = None,
    ais31: bool = False,
    every_shuffle: bool = False,
    format: Format | None = None,
    column: int | str | None = None,
    channels: int | None = None,
    differences: bool | None = None,
    width: int | None = None,
    profile: ProfileLike = None,
    skip: int | None = None,
    silence: float | None = None,
    samples: int | None = None,
    pause: float | None = None,
) -> "Results":
    """The tests of SP 800-90B and AIS 31, as `bldaemon assess` runs them. See `passed`."""
    call = _Call(**locals())
    from bldaemon.standards import assessment, gathering  # scipy is slow to load

    plan, asked = Plan.for_calibration(call.choices, call.source, call.profile), call.asked
    wanted = assessment.Wanted(
        iid=iid or every_shuffle, every_shuffle=every_shuffle, restart=asked.restart, ais31=ais31
    )
    remarks: list[str] = []
    watcher = Watcher(warn=remarks.append)
    capture, fingerprint, _ = gathering.gather(
        call.origin, plan, wanted, watcher, asked.samples, asked.pause
    )
    provenance = Provenance.now(call.described("assess"), [fingerprint])
    results = assessment.run(capture, wanted, provenance, watcher.progress)
    _warn(dict.fromkeys(remarks + results.warnings))
    return results


class _Asked(msgspec.Struct, frozen=True):
    """The options of `calibrate` and `assess` that are no Choices, with their flags' limits."""

    samples: Annotated[int, Meta(ge=1)] | None = None
    seconds: _Seconds | None = None
    pause: _Seconds | None = None
    rate: _Rate | None = None
    restart: Annotated[float, Meta(gt=0, le=MAX_WIDTH)] | None = None
    iid: bool = False
    ais31: bool = False
    every_shuffle: bool = False


class _Call:
    """The arguments of one call. Making it refuses bad ones, and opens no source."""

    def __init__(
        self, data: Data, profile: ProfileLike, more: Iterable[Data] = (), **options: Any
    ) -> None:
        options = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
        chosen = {name: options[name] for name in options.keys() & Choices.__struct_fields__}
        renamed = {
            "silence_seconds": options["silence"],
            "health": {"window": options.get("window")},
        }
        self.choices = _converted(chosen | renamed, Choices)
        self.asked = _converted(options, _Asked)
        if isinstance(profile, str | bytes | os.PathLike):
            profile = os.fsdecode(profile)
        elif not isinstance(profile, Profile | None):
            raise InputError("bad option: `profile` is a path, or the `profile` of a calibration.")
        self.profile = load_profile(profile) if isinstance(profile, str) else profile
        self._specs = [
            spec_of_path(os.fsdecode(each)) if isinstance(each, os.PathLike) else each
            for each in (data, *more)
        ]
        self.origins = [_origin(spec, self.choices) for spec in self._specs]
        self.origin = self.origins[0]
        self.source = self.origin if isinstance(self.origin, Source) else None
        self._options = options | {"profile": profile}

    def refuse_endless(self) -> None:
        if self.source and self.source.endless:
            raise InputError(
                f"{self.source.label} has no end, so its output would fill the memory. "
                "Use bldaemon.stream, and stop when you have enough."
            )

    def described(self, function: str) -> str:
        """The call as a report shows it. Data in memory is named only by its size and type."""
        usual = msgspec.structs.asdict(_Asked())
        given = (
            f", {name}={value!r}"
            for name, value in sorted(self._options.items())
            if value is not usual.get(name)
        )
        data = (
            repr(str(spec) if isinstance(spec, str) else origin)
            for spec, origin in zip(self._specs, self.origins, strict=True)
        )
        return f"bldaemon.{function}({', '.join(data)}{''.join(given)})"


def _converted(options: dict[str, Any], struct: type[_Struct]) -> _Struct:
    try:
        return msgspec.convert(options, struct)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"bad option: {error}. See docs/python.md.") from None


def _origin(data: Data, choices: Choices) -> Source | InMemory:
    if hasattr(data, "readable"):
        return OpenFile(data)
    if not isinstance(data, str):
        return InMemory(data, choices)
    source = parse_source(data)
    if isinstance(source, FileSource) and not source.live:
        try:
            source.node()
        except SourceError as error:
            raise InputError(f"{error} Samples themselves go in bytes or an array.") from None
    return source


def _byte_run(call: _Call, checked: bool, backstop: bool | None) -> offline.ByteRun:
    last_stage = offline.backstop_for(backstop, call.source, checked)
    plan = Plan.of(
        call.choices, call.source, call.profile, checked=checked, padded=bool(last_stage)
    )
    run = offline.ByteRun(plan, last_stage)
    if not checked and backstop is None:
        _warn(no_backstop(call.source, "checked=False"))
    return run


def _started(run: offline.ByteRun, origin: Source | InMemory) -> Generator[Any, None, None]:
    """The run's results, none of them empty, from a source that has been opened."""
    results = _results(run, origin)
    next(results)
    return results


def _results(run: offline.ByteRun, origin: Source | InMemory) -> Generator[Any, None, None]:
    remarks, source = Remarks(run), run.processor.plan.source
    endless = bool(source and source.endless)
    _warn(remarks.urgent())
    try:
        with contextlib.ExitStack() as stack:
            if isinstance(origin, Source):
                stack.enter_context(contextlib.closing(origin)).open()
                chunks: Iterable[Chunk] = offline.read_opened(origin)
            else:
                chunks = origin.chunks(run.processor.plan)
            yield None  # `_started` has come this far before the caller gets the iterator.
            run.processor.intake.clock.resume()  # The wait for the caller is no silence.
            # Closing the iterator ends the run normally, as -n does.
            with contextlib.suppress(GeneratorExit):
                for results in run.results(chunks):
                    run.written += len(results)
                    _warn(remarks.urgent())
                    _warn(remarks.notices() if endless else ())
                    if results:
                        yield results
        _warn([*remarks.urgent(), *remarks.final()])
    finally:
        _warn(remarks.fallback())


def _warn(remarks: Iterable[str]) -> None:
    """Each warning is attributed to the nearest calling line outside this module."""
    for words in remarks:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals is globals():
            frame, level = frame.f_back, level + 1
        warnings.warn(words, HealthWarning, stacklevel=level)
