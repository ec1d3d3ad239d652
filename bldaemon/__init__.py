"""Uniform bytes from a biased hardware random number generator.

The names in `__all__` and the package `bldaemon.theory` are the public API; docs/python.md shows
them in use. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bldaemon.errors import BldaemonError, HealthError, HealthWarning, InputError

if TYPE_CHECKING:
    from bldaemon.api import assess, calibrate, extract, sample, stream
    from bldaemon.calibration.result import Calibration
    from bldaemon.client import Client, DaemonRandom

__all__ = [
    "BldaemonError",
    "Calibration",
    "Client",
    "DaemonRandom",
    "HealthError",
    "HealthWarning",
    "InputError",
    "assess",
    "calibrate",
    "extract",
    "sample",
    "stream",
]


def __getattr__(name: str) -> Any:
    """Loads on first use, so that a client of the daemon never pays for numpy."""
    if name == "theory":
        return importlib.import_module("bldaemon.theory")
    if name not in __all__:
        raise AttributeError(f"module 'bldaemon' has no attribute {name!r}")
    home = "client" if name in ("Client", "DaemonRandom") else "api"
    return getattr(importlib.import_module(f"bldaemon.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "theory"]
