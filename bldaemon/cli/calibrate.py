"""`bldaemon calibrate`."""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator

import click
import msgspec

from bldaemon.calibration import steps
from bldaemon.calibration.capture import Capture
from bldaemon.calibration.presenting.shell import NextStep
from bldaemon.calibration.presenting.text import as_text, step_text
from bldaemon.calibration.result import Calibration
from bldaemon.cli import flags, next_command, recording, reporting, streams
from bldaemon.cli.options import CHOICE_SECTIONS, choice_options
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.common.choices import Choices
from bldaemon.documents.files import write_atomically
from bldaemon.documents.profile import Profile
from bldaemon.errors import BldaemonError, HealthError, InputError
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source
from bldaemon.sources.base import Source

NIST_SUFFIX = ".nist"
_REJECTED = "Next, mend the cause and calibrate again."


@click.command(
    "calibrate",
    cls=SectionedCommand,
    sections={
        COMMON: ("--write-profile", "--report", "--details", "--json", "--quiet"),
        "The capture": ("--samples", "--seconds", "--rate", "--save-raw"),
        **CHOICE_SECTIONS,
    },
    examples=[
        "bldaemon calibrate serial:/dev/ttyUSB0,baud=115200 --write-profile profile.yaml",
        "bldaemon calibrate cold.bin warm.bin --format packed --report report.html",
    ],
)
@click.argument("specs", metavar="SOURCE...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@flags.details_option("the entropy, the method, the margin, the histogram and the tables")
@click.option("--write-profile", type=flags.PATH, help="Save a profile for `run` and `extract`.")
@click.option("--report", type=flags.PATH, help="Write an HTML page with plots.")
@click.option(
    "--save-raw",
    type=flags.PATH,
    help=f"Keep the capture; and in FILE{NIST_SUFFIX}, one sample a byte for NIST's tool.",
)
@click.option(
    "-n",
    "--samples",
    type=click.IntRange(1),
    help="Read at most this many samples. Default: 2^24 bits' worth.",
)
@flags.timeout_option(
    "Read for this long at most. Default: 40 to 100 s, or until it can be judged.", "--seconds"
)
@click.option(
    "--rate",
    type=click.IntRange(1, 10**12),
    help="The device's samples a second, which a file does not tell.",
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
@choice_options(without="fallback")
def command(
    specs: tuple[str, ...],
    as_json: bool,
    details: bool,
    write_profile: str | None,
    report: str | None,
    save_raw: str | None,
    samples: int | None,
    seconds: float | None,
    rate: int | None,
    quiet: bool,
    choices: Choices,
) -> None:
    """Find out what a device or a capture is worth.

    SOURCE is a device that `bldaemon devices` lists, or a file of samples. It prints the verdict
    (iid, markov, unmodelled or reject), the rate, what is claimed for the output, and what to run
    next.

    Several captures of one device, as at different temperatures or restarts, give one profile that
    holds for all. With --profile, the new calibration takes its format, column, width, bits, skip
    and ceiling from the old one.
    """
    if save_raw and len(specs) > 1:
        raise InputError("--save-raw keeps one capture. Save each alone, then name those files.")
    sources = [parse_source(spec) for spec in specs]
    plans = [Plan.for_calibration(choices, source) for source in sources]
    others = [report, save_raw, save_raw and save_raw + NIST_SUFFIX]
    reporting.check_outputs([*specs], [write_profile, *others])
    for other in filter(None, others):  # Only a new profile may replace the old one.
        reporting.refuse_overwriting([choices.profile], other)
    if write_profile:
        _refuse_other_file(write_profile)
    unsaved: list[str] = []
    with _stop_is_told(), recording.watched(quiet) as watcher:
        gathered = steps.gather(
            sources, plans, watcher, samples, seconds, rate, hash_whole=bool(as_json or report)
        )
        captures, fingerprints, codes = zip(*gathered, strict=True)
        if save_raw:
            with reporting.failure_noted(unsaved, save_raw):
                _save_raw(save_raw, captures[0])
        provenance = recording.provenance(list(fingerprints))
        result = steps.judged(captures, plans, choices, provenance, watcher.progress)

    if write_profile and result.profile:
        with reporting.failure_noted(unsaved, write_profile):
            result.profile.save(write_profile)
    if report:
        from bldaemon.calibration.presenting.report import as_html

        with reporting.failure_noted(unsaved, report):
            write_atomically(report, as_html(result).encode(), 0o644)
    advice = [] if result.profile else [_REJECTED]
    advice += ["No profile was written."] if write_profile else []
    step = NextStep(" ".join(advice), []) if advice else None
    if result.profile and write_profile not in unsaved:
        # A device's calibration may have taken hours, and a key should not need another.
        unasked = sources[0].live and not (write_profile or as_json)
        path = _save_for_now(result.profile) if unasked else write_profile
        step = next_command.after(click.get_current_context(), sources[0], path)
    streams.show(_as_json(result) if as_json else as_text(result, step, details, _keys(sources)))
    # JSON is for a program, so the person who watches is told on standard error.
    if result.profile is None:
        if as_json:
            streams.say(f"rejected. {result.reason} {step.purpose if step else ''}".rstrip())
        sys.exit(HealthError.exit_code)
    if as_json and step and not quiet:
        click.echo(step_text(step), err=True)
    if unsaved:
        raise BldaemonError(f"not saved: {', '.join(map(repr, unsaved))}. The verdict stands.")
    sys.exit(max(codes))


def _keys(sources: list[Source]) -> str:
    if any(source.simulated for source in sources):
        return "make none: the samples are simulated."
    if any(source.recorded for source in sources):
        return "use the device, or a second, private capture with --backstop."
    return "with the backstop on, as by default, at least as hard to guess as /dev/urandom's."


def _refuse_other_file(path: str) -> None:
    """A config is YAML too, and easily named by mistake."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            head = file.read(2**13)  # the verdict follows a source's name, which is a path at most
        if head and not re.search(rb"(?m)^verdict:", head):
            raise InputError(f"{path!r} is not a profile, and would be lost. Name another file.")


@contextlib.contextmanager
def _stop_is_told() -> Iterator[None]:
    try:
        yield
    except SystemExit:  # at a signal
        streams.say("stopped before a verdict. No profile or report was written.")
        raise


def _save_for_now(profile: Profile) -> str | None:
    with contextlib.suppress(BldaemonError, OSError):
        descriptor, path = tempfile.mkstemp(".yaml", "bldaemon-")
        os.close(descriptor)
        profile.save(path)
        return path
    return None


def _save_raw(path: str, capture: Capture) -> None:
    write_atomically(path, capture.raw, 0o600)
    # NIST's tool takes 8 bits at most, and the cast keeps the lowest.
    write_atomically(path + NIST_SUFFIX, capture.values.astype("u1").tobytes(), 0o600)


def _as_json(result: Calibration) -> bytes:
    return msgspec.json.encode(_fields(result, "profile"))


def _fields(result: Calibration, *left_out: str) -> dict[str, object]:
    members = [_fields(each, "profile", "provenance", "captures") for each in result.captures]
    fields = msgspec.structs.asdict(result) | {"captures": members}
    return {name: value for name, value in fields.items() if name not in left_out}
