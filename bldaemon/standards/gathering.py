"""Reads the samples that the tests need, for the command and for Python alike."""

from dataclasses import replace

from bldaemon.calibration.capture import RECOMMENDED, Capture, Recorder
from bldaemon.calibration.provenance import Fingerprint, fingerprint_of
from bldaemon.calibration.recording import Recorded, Watcher, record
from bldaemon.entropy.sp800_90b import MAX_BITS
from bldaemon.errors import BldaemonError, InputError
from bldaemon.pipeline.memory import InMemory
from bldaemon.pipeline.plan import Plan
from bldaemon.sources.base import Source
from bldaemon.standards import restarting
from bldaemon.standards.ais31 import SUITE_BITS
from bldaemon.standards.assessment import Wanted, check_before_restarts

_NOT_RESTARTED = "The simulator was not restarted: one run was cut into rows."


def gather(
    origin: Source | InMemory,
    plan: Plan,
    wanted: Wanted,
    watcher: Watcher,
    samples: int | None,
    pause: float | None,
    hash_whole: bool = True,
) -> Recorded:
    source = plan.source
    if wanted.restart and source and source.live:
        check_before_restarts(wanted, plan.width)
        if samples:
            raise InputError(
                "--restart takes 1,000 samples from each of 1,000 restarts. Leave -n out."
            )
        capture = restarting.collect(source, plan, pause or 0, watcher.progress)
        return Recorded(capture, _of_samples(capture))
    if pause:
        raise InputError("--pause is for --restart with a device or a program. Leave it out.")

    asked = samples or 0
    if samples is None and source and (source.live or source.simulated):
        samples = max(RECOMMENDED, wanted.ais31 * -(-2 * SUITE_BITS // (plan.width or 1)))
    recorder = Recorder(plan, samples, default_bits=MAX_BITS)
    capture, fingerprint, code = record(origin, recorder, watcher, hash_whole=hash_whole)
    if capture.cut_short:
        raise InputError(
            f"{capture.label} holds over the limit of {MAX_BITS:,} bits. Give -n {RECOMMENDED}, "
            "which is what SP 800-90B asks for."
        )
    if recorder.count < asked and not code:
        watcher.warn(
            f"the input ended after {recorder.count:,} of {asked:,} samples. Capture more."
        )
        code = BldaemonError.exit_code
    if wanted.restart and source and source.simulated:
        capture = replace(capture, caveats=(*capture.caveats, _NOT_RESTARTED))
    # The bytes of a device or a pipe are gone, so only its samples can be kept and checked.
    if fingerprint.of == "bytes read":
        fingerprint = _of_samples(capture)
    return Recorded(capture, fingerprint, code)


def as_saved(capture: Capture) -> bytes:
    """The file of --save-samples."""
    return capture.values.astype("u1" if capture.width <= 8 else "<u2").tobytes()


def _of_samples(capture: Capture) -> Fingerprint:
    return fingerprint_of(capture.label, [as_saved(capture)], "samples")
