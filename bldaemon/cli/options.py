"""The options that `run`, `extract`, `sample`, `calibrate` and `assess` share."""

import functools
import math
from collections.abc import Callable
from typing import Any

import click

from bldaemon.cli.flags import PATH
from bldaemon.common import choices as limits
from bldaemon.common.choices import Choices, HealthChoices


def refuse_nan(_context: object, _option: object, value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise click.BadParameter("give a number.")
    return value


_OPTIONS: dict[str, dict[str, Any]] = {
    "format": {
        "type": click.Choice(limits.FORMATS),
        "metavar": "NAME",
        "help": f"How the samples are written: {', '.join(limits.FORMATS)}. Text, frames, a known "
        "model or a profile need none.",
    },
    "column": {
        "metavar": "N|NAME",
        "help": "The column, channel, label or array of the samples: a number from 1, or a name.",
    },
    "channels": {
        "type": click.IntRange(1, limits.MAX_CHANNELS),
        "help": "Channels that take turns in a raw stream. --column picks one. 1 reads the rows of "
        "an array one after another.",
    },
    "differences": {
        "is_flag": True,
        "default": None,
        "help": "The samples are the steps between the numbers read, as for event times.",
    },
    "width": {
        "type": click.IntRange(1, limits.MAX_WIDTH),
        "help": f"Bits in one sample, up to {limits.MAX_WIDTH}.",
    },
    "bits": {
        "metavar": "LIST",
        "help": "The bits of each sample to use, such as 0-3; 0 is lowest.",
    },
    "profile": {"type": PATH, "help": "The source's profile, which `calibrate` saved."},
    "method": {
        "type": click.Choice(limits.METHODS),
        "metavar": "NAME",
        "help": f"How the bias is removed: {', '.join(limits.METHODS)}. The last is not exact. "
        "Default: the profile's, else automaton.",
    },
    "modulus": {
        "type": click.IntRange(2, limits.MAX_MODULUS),
        "metavar": "M",
        "help": "The modulus of --method sampler; 143 suits fair bits.",
    },
    "block": {
        "type": click.IntRange(limits.MIN_BLOCK, limits.MAX_BLOCK),
        "help": f"Samples that are extracted from together, from {limits.MIN_BLOCK}. Use fewer "
        "for a slow or drifting device.",
    },
    "margin": {
        "default": None,
        "help": "Hash an exact method's bytes, to absorb small model errors. Default: on. It is "
        "off with --unchecked. Outside the daemon, it is also off for automaton and sampler, "
        "unless they have a profile of version 2 or later.",
    },
    "fallback": {
        "default": None,
        "help": "When the samples stop fitting their model and keep their entropy, go on with "
        "conditioned output. Default: on in the daemon under a version 3 profile, else off.",
    },
    "max_entropy": {
        "type": click.FloatRange(limits.MIN_CEILING, limits.MAX_WIDTH),
        "callback": refuse_nan,
        "metavar": "H",
        "help": "The most bits that a sample can hold, by its physics. It caps credit and yield. "
        "In a calibration of sound, it replaces the ceiling of 0.25.",
    },
    "skip": {
        "type": click.IntRange(0, limits.MAX_SKIP),
        "help": "Samples to leave out each time that the device starts, while it warms up.",
    },
    "silence_seconds": {
        "type": click.FloatRange(limits.MIN_SILENCE, limits.MAX_SILENCE),
        "callback": refuse_nan,
        "metavar": "SECONDS",
        "help": "The longest wait for a device's next sample. Default: 10 s in the daemon and 30 s "
        "elsewhere, or more if the device is slow.",
    },
    "window": {
        "type": click.IntRange(limits.MIN_WINDOW, limits.MAX_WINDOW),
        "help": f"Samples that are tested together: a power of two, from {limits.MIN_WINDOW}. "
        "Default: 65536, or fewer for a slow device.",
    },
}
_FLAGS = {
    "margin": "--margin/--no-margin",
    "fallback": "--fallback/--no-fallback",
    "silence_seconds": "--silence",
}
# The sections of --help that these options fill, after those of a command's own.
CHOICE_SECTIONS = {
    "Reading the source": (
        "--format", "--column", "--channels", "--width", "--alphabet", "--differences", "--skip",
        "--silence",
    ),
    "Extraction and health tests, for experts": (
        "--profile", "--backstop", "--fallback", "--max-entropy", "--bits", "--method", "--modulus",
        "--block", "--margin", "--window", "--direct", "--unchecked",
    ),
}  # fmt: skip

backstop_option = click.option(
    "--backstop/--no-backstop",
    default=None,
    help="Mix in the kernel's generator, so that a key is as hard to guess as one from "
    "/dev/urandom even if the device is flawed. Default: on for a device, and off for a file. "
    "Turn it off to test a device's output.",
)

Command = Callable[..., None]


def choice_options(*names: str, without: str = "") -> Callable[[Command], Command]:
    """Add the named options, or all of them, and pass them on as one `choices` argument."""
    chosen = names or tuple(name for name in _OPTIONS if name != without)

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def gather(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in chosen}
            if (column := given.get("column")) and column.isdecimal() and len(column) < 10:
                given["column"] = int(column)
            health = HealthChoices(window=given.pop("window", None))
            function(choices=Choices(health=health, **given), **arguments)

        command: Command = gather
        for name in reversed(chosen):
            flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
            command = click.option(flag, name, **_OPTIONS[name])(command)
        return command

    return decorate
