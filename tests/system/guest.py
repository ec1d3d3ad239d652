"""A Debian guest under QEMU, with no network, that runs the commands it is sent."""

import json
import shutil
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.daemons import connect, eventually
from tests.support import ROOT

CACHE = ROOT / "build" / "vm"
PACKAGES = (
    "systemd-sysv,udev,dbus,kmod,procps,linux-image-amd64,python3,python3-venv,python3-dev,gcc,"
    "libc6-dev,make,libusb-1.0-0,rng-tools5,strace,man-db,alsa-utils,libftdi1"
)
# It is unpacked and not installed, since its udev rule would start a daemon that takes the stick.
UNPACK_INFNOISE = "apt-get -qq update && apt-get download infnoise && dpkg-deb -x *.deb /infnoise"
GUEST_PYTHON = "3.11"  # Debian 12's
# Seconds for a command, and for the install. Software emulation is some twenty times slower.
PATIENCE, SLOWEST = 180, 1800

AGENT = """\
import json, os, subprocess, tty
with open(os.open("/dev/ttyS1", os.O_RDWR | os.O_NOCTTY), "r+b", buffering=0) as port:
    tty.setraw(port)
    def send(*reply):
        data = json.dumps(reply).encode() + b"\\n"
        while data:
            data = data[port.write(data):]
    send(0, "up")
    for line in port:
        done = subprocess.run(json.loads(line), stdin=subprocess.DEVNULL,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        send(done.returncode, done.stdout.decode(errors="replace"))
"""
AGENT_UNIT = """\
[Unit]
After=multi-user.target
[Service]
Environment=HOME=/root
ExecStart=/usr/bin/python3 /root/agent.py
"""


def run(*command):
    subprocess.run([str(word) for word in command], check=True, stdout=subprocess.DEVNULL)


def base_system():
    """Debian, with the wheels that pip would download. It is made once."""
    root = CACHE / "root"
    done = CACHE / "done"
    if not done.exists() or done.read_text() != PACKAGES:
        shutil.rmtree(root, ignore_errors=True)
        root.mkdir(parents=True)
        run("debootstrap", "--variant=minbase", f"--include={PACKAGES}", "bookworm", root)
        run("chroot", root, "sh", "-c", f"cd /tmp && {UNPACK_INFNOISE}")
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())
        wanted = project["project"]["dependencies"] + project["build-system"]["requires"]
        download = ("download", "--only-binary=:all:", f"--python-version={GUEST_PYTHON}", "-qq")
        run(sys.executable, "-m", "pip", *download, "--dest", root / "wheels", *wanted)
        done.write_text(PACKAGES)
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    (root / "root/agent.py").write_text(AGENT)
    units = root / "etc/systemd/system"
    (units / "agent.service").write_text(AGENT_UNIT)
    return root


class Guest:
    """Boots with the committed tree in /root/bldaemon."""

    def __init__(self, directory, *arguments):
        root, image = base_system(), Path(directory, "disk.img")
        shutil.rmtree(root / "root/bldaemon", ignore_errors=True)
        run("git", "clone", "--quiet", ROOT, root / "root/bldaemon")
        run("mke2fs", "-q", "-t", "ext4", "-d", root, image, "4G")
        agent, monitor = (f"{directory}/{name}" for name in ("agent", "monitor"))
        self.process = subprocess.Popen(
            [
                *("qemu-system-x86_64", "-m", "2G", "-nic", "none", "-display", "none"),
                # numpy needs x86-64-v2. This CPU has that and no BMI2, so the portable path runs.
                *("-cpu", "Nehalem"),
                *("-kernel", root / "vmlinuz", "-initrd", root / "initrd.img"),
                *("-append", "root=/dev/vda rw console=ttyS0 systemd.wants=agent.service"),
                *("-drive", f"file={image},format=raw,if=virtio,cache=unsafe"),
                *("-serial", f"file:{CACHE}/console.log"),
                *("-serial", f"unix:{agent},server=on,wait=off"),
                *("-qmp", f"unix:{monitor},server=on,wait=off"),
                *arguments,
            ]
        )
        self._agent, self._monitor = map(self._attach, (agent, monitor))
        self._monitor.readline()
        self.qmp("qmp_capabilities")
        self._agent.readline()

    def _attach(self, path):
        def listening():
            assert self.process.poll() is None, "QEMU did not start"
            try:
                return connect(path)
            except OSError:
                return None

        peer: socket.socket = eventually(listening)
        peer.settimeout(SLOWEST)
        return peer.makefile("rw")

    def attempt(self, command, seconds=PATIENCE):
        """The exit code and the output."""
        words = ["timeout", str(seconds), "bash", "-c", command]
        print(json.dumps(words), file=self._agent, flush=True)
        return json.loads(self._agent.readline())

    def sh(self, command, seconds=PATIENCE):
        code, output = self.attempt(command, seconds)
        assert code == 0, f"{command}\nexit code {code}\n{output}"
        return output.strip()

    def qmp(self, command, **arguments):
        request = {"execute": command, "arguments": arguments}
        print(json.dumps(request), file=self._monitor, flush=True)
        while "event" in (reply := json.loads(self._monitor.readline())):
            pass
        assert "return" in reply, reply

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
