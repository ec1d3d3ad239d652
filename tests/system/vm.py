"""The service under real systemd, in a Debian guest. `make vm` runs it, as root.

It needs mmdebstrap and qemu-system-x86. QEMU's USB serial adapter carries seeded biased bits
into the guest. A second daemon, on the host, feeds the guest through rng-egd.
sticks.py has the steps for the known models.
`make vm STEPS="NAME..."` runs the install and those steps alone.
"""

import base64
import contextlib
import itertools
import json
import re
import shutil
import socket
import sys
import tempfile
import threading
import time
import tomllib

import numpy as np

from tests.daemons import Daemon, assert_disjoint, eventually
from tests.emulators import usbredir
from tests.support import ROOT, biased_bits
from tests.system import sticks
from tests.system.guest import PATIENCE, SLOWEST, Guest, debian, run
from tests.uniformity import assert_uniform

PACKAGES = "python3-venv,python3-dev,gcc,libc6-dev,make,libusb-1.0-0,rng-tools5,libftdi1"
# It is unpacked and not installed, since its udev rule would start a daemon that takes the stick.
UNPACK_INFNOISE = "cd /tmp; apt-get download infnoise; dpkg-deb -x *.deb /infnoise"
GUEST_PYTHON = "3.11"  # Debian 12's
SOURCE = "serial:/dev/ttyUSB0,baud=115200"
CONFIG = "/etc/bldaemon/config.yaml"
CONTROL = "/run/bldaemon/control.sock"
BYTES_A_SECOND = 20_000  # well within what the emulated adapter carries

# Readers that must live through everything. Each ends at an end of file.
READER = """\
import socket, sys, time
kind = sys.argv[1]
if kind == "fifo":
    stream = open("/run/bldaemon/random.fifo", "rb", buffering=0)
else:
    peer = socket.socket(socket.AF_UNIX)
    peer.connect(f"/run/bldaemon/{kind}.sock")
    stream = peer.makefile("rwb", buffering=0)
with open(f"/tmp/{kind}.out", "wb", buffering=0) as out:
    while (kind != "egd" or stream.write(b"\\x02\\x40")) and (data := stream.read(64)):
        out.write(data)
        time.sleep(0.1)
"""
READERS = ("fifo", "random", "egd")

UNREAD = """\
import fcntl, termios
print(int.from_bytes(fcntl.ioctl(0, termios.FIONREAD, bytes(4)), "little"))
"""

NOISE = """\
import sys, numpy
generator = numpy.random.default_rng()
while True:
    sys.stdout.buffer.write(generator.normal(0, 20, 2**14).round().astype("<i2").tobytes())
"""


def system_with_a_compiler():
    """Debian 12, with the wheels that pip would download, and the committed tree."""
    root = debian("bookworm", PACKAGES, UNPACK_INFNOISE)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["project"]["dependencies"] + project["build-system"]["requires"]
    download = ("download", "--only-binary=:all:", f"--python-version={GUEST_PYTHON}", "-qq")
    run(sys.executable, "-m", "pip", *download, "--dest", root / "wheels", *wanted)
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    shutil.rmtree(root / "root/bldaemon", ignore_errors=True)
    run("git", "clone", "--quiet", ROOT, root / "root/bldaemon")
    return root


def discard(peer):
    with contextlib.suppress(OSError):
        while peer.recv(4096):
            pass


