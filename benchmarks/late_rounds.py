"""Infinite Noise: how many rounds a busy thread makes late, and what late rounds cost in yield."""

import contextlib
import itertools
import tempfile
import threading
import time
from collections.abc import Iterator

import numpy as np

import bldaemon
from bldaemon.common.choices import Choices
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.raw import Gap
from bldaemon.sources.models.infnoise import ROUND
from tests.emulators.bus import Bus
from tests.emulators.usb_models import InfiniteNoise
from tests.sources.reading import opened
from tests.support import capture

CALIBRATION_BYTES = 2**18
ROUNDS = 900  # fewer than the driver lets be late in a row


class TimedStick(InfiniteNoise):
    """A round takes the 1.7 ms of 300 kbit/s. A transfer lets other threads run, as in libusb."""

    def power_on(self):
        super().power_on()
        self._packets = itertools.repeat(100)

    def write(self, data):
        super().write(data)
        time.sleep(0.001)

    def read(self, endpoint, size):
        time.sleep(0.0007)
        return super().read(endpoint, size)


def late_share(bits: np.ndarray, busy_threads: int) -> float:
    done, arrived = threading.Event(), 0

    def spin() -> None:
        while not done.is_set():
            pass

    with contextlib.ExitStack() as stack:
        bus = Bus(stack.enter_context(tempfile.TemporaryDirectory())).install()
        stick = bus.plug(TimedStick(bits))
        source = stack.enter_context(opened("infnoise"))
        stack.callback(done.set)
        for _ in range(busy_threads):
            threading.Thread(target=spin).start()
        while stick.position < ROUNDS * ROUND:
            data = source.read(0.1)
            arrived += 8 * len(data) if isinstance(data, bytes) else 0
    return 1 - arrived / (stick.position - ROUND)  # the first round is always dropped


def arriving(raw: bytes, late: float) -> Iterator[bytes | Gap]:
    """Each round is late by chance, which makes more gaps than bursts would."""
    generator, size = np.random.default_rng(1), ROUND // 8
    for start in range(0, len(raw) - size, size):
        yield Gap.ALIGNED if generator.random() < late else raw[start : start + size]


def main() -> None:
    raw = capture("infnoise_raw.bin").read_bytes()
    for threads in (0, 1, 2):
        share = late_share(np.unpackbits(np.frombuffer(raw, np.uint8)), threads)
        print(f"beside {threads} busy threads: {share:.1%} late", flush=True)
    profile = bldaemon.calibrate(raw[:CALIBRATION_BYTES], format="packed").profile
    for late in (0, 0.01, 0.1):
        pipeline = Processor(Plan.of(Choices(), None, profile, serving=True))
        steps = [*map(pipeline.feed, arriving(raw, late)), pipeline.feed(None)]
        bits = 8 * pipeline.accounts.bytes_out / pipeline.accounts.samples_used
        alarms = sum(bool(step.alarm) for step in steps)
        print(f"{late:4.0%} late: {bits:.3f} bit a sample, {alarms} alarms", flush=True)


if __name__ == "__main__":
    main()
