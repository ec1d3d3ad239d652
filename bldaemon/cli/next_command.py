"""The command that follows a calibration, made from the command line that asked for it."""

import itertools
import os
from collections.abc import Collection, Iterator

import click
from click.core import ParameterSource

from bldaemon.calibration.presenting.shell import NextStep
from bldaemon.cli import extract, run
from bldaemon.cli.invocation import program
from bldaemon.common.choices import HealthChoices
from bldaemon.common.claims import KEY_BYTES
from bldaemon.documents.profile import Profile
from bldaemon.sources.base import Source

# These say how one result is shown or kept. Repeated, they would overwrite what was just saved.
_SPENT = {"as_json", "details", "quiet", "report", "save_raw", "write_profile"}
# Calibration may have overruled such a flag, as it does an exact --method for an unmodelled source.
_SETTLED = {"profile", *Profile.__struct_fields__, *HealthChoices.__struct_fields__}
# A descriptor of this process means nothing to the next one.
_DESCRIPTORS = ("/dev/stdin", "/dev/fd/", "/proc/self/fd/")


def after(context: click.Context, source: Source, profile: str | None) -> NextStep:
    """After a verdict other than reject, once any `profile` is written. `source` is the first."""
    spec, *others = (_again(each, source.live) for each in context.params["specs"])
    path, piped = spec.removeprefix("file:"), spec == "-"
    how = ", with the same input piped in" if piped else ""

    if not (profile and os.path.isfile(profile)):  # /dev/stdout keeps nothing
        if others and "-" in (spec, *others):
            return NextStep("Next, run this again with --write-profile FILE.", [])
        flags = _given(context, context.command, _SPENT)
        saving = ("--write-profile", _unused("profile", ".yaml"))
        start = [(*program(), "calibrate", spec), *((each,) for each in others)]
        return NextStep(f"Next, save a profile{how}:", [*start, *flags, saving])

    # A driver's own format outranks the profile's, so only the flag can overrule it.
    left_out = _SPENT | _SETTLED - ({"format"} if source.format else set())
    output: tuple[str, ...]
    parts: list[tuple[str, ...]]
    command, parts = extract.command, [(*program(), "extract", spec)]
    if source.live:  # which has the backstop
        purpose = f"make a key of {KEY_BYTES} bytes"
        output = ("-n", str(KEY_BYTES), "-o", _unused("key", ""))
    elif piped or (os.path.isfile(path) and not source.simulated):
        purpose = f"extract bytes{how}"
        output = ("-o", _unused("random", ".bin"))
    else:
        command, purpose = run.command, "serve bytes"
        output = ("--fifo", _unused("random", ".fifo"), "--socket", _unused("random", ".sock"))
        parts = [(*program(), "run"), ("--source", spec)]
    parts += [("--profile", profile), *_given(context, command, left_out), output]
    kept = "saved" if context.params["write_profile"] else "in a temporary file"
    return NextStep(f"The profile is {kept}. Next, {purpose}:", parts)


def _again(spec: str, live: bool) -> str:
    if spec == "-" or (not live and spec.removeprefix("file:").startswith(_DESCRIPTORS)):
        return "-"
    # Only a file's name can start with a dash, and it would be taken for a flag.
    return f"./{spec}" if spec.startswith("-") else spec


def _given(
    context: click.Context, target: click.Command, left_out: Collection[str]
) -> Iterator[tuple[str, ...]]:
    """Each flag that the owner typed and that `target` takes too, with its value."""
    taken = {flag for option in target.params for flag in option.opts}
    for option in context.command.params:
        name, flag = option.name or "", max(option.opts, key=len)
        typed = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if not (isinstance(option, click.Option) and typed and flag in taken) or name in left_out:
            continue
        value = context.params[name]
        if option.is_flag:
            yield (option.secondary_opts[0] if option.secondary_opts and not value else flag,)
        else:
            for each in value if option.multiple else [value]:
                yield flag, str(each).removesuffix(".0") if isinstance(each, float) else str(each)


def _unused(stem: str, suffix: str) -> str:
    """A pasted command must not replace a file that the owner has."""
    names = (f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
