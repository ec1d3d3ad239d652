"""What an owner is told while a source's output is conditioned, by the daemon and by `extract`."""

import re
import socket
import urllib.request
import warnings

import numpy as np
import pytest

from bldaemon import HealthError, HealthWarning, extract
from tests.daemons import Daemon, connect, eventually, read
from tests.emulators.serial_models import Port
from tests.health.test_moves import calibrated
from tests.moving import adc, record
from tests.support import bldaemon

WINDOW = 2**14
QUIET, HUMMING = adc(8, width=10), adc(8, level=lambda time: 6 * np.sin(time / 6.04), width=10)


def raw(source, windows, seed):
    return record(source, windows * WINDOW, seed).astype("<u2").tobytes()


@pytest.fixture
def profile(tmp_path):
    calibrated(QUIET, 2**17).profile.save(path := tmp_path / "profile.yaml")
    return str(path)


@pytest.fixture
def port(tmp_path):
    yield (port := Port(tmp_path / "port").plug())
    port.unplug()


@pytest.mark.slow
def test_the_daemon_says_conditioned_and_returns_to_exact_by_itself(tmp_path, profile, port):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        metrics = probe.getsockname()[1]
    entry = {
        "source": f"serial:{port.link}",
        "profile": profile,
        "format": "u16le",
        "margin": False,
    }
    with Daemon(tmp_path, entry, metrics={"port": metrics}) as daemon:

        def send(source, seed):
            total = daemon.source()["samples"] + 4 * WINDOW
            port.send(raw(source, 4, seed))
            eventually(lambda: daemon.source()["samples"] >= total)
            with urllib.request.urlopen(f"http://127.0.0.1:{metrics}/metrics") as page:
                return daemon.source(), page.read().decode()

        daemon.wait_for("starting")
        assert send(QUIET, 2)[0]["claim"] == daemon.status()["claim"] == "exact"
        source, page = send(HUMMING, 3)
        assert (source["state"], source["claim"]) == ("healthy", "conditioned")
        assert 'claim="conditioned"' in page
        eventually(lambda: "output is now conditioned" in daemon.log)
        assert re.search(r"source_conditioned_bytes_total\S* [1-9]", page)
        assert b"conditioned" in bldaemon("status", "--control", daemon.control).stdout
        source, page = send(QUIET, 4)
        assert source["claim"] == "exact" and 'claim="exact"' in page and not source["alarms"]
        eventually(lambda: "output is now exact" in daemon.log)
        # The pool still holds bytes that are not exact, until they have been served.
        assert daemon.status()["claim"] == "conditioned"
        with connect(daemon.socket) as peer:
            read(peer, daemon.status()["pool_bytes"])
        eventually(lambda: daemon.status()["claim"] == "exact")


@pytest.mark.slow
def test_the_daemon_stops_instead_if_the_fallback_is_off(tmp_path, profile, port):
    entry = {"source": f"serial:{port.link}", "profile": profile, "format": "u16le"}
    with Daemon(tmp_path, entry | {"fallback": False}) as daemon:
        daemon.wait_for("starting")
        port.send(raw(HUMMING, 3, 3))
        assert not daemon.wait_for("alarm")["bytes_out"]


def counts(done):
    found = re.search(r"([\d,]+) bytes exact.*; ([\d,]+) bytes conditioned", done.stderr)
    return [int(each.replace(",", "")) for each in found.groups()]


@pytest.mark.parametrize("flags", [[], ["-q"], ["--backstop"], ["-n", 30_000]])
@pytest.mark.slow
def test_extract_counts_the_bytes_that_it_wrote_under_each_claim(profile, flags):
    command = ["extract", "-", "--format", "u16le", "--profile", profile, "--fallback", *flags]
    done = bldaemon(*command, stdin=raw(QUIET, 3, 2) + raw(HUMMING, 4, 3))
    assert done.returncode == 0 and min(counts(done)) > 0 and sum(counts(done)) == len(done.stdout)
    assert "the model does not fit" in done.stderr


@pytest.mark.slow
def test_extract_is_exact_or_nothing_unless_asked_and_counts_up_to_an_alarm(profile):
    command = ["extract", "-", "--format", "u16le", "--profile", profile]
    samples = raw(QUIET, 3, 2) + raw(HUMMING, 4, 3) + bytes(4 * WINDOW)
    refused, stopped = (bldaemon(*command, *more, stdin=samples) for more in ([], ["--fallback"]))
    assert refused.returncode == 3 and "conditioned" not in refused.stderr
    assert stopped.returncode == 3 and sum(counts(stopped)) == len(stopped.stdout) > 0


def after_hum(folder, dead_windows):
    """A file is read in one chunk. What a pipe gives at once would depend on the scheduler."""
    path = folder / "samples.bin"
    path.write_bytes(raw(QUIET, 3, 2) + raw(HUMMING, 4, 3) + bytes(2 * dead_windows * WINDOW))
    return path


@pytest.mark.parametrize("dead_windows", [0, 2])
@pytest.mark.parametrize(("count", "conditioned"), [(32, False), (30_000, True), (10**6, True)])
@pytest.mark.slow
def test_extract_says_why_it_fell_back_just_when_it_wrote_conditioned_bytes(
    tmp_path, profile, dead_windows, count, conditioned
):
    flags = ["--format", "u16le", "--profile", profile, "--fallback", "-n", count]
    done = bldaemon("extract", after_hum(tmp_path, dead_windows), *flags)
    assert (done.returncode == 0) == (len(done.stdout) == count) == (count < 10**6)
    assert sum(counts(done)) == len(done.stdout) and bool(counts(done)[1]) == conditioned
    assert done.stderr.count("The samples depend on each other") == conditioned


@pytest.mark.slow
def test_python_warns_why_it_fell_back_though_an_alarm_follows_at_once(tmp_path, profile):
    with pytest.warns(HealthWarning) as caught, pytest.raises(HealthError, match="stuck"):
        extract(after_hum(tmp_path, 2), format="u16le", profile=profile, fallback=True)
    assert sum("The samples depend on each other" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize(
    ("hum", "stuck_at", "method", "reasons"),
    [
        (False, 12, None, ["stuck"]),
        (True, 12, None, ["depend"]),
        (True, 40, None, ["depend"]),  # in the second read
        (True, 12, "sha256", []),  # which has nothing to fall back from
    ],
)
@pytest.mark.slow
def test_the_first_reason_to_fall_back_is_told(tmp_path, profile, hum, stuck_at, method, reasons):
    values = record(QUIET, 48 * WINDOW, 2)
    if hum:
        values[4 * WINDOW : 5 * WINDOW] = record(HUMMING, WINDOW, 3)
    values[stuck_at * WINDOW + 99 :][:60] = 512
    values.astype("<u2").tofile(path := tmp_path / "samples.bin")

    flags = ["--format", "u16le", "--profile", profile, "--fallback"]
    said = bldaemon("extract", path, *flags, *["--method", method] * bool(method)).stderr
    with warnings.catch_warnings(record=True, action="always") as caught:
        extract(path, format="u16le", profile=profile, fallback=True, method=method)
    for text in (said, " ".join(str(each.message) for each in caught)):
        assert re.findall("stuck|depend", text) == reasons
