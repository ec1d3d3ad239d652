"""`bldaemon assess`."""

import os
import sys

import click
import msgspec

from bldaemon.cli import flags, recording, reporting, streams
from bldaemon.cli.options import CHOICE_SECTIONS, choice_options, refuse_nan
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.common.choices import MAX_WIDTH, Choices
from bldaemon.documents.files import SECRET, write_atomically
from bldaemon.errors import BldaemonError, HealthError, InputError
from bldaemon.pipeline.plan import Plan
from bldaemon.sources import parse_source

_READING = ("format", "column", "channels", "differences", "width", "profile", "skip")


@click.command(
    "assess",
    cls=SectionedCommand,
    sections={
        COMMON: ("--iid", "--ais31", "--report", "--json", "--quiet"),
        "Further tests": ("--restart", "--pause", "--every-shuffle"),
        "The capture": ("--samples", "--save-samples", "--profile"),
        **CHOICE_SECTIONS,
    },
    examples=["bldaemon assess capture.bin --format packed --iid --report report.html"],
)
@click.argument("spec", metavar="SOURCE")
@click.option(
    "--iid",
    is_flag=True,
    help="Add SP 800-90B's tests of whether the samples are independent (IID).",
)
@click.option(
    "--restart",
    type=click.FloatRange(0, MAX_WIDTH, min_open=True),
    callback=refuse_nan,
    metavar="H",
    help="Add SP 800-90B's restart tests, of H bits a sample. A file holds 1,000 samples from "
    "each of 1,000 restarts. A device or a program is started 1,000 times.",
)
@click.option("--ais31", is_flag=True, help="Add AIS 31's tests T1 to T4, on the samples' bits.")
@click.option(
    "--every-shuffle", is_flag=True, help="As --iid, but go on to the end after a failure."
)
@click.option("--json", "as_json", is_flag=True, help="Print the results as one JSON object.")
@click.option("--report", type=flags.PATH, help="Write the results as an HTML page.")
@click.option(
    "-n",
    "--samples",
    type=click.IntRange(1),
    help="Test this many samples. Default: all of a file, or what the tests need.",
)
@flags.timeout_option("Keep the device closed for so long between restarts.", "--pause")
@click.option(
    "--save-samples", type=flags.PATH, help="Keep the samples, as bytes or else as u16le."
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
@choice_options(*_READING, "silence_seconds")
def command(
    spec: str,
    iid: bool,
    restart: float | None,
    ais31: bool,
    every_shuffle: bool,
    as_json: bool,
    report: str | None,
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
    from bldaemon.standards import assessment, gathering, text  # scipy is slow to load
    from bldaemon.standards.report import as_html

    source = parse_source(spec)
    plan = Plan.for_calibration(choices, source)
    reporting.refuse_overwriting([spec, choices.profile], None)
    for flag, path in (("--save-samples", save_samples), ("--report", report)):
        if path and os.path.realpath(path) == os.path.realpath("/dev/stdout"):
            raise InputError(f"the results go to standard output. Give {flag} its own file.")
    reporting.check_outputs([spec, choices.profile], [save_samples, report])
    wanted = assessment.Wanted(
        iid=iid or every_shuffle, every_shuffle=every_shuffle, restart=restart, ais31=ais31
    )
    unsaved: list[str] = []
    with recording.watched(quiet) as watcher:
        capture, fingerprint, code = gathering.gather(
            source, plan, wanted, watcher, samples, pause, hash_whole=bool(as_json or report)
        )
        if save_samples:
            with reporting.failure_noted(unsaved, save_samples):
                write_atomically(save_samples, gathering.as_saved(capture), SECRET)
        provenance = recording.provenance([fingerprint])
        results = assessment.run(capture, wanted, provenance, watcher.progress)
    if report:
        with reporting.failure_noted(unsaved, report):
            write_atomically(report, as_html(results).encode(), 0o644)
    streams.show(msgspec.json.encode(results) if as_json else text.as_text(results))
    if not results.passed:
        sys.exit(HealthError.exit_code)
    sys.exit(code or (BldaemonError.exit_code if unsaved else 0))
