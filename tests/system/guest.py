"""A Debian guest under QEMU, with no network, that runs the commands it is sent."""

import json
import shlex
import shutil
import socket
import subprocess
from pathlib import Path

from tests.daemons import connect, eventually
from tests.support import ROOT

CACHE = ROOT / "build" / "vm"
PACKAGES = "systemd-sysv,udev,dbus,kmod,procps,linux-image-amd64,python3,strace,man-db,alsa-utils"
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


def debian(suite, packages, command):
    """The root of a system with these packages too, once `command` has run in it. It is kept."""
    root, done = CACHE / suite, CACHE / f"{suite}.done"
    recipe = f"{PACKAGES},{packages}\n{command}"
    if not done.exists() or done.read_text() != recipe:
        if not shutil.which("mmdebstrap") or not shutil.which("qemu-system-x86_64"):
            raise SystemExit("A guest needs: sudo apt install mmdebstrap qemu-system-x86")
        done.unlink(missing_ok=True)
        shutil.rmtree(root, ignore_errors=True)
        root.mkdir(parents=True)
        hook = f'--customize-hook=chroot "$1" sh -ec {shlex.quote(command)} > /dev/null'
        run(
            "mmdebstrap", "--variant=minbase", f"--include={PACKAGES},{packages}", hook, suite, root
        )
        done.write_text(recipe)
    (root / "root/agent.py").write_text(AGENT)
    (root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    return root


class Guest:
    """Boots from a copy of `root`."""

    def __init__(self, root, directory, *arguments):
        image = Path(directory, "disk.img")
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
                *("-serial", f"file:{root}.console.log"),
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
