"""Steps of `make vm`: each model's emulator behind the guest's own kernel, udev and libusb.

None of it is hardware. It shows that the drivers work with the real software between them and a
stick, and not that the emulators are right about the sticks.
"""

import contextlib
import functools
import json
import re

import numpy as np

from tests.emulators import noise, serial_models, usb_models
from tests.emulators.cdc_acm import CdcAcm
from tests.emulators.usbredir import Cable
from tests.system.guest import SLOWEST
from tests.uniformity import assert_uniform

# Bytes a second from a stick that streams. At a true rate, the guest would do little but read.
RATE = 8_000
SUPPLY = 600 * RATE  # bytes of noise; no step reads for ten minutes
ROUND = 64  # bytes of raw bits in a round of an Infinite Noise

# What the guest's kernel and udev make of the stick. Numbers in names may change at a replug.
LOOK = r"""
udevadm settle; shopt -s nullglob
cd "$(dirname "$(grep -l {product:04x} /sys/bus/usb/devices/*/idProduct)")" || exit
for each in *:*/; do echo "driver $(basename "$(readlink "$each"driver)")"; done
echo "power $(cat power/control)"
for node in $(find . -name uevent -exec sed -n 's|^DEVNAME=|/dev/|p' {{}} + | sort); do
    echo "node $(echo $node | tr -d 0-9) $(stat -c '%U:%G %a' $node)"
    case $node in
    /dev/tty*) stty -F $node -a | grep -o 'speed [0-9]*\|.*parenb.*';;
    /dev/chaoskey*) echo "gives $(head -c 64 $node | wc -c) bytes";;
    esac
done
for timer in *:*/ttyUSB*/latency_timer; do echo "latency $(cat $timer)"; done
ls /dev/bldaemon
cat /sys/class/misc/hw_random/rng_{{available,current}}
"""


class Stick:
    """One model in the guest. `raw` is what its driver should deliver, from first to last."""

    def __init__(self, trial, name, device, raw, driver):
        self.trial, self.sh = trial, trial.sh
        self.name, self.device, self.raw, self.driver = name, device, raw, driver
        self._cable = Cable(trial.usb_socket, device)
        self._is_listed = f"grep -q {device.usb_id[1]:04x} /sys/bus/usb/devices/*/idProduct"

    def __enter__(self):
        self.sh("systemctl stop bldaemon")
        self.plug()
        return self

    def __exit__(self, failure, *_):
        self.sh("systemctl stop bldaemon")
        self.unplug()
        assert not self.device.complaints, (set(self.device.complaints), failure)

    def plug(self):
        self._cable.plug()
        self.sh(f"until {self._is_listed}; do sleep 0.5; done; udevadm settle")

    def unplug(self):
        self._cable.unplug()
        self.sh(f"while {self._is_listed}; do sleep 0.5; done")

    def state(self):
        """The emulator is asked first, since a look at its port sends it requests."""
        settings = self.device.settings()
        return settings, self.sh(LOOK.format(product=self.device.usb_id[1])).splitlines()

    def as_found(self):
        found = self.state()
        assert f"driver {self.driver}" in found[1] and self.name in found[1], found
        return found

    def assert_left_as(self, found):
        left = self.state()
        assert left == found, f"found {found}, and left {left}"

    def calibrate(self, samples):
        """With the command that `devices` offers. Gives the result and the capture."""
        listing = self.sh("bldaemon devices")
        offered = re.search(rf"(?m)^  Next: (bldaemon calibrate {self.name} .*)", listing)
        assert offered, listing
        flags = f"--samples {samples} --save-raw raw --json --quiet"
        self.sh(f"cd /root; rm -f profile.yaml; {offered[1]} {flags} > result", SLOWEST)
        return json.loads(self.sh("cat /root/result")), self.trial.output("cat /root/raw")

    def install(self):
        self.sh("rm -f /etc/bldaemon/{config,profile}.yaml")
        self.sh(f"bldaemon service install --source {self.name} --profile /root/profile.yaml")

    def key(self):
        self.sh("bldaemon status --wait")
        key = self.sh("bldaemon read -n 32 --hex")
        assert re.fullmatch(r"[0-9a-f]{64}", key), key
        return key

    def replug_while_serving(self):
        """The pool is emptied meanwhile, so the next bytes come from the stick's new start."""
        self.unplug()
        self.trial.wait_for("waiting")
        self.trial.guest.attempt("bldaemon read -n 10000000 --timeout 1 > /dev/null")
        assert "no bytes came" in self.trial.guest.attempt("bldaemon read -n 1 --timeout 1")[1]
        self.plug()

    def source_status(self):
        (source,) = self.trial.status()["sources"]
        assert not source["alarms"], source["last_alarm"]
        return source

    def stop(self):
        self.sh("systemctl stop bldaemon")
        assert self.sh("systemctl show -P Result bldaemon") == "success"


def from_devices_to_a_key(stick, samples):
    found = before_calibration = stick.as_found()
    if stick.driver == "cdc_acm":  # No driver here sets these, so none leaves them by chance.
        stick.sh(f"stty -F /dev/bldaemon/{stick.name} 4800 cstopb")
        before_calibration = stick.state()
    result, captured = stick.calibrate(samples)
    assert count_stretches(captured, stick.raw) <= 1 + result["gaps"], "samples were lost unmarked"
    stick.assert_left_as(before_calibration)

    stick.install()
    stick.key()
    assert stick.trial.status()["backstop"]

    stick.trial.set_backstop("false")
    first = stick.key()
    stick.replug_while_serving()
    assert stick.key() != first
    assert_uniform(stick.trial.output("bldaemon read -n 2000"))
    assert stick.source_status()["disconnects"] == 1
    stick.stop()
    stick.assert_left_as(found)
    return f"{result['verdict']}, {result['samples']:,} samples, {result['gaps']} gaps"


