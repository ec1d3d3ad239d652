"""Serial generators on a pty, written from their protocols. cdc_acm.py puts a model on USB."""

import contextlib
import os
import re
import select
import termios
import threading
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import serial


class Port:
    """A pty behind a link, as udev would name it. It starts cooked, as a real port does."""

    by_path: ClassVar = {}

    def __init__(self, link):
        self.link = Path(link)
        self.master = None

    def plug(self):
        self.master, self._slave = os.openpty()
        os.set_blocking(self.master, False)
        self.path = os.ttyname(self._slave)
        self.reset_line()
        Port.by_path[self.path] = self
        self.link.symlink_to(self.path)
        return self

    def unplug(self):
        if self.master is not None:
            self.link.unlink()
            os.close(self.master)
            os.close(self._slave)
            self.master = None

    def reset_line(self):
        self.dtr, self.baud, self.received = False, 9600, b""

    def set_baud(self, baud):
        if baud != self.baud:
            self.baud = baud
            self.on_speed()

    @property
    def raw(self):
        return not termios.tcgetattr(self._slave)[3] & termios.ICANON

    def send(self, data):
        """Waits while the port's buffer is full."""
        data = memoryview(data)
        while data:
            assert select.select([], [self.master], [], 30)[1], "nobody reads the port"
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self.master, data) :]

    def listen(self):
        if self.master is not None:
            with contextlib.suppress(BlockingIOError):
                self.received += os.read(self.master, 4096)
        return self.received

    def on_speed(self):
        """The host has changed `baud`."""


class WiredSerial(serial.Serial):
    """The seam: a pty has no DTR, and tells its master of no change of speed."""

    def _reconfigure_port(self, *arguments, **options):
        super()._reconfigure_port(*arguments, **options)
        self._device = Port.by_path[os.ttyname(self.fd)]
        self._device.set_baud(self.baudrate)

    def _update_dtr_state(self):
        self._device.dtr = self.dtr

    def close(self):
        if self.is_open:
            self._device.dtr = False
        super().close()


class Streaming(Port):
    """Sends what `produce` gives, from a thread, while DTR is high."""

    def plug(self):
        super().plug()
        self.power_on()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def unplug(self):
        if self.master is not None:
            self._stopping.set()
            self._thread.join()
        super().unplug()

    def _run(self):
        unsent = b""
        while not self._stopping.wait(0.001):
            self.obey()
            unsent = (unsent or self.produce()) if self.dtr else b""
            with contextlib.suppress(BlockingIOError):
                unsent = unsent[os.write(self.master, unsent) :]

    def power_on(self):
        pass

    def obey(self):
        pass


class Model(Streaming):
    """A known generator, whose noise is `data`."""

    rate = 350_000 / 8  # bytes a second, as the vendors of TrueRNG and OneRNG give it

    def __init__(self, link, data=b""):
        super().__init__(link)
        self.data, self.complaints = bytearray(data), []

    def settings(self):
        """What one program can change, and the next would find."""
        return {}

    def noise(self, count):
        piece, self.data[:count] = bytes(self.data[:count]), b""
        return piece

    def produce(self):
        return self.noise(1001)


class TrueRng(Model):
    usb_id = (0x04D8, 0xF5FE)


def truerngpro_frames(samples):
    """The two spare bits of each high byte are set, since the vendor leaves them undefined."""
    one, two = samples[0::2], samples[1::2]
    columns = (0x30 | one >> 6, 0x40 | one & 63, 0xB0 | two >> 6, 0xC0 | two & 63)
    return np.column_stack(columns).astype(np.uint8).tobytes()


class TrueRngPro(Model):
    """It forgets its mode when unplugged."""

    usb_id = (0x16D0, 0x0AA0)
    hears_knocks = True

    def power_on(self):
        self.mode, self._speeds = 300, []
        self._whitener = np.random.default_rng(0)

    def settings(self):
        return {"mode": self.mode}

    def on_speed(self):
        if self._speeds[-3:] == [110, 300, 110] and self.hears_knocks:
            self.mode, self._speeds = self.baud, []
        else:
            self._speeds.append(self.baud)

    def produce(self):
        return super().produce() if self.mode == 19_200 else self._whitener.bytes(1001)


class OneRng(Model):
    """Whitened or mixed bytes are all ones, so that a test can tell them from the noise."""

    usb_id = (0x1D50, 0x6086)
    POOL = 7168

    def power_on(self):
        self.mode, self.running, self.commands = "0", False, ""
        self._pool = bytearray(b"\xff" * self.POOL)
        self._drawn_at = time.monotonic()

    def settings(self):
        return {"mode": self.mode, "running": self.running, "unparsed": self.received.strip()}

    def obey(self):
        while found := re.search(rb"cmd(.)", self.listen(), re.DOTALL):
            if self.received[: found.start()].strip():
                self.complaints.append("it was sent more than commands, as by an echo")
            self.received, command = self.received[found.end() :], found[1].decode()
            self.commands += command
            if command == "w":
                self._pool.clear()
                self._drawn_at = time.monotonic()
            elif command in "oO":
                self.running = command == "O"
            else:
                self.mode = command

    def produce(self):
        if not self.running:
            return b""
        if time.monotonic() - self._drawn_at > self.POOL / self.rate:  # It has filled, and stirs.
            self._pool[:] = b"\xff" * self.POOL
        self._drawn_at = time.monotonic()
        self._pool += self.noise(256) if self.mode == "1" else b"\xff" * 256
        piece, self._pool[:256] = bytes(self._pool[:256]), b""
        return piece


class AskedBoard(Port):
    """Answers each request with its next reply. An empty one stands for a lost request."""

    def __init__(self, link, request, replies):
        super().__init__(link)
        self._request, self._replies, self.asked = request, iter(replies), 0

    def answer(self):
        while self.listen().startswith(self._request):
            self.received = self.received.removeprefix(self._request)
            assert not self.received, "asked again before the reply"
            self.asked += 1
            self.send(next(self._replies, b""))
        assert self._request.startswith(self.received), "a wrong request"


class WatchedPort:
    """A pty behind a link, which can tell whether the host has it open."""

    def __init__(self, link):
        self.master, slave = os.openpty()
        link.symlink_to(os.ttyname(slave))
        os.close(slave)
        self.link, self.unplugged = link, threading.Event()

    def wait_until(self, opened):
        """False if it is unplugged first."""
        hung_up = select.poll()
        hung_up.register(self.master, select.POLLHUP)
        while bool(hung_up.poll(0)) == opened and not self.unplugged.is_set():
            time.sleep(0.001)
        return not self.unplugged.is_set()


class ResettingBoard(WatchedPort):
    """Like an Arduino, it starts its sketch anew a moment after each opening of its port."""

    def __init__(self, link, runs, boot_seconds=0.1):
        super().__init__(link)
        self._runs, self._boot_seconds = runs, boot_seconds

    def run(self):
        for output in self._runs:
            self.wait_until(opened=True)
            time.sleep(self._boot_seconds)
            os.write(self.master, output)
            self.wait_until(opened=False)
        os.close(self.master)
