"""Serial drivers, through real pyserial on a pty."""

import errno
import os
import subprocess
import termios
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bldaemon.samples.raw import Gap
from bldaemon.sources.base import SourceError
from bldaemon.sources.links import tty
from bldaemon.sources.models.truerngpro import Deframer
from tests.daemons import PATIENCE, eventually
from tests.emulators.serial_models import (
    OneRng,
    Port,
    TrueRng,
    TrueRngPro,
    WiredSerial,
    truerngpro_frames,
)
from tests.sources.reading import opened, stretches, take

SAMPLES = np.random.default_rng(1).integers(1024, size=4000).astype("<u2")
FRAMES = truerngpro_frames(SAMPLES)
COUNTING = bytes(range(127)) * 2**16  # more than a pty takes in a test's patience


def test_a_cooked_port_is_made_raw_and_stale_input_is_dropped(wire):
    port = wire(Port)
    for _ in range(2):
        port.send(b"stale\n")
        eventually(port.listen)  # the echo
        port.received = b""
        with opened(f"serial:{port.link}") as source:
            port.send(bytes(range(256)))
            assert take(source, 256) == bytes(range(256))
            assert port.listen() == b""
        port.unplug()
        port.plug()


@pytest.mark.parametrize("dtr", [True, False])
def test_line_settings_and_commands(wire, dtr):
    port = wire(Port)
    with opened(f"serial:{port.link},baud=57600", dtr=dtr, start="go\xff\n", stop="halt"):
        assert (port.baud, port.dtr) == (57_600, dtr)
        eventually(lambda: port.listen() == b"go\xff\n")
    eventually(lambda: port.listen() == b"go\xff\nhalt")