def feed(listener):
    peer, _ = listener.accept()
    # A port echoes until it is set to raw mode, and QEMU stands still until that is read.
    threading.Thread(target=discard, args=(peer,), daemon=True).start()
    with contextlib.suppress(OSError):
        for seed in itertools.count():
            peer.sendall(np.packbits(biased_bits(8 * BYTES_A_SECOND // 10, seed=seed)).tobytes())
            time.sleep(0.1)


class Trial:
    python = "/opt/bldaemon/bin/python"

    def __init__(self, guest, host, usb_socket):
        self.guest, self.host, self.usb_socket, self.sh = guest, host, usb_socket, guest.sh

    def status(self):
        return json.loads(self.guest.attempt("bldaemon status --json")[1])

    def wait(self, check, what):
        return eventually(lambda: check(self.status()), what, PATIENCE)

    def wait_for(self, state):
        self.wait(lambda status: status["state"] == state, state)

    def put(self, path, text):
        self.sh(f"echo {base64.b64encode(text.encode()).decode()} | base64 -d > {path}")

    def output(self, command):
        return base64.b64decode(self.sh(f"set -o pipefail; {command} | base64"))

    def serve(self, source):
        outputs = [{"type": "fifo", "path": "/run/bldaemon/random.fifo"}]
        config = {"version": 1, "sources": [source], "outputs": outputs, "control": CONTROL}
        self.put(CONFIG, json.dumps(config | {"backstop": False}))
        self.sh("systemctl restart bldaemon")
        self.wait_for("healthy")

    def set_backstop(self, value):
        self.sh(f"sed -i 's/^backstop: .*/backstop: {value}/' {CONFIG}; systemctl restart bldaemon")
        self.wait(lambda status: json.dumps(status["backstop"]) == value, "the backstop")

    def plug(self):
        self.guest.qmp("device_add", driver="usb-serial", id="dongle", chardev="noise")

    def readers_advance(self):
        def sizes():
            return [int(self.sh(f"stat -c %s /tmp/{kind}.out")) for kind in READERS]

        before = sizes()
        eventually(lambda: min(np.subtract(sizes(), before)) > 256, "the readers", PATIENCE)
        for kind in READERS:
            self.sh(f"systemctl is-active reader-{kind}")

    def read_from_the_fifo(self):
        """`bytes_out` counts what was put in, and rngd may want less than the pipe holds."""
        written = self.status()["outputs"][0]["bytes_out"]
        return written - int(self.sh(f"python3 -c '{UNREAD}' < /run/bldaemon/random.fifo"))

    def install_without_the_device(self):
        self.sh(f"cd /root/bldaemon && make install SOURCE={SOURCE} FORMAT=packed", SLOWEST)
        self.wait_for("waiting")
        self.sh("man bldaemon | grep calibrate")
        self.sh("systemd-analyze verify /etc/systemd/system/bldaemon*.s*")
        assert self.status()["backstop"]
        self.set_backstop("false")  # it would blind the steps that judge the output
        return self.sh("systemctl show -P StatusText bldaemon")

    def sandbox(self):
        score = re.search(r"service: (\S+)", self.sh("systemd-analyze security bldaemon | tail -1"))
        assert float(score[1]) <= 2.0
        process = self.sh(f"cat /proc/{self.status()['pid']}/{{status,limits}}")
        for line in (
            r"Uid:\s+[1-9]",
            r"CapEff:\s+0+\n",
            r"Seccomp:\s+2",
            r"core file size\s+0\s+0",
        ):
            assert re.search(line, process), line
        return f"systemd-analyze security: {score[1]}"

    def bytes_from_usb_serial(self):
        self.plug()
        self.sh("systemctl start bldaemon-wait")
        assert_uniform(self.output("head -c 20000 /run/bldaemon/random.fifo"))
        self.wait(lambda status: status["kernel"]["feeds"], "the feed of a new config")
        kilobytes = int(self.sh(f"ps -o rss= {self.status()['pid']}"))
        return f"{kilobytes // 1024} MB resident"

    def a_key_through_the_backstop(self):
        """The sandbox must let the daemon ask the kernel for bytes."""
        self.set_backstop("true")
        said, status = self.sh("bldaemon read -n 32 --hex"), self.status()
        self.set_backstop("false")
        assert re.fullmatch(r"[0-9a-f]{64}", said.strip()), said
        assert status["bytes_out"] and not status["bytes_without_kernel"], status

    def permissions(self):
        self.sh("useradd stranger && useradd -G bldaemon-read member")
        read, fifo = "bldaemon read -n 8 --hex", "head -c 8 /run/bldaemon/random.fifo"
        for command in (read, fifo):
            self.sh(f"runuser -u member -- {command} > /dev/null")
            assert "denied" in self.guest.attempt(f"runuser -u stranger -- {command}")[1]
        for command in ("bldaemon status", "tee /run/bldaemon/random.fifo"):
            assert "denied" in self.guest.attempt(f"runuser -u member -- {command}")[1]

    def rngd_and_rngtest(self):
        passed = self.sh("rngtest -c 10 < /run/bldaemon/random.fifo 2>&1 | grep successes")
        assert int(passed.split()[-1]) >= 9
        before = self.read_from_the_fifo()
        self.sh("systemd-run -u trial-rngd rngd -f -r /run/bldaemon/random.fifo")
        eventually(lambda: self.read_from_the_fifo() >= before + 2500, "rngd", PATIENCE)
        self.sh("sleep 3")
        taken = self.read_from_the_fifo() - before
        self.sh("systemctl is-active trial-rngd && systemctl stop trial-rngd")
        return f"rngd read {taken} bytes"

    def unplug_and_replug(self):
        self.put("/reader.py", READER)
        for kind in READERS:
            self.sh(f"systemd-run -u reader-{kind} --uid member python3 /reader.py {kind}")
            self.sh(f"until test -s /tmp/{kind}.out; do sleep 1; done")
        self.guest.qmp("device_del", id="dongle")
        self.wait_for("waiting")
        self.plug()
        self.wait_for("healthy")
        self.readers_advance()

    def reload(self):
        pid = self.status()["pid"]
        self.sh(f"cp {CONFIG} /good.yaml; echo 'metrcs: 1' >> {CONFIG}")
        assert self.guest.attempt("systemctl reload bldaemon")[0] != 0
        self.sh("journalctl -u bldaemon | grep 'Did you mean metrics'")
        self.sh(f"cp /good.yaml {CONFIG}; echo 'metrics: {{port: 9747}}' >> {CONFIG}")
        self.sh("systemctl reload bldaemon")
        self.wait(lambda status: status["reloads"] == 1 and status["pid"] == pid, "the reload")
        fetch = r"exec 3<>/dev/tcp/127.0.0.1/9747; printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3"
        assert 'bldaemon_state{state="healthy"} 1' in self.sh(f"{fetch}; cat <&3")
        self.readers_advance()

    def refused_reload(self):
        """The file is valid. Only the running daemon knows that readers expect bytes."""
        self.sh(f"cp {CONFIG} /good.yaml; sed -i 's/# max_clients: 256/range: 6/' {CONFIG}")
        self.sh(f"bldaemon check-config {CONFIG}")
        code, said = self.guest.attempt("systemctl reload bldaemon")
        self.sh(f"cp /good.yaml {CONFIG}")
        assert code != 0 and "failed" in said, said
        assert "under its readers" in self.status()["config_error"]
        self.sh("systemctl is-active bldaemon && systemctl reload bldaemon")

    def a_consumer_stays_up(self):
        needs = "-p Requires=bldaemon-wait.service -p After=bldaemon-wait.service"
        self.sh(f"systemd-run -u consumer {needs} sleep infinity")
        show = "systemctl show -P MainPID consumer"
        pid = eventually(lambda: int(self.sh(show)), "the consumer", PATIENCE)
        for command in ("restart", "stop", "start"):
            self.sh(f"systemctl {command} bldaemon")
            assert int(self.sh(show)) == pid, command
        self.sh("bldaemon service install")
        assert int(self.sh(show)) == pid
        self.wait_for("healthy")

    def restart(self):
        nodes = "stat -c %i /run/bldaemon/*"
        pid, before = self.status()["pid"], self.sh(nodes)
        self.sh("systemctl restart bldaemon")
        self.wait(lambda status: status["state"] == "healthy" and status["pid"] != pid, "it")
        assert self.sh(nodes) == before
        self.readers_advance()
        streams = [self.output(f"cat /tmp/{kind}.out") for kind in READERS]
        assert_disjoint(streams)
        assert_uniform(b"".join(streams))

    def calibrate_and_feed_the_kernel(self):
        calibrate = f"bldaemon calibrate {SOURCE} --format packed --samples 400000"
        code, said = self.guest.attempt(calibrate)
        assert code == 1 and "(bldaemon)" in said, said
        self.sh("systemctl stop bldaemon")
        self.sh(f"{calibrate} --write-profile /etc/bldaemon/profile.yaml")
        self.sh(f"sed -i 's/# profile:/profile:/' {CONFIG}")
        self.sh(f"sed -i 's/.*interval_seconds: 60/  interval_seconds: 1/' {CONFIG}")
        self.sh("systemctl start bldaemon")
        mixed = self.wait(lambda status: status["kernel"]["feeds"] and status["kernel"], "a feed")
        assert mixed["credited_bits"] == 0
        self.sh("bldaemon service install --kernel-credit")
        self.wait(lambda status: status["kernel"]["credited_bits"], "credit")
        trace = f"timeout 8 strace -s 0 -e trace=ioctl -p {self.status()['pid']}"
        calls = self.guest.attempt(trace)[1]
        feed = r"RNDADDENTROPY, \{entropy_count=(\d+).* = 0\n.*RNDRESEEDCRNG.* = 0"
        found = re.search(feed, calls)
        assert found, calls
        return f"the kernel accepted {found[1]} bits of credit, and then a reseed"

    def watchdog(self):
        pid = self.status()["pid"]
        self.sh(f"kill -STOP {pid}")
        self.sh("until journalctl -u bldaemon | grep -q 'Watchdog timeout'; do sleep 2; done")
        self.sh(f"while test -e /proc/{pid}; do sleep 1; done; bldaemon status --wait")

    def libusb_in_the_sandbox(self):
        """The adapter's packets start with status bytes, so they rightly fit no model."""
        rule = 'SUBSYSTEM=="usb", ATTR{idProduct}=="6001", GROUP="bldaemon", MODE="0660"\n'
        self.put("/etc/udev/rules.d/71-trial.rules", rule)
        self.sh("udevadm control --reload; udevadm trigger -s usb; udevadm settle")
        self.sh(f"sed -i 's#{SOURCE}#usb:0403:6001#' {CONFIG}; systemctl restart bldaemon")
        self.wait(lambda status: status["sources"][0]["bytes_conditioned"], "bytes through libusb")
        self.sh("systemctl stop bldaemon; udevadm settle; ls /dev/ttyUSB*")

    def record_from_a_sound_card(self):
        """snd-aloop is a real hw: device, with a clock. What is played into it is the noise."""
        self.sh("modprobe snd-aloop; udevadm settle")
        self.put("/noise.py", NOISE)
        play = "aplay -q -D hw:Loopback,1 -t raw -f S16_LE -c 2 -r 8000 --buffer-time 4000000"
        self.sh(f"systemd-run -u trial-noise sh -c '{self.python} /noise.py | {play}'")
        self.sh("until grep -q RUNNING /proc/asound/Loopback/pcm1p/sub0/status; do sleep 1; done")
        assert "audio:Loopback" in self.sh("bldaemon devices")
        source, profile = "audio:Loopback,rate=8000", "/etc/bldaemon/audio.yaml"
        self.sh(f"bldaemon calibrate {source} --samples 200000 --write-profile {profile}", SLOWEST)
        self.serve({"source": source, "profile": profile})
        assert_uniform(self.output("head -c 4000 /run/bldaemon/random.fifo"))  # at 200 a second
        code, said = self.guest.attempt(f"bldaemon calibrate {source.replace('Loopback', '9')}")
        assert code == 1 and "ALSA lib" not in said, said
        before = self.status()
        assert "not secret" in before["sources"][0]["caveat"]
        # Longer than the card's buffer of 8 s, and shorter than the watchdog's 30.
        self.sh(f"kill -STOP {before['pid']}; sleep 9; kill -CONT {before['pid']}")
        gaps = before["sources"][0]["gaps"]
        self.wait(lambda status: status["sources"][0]["gaps"] > gaps, "an overrun")
        self.wait_for("healthy")
        after = self.status()["sources"][0]
        assert not after["disconnects"], after
        self.sh("systemctl stop bldaemon trial-noise")
        return f"{after['samples']:,} samples, {after['gaps']} gaps, {after['alarms']} alarms"

    def run_a_program(self):
        self.sh("bldaemon service install --kernel-credit")
        command = "sh -c 'trap \"\" TERM; sleep 1000 & cat /dev/urandom'"
        self.serve({"source": f"exec:{command}", "format": "packed"})
        assert_uniform(self.output("head -c 20000 /run/bldaemon/random.fifo"))
        child = self.sh("cat /proc/$(pgrep -u bldaemon -x sleep)/status")
        assert re.search(r"CapEff:\s+0+\n", child) and re.search(r"Seccomp:\s+2", child), child
        assert not re.search(r"CapEff:\s+0+\n", self.sh(f"cat /proc/{self.status()['pid']}/status"))
        self.sh("systemctl stop bldaemon")
        assert self.sh("systemctl show -P Result bldaemon") == "success"

    def qemu_reads_from_the_host(self):
        assert self.sh("cat /sys/class/misc/hw_random/rng_available") == "virtio_rng.0"
        assert_uniform(self.output("head -c 20000 /dev/hwrng"))
        served = {each["type"]: each["bytes_out"] for each in self.host.status()["outputs"]}
        assert served["egd"] >= 20_000, served

    def uninstall(self):
        self.sh("systemctl start bldaemon; cd /root/bldaemon && make uninstall")
        left = self.sh("find /etc /opt /usr/local /run/bldaemon -mindepth 1 -path '*bldaemon*'")
        assert all(path.startswith("/etc/bldaemon") for path in left.split()), left
        assert self.guest.attempt("pgrep -u bldaemon")[0] == 1


STEPS = (
    Trial.install_without_the_device,
    Trial.sandbox,
    Trial.bytes_from_usb_serial,
    Trial.a_key_through_the_backstop,
    Trial.permissions,
    Trial.rngd_and_rngtest,
    Trial.unplug_and_replug,
    Trial.reload,
    Trial.refused_reload,
    Trial.restart,
    Trial.a_consumer_stays_up,
    Trial.calibrate_and_feed_the_kernel,
    Trial.watchdog,
    Trial.libusb_in_the_sandbox,
    Trial.record_from_a_sound_card,
    Trial.run_a_program,
    *sticks.STEPS,
    Trial.qemu_reads_from_the_host,
    Trial.uninstall,
)


def take_steps(root, kind, steps):
    """Boots `root`, and exits with 0 if a trial of this `kind` passes every step."""
    with (
        tempfile.TemporaryDirectory() as directory,
        socket.create_server(f"{directory}/noise", family=socket.AF_UNIX) as noise,
        Daemon(directory, "sim:bias=0.7") as host,
    ):
        threading.Thread(target=feed, args=(noise,), daemon=True).start()
        usb_socket = f"{directory}/usb"
        devices = (
            *("-device", "qemu-xhci", "-chardev", f"socket,id=noise,path={directory}/noise"),
            *usbredir.qemu_arguments(usb_socket),
            *("-chardev", f"socket,id=egd,path={host.egd}", "-object", "rng-egd,id=r0,chardev=egd"),
            *("-device", "virtio-rng-pci,rng=r0"),
        )
        failures = 0
        with Guest(root, directory, *devices) as guest:
            trial = kind(guest, host, usb_socket)
            for step in steps:
                try:
                    outcome = f"ok. {step(trial) or ''}"
                except (AssertionError, ValueError) as error:
                    failures += 1
                    log = guest.sh("journalctl -u bldaemon -n 15 --no-pager")
                    outcome = f"FAILED. {error!r}\n{log}"
                print(f"{step.__name__.replace('_', ' ')}: {outcome}", flush=True)
                if failures and step is steps[0]:
                    break
    raise SystemExit(bool(failures))


if __name__ == "__main__":
    names = {step.__name__: step for step in STEPS}
    assert set(sys.argv[1:]) <= set(names), "no such step"
    chosen = [step for name, step in list(names.items())[1:] if name in (sys.argv[1:] or names)]
    take_steps(system_with_a_compiler(), Trial, [STEPS[0], *chosen])
