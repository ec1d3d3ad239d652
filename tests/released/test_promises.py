"""What each release offered is still there. A folder beside this file records each one."""

import inspect
import json
import pkgutil
from pathlib import Path

import click
import msgspec
import numpy as np
import pytest
import yaml

from bldaemon.cli import cli
from bldaemon.documents.profile import load_profile
from tests import moving
from tests.daemons import SIM, Daemon, connect, read
from tests.emulators.serial_models import Port
from tests.support import BLDAEMON, ROOT, biased_bits, bldaemon
from tests.system.packages import gives_the_released_bytes
from tests.uniformity import assert_uniform

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
PROFILES = [path for release in RELEASES for path in sorted(release.glob("profile-*.yaml"))]
VERSIONS = {"2e6022f": (0, 1, 0), "0895b93": (0, 1, 0)}
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def offered(release, part):
    return json.loads((release / "interface.json").read_text())[part]


@every_release
def test_the_version_is_above_that_of_the_release(release):
    """Else `pip install --upgrade` would do nothing."""
    version = bldaemon("--version").stdout.split()[-1]
    assert tuple(map(int, version.split(b"."))) > VERSIONS[release.name]


def test_the_package_and_the_changelog_are_of_this_version():
    version = bldaemon("--version").stdout.split()[-1].decode()
    assert (ROOT / "debian/changelog").read_text().startswith(f"bldaemon ({version}) ")
    assert (ROOT / "CHANGELOG.md").read_text().split("\n## ")[1].startswith(f"{version}\n")


@every_release
def test_every_flag(release):
    for words, flags in offered(release, "flags").items():
        command, context = cli, click.Context(cli)
        for word in words.split():
            command = command.get_command(context, word)
        options = command.get_params(context)
        assert set(flags) <= {flag for each in options for flag in each.opts + each.secondary_opts}


@every_release
def test_every_python_name_and_argument(release):
    for name, arguments in offered(release, "python").items():
        found = pkgutil.resolve_name(name)
        if arguments:
            now = inspect.signature(found).parameters.values()
            assert set(arguments) <= {each.name for each in now}, name
            by_place = [each.name for each in now if each.kind == each.POSITIONAL_OR_KEYWORD]
            assert by_place[: len(arguments)] == arguments[: len(by_place)], name


def test_every_fixed_output():
    gives_the_released_bytes(*BLDAEMON, cwd=ROOT)


@every_release
def test_every_json_field(release, tmp_path):
    with Daemon(tmp_path, SIM) as daemon:
        status = json.loads(bldaemon("status", "--control", daemon.control, "--json").stdout)
    found = {
        "status_json": status,
        "status_source_json": status["sources"][0],
        "calibrate_json": json.loads(bldaemon("calibrate", SIM, "-n", 2**17, "--json").stdout),
        "predict_json": json.loads(bldaemon("predict", "--pmf", "0.3,0.7", "--json").stdout),
    }
    for part, fields in found.items():
        assert set(offered(release, part)) <= set(fields), part


@every_release
@pytest.mark.parametrize("backstop", [None, False], ids=["as released", "no backstop"])
@pytest.mark.slow
def test_the_config_opens_and_serves(release, backstop, tmp_path):
    assert bldaemon("check-config", release / "config.yaml").returncode == 0
    port = Port(tmp_path / "port").plug()
    text = (release / "config.yaml").read_text().replace("/dev/ttyUSB0", str(port.link))
    config = yaml.safe_load(text.replace("/run/bldaemon/", "")) | {"control": "control"}
    with (
        Daemon(tmp_path, **config, backstop=backstop) as daemon,
        connect(str(tmp_path / "random.sock")) as peer,
    ):
        daemon.wait_for("starting")
        port.send(np.packbits(biased_bits(2**19)).tobytes())
        data = read(peer, 4096)
        assert len(data) == 4096 and daemon.status()["backstop"] == (backstop is None)
        if backstop is False:
            assert_uniform(data)
    port.unplug()


@pytest.mark.parametrize("path", PROFILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_each_profile_opens_whole_and_serves_its_source(path):
    saved = yaml.safe_load(path.read_text())
    opened = yaml.safe_load(yaml.safe_dump(msgspec.to_builtins(load_profile(path))))
    assert {key: opened[key] for key in saved} == saved
    if saved["source"].startswith("sim:"):
        spec = saved["source"].split()[0].replace("seed=1", "seed=2")
        done = bldaemon("extract", spec, "--profile", path, "-n", 2**16)
    else:
        memory = 0.9 if "dependent" in saved["source"] else 0
        adc = moving.adc(20 / np.sqrt(1 - memory**2), memory, width=10)
        done = bldaemon(
            "extract", "-", "--profile", path, stdin=moving.record(adc, 2**19).tobytes()
        )
    assert done.returncode == 0, done.stderr
    assert_uniform(done.stdout)
