"""Where a result came from, so that a reviewer can tie it to its captures."""

import datetime
import hashlib
import importlib.metadata
from collections.abc import Iterable
from typing import Literal, Self

import msgspec

Hashed = Literal["file", "changed file", "bytes read", "samples", "bytes given", "array"]


class Fingerprint(msgspec.Struct, frozen=True, kw_only=True):
    """The hash of one capture."""

    source: str
    sha256: str
    bytes: int  # that were hashed
    of: Hashed


def fingerprint_of(source: str, pieces: Iterable[bytes], of: Hashed) -> Fingerprint:
    digest, count = hashlib.sha256(), 0
    for piece in pieces:
        digest.update(piece)
        count += len(piece)
    return Fingerprint(source=source, sha256=digest.hexdigest(), bytes=count, of=of)


class Provenance(msgspec.Struct, frozen=True, kw_only=True):
    version: str
    date: str
    command: str
    captures: list[Fingerprint]

    @classmethod
    def now(cls, command: str, captures: list[Fingerprint]) -> Self:
        return cls(
            version=importlib.metadata.version("bldaemon"),
            date=datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            command=command,
            captures=captures,
        )


class Findings(msgspec.Struct, frozen=True):
    """A result with a `provenance`. Two are equal if they found the same, whenever and however."""

    def __eq__(self, other: object) -> bool:
        names = (name for name in self.__struct_fields__ if name != "provenance")
        return type(other) is type(self) and all(
            getattr(self, name) == getattr(other, name) for name in names
        )

    def __ne__(self, other: object) -> bool:
        return not self == other
