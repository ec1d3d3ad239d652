"""USB drivers, through real pyusb on emulated devices."""

import contextlib
import os
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from bldaemon.cli import devices, extract
from bldaemon.errors import HealthError
from bldaemon.sources.base import SourceError
from bldaemon.sources.links import libusb
from bldaemon.sources.models import infnoise
from tests.emulators.usb_models import BitBabbler, ChaosKey, InfiniteNoise, Streamer
from tests.sources.reading import opened, stretches, take
from tests.support import biased_bits

BITS = biased_bits(2**20)
DATA = np.packbits(BITS).tobytes()
ADC = np.random.default_rng(1).integers(4096, size=2**15).astype("<u2").tobytes()
MODELS = {
    "infnoise": lambda: InfiniteNoise(BITS),
    "bitbabbler": lambda: BitBabbler(DATA),
    "chaoskey": lambda: ChaosKey(ADC),
    "usb:1234:5678,endpoint=4": lambda: Streamer(DATA),
}


@pytest.fixture(autouse=True)
def stick_clock(bus, monkeypatch):
    monkeypatch.setattr(infnoise, "clock", lambda: sum(getattr(d, "now", 0) for d in bus.devices))


@pytest.mark.parametrize("spec", MODELS)
def test_samples_arrive_whole_and_the_device_is_given_back(bus, spec):
    device = bus.plug(MODELS[spec]())
    found = device.settings()
    with opened(spec) as source:
        data = take(source, 40_000)
        assert not device.driver_bound
    start = (ADC if spec == "chaoskey" else DATA).index(data)
    assert start % 64 == 0 and start < 8192
    assert not device.complaints and not device.claimed and device.handles == 0
    assert device.driver_bound == device.has_kernel_driver and device.settings() == found


@pytest.mark.parametrize("spec", MODELS)
def test_an_unplug_is_an_error_and_the_set_up_is_replayed(bus, spec):
    device = bus.plug(MODELS[spec]())
    with opened(spec) as source:
        source.read(0)
        bus.unplug(device)
        with pytest.raises(SourceError, match="unplugged"):
            take(source, len(DATA))
        with pytest.raises(SourceError, match="Plug it in"):
            source.open()
        bus.plug(device, "2-4.1")
        source.open()
        assert take(source, 1000) in DATA + ADC
    assert not device.complaints and device.handles == 0


@pytest.mark.parametrize("spec", MODELS)
def test_a_busy_device_is_left_as_it_was(bus, spec):
    device = bus.plug(MODELS[spec]())
    with opened(spec) as source:
        with pytest.raises(SourceError, match=r"busy.*same process"), opened(spec):
            pass
        assert device.opens == 1 and take(source, 100)
    device.claimed_elsewhere = True
    with pytest.raises(SourceError, match="busy"), opened(spec):
        pass
    assert device.driver_bound == device.has_kernel_driver and device.handles == 0


def test_a_driver_that_a_crash_left_detached_gets_its_device_back(bus):
    key = bus.plug(ChaosKey(ADC))
    key.driver_bound = False
    with opened("chaoskey"):
        assert not key.driver_bound
    assert key.driver_bound


@pytest.mark.slow
def test_200_unplugs_leave_no_descriptor_or_handle(bus):
    stick = bus.plug(InfiniteNoise(BITS))
    with opened("infnoise") as source:
        descriptors = len(os.listdir("/proc/self/fd"))
        for _ in range(200):
            bus.unplug(stick)
            with pytest.raises(SourceError):
                take(source, 1)
            bus.plug(stick)
            source.open()
        assert len(os.listdir("/proc/self/fd")) <= descriptors and stick.handles == 1
        assert bus.contexts == 1


def test_each_opening_has_a_context_of_real_libusb_to_itself(monkeypatch):
    monkeypatch.undo()
    first = libusb.new_context()
    if first is None:
        pytest.skip("libusb is absent, or cannot start")
    descriptors = len(os.listdir("/proc/self/fd"))
    for _ in range(5):
        with contextlib.closing(libusb.new_context()) as context:
            assert context.ctx.value != first.ctx.value
    assert len(os.listdir("/proc/self/fd")) <= descriptors
    first.close()


def test_a_late_round_is_dropped_and_leaves_a_gap_at_phase_zero(bus):
    bus.plug(InfiniteNoise(BITS)).late_rounds = {3, 4, 9}
    with opened("infnoise") as source:
        first, second, third = stretches(source, 1000)
    assert (first, second) == (DATA[64 : 3 * 64], DATA[5 * 64 : 9 * 64])
    assert DATA[10 * 64 :].startswith(third)


def test_a_busy_thread_gets_no_turn_long_enough_to_make_a_round_late(bus):
    usual, turns = sys.getswitchinterval(), []
    for port in ("1-1", "1-2"):
        stick = bus.plug(InfiniteNoise(BITS), port)
        stick.before_round = lambda: turns.append(sys.getswitchinterval())
    with opened("infnoise:1-1") as first, opened("infnoise:1-2") as second:
        for source in (first, second) * 10:
            source.read(0)
        first.close()
        before = len(turns)
        while len(turns) == before:
            second.read(0)
    assert max(turns) < 0.005 / 10 and sys.getswitchinterval() == pytest.approx(usual, abs=2e-6)


def test_late_rounds_are_named_and_not_called_silence(bus):
    stick = bus.plug(InfiniteNoise(BITS))
    stick.late_rounds = range(5, 10**9)
    done = CliRunner().invoke(extract.command, ["infnoise", "--silence", "0.3", "-n", "32"])
    assert isinstance(done.exception, HealthError) and not done.stdout_bytes
    assert "over 5 ms" in str(done.exception) and "silent" not in str(done.exception)


