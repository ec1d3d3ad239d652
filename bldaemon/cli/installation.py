"""Puts the service's files in their places, and takes them away again.

A distribution's package brings the same files under /usr. Those of /etc would hide them, so beside
a package none is written, and only the drop-in for the kernel's credit is ours.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from bldaemon.daemon.setup import FEED_KERNEL
from bldaemon.documents.files import write_atomically
from bldaemon.errors import BldaemonError

DATA = Path(__file__).parent.parent / "data"
SOCKETS = ("bldaemon-fifo.socket", "bldaemon-random.socket", "bldaemon-control.socket")
UNITS = ("bldaemon-wait.service", "bldaemon.service", *SOCKETS)
_SHIPPED_PYTHON = "/opt/bldaemon/bin/python"

# Each shipped file, and its place under the root.
FILES = {
    **{f"systemd/{unit}": f"etc/systemd/system/{unit}" for unit in UNITS},
    "systemd/bldaemon.sysusers": "etc/sysusers.d/bldaemon.conf",
    "systemd/bldaemon.tmpfiles": "etc/tmpfiles.d/bldaemon.conf",
    "systemd/70-bldaemon.rules": "etc/udev/rules.d/70-bldaemon.rules",
    "bldaemon.1": "usr/local/share/man/man1/bldaemon.1",
}
COMPLETION = "usr/local/share/bash-completion/completions/bldaemon"
KERNEL_CREDIT = "etc/systemd/system/bldaemon.service.d/kernel-credit.conf"
COMMAND = "usr/local/bin/bldaemon"
_OWN_UNIT = FILES["systemd/bldaemon.service"]
_PACKAGED_UNIT = "usr/lib/systemd/system/bldaemon.service"
# What the sandbox hides from the service.
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def check_system() -> None:
    if os.geteuid() != 0:
        raise BldaemonError("this changes system files. Run it again with sudo.")
    if not os.path.isdir("/run/systemd/system"):
        raise BldaemonError("systemd is not running here. Start `bldaemon run` some other way.")


def check_reachable() -> None:
    for path in (Path(sys.executable), Path(sys.executable).resolve(), Path(__file__).resolve()):
        if any(path.is_relative_to(hidden) for hidden in _HIDDEN):
            raise BldaemonError(
                f"the service's sandbox hides {path}. Install under /opt, with the system's "
                "Python: sudo make install PYTHON=/usr/bin/python3. docs/install.md has other ways."
            )


def _program_of(unit: Path) -> Path | None:
    """The command of the installation that the unit runs, which tells whose unit it is."""
    text = unit.read_text(errors="replace") if unit.is_file() else ""
    # An owner may have put another command before it. A path with a space is in quotes.
    found = re.search(r'(?m)^ExecStart=.*?(?:"(/[^"]+)|(/\S+))/(python[\d.]*|bldaemon)"? ', text)
    return Path(found[1] or found[2], "bldaemon") if found else None


def _program() -> Path:
    return Path(sys.executable).with_name("bldaemon")


def is_packaged(root: Path) -> bool:
    """Whether the service is a package's, even if its owner runs an edited copy of the unit."""
    packaged = _program_of(root / _PACKAGED_UNIT)
    return bool(packaged) and _program_of(root / _OWN_UNIT) in (None, packaged)


def other_copy() -> Path | None:
    """The package's command, if the service is its and we are not."""
    packaged = _program_of(Path("/", _PACKAGED_UNIT))
    return packaged if is_packaged(Path("/")) and packaged != _program() else None


def check_unshadowed(root: Path) -> None:
    if (packaged := _program_of(root / _PACKAGED_UNIT)) and not is_packaged(root):
        raise BldaemonError(
            f"{root / _OWN_UNIT} is from another installation, and hides the package's unit. "
            f"Run `sudo {packaged} service remove`, which keeps the config, and then "
            f"`sudo {packaged} service install`."
        )


def install_files(root: Path, completion: str) -> None:
    python = _unit_word(sys.executable)
    for name, place in FILES.items():
        write(root / place, (DATA / name).read_text().replace(_SHIPPED_PYTHON, python).encode())
    write(root / COMPLETION, completion.encode())
    if not os.path.lexists(root / COMMAND):
        _make_directory((root / COMMAND).parent)
        (root / COMMAND).symlink_to(_program())


def grant_kernel_credit(root: Path) -> None:
    write(root / KERNEL_CREDIT, (DATA / "systemd/kernel-credit.conf").read_bytes())


def asks_for_kernel_feed(root: Path) -> bool:
    """A drop-in from before 0.2.0 grants the credit, and asks for no feed."""
    drop_in = root / KERNEL_CREDIT
    return drop_in.is_file() and FEED_KERNEL.encode() in drop_in.read_bytes()


def _unit_word(path: str) -> str:
    """The path as the first word of an Exec line, where systemd takes few odd characters."""
    if not re.fullmatch(r"[\w /.+@-]+", path, re.ASCII):
        raise BldaemonError(f"systemd cannot run {path!r}. Install under a plainer path.")
    return f'"{path}"' if " " in path else path


def write(path: Path, content: bytes) -> None:
    _make_directory(path.parent)
    write_atomically(path, content, 0o644)


def _make_directory(path: Path) -> None:
    if not path.is_dir():
        _make_directory(path.parent)
        path.mkdir()
        path.chmod(0o755)  # whatever root's umask is, the service's user must get in


def activate() -> None:
    _run("systemd-sysusers", "bldaemon.conf")
    _run("systemd-tmpfiles", "--create", "bldaemon.conf")
    _reload_udev()
    _run("systemctl", "daemon-reload")
    _run("systemctl", "enable", "--quiet", "bldaemon.service")
    _run("systemctl", "restart", "bldaemon.service")


def deactivate() -> None:
    if any(Path("/", unit).exists() for unit in (_OWN_UNIT, _PACKAGED_UNIT)):
        _run("systemctl", "disable", "--quiet", "bldaemon.service")
        _run("systemctl", "stop", *UNITS)


def remove_files(root: Path) -> None:
    """The config and profiles are the owner's, and stay."""
    if not is_packaged(root):
        command, ours = root / COMMAND, (_program(), _program_of(root / _OWN_UNIT))
        if command.is_symlink() and command.readlink() in ours:
            command.unlink()
        for place in (*FILES.values(), COMPLETION):
            (root / place).unlink(missing_ok=True)
    (root / KERNEL_CREDIT).unlink(missing_ok=True)
    drop_ins = (root / KERNEL_CREDIT).parent
    if drop_ins.is_dir() and not any(drop_ins.iterdir()):
        drop_ins.rmdir()


def forget() -> None:
    _run("systemctl", "daemon-reload")
    _reload_udev()


def _reload_udev() -> None:
    if shutil.which("udevadm") and os.path.exists("/run/udev/control"):
        _run("udevadm", "control", "--reload")
        _run("udevadm", "trigger", "--subsystem-match=usb", "--subsystem-match=tty")


def _run(*command: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise BldaemonError(
            f"`{' '.join(command)}` failed: {done.stderr.strip()} See `journalctl -u bldaemon`."
        )
