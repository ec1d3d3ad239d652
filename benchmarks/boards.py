"""Decoding frames and wide words, and the time from flashing an Uno to a key."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bldaemon.decoding import make_decoder
from bldaemon.decoding.base import Request, Tally
from bldaemon.samples.raw import count_of
from tests import moving
from tests.emulators.uno import Uno, restarting_port
from tests.framing import framed
from tests.support import BLDAEMON

CHUNK = 2**16  # bytes
# simavr may be slower than the board, so what the sketch sends is played back in real time.
PLAYER = """\
import os, sys, time
sent, seconds, began = open(sys.argv[1], "rb").read(), float(sys.argv[2]), time.monotonic()
for at in range(0, len(sent), 64):
    time.sleep(max(0, began + seconds * (at + 64) / len(sent) - time.monotonic()))
    os.write(1, sent[at : at + 64])
"""


def speed(raw, **request):
    """Millions of samples a second, at best of three."""
    rates = []
    for _ in range(3):
        decoder, began = make_decoder(Request(**request), Tally()), time.process_time()
        count = sum(
            count_of(decoder.feed(raw[at : at + CHUNK])) for at in range(0, len(raw), CHUNK)
        )
        rates.append(count / (time.process_time() - began) / 1e6)
    return max(rates)


def to_a_key(folder, uno, **pins):
    """The verdict, and the seconds of `calibrate` and of the command that it ends with."""
    runs = []
    for seed, seconds in ((1, 45), (2, 25)):
        (folder / f"run{seed}").write_bytes(uno.run(seconds, seed, **pins)[0])
        runs.append([sys.executable, "-c", PLAYER, folder / f"run{seed}", str(seconds)])
    with restarting_port(folder / "tty", iter(runs).__next__):
        began, flags = time.monotonic(), ("--write-profile", "profile.yaml", "-q")
        said = subprocess.check_output([*BLDAEMON, "calibrate", "serial:tty", *flags], cwd=folder)
        calibrated = time.monotonic()
        subprocess.run(["sh", "-c", said.rpartition(b":\n")[2]], cwd=folder, check=True)
    assert (folder / "key").stat().st_size == 32
    return said.split()[1].decode(), calibrated - began, time.monotonic() - calibrated


def main() -> None:
    values = moving.record(moving.adc(20, width=10), 2**21)
    text = speed(b"%04d\r\n" * 2**19 % tuple(values[: 2**19].tolist()), format="decimal")
    print(f"{'text':28}{text:6.1f} million samples a second")
    cases = {f"frames of {size}": (framed(values, size=size), {}) for size in (8, 32, 128, 1024)}
    cases["u16le, realigned"] = values.tobytes(), {"format": "u16le"}
    for name, (raw, request) in cases.items():
        print(f"{name:28}{(rate := speed(raw, **request)):6.1f}, {rate / text:.1f} times text")

    with tempfile.TemporaryDirectory() as directory:
        uno = Uno(directory, "analog")
        for noise, hum in ((30, 0), (30, 500), (5, 500)):
            folder = Path(tempfile.mkdtemp(dir=directory))
            verdict, *seconds = to_a_key(folder, uno, noise=noise, hum=hum)
            times = " + ".join(f"{each:.0f}" for each in seconds)
            print(
                f"{noise} mV of noise, {hum} of hum: {verdict}, {times} = {np.sum(seconds):.0f} s"
            )