@pytest.mark.slow
def test_a_stick_that_stops_answering_is_an_error(bus):
    bus.plug(InfiniteNoise(BITS[:2048]))
    with opened("infnoise") as source, pytest.raises(SourceError, match="0 of 512"):
        take(source, 1000)


def test_the_emulator_rejects_a_wrong_request(bus, monkeypatch):
    stick = bus.plug(InfiniteNoise(BITS))
    monkeypatch.setattr(infnoise, "OUTPUT_PINS", 0xEB)
    with opened("infnoise") as source, pytest.raises(SourceError):
        take(source, 1)
    assert "0xED" in stick.complaints[0]


def test_an_ordinary_adapter_with_the_same_id_is_never_opened(bus):
    adapter = InfiniteNoise(BITS, serial="adapter")
    adapter.product = "FT230X Basic UART"
    bus.plug(adapter, "1-2")
    with pytest.raises(SourceError, match="no matching"), opened("infnoise"):
        pass
    stick = bus.plug(InfiniteNoise(BITS))
    with opened("infnoise"):
        assert (stick.opens, adapter.opens) == (1, 0)


@pytest.mark.parametrize("spec", ["chaoskey:1-2", "chaoskey:serial=B2"])
def test_one_of_two_is_chosen_by_port_or_serial_number(bus, spec):
    other, meant = bus.plug(ChaosKey(ADC)), bus.plug(ChaosKey(ADC, serial="B2"), "1-2")
    with pytest.raises(SourceError, match="1-1, 1-2"), opened("chaoskey"):
        pass
    with opened(spec):
        assert (other.opens, meant.opens) == (0, 1)


def test_cooked_data_on_the_raw_endpoint_is_refused(bus):
    bus.plug(ChaosKey(DATA))
    with opened("chaoskey") as source, pytest.raises(SourceError, match="12-bit"):
        take(source, 1)


def test_the_bit_rate_sets_the_divisor(bus):
    device = bus.plug(BitBabbler(DATA))
    for spec, divisor in (("bitbabbler", 11), ("bitbabbler:bitrate=100000", 299)):
        device.data += DATA
        with opened(spec) as source:
            take(source, 1)
        assert int.from_bytes(device.engine[0x86], "little") == divisor


@pytest.mark.parametrize("bitrate", [10_000, 100_000, 2_500_000, 30_000_000])
def test_no_transfer_of_a_bitbabbler_is_cancelled(bus, bitrate):
    device = bus.plug(BitBabbler(DATA * 4))
    with opened(f"bitbabbler:bitrate={bitrate}") as source:
        assert (DATA * 4).startswith(take(source, min(bitrate // 8, 3 * len(DATA))))
    assert not device.cancels


@pytest.mark.parametrize("rate", [300, 20_000, 300_000])
def test_no_transfer_of_a_steady_stream_is_cancelled(bus, rate):
    device = bus.plug(Streamer(DATA, sizes=[2**20]))
    device.rate = rate
    with opened("usb:1234:5678,endpoint=4") as source:
        assert take(source, 80_000) in DATA
    assert not device.cancels


@pytest.mark.parametrize(
    ("option", "running"), [("", [0, 1, 2, 3]), (",generators=4", [2]), (",generators=0xA", [1, 3])]
)
def test_the_mask_chooses_generators_and_a_mix_has_a_caveat(bus, option, running):
    device = bus.plug(BitBabbler(DATA))
    with opened(f"bitbabbler{option}") as source:
        take(source, 1)
    assert device.generators == running and bool(source.warnings) == (len(running) > 1)


def test_a_chaoskey_is_not_used_until_its_supply_has_settled_after_each_opening(bus):
    key = bus.plug(ChaosKey(b"", sizes=[2**20]))
    key.rate = 100_000
    with opened("chaoskey") as source:
        for _ in range(2):
            key.data[:] = bytes(21_000) + ADC  # flat for 0.21 s
            assert take(source, 20_000) in ADC
            source.open()


def test_a_missing_endpoint_lists_those_there_are(bus):
    bus.plug(Streamer(DATA))
    with pytest.raises(SourceError, match="0x83, 0x84"), opened("usb:1234:5678,endpoint=1"):
        pass


def test_devices_suggests_the_program_as_it_was_started(bus, monkeypatch):
    bus.plug(ChaosKey(ADC))
    monkeypatch.setattr("sys.argv", ["elsewhere/bldaemon"])
    monkeypatch.setattr("os.geteuid", lambda: 0)
    monkeypatch.setenv("SUDO_USER", "owner")
    said = CliRunner().invoke(devices.command).output
    assert "Next: sudo elsewhere/bldaemon calibrate chaoskey --write-profile" in said


def test_devices_says_what_to_type_and_opens_nothing(bus, monkeypatch):
    assert "No known generator" in CliRunner().invoke(devices.command).output
    keys = [bus.plug(ChaosKey(ADC, serial=s), p) for s, p in (("A", "1-1"), ("x;\x1b[2J", "1-2"))]
    bus.describe("1-3", (0x0403, 0x6015), "FT230X Basic UART", tty="/dev/null")
    monkeypatch.setattr(libusb, "SONAME", "libabsent.so")
    monkeypatch.setattr(devices.os, "access", lambda *_: False)
    said = CliRunner().invoke(devices.command, color=True).output
    for words in ("chaoskey:serial=A ", "chaoskey:1-2 ", "not a known", "No permission", "libusb"):
        assert words in said
    assert "\x1b" not in said and not any(key.opens for key in keys)