@pytest.mark.parametrize("spec", ["serial:{},baud=1200,stop_bits=2", "onerng:{}", "truerngpro:{}"])
def test_the_next_program_finds_the_port_usable(wire, spec):
    def framing():
        _, _, flags, _, *speeds, _ = termios.tcgetattr(port.master)
        return flags, speeds

    port = wire(Port)
    before = framing()
    with opened(spec.format(port.link)):
        # Already now, since a crash would leave it so.
        assert termios.tcgetattr(port.master)[6][termios.VMIN] == 1
    assert framing() == before and not termios.tcgetattr(port.master)[3] & termios.ECHO
    command = ["dd", f"if={port.link}", "bs=1", "count=256", "status=none"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as reader:
        port.send(b"\0")
        first = os.read(reader.stdout.fileno(), 1)  # and now it waits in a lull
        port.send(bytes(range(1, 256)))
        assert first + reader.communicate(timeout=PATIENCE)[0] == bytes(range(256))


def test_a_close_that_the_kernel_holds_up_does_not_hold_up_a_stop(wire, monkeypatch):
    def close(self):
        if self.is_open:
            given_up.wait(5)
            closed.set()
        real_close(self)

    port, given_up, closed = wire(Port), threading.Event(), threading.Event()
    real_close = WiredSerial.close
    with opened(f"serial:{port.link}") as source:
        monkeypatch.setattr(WiredSerial, "close", close)
        source.close()
        assert not closed.is_set()
        with pytest.raises(SourceError, match="still closing"):
            source.open()
        given_up.set()
        eventually(lambda: not any(each.name == "close" for each in threading.enumerate()))
        source.open()


def test_what_a_board_says_while_it_settles_is_dropped(wire):
    port = wire(Port)
    with opened(f"serial:{port.link},settle=0.2,start=go") as source:
        port.send(b"Booting")
        eventually(lambda: source.read(0.01) == b"" and port.listen() == b"go")
        port.send(b"data")
        assert take(source, 4) == b"data"


def test_silence_is_a_time_out_and_an_unplug_is_an_error(wire):
    port = wire(Port)
    with opened(f"serial:{port.link}") as source:
        assert source.read(0.01) == b""
        port.unplug()
        with pytest.raises(SourceError, match="unplugged"):
            source.read(1)


def test_a_second_reader_is_told_who_holds_the_port(wire):
    port = wire(Port)
    with opened(f"serial:{port.link},baud=1200") as source:
        with (
            pytest.raises(SourceError, match=f"busy.*{os.getpid()}"),
            opened(f"serial:{port.link}"),
        ):
            pass
        port.send(b"mine")
        assert take(source, 4) == b"mine" and port.baud == 1200


@pytest.mark.parametrize(("number", "words"), [(errno.EBUSY, "busy"), (errno.EACCES, "permission")])
def test_a_refused_open_names_its_cause(wire, monkeypatch, number, words):
    def refuse(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(WiredSerial, "open", refuse)
    with pytest.raises(SourceError, match=words), opened(f"serial:{wire(Port).link}"):
        pass


@pytest.mark.parametrize(
    ("name", "words"),
    [("absent", "does not exist"), ("dangling", "link to nothing"), ("plain", "not a serial port")],
)
def test_a_wrong_path_names_its_cause(tmp_path, name, words):
    (tmp_path / "dangling").symlink_to("nowhere")
    (tmp_path / "plain").touch()
    with pytest.raises(SourceError, match=words), opened(f"serial:{tmp_path / name}"):
        pass


def test_an_overrun_is_a_gap(wire, monkeypatch):
    port, overruns = wire(Port), [0]
    monkeypatch.setattr(tty.Line, "_count_overruns", lambda _: tuple(overruns))
    with opened(f"serial:{port.link}") as source:
        port.send(b"suspect")
        overruns[0] += 1
        assert source.read(5) is Gap.UNALIGNED
        port.send(b"sound")
        assert take(source, 5) == b"sound"


def test_truerng_streams_under_dtr_and_says_that_it_is_whitened(wire):
    port = wire(TrueRng)
    with opened(f"truerng:{port.link}") as source:
        port.data += FRAMES
        assert take(source, len(FRAMES)) == FRAMES and "whitened" in source.caveat


def test_a_model_is_found_by_its_id_or_serial_number_and_under_a_new_name(wire, bus):
    first, second = wire(TrueRng), wire(TrueRng)
    bus.describe("1-1", TrueRng.usb_id, serial="one", tty=first.path)
    with opened("truerng") as source:
        assert first.dtr
        bus.forget("1-1")
        bus.describe("1-2", TrueRng.usb_id, serial="two", tty=second.path)
        source.open()
        assert second.dtr and not first.dtr
    bus.describe("1-1", TrueRng.usb_id, serial="one", tty=first.path)
    with pytest.raises(SourceError, match="1-1, 1-2"), opened("truerng"):
        pass
    with opened("truerng:serial=one"):
        assert first.dtr and not second.dtr


def test_a_stranger_that_took_the_name_is_not_knocked_on(wire, bus):
    port = wire(Port)
    bus.describe("1-1", (0x234B, 0x0001), product="NeuG", tty=port.path)
    with pytest.raises(SourceError, match="NeuG"), opened(f"truerngpro:{port.link}"):
        pass
    assert not port.raw


def test_truerngpro_is_knocked_into_raw_mode_each_time_and_back_again(wire):
    port = wire(TrueRngPro)
    for _ in range(2):
        with opened(f"truerngpro:{port.link},settle=0.1") as source:
            eventually(lambda: source.read(0.05) == b"" and source._steps is None)
            assert port.mode == 19_200
            port.data += FRAMES[3:]  # joined in the middle of a frame
            assert take(source, 7000) == SAMPLES[2:3502].tobytes()
        assert port.mode == 300
        port.unplug()
        port.data.clear()
        port.plug()


def test_truerngpro_that_stays_whitened_gives_no_sample(wire):
    port = wire(TrueRngPro)
    port.hears_knocks = False
    with (
        opened(f"truerngpro:{port.link},settle=0") as source,
        pytest.raises(SourceError, match="whitened"),
    ):
        take(source, 1)


@given(st.integers(400, 7000), st.integers(1, 3), st.integers(1, 900))
@pytest.mark.slow
def test_lost_bytes_are_a_gap_and_channel_one_follows_it(place, lost, chunk):
    stream, frames, pieces = FRAMES[:place] + FRAMES[place + lost :], Deframer(), [b""]
    for start in range(0, len(stream), chunk):
        frames.feed(stream[start : start + chunk])
        while taken := frames.take():
            if isinstance(taken, Gap):
                pieces.append(b"")
            else:
                pieces[-1] += taken
    before, after = pieces
    resumed = SAMPLES.tobytes().index(after)
    assert SAMPLES.tobytes().startswith(before) and len(before) <= place
    assert resumed % 4 == 0 and resumed >= place and len(before + after) > len(FRAMES) - 200


def assert_unmixed(pieces):
    for piece in filter(None, pieces):
        assert (np.diff(np.frombuffer(piece, np.uint8).astype(int)) % 127 == 1).all()
        assert max(piece) < 0x80


def test_onerng_is_unwhitened_and_drained_while_its_reader_is_busy(wire):
    port = wire(OneRng, COUNTING)
    with opened(f"onerng:{port.link}") as source:
        pieces = stretches(source, 5000)
        time.sleep(0.4)
        more = stretches(source, 60_000)
        assert_unmixed([*pieces[:-1], pieces[-1] + more[0], *more[1:]])
        assert port.commands.startswith("o1wO")
    eventually(lambda: (port.mode, port.running) == ("0", False))
    assert not port.complaints


def test_onerng_drops_its_stirred_pool_after_a_pause(wire):
    port = wire(OneRng, COUNTING)
    threads = threading.active_count()
    with opened(f"onerng:{port.link}") as source:
        stretches(source, 1000)
        source.pause()
        time.sleep(0.5)
        source.resume()
        assert_unmixed(stretches(source, 20_000))
    assert threading.active_count() == threads
