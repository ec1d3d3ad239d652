"""The syntax of a source: a path, `-`, or `exec:COMMAND`, or `KIND[:TARGET][,key=value]...`."""

import contextlib
import difflib
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from bldaemon.common.quoting import shown
from bldaemon.errors import InputError
from bldaemon.sources.catalog import KINDS, Kind
from bldaemon.sources.options import SourceOptions

MAX_SPEC = 4096  # PATH_MAX

_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "0": "\0", "\\": "\\"}
_HEX_KEYS = ("endpoint", "generators")
_CHOICES = {"parity": "Choose none, even or odd", "depth": "Choose 16, 24 or 32"}
# ALSA's own arguments, as in hw:1,0 and hw:CARD=PCH,DEV=0. Our keys are in lower case.
_ALSA_ARGUMENT = re.compile(r"\d+|[A-Z]+=.*")

_Struct = TypeVar("_Struct", bound=msgspec.Struct)


@dataclass(frozen=True)
class Spec:
    """A source taken apart. Its driver says what the target means and which keys there are."""

    text: str
    kind: Kind
    target: str
    pairs: dict[str, str]
    configured: SourceOptions

    @property
    def label(self) -> str:
        return shown(self.text)

    def error(self, problem: str) -> InputError:
        return InputError(f"source {self.label}: {problem}")

    def options(self, *keys: str) -> SourceOptions:
        """The config's options under those of the spec. Any but `keys` is refused."""
        return self.convert(SourceOptions, keys)

    def convert(self, struct: type[_Struct], keys: Collection[str]) -> _Struct:
        """As `options`, for a driver with keys of its own."""
        configured = msgspec.structs.asdict(self.configured)
        given = {key: value for key, value in configured.items() if value is not None} | self.pairs
        for key in sorted(given.keys() - set(keys)):
            offer = f"Its options are {', '.join(keys)}." if keys else "It takes none: remove it."
            raise self.error(
                f"{self.kind.name} has no option {shown(key)}. {did_you_mean(key, keys)}{offer}"
            )
        types = {field.name: field.type for field in msgspec.structs.fields(struct)}
        return struct(**{key: self._value(key, given[key], types[key]) for key in given})

    def _value(self, key: str, value: Any, wanted: Any) -> Any:
        shown_value = shown(str(value))
        if key in _HEX_KEYS and re.fullmatch(r"0[xX][0-9a-fA-F]{1,2}", str(value)):
            value = int(value, 16)
        elif isinstance(value, str) and "float" in str(wanted):
            with contextlib.suppress(ValueError):
                value = float(value)  # msgspec takes JSON's numbers only, and so not .7
        try:
            return msgspec.convert(value, wanted, strict=False)
        except (msgspec.ValidationError, UnicodeError) as error:
            problem = str(error).replace(" | null", "").replace(", got `str`", "")
            problem = _CHOICES.get(key, problem)
            raise self.error(f"{key} cannot be {shown_value}. {shown(problem)}.") from None


def did_you_mean(word: str, choices: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {close[0]}? " if close else ""


def source_forms() -> str:
    forms = ", ".join(kind.usage for kind in KINDS.values() if not kind.usb_ids)
    return (
        f"A source is a path, - for standard input, {forms}, "
        "or a model that `bldaemon devices` lists."
    )


def spec_of_path(path: str) -> str:
    """The spec that names this file, even if it is called `-`, `onerng` or `exec:ls`."""
    special = path == "-" or ":" in path or path.partition(",")[0] in KINDS
    return os.path.join(".", path) if special else path


def parse_spec(text: str, configured: SourceOptions) -> Spec:
    if not text or len(text) > MAX_SPEC or "\0" in text:
        raise InputError(
            f"a source has 1 to {MAX_SPEC} characters, none of them NUL. {source_forms()}"
        )
    name, separator, rest = (*re.split("([:,])", text, maxsplit=1), "", "")[:3]
    if name not in KINDS:
        if separator == ":" and name.isalnum() and not os.path.lexists(text):
            raise InputError(
                f"source {shown(text)}: there is no such file, and no kind of source called "
                f"{shown(name)}. {did_you_mean(name, KINDS)}{source_forms()}"
            )
        return Spec(text, KINDS["file"], text, {}, configured)
    if name in ("exec", "audio") and os.path.isfile(text):
        # A file's name must never be what runs a command, or turns a microphone on.
        other = "write audio: for the sound card" if text == "audio" else "rename it"
        raise InputError(
            f"source {shown(text)}: a file has that name too. Put ./ before it to read the file, "
            f"or else {other}."
        )
    if name == "file":  # the way to name any path at all, so nothing in it is special
        return Spec(text, KINDS[name], rest, {}, configured)
    if name == "exec":
        return Spec(text, KINDS[name], rest if separator == ":" else "", {}, configured)

    fields = rest.split(",") if rest else []
    has_target = separator == ":" and fields and not re.match(r"[\w-]+=", fields[0])
    target = fields.pop(0) if has_target else ""
    while name == "audio" and target and fields and _ALSA_ARGUMENT.fullmatch(fields[0]):
        target += "," + fields.pop(0)
    spec = Spec(text, KINDS[name], target, {}, configured)
    for field in fields:
        key, equals, value = field.partition("=")
        if not equals:
            raise spec.error(f"{shown(field)} is not key=value. The form is {spec.kind.usage}.")
        if key in spec.pairs:
            raise spec.error(f"{shown(key)} is given twice. Keep one.")
        spec.pairs[key] = _unescaped(spec, value) if key == "poll" else value
    return spec


def _unescaped(spec: Spec, text: str) -> str:
    def meaning(match: re.Match[str]) -> str:
        if len(escape := match[1]) == 3:
            return chr(int(escape[1:], 16))
        if escape not in _ESCAPES:
            raise spec.error(
                f"poll has the unknown escape {shown(match[0])}. "
                r"Use \n, \r, \t, \0, \\, or \x and two hex digits; a comma is \x2c."
            )
        return _ESCAPES[escape]

    return re.sub(r"\\(x[0-9a-fA-F]{2}|.?)", meaning, text)
