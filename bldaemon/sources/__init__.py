"""Where raw bytes come from: files, the simulator, and one small driver a device."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from bldaemon.sources.options import SourceOptions
from bldaemon.sources.spec import parse_spec

if TYPE_CHECKING:
    from bldaemon.sources.base import Source

__all__ = ["SourceOptions", "parse_source"]


def parse_source(spec: str, options: SourceOptions | None = None) -> Source:
    """The source that `spec` names, not yet opened. Options in `spec` override `options`.

    Raises InputError. Only the chosen driver is imported, so a file needs no USB library.
    """
    parsed = parse_spec(spec, options or SourceOptions())
    module, name = parsed.kind.driver.split(":")
    source: Source = getattr(importlib.import_module(f"{__name__}.{module}"), name)(parsed)
    return source
