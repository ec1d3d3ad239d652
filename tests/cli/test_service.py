"""The installer, under a root of its own; the man page; completion. `make vm` tries systemd."""

import os
import subprocess
import sys

import pytest

from bldaemon.cli import COMMANDS
from bldaemon.cli.manual import man_page
from bldaemon.daemon.setup import load_setup
from bldaemon.sources.catalog import MODELS
from tests.cli.test_calibrate import VERSION_1
from tests.support import ROOT, bldaemon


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


def test_the_udev_rules_cover_every_model_and_run_nothing():
    rules = (ROOT / "systemd/70-bldaemon.rules").read_text().splitlines()
    for vendor, product in (usb_id for kind in MODELS for usb_id in kind.usb_ids):
        (rule,) = (
            line for line in rules if f'"{vendor:04x}"' in line and f'"{product:04x}"' in line
        )
        assert "ID_MM_DEVICE_IGNORE" in rule and "RUN" not in rule and "PROGRAM" not in rule


def test_the_man_page_is_current():
    assert (ROOT / "man/bldaemon.1").read_text() == man_page(), "run `make manual`"
    assert all(f"bldaemon {name}".replace("-", r"\-") in man_page() for name in COMMANDS)


def test_bash_completes_commands_and_choices():
    script = 'eval "$(bldaemon completion bash)"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))\n'
    script += '_bldaemon_completion bldaemon; echo "${COMPREPLY[@]}"'
    path = {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    for typed, offered in (("cal", "calibrate"), ("extract --method re", "recycle")):
        command = ["bash", "-c", script, "bash", "bldaemon", *typed.split()]
        assert subprocess.check_output(command, env=path, text=True).strip() == offered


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
