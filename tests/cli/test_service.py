"""The installer, under a root of its own. `make vm` tries systemd."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from bldaemon.cli.installation import KERNEL_CREDIT
from bldaemon.cli.status_text import describe
from bldaemon.daemon.setup import load_setup
from bldaemon.documents.profile import load_profile
from bldaemon.sources.catalog import MODELS
from tests.cli.test_calibrate import VERSION_1
from tests.daemons import SIM, Daemon, eventually, patched
from tests.support import ROOT, biased_bits, bldaemon


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}


def test_install_upgrade_and_remove(tmp_path):
    install, source = ("service", "install", "--root", tmp_path), "serial:/dev/a: b #c"
    done = bldaemon(*install, "--source", source, "--profile", VERSION_1, "--kernel-credit")
    assert done.returncode == 0
    config = tmp_path / "etc/bldaemon/config.yaml"
    plan = load_setup(str(config))
    assert plan.sources[0].config.source == source and plan.sources[0].processor.plan.profile
    assert plan.config.backstop is True
    units = "".join(path.read_text() for path in (tmp_path / "etc/systemd/system").glob("*.socket"))
    assert all(f"={output.path}\n" in units for output in plan.config.outputs)
    assert sys.executable in (tmp_path / "etc/systemd/system/bldaemon.service").read_text()

    before = config.read_text()
    assert bldaemon(*install, "--source", "infnoise").returncode == 2
    assert bldaemon(*install).returncode == 0 and config.read_text() == before
    assert bldaemon("service", "remove", "--root", tmp_path).returncode == 0
    assert files(tmp_path) == {"etc/bldaemon/config.yaml", "etc/bldaemon/profile.yaml"}


@pytest.mark.parametrize("flags", [[], ["--source", "seral:/dev/x"]])
def test_a_refused_install_leaves_nothing(tmp_path, flags):
    assert bldaemon("service", "install", "--root", tmp_path, *flags).returncode == 2
    assert not files(tmp_path)


@pytest.mark.parametrize(
    ("source", "rate", "seconds"),
    [
        ("infnoise", None, 60),
        ("serial:/dev/tty0", 1e5, 60),
        ("serial:/dev/tty0", 0.5, 20_480),  # ten times the 2,048 s that 64 bytes take
        ("serial:/dev/tty0", 1e-3, 86_400),
        (SIM, None, None),
    ],
)
def test_a_new_config_feeds_the_kernel_what_its_source_can_spare(tmp_path, source, rate, seconds):
    flags, profile = ["--source", source], load_profile(VERSION_1)
    if rate:
        replace(profile, rate=rate, yields={profile.method: 0.5}).save(tmp_path / "profile")
        flags += ["--profile", tmp_path / "profile"]
    done = bldaemon("service", "install", "--root", tmp_path, *flags)
    assert done.returncode == 0 and (f"every {seconds} s" if seconds else "not fed") in done.stderr
    feed = load_setup(str(tmp_path / "etc/bldaemon/config.yaml")).config.kernel
    assert (feed and feed.interval_seconds) == seconds
    assert not (tmp_path / KERNEL_CREDIT).exists()


@pytest.mark.parametrize(
    ("choice", "seconds"), [({"method": "sha256"}, 20_480), ({"max_entropy": 0.1}, 51_200)]
)
def test_the_feed_follows_the_configs_own_method_and_ceiling(tmp_path, choice, seconds):
    profile = load_profile(VERSION_1)
    yields = {profile.method: 0.5, "sha256": 0.25}
    replace(profile, rate=1.0, yields=yields).save(tmp_path / "profile")
    source = {"source": "serial:/dev/tty0", "profile": "profile"} | choice
    (tmp_path / "config").write_text(json.dumps({"version": 1, "sources": [source], "kernel": {}}))
    assert load_setup(str(tmp_path / "config")).config.kernel.interval_seconds == seconds


def test_kernel_credit_turns_the_feed_on_and_leaves_the_config(tmp_path):
    install, given = ("service", "install", "--root", tmp_path), ROOT / "config.example.yaml"
    assert "add the line `kernel: {}`" in bldaemon(*install, "--config", given).stderr
    assert "gets 64 bytes" in bldaemon(*install, "--kernel-credit").stderr
    assert (tmp_path / "etc/bldaemon/config.yaml").read_bytes() == given.read_bytes()

    np.packbits(biased_bits(2**19)).tofile(tmp_path / "bits")
    drop_in = re.findall(r"(?m)^Environment=(\w+)=(.*)", (tmp_path / KERNEL_CREDIT).read_text())
    mocked = patched("import bldaemon.serving.kernel as k\nk.feed_kernel = lambda *_: 0")
    launch, file = {"env": os.environ | dict(drop_in)}, {"source": "bits", "format": "packed"}
    with Daemon(tmp_path, file, command=mocked, launch=launch) as daemon:
        eventually(lambda: daemon.status()["kernel"]["feeds"])
        assert "kernel pool: fed 64 bytes so far\n" in describe(daemon.status())
        assert ", with no credit; 64 bytes every 60 s" in describe(daemon.status(), details=True)
        daemon.configure(SIM)
        assert not daemon.reload() and "kernel pool: not fed\n" in describe(daemon.status())


def package(root):
    """Lays the unit that the Debian package brings."""
    unit = root / "usr/lib/systemd/system/bldaemon.service"
    unit.parent.mkdir(parents=True)
    unit.write_text("[Service]\nExecStart=/usr/bin/python3 -I -m bldaemon run\n")
    return unit


def hidden_as_the_package_sees_it(root):
    script = ["sh", "-c", '. "$0"; hidden', ROOT / "debian/hidden.sh"]
    return subprocess.run(script, env=os.environ | {"DPKG_ROOT": str(root)}).returncode == 0


@pytest.mark.parametrize("before", ["", "/bin/nice "])
def test_beside_a_package_only_the_config_is_written(tmp_path, before):
    edited = tmp_path / "etc/systemd/system/bldaemon.service"
    edited.parent.mkdir(parents=True)
    edited.write_text(package(tmp_path).read_text().replace("=", f"={before}") + "Nice=5\n")
    assert not hidden_as_the_package_sees_it(tmp_path)
    kept = files(tmp_path) | {"etc/bldaemon/config.yaml"}
    flags = ("--root", tmp_path, "--source", "infnoise", "--kernel-credit")
    assert bldaemon("service", "install", *flags).returncode == 0
    assert files(tmp_path) == kept | {KERNEL_CREDIT} and "Nice" in edited.read_text()
    assert "undoes --kernel-credit" in bldaemon("service", "remove", "--root", tmp_path).stderr
    assert files(tmp_path) == kept


@pytest.mark.parametrize("before", ["", "/usr/bin/nice "])
@pytest.mark.slow
def test_an_installation_that_hides_the_package_is_named_and_can_be_removed(tmp_path, before):
    install = ("service", "install", "--root", tmp_path)
    elsewhere = patched("import sys; sys.executable = '/opt/my copy/bin/python'")
    subprocess.run([*elsewhere, *install, "--source", "infnoise"], check=True)
    unit = tmp_path / "etc/systemd/system/bldaemon.service"
    unit.write_text(unit.read_text().replace("ExecStart=", f"ExecStart={before}"))
    kept = {str(package(tmp_path).relative_to(tmp_path)), "etc/bldaemon/config.yaml"}
    assert hidden_as_the_package_sees_it(tmp_path)
    done = bldaemon(*install)
    assert done.returncode == 1 and "sudo /usr/bin/bldaemon service remove" in done.stderr
    assert bldaemon("service", "remove", "--root", tmp_path).returncode == 0
    assert bldaemon(*install).returncode == 0 and files(tmp_path) == kept


def test_the_udev_rules_cover_every_model_and_run_nothing():
    rules = (ROOT / "systemd/70-bldaemon.rules").read_text().splitlines()
    for vendor, product in (usb_id for kind in MODELS for usb_id in kind.usb_ids):
        (rule,) = (
            line for line in rules if f'"{vendor:04x}"' in line and f'"{product:04x}"' in line
        )
        assert "ID_MM_DEVICE_IGNORE" in rule and "RUN" not in rule and "PROGRAM" not in rule


def test_only_an_empty_folder_is_filled_and_only_our_files_are_removed(tmp_path):
    prefix, python = tmp_path / "local", tmp_path / "python"
    python.write_text(
        '#!/bin/sh\ncd "$3"; mkdir -p bin; touch pyvenv.cfg; ln -sf /bin/true bin/pip'
    )
    python.chmod(0o755)

    def script(*words):
        command = ["sh", ROOT / "scripts/prefix.sh", *words]
        return subprocess.run(command, env=os.environ | {"PREFIX": str(prefix)}).returncode

    assert script("fill", python, "package") == 0
    (prefix / "bin/theirs").touch()
    assert script("fill", python, "package") == script("clear") == 0
    assert files(prefix) == {"bin/theirs"}
    # What the first release left in a shared folder.
    (prefix / "pyvenv.cfg").touch()
    (prefix / "bin/bldaemon").symlink_to("/bin/true")
    assert script("fill", python, "package") == script("clear") == 2
    assert files(prefix) == {"bin/theirs", "bin/bldaemon", "pyvenv.cfg"}


def test_an_install_that_is_interrupted_can_be_cleared(tmp_path):
    python = tmp_path / "python"
    python.write_text('#!/bin/sh\ntouch "$3/pyvenv.cfg"; kill $PPID')
    python.chmod(0o755)
    script, env = ["sh", ROOT / "scripts/prefix.sh"], os.environ | {"PREFIX": f"{tmp_path}/local"}
    assert subprocess.run([*script, "fill", python, "package"], env=env).returncode
    assert not subprocess.run([*script, "clear"], env=env).returncode
    assert not (tmp_path / "local").exists()
