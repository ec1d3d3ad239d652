"""A YAML file as typed values, with errors that name the line, the key and the likely fix."""

import re
from typing import Any, TypeVar

import msgspec
import yaml
from msgspec import inspect

from bldaemon.common.quoting import shown
from bldaemon.documents.guarded import read_yaml
from bldaemon.errors import InputError
from bldaemon.sources.spec import did_you_mean

MAX_BYTES = 2**16  # many times the largest config, and parsed in a fraction of a second

_Struct = TypeVar("_Struct", bound=msgspec.Struct)
_TAG = "tag:yaml.org,2002:"
_PLAIN_WORDS = {
    "`int`": "a whole number",
    "`float`": "a number",
    "`str`": "text",
    "`int | str`": "a whole number or text",
    "`bool`": "true or false",
    "`object`": "keys with values",
    "`array`": "a list with a dash before each entry",
    "`null`": "nothing",
}


class Misplaced(InputError):
    """A problem at a place such as `outputs[0].mode`. A Document can add the line."""

    def __init__(self, place: str, problem: str) -> None:
        super().__init__(f"{place}: {problem}" if place else problem)
        self.place = place


class _Loader(yaml.SafeLoader):
    """Without YAML 1.1's surprises: 0640 and 1:30 stay text, and 1e6 is a number."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag = super().resolve(kind, value, implicit)
        if kind is not yaml.ScalarNode or not implicit[0] or tag in (_TAG + "bool", _TAG + "null"):
            return tag
        if re.fullmatch(r"[-+]?(0|[1-9][0-9_]{0,999}|0x[0-9a-fA-F]{1,999})", value):
            return _TAG + "int"
        if re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?", value, re.ASCII):
            return _TAG + "float"
        return _TAG + "str"

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refusal("A key must be a word", key)
            if key.value in seen:
                raise _refusal(f"{shown(key.value)} is given twice: keep one", key)
            seen.add(key.value)
            key.tag = _TAG + "str"
        return super().construct_mapping(node, deep)


def _refusal(problem: str, at: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=at.start_mark)


def read_config_text(path: str) -> bytes:
    return read_yaml(path, MAX_BYTES, "config", _Loader)


class Document:
    def __init__(self, path: str) -> None:
        self.path = path
        self._name = shown(path)
        try:
            loader = _Loader(read_config_text(path))
            self._root = loader.get_single_node()
            self._data = self._root and loader.construct_document(self._root)
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
            advice = " Indent with spaces, and check quotes and colons." if error.context else ""
            raise InputError(f"{self._name}{line}: {error.problem}.{advice}") from None
        except (yaml.YAMLError, OverflowError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{self._name} is not YAML text. Save it as UTF-8.") from None

    def require_version(self, version: int) -> None:
        """Check this before the keys: a newer format's keys would look like typing errors."""
        if not isinstance(self._data, dict) or "version" not in self._data:
            raise InputError(
                f"{self._name} has no version. A config starts with `version: {version}`; "
                "see config.example.yaml."
            )
        if "verdict" in self._data:
            raise InputError(f"{self._name} is a profile, and no config. Give it to --profile.")
        found = self._data["version"]
        if type(found) is int and found > version:
            problem = f"this bldaemon reads version {version}, not {found}. Upgrade bldaemon."
            raise self.located(Misplaced("version", problem))
        if found != version:
            raise self.located(Misplaced("version", f"it must be the number {version}."))

    def convert(self, struct: type[_Struct]) -> _Struct:
        try:
            return msgspec.convert(self._data, struct)
        except msgspec.ValidationError as error:
            raise self.located(_explained(str(error), struct)) from None
        except UnicodeError:
            raise InputError(
                f"{self._name} has an escape that is no character. Remove it."
            ) from None

    def located(self, error: Misplaced) -> InputError:
        """The error, with the line of its place or of the nearest thing around it."""
        node, line = self._root, ""
        for step in _steps(error.place):
            if isinstance(node, yaml.MappingNode):
                found = [pair for pair in node.value if pair[0].value == step]
            elif isinstance(node, yaml.SequenceNode):
                found = [(item, item) for i, item in enumerate(node.value) if str(i) == step]
            else:
                found = []
            if not found:
                break
            line, node = f", line {found[0][0].start_mark.line + 1}", found[0][1]
        return InputError(f"{self._name}{line}: {error}")


def _steps(place: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", place)


def _explained(message: str, root: type[msgspec.Struct]) -> Misplaced:
    """Reword one of msgspec's messages for someone who is editing YAML."""
    parts = re.fullmatch(r"(?s)(.*?)(?: - at `\$\.([\w.\[\]]*)`)?", message)
    assert parts
    problem, place = parts[1], parts[2] or ""
    wanted = _type_at(inspect.type_info(root), _steps(place))
    unknown = re.fullmatch(r"(?s)Object contains unknown field `(.*)`", problem)
    if unknown and isinstance(wanted, inspect.StructType):
        keys = [field.name for field in wanted.fields]
        return Misplaced(
            f"{place}.{shown(unknown[1])}".removeprefix("."),
            f"there is no such key. {_key_hint(unknown[1], wanted)}"
            f"The keys here are {', '.join(keys)}.",
        )
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", problem):
        return Misplaced(place, f"the key {missing[1]} is missing. Add it.")
    if isinstance(wanted, inspect.LiteralType):
        choices = list(map(str, wanted.values))
        given = re.fullmatch(r"Invalid enum value '(.*)'", problem)
        hint = did_you_mean(given[1], choices) if given else ""
        return Misplaced(place, f"{hint}Choose one of {', '.join(choices)}.")
    problem = problem.replace(" | null", "")
    for term, words in _PLAIN_WORDS.items():
        problem = problem.replace(term, words)
    quote = " Put it in quotes." if problem.startswith("Expected text, got a") else ""
    return Misplaced(place, f"{problem}.{quote}")


def _key_hint(key: str, struct: inspect.StructType) -> str:
    for field in struct.fields:
        inner = _type_at(field.type, [])
        if isinstance(inner, inspect.StructType) and key in (f.name for f in inner.fields):
            return f"It belongs under {field.name}. "
    return did_you_mean(key, [field.name for field in struct.fields])


def _type_at(info: inspect.Type, steps: list[str]) -> inspect.Type:
    if isinstance(info, inspect.UnionType):
        info = next(part for part in info.types if not isinstance(part, inspect.NoneType))
    if steps and isinstance(info, inspect.StructType):
        return _type_at(next(f.type for f in info.fields if f.name == steps[0]), steps[1:])
    if steps and isinstance(info, inspect.VarTupleType):
        return _type_at(info.item_type, steps[1:])
    return info
