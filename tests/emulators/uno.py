"""The real sketches, built with Debian's AVR toolchain and run by uno.c in simavr."""

import contextlib
import itertools
import os
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

from tests.emulators.serial_models import WatchedPort
from tests.support import ROOT

AVR = Path("/usr/share/arduino/hardware/arduino/avr")
PACKAGES = "gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev"
# As the IDE builds for an Uno. Debian's compiler lacks a constant that the core uses.
FLAGS = (
    *("-Os", "-flto", "-ffunction-sections", "-fdata-sections", "-mmcu=atmega328p"),
    *("-DF_CPU=16000000L", "-DARDUINO=10819", "-DARDUINO_ARCH_AVR", "-DDECIMAL_DIG=9"),
    *("-I", AVR / "cores/arduino", "-I", AVR / "variants/standard"),
)
CPP = ("-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics")
STRICT = ("-Wall", "-Wextra", "-Werror")
# The parts of the core that the sketches use.
CORE = ("wiring*.c", "hooks.c", "WInterrupts.c", "main.cpp", "HardwareSerial*.cpp", "Print.cpp")
BOOT_SECONDS = 2  # for which an Uno's bootloader waits, after the port is opened


class Uno:
    """A board with one of the sketches in firmware/, or with other `code`."""

    def __init__(self, folder, sketch, code=None):
        if not (shutil.which("avr-g++") and AVR.is_dir() and Path("/usr/include/simavr").is_dir()):
            pytest.skip(f"the AVR toolchain or simavr is absent: install {PACKAGES}")
        self._folder = folder = Path(folder, sketch)
        folder.mkdir()
        code = code or (ROOT / f"firmware/{sketch}/{sketch}.ino").read_text()
        (folder / "sketch.cpp").write_text(f"#include <Arduino.h>\n{code}")
        core = [path for pattern in CORE for path in (AVR / "cores/arduino").glob(pattern)]
        for command in (
            ("avr-gcc", *FLAGS, "-c", *(path for path in core if path.suffix == ".c")),
            ("avr-g++", *FLAGS, *CPP, "-c", *(path for path in core if path.suffix != ".c")),
            ("avr-g++", *FLAGS, *CPP, *STRICT, "-c", "sketch.cpp"),
            ("cc", "-O2", *STRICT, "-o", "uno", ROOT / "tests/emulators/uno.c", "-lsimavr", "-lm"),
        ):
            subprocess.run(command, cwd=folder, check=True)
        link = ("avr-gcc", *FLAGS, "-Wl,--gc-sections", "-o", "sketch.elf", *folder.glob("*.o"))
        subprocess.run(link, cwd=folder, check=True)

    def _command(self, seconds, seed, noise=0, hum=0, clicks=0):
        files = [self._folder / name for name in ("uno", "sketch.elf", "log")]
        return list(map(str, (*files[:2], seconds, seed, noise, hum, clicks, files[2])))

    def run(self, seconds, seed=1, **pins):
        """What it sends in so long, and the microseconds and millivolts of what its pins had."""
        sent = subprocess.check_output(self._command(seconds, seed, **pins))
        return sent, *np.loadtxt(self._folder / "log", ndmin=2).T

    @contextlib.contextmanager
    def plugged(self, link, **pins):
        """On a pty, where it runs as fast as simavr can."""
        seeds = itertools.count(1)
        with restarting_port(link, lambda: self._command(3600, next(seeds), **pins)):
            yield


@contextlib.contextmanager
def restarting_port(link, command):
    """A pty on which a new `command()` writes after each opening, as an Uno restarts then."""
    port = WatchedPort(link)

    def run():
        while port.wait_until(opened=True) and not port.unplugged.wait(BOOT_SECONDS):
            with subprocess.Popen(command(), stdout=port.master) as board:
                port.wait_until(opened=False)
                board.kill()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        port.unplugged.set()
        thread.join()
        os.close(port.master)
