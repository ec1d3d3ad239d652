"""`bldaemon assess`."""

import os
import sys

import click
import msgspec

from bldaemon.calibration.capture import RECOMMENDED, Capture, Recorder
from bldaemon.cli import recording, reporting, streams
from bldaemon.cli.options import choice_options, refuse_nan
from bldaemon.common.choices import MAX_WIDTH, Choices
from bldaemon.documents.files import SECRET, check_writable, write_atomically
from bldaemon.entropy.sp800_90b import MAX_BITS
from bldaemon.errors import BldaemonError, HealthError, InputError
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source
from bldaemon.sources.base import Source
from bldaemon.standards.ais31 import SUITE_BITS

_READING = ("format", "column", "channels", "differences", "width", "profile", "skip")


@click.command("assess")
@click.argument("spec", metavar="SOURCE")
@click.option("--iid", is_flag=True, help="Add SP 800-90B's tests for its IID track.")
@click.option(
    "--restart",
    type=click.FloatRange(0, MAX_WIDTH, min_open=True),
    callback=refuse_nan,
    metavar="H",
    help="Add its restart tests, of H bits a sample. A file holds 1,000 samples from each of "
    "1,000 restarts. A device or a program is started 1,000 times.",
)
@click.option("--ais31", is_flag=True, help="Add AIS 31's tests T1 to T4, on the samples' bits.")
@click.option("--every-shuffle", is_flag=True, help="--iid, going on to the end after a failure.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as one JSON object.")
@click.option(
    "-n",
    "--samples",
    type=click.IntRange(1),
    help="Default: all of a file, or what the tests need.",
)
@streams.timeout_option("Keep the device closed for so long between restarts.", "--pause")
@click.option("--save-samples", type=streams.PATH, help="Keep them, as bytes or else as u16le.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
@choice_options(*_READING, "silence_seconds")
def command(
    spec: str,
    iid: bool,
    restart: float | None,
    ais31: bool,
    every_shuffle: bool,
    as_json: bool,
    samples: int | None,
    pause: float | None,
    save_samples: str | None,
    quiet: bool,
    choices: Choices,
) -> None:
    """Run the tests of NIST SP 800-90B and AIS 31.

    With no flag, it prints the ten non-IID estimates. A failed test exits 3. This is no
    certification, and `calibrate` does not depend on it.
    """
    from bldaemon.standards import assessment, restarting, text  # scipy is slow to load

    source = parse_source(spec)
    plan = Plan.for_calibration(choices, source)
    reporting.refuse_overwriting([spec, choices.profile], None)
    if save_samples is not None:
        if os.path.realpath(save_samples) == os.path.realpath("/dev/stdout"):
            raise InputError("the results go to standard output. Give --save-samples its own file.")
        reporting.refuse_overwriting([spec, choices.profile], save_samples)
        check_writable(save_samples)
    wanted = assessment.Wanted(
        iid=iid or every_shuffle, every_shuffle=every_shuffle, restart=restart, ais31=ais31
    )
    collecting = restart and source.live
    if collecting:
        assessment.check_before_restarts(wanted, plan.width)
    if collecting and samples:
        raise InputError("--restart takes 1,000 samples from each of 1,000 restarts. Leave -n out.")
    if pause and not collecting:
        raise InputError("--pause is for --restart with a device or a program. Leave it out.")
    unsaved: list[str] = []
    with recording.progress_display(quiet) as progress:
        if collecting:
            capture, code = restarting.collect(source, plan, pause or 0, progress), 0
        else:
            capture, code = _read(source, plan, samples, ais31, progress)
        if save_samples:
            with reporting.failure_noted(unsaved, save_samples):
                stored = capture.values.astype("u1" if capture.width <= 8 else "<u2")
                write_atomically(save_samples, stored.tobytes(), SECRET)
        results = assessment.run(capture, wanted, progress)
    if restart and source.simulated:
        results.warnings.append("The simulator was not restarted: one run was cut into rows.")
    streams.show(msgspec.json.encode(results) if as_json else text.as_text(results))
    sys.exit(code or len(unsaved) if results.passed else HealthError.exit_code)


def _read(
    source: Source, plan: Plan, samples: int | None, ais31: bool, progress: recording.Progress
) -> tuple[Capture, int]:
    asked = samples or 0
    if samples is None and (source.live or source.simulated):
        samples = max(RECOMMENDED, ais31 * -(-2 * SUITE_BITS // (plan.width or 1)))
    recorder = Recorder(plan, samples, default_bits=MAX_BITS)
    capture, code = recording.record(source, recorder, None, samples is not None, progress)
    if capture.cut_short:
        raise InputError(
            f"{source.label} holds over the limit of {MAX_BITS:,} bits. Give -n {RECOMMENDED}, "
            "which is what SP 800-90B asks for."
        )
    if recorder.count < asked and not code:
        streams.say(f"the input ended after {recorder.count:,} of {asked:,} samples. Capture more.")
        code = BldaemonError.exit_code
    return capture, code
