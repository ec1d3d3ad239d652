"""Other programs and packages that want the same device."""

import contextlib
import errno
import os
import stat
import subprocess
import termios

import pytest
from click.testing import CliRunner

from bldaemon.cli import devices
from bldaemon.sources import discovery
from bldaemon.sources.base import SourceError
from bldaemon.sources.links.holders import holder
from tests.emulators.serial_models import OneRng, Port, WiredSerial
from tests.emulators.usb_models import ChaosKey, InfiniteNoise
from tests.sources.reading import opened

ONERNG = 'ATTRS{idVendor}=="1d50", ATTRS{idProduct}=="6086"'
INFNOISE = 'ATTRS{idVendor}=="0403", ATTRS{idProduct}=="6015"'


@contextlib.contextmanager
def held(path, *more):
    """By a program that takes no lock. Gives its name as the errors should."""
    fd = os.open(path, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["sleep", "60"], pass_fds=(fd, *more)) as process:
        os.close(fd)
        try:
            yield f"process {process.pid} (sleep)"
        finally:
            process.kill()


def refusal(spec):
    with pytest.raises(SourceError) as caught, opened(spec):
        pass
    return str(caught.value)


def listing():
    return CliRunner().invoke(devices.command).output


def rule(bus, name, text, folder="usr/lib"):
    path = bus.root / folder / "udev/rules.d" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("kind", ["serial", "onerng", "truerng", "truerngpro"])
def test_a_port_that_is_merely_open_is_refused_untouched(wire, kind):
    port = wire(Port)
    before = termios.tcgetattr(port.master)
    with held(port.path) as name:
        assert name in refusal(f"{kind}:{port.link}")
    assert termios.tcgetattr(port.master) == before and not port.dtr and not port.listen()


def test_a_device_is_known_under_another_node(tmp_path):
    try:
        os.mknod(tmp_path / "full", stat.S_IFCHR | 0o600, os.stat("/dev/full").st_rdev)
    except PermissionError:
        pytest.skip("making a device node takes root")
    with held("/dev/full"):
        assert holder(str(tmp_path / "full"))


def test_a_bridge_that_has_both_ends_of_its_pty_is_no_rival(wire):
    port, other = wire(Port), wire(Port)
    with held(port.path, port.master), opened(f"serial:{port.link}"):
        pass
    with held(port.path, other.master) as name:
        assert name in refusal(f"serial:{port.link}")


@pytest.mark.parametrize("through", ["node", "port"])
def test_a_usb_device_that_is_merely_open_keeps_its_driver(bus, wire, through):
    stick = bus.plug(InfiniteNoise([]), tty=wire(Port).path)
    (found,) = discovery.attached()
    with held(found.node if through == "node" else found.ttys[0]) as name:
        assert name in refusal("infnoise") and f"In use by {name}" in listing()
    assert stick.driver_bound and not stick.opens


@pytest.mark.parametrize("interface", [0, 1])
def test_any_node_of_the_driver_to_be_detached_is_left_to_its_reader(bus, interface):
    key = bus.plug(ChaosKey(b""))
    entry = bus.root / f"sys/bus/usb/devices/1-1/1-1:1.{interface}/usbmisc/chaoskey0"
    entry.mkdir(parents=True)
    (entry / "uevent").write_text("MAJOR=180\nMINOR=0\nDEVNAME=chaoskey0\n")
    (bus.root / "dev/chaoskey0").touch()
    with held(bus.root / "dev/chaoskey0") as name:
        if interface == 0:
            assert name in refusal("chaoskey") and f"In use by {name}" in listing()
            assert key.driver_bound and not key.opens
        else:
            with opened("chaoskey"):
                assert "In use by process" not in listing()


def test_a_rule_that_starts_a_rival_is_named_until_it_is_masked(bus):
    bus.plug(InfiniteNoise([]))
    rule(bus, "60-unrelated.rules", f'# {INFNOISE}, RUN+="x"\n{ONERNG}, RUN+="x"\n{INFNOISE}\n')
    rule(bus, "75-infnoise.rules", f'{INFNOISE}, \\\n ENV{{SYSTEMD_WANTS}}="infnoise.service"\n')
    mask = bus.root / "etc/udev/rules.d/75-infnoise.rules"
    with held(discovery.attached()[0].node):
        for said in (refusal("infnoise"), listing()):
            assert "rule of infnoise" in said and f"ln -s /dev/null {mask}" in said
            assert "unrelated" not in said
    mask.parent.mkdir(parents=True)
    mask.symlink_to("/dev/null")
    assert "udev rule" not in listing()


@pytest.mark.parametrize(
    ("name", "text", "wins"),
    [
        ("79-onerng.rules", f'{ONERNG}, GOTO="it"\nLABEL="it"\nOWNER:="root", MODE:="0600"', True),
        ("79-onerng.rules", f'{ONERNG}, GROUP="root"', True),
        ("60-onerng.rules", f'{ONERNG}, MODE:="0600"', True),
        ("60-onerng.rules", f'{ONERNG}, MODE="0600"', False),
        ("70-bldaemon.rules", f'{ONERNG}, MODE:="0660"', False),
    ],
)
def test_a_rule_that_beats_ours_is_named_in_their_place(bus, wire, monkeypatch, name, text, wins):
    def forbid(_):
        raise OSError(errno.EACCES, "")

    bus.describe("1-1", OneRng.usb_id, tty=wire(Port).path)
    path = rule(bus, name, text, "etc")
    monkeypatch.setattr(WiredSerial, "open", forbid)
    monkeypatch.setattr(devices.os, "access", lambda *_: False)
    for said in (refusal("onerng"), listing()):
        assert ("rule of onerng" in said) == (f"sudo rm {path}" in said) == wins
        assert not (wins and "Install bldaemon's" in said)