def count_stretches(captured, raw, anchor=16):
    """Of `raw`, in order, that make up `captured`. Chance repeats no `anchor` bytes of noise."""
    count = at = 0
    while captured:
        at = raw.find(captured[:anchor], at)
        assert at >= 0, "these are not the emulator's samples"
        pairs = enumerate(zip(captured, raw[at : at + len(captured)], strict=True))
        length = next((index for index, (got, sent) in pairs if got != sent), len(captured))
        count, at, captured = count + 1, at + length, captured[length:]
    return count


def serial_stick(trial, name, model, sent, raw):
    firmware = model(name, sent)
    firmware.rate = RATE
    return Stick(trial, name, CdcAcm(firmware), raw, "cdc_acm")


def truerngpro(trial):
    readings = noise.converter_readings(SUPPLY // 2, bits=10)
    model, frames = serial_models.TrueRngPro, serial_models.truerngpro_frames(readings)
    with serial_stick(trial, "truerngpro", model, frames, readings.tobytes()) as stick:
        return from_devices_to_a_key(stick, 50_000)


def truerng(trial):
    raw = np.random.default_rng(1).bytes(SUPPLY)
    with serial_stick(trial, "truerng", serial_models.TrueRng, raw, raw) as stick:
        return from_devices_to_a_key(stick, 200_000)


def onerng(trial):
    raw = noise.comparator_bytes(SUPPLY)
    with serial_stick(trial, "onerng", serial_models.OneRng, raw, raw) as stick:
        return from_devices_to_a_key(stick, 200_000)


def bitbabbler(trial):
    """It keeps the rate that the driver sets, so here the pool fills, and the driver pauses."""
    raw = noise.comparator_bytes(2**25)  # 32 times the pool
    device = usb_models.BitBabbler(raw)
    device.awkward = False
    with Stick(trial, "bitbabbler", device, raw, driver="") as stick:
        return from_devices_to_a_key(stick, 200_000)


def chaoskey_stick(trial):
    raw = noise.converter_readings(SUPPLY // 2, bits=12).tobytes()
    device = usb_models.ChaosKey(raw, sizes=[SUPPLY])
    device.rate = RATE
    return Stick(trial, "chaoskey", device, raw, "chaoskey")


def chaoskey(trial):
    with chaoskey_stick(trial) as stick:
        return from_devices_to_a_key(stick, 50_000)


def a_chaoskey_is_left_to_its_reader(trial):
    with chaoskey_stick(trial):
        rival = "exec 3< /dev/chaoskey0; bldaemon calibrate chaoskey --samples 5000 3<&-; exit $?"
        code, said = trial.guest.attempt(rival)
        assert code == 1 and "(bash)" in said, said


@functools.cache
def infnoise_bits():
    return noise.multiplier_bits(2**24)  # 33,000 rounds; the guest does some 50 a second


@contextlib.contextmanager
def infnoise_stick(trial):
    """Hardly any emulated round takes under 5 ms, so the installed driver's limit is lifted."""
    device = usb_models.InfiniteNoise(infnoise_bits())
    device.awkward = False
    driver = trial.sh("ls /opt/bldaemon/lib/*/site-packages/bldaemon/sources/models/infnoise.py")
    trial.sh(f"sed -i.shipped 's/^MAX_ROUND_SECONDS = .*/MAX_ROUND_SECONDS = 60/' {driver}")
    try:
        yield Stick(trial, "infnoise", device, np.packbits(device.bits).tobytes(), "ftdi_sio")
    finally:
        trial.sh(f"mv {driver}.shipped {driver}")


def infnoise(trial):
    with infnoise_stick(trial) as stick, stick:
        return from_devices_to_a_key(stick, 2**18)


def the_same_bits_as_debians_infnoise(trial, rounds=64):
    """Its own limit of 5 ms is lifted by a clock that stands still."""
    stopped_clock = "int clock_gettime(int id, long *time) { return time[0] = time[1] = 0; }"
    trial.sh(f"echo '{stopped_clock}' | gcc -shared -fPIC -x c -o /infnoise/clock.so -")
    program = "LD_PRELOAD=/infnoise/clock.so /infnoise/usr/sbin/infnoise --raw"
    with infnoise_stick(trial) as stick, stick:
        found = stick.as_found()
        theirs = trial.output(f"{{ {program} || true; }} | head -c {rounds * ROUND}")
        assert len(theirs) == rounds * ROUND, theirs
        clocks, stick.device.position = stick.device.position, 0
        _, ours = stick.calibrate(clocks)
        # It withholds the rounds of its warm-up, and any that it finds too easy to predict.
        our_rounds = iter(re.findall(rb"(?s).{%d}" % ROUND, ours))
        same = sum(each in our_rounds for each in re.findall(rb"(?s).{%d}" % ROUND, theirs))
        assert same == rounds, f"{same} of {rounds} rounds are the same"
        # Its program left the stick in bit-bang mode with no driver, and ours has mended both.
        stick.assert_left_as(found)
    return f"{same} of {rounds} rounds, from {clocks // (8 * ROUND):,} clocked"


STEPS = (
    truerngpro,
    truerng,
    onerng,
    infnoise,
    the_same_bits_as_debians_infnoise,
    chaoskey,
    a_chaoskey_is_left_to_its_reader,
    bitbabbler,
)
