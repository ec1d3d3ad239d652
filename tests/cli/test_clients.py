"""`read`, `status` and the Python clients, against a real daemon."""

import json
import re
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from bldaemon import BldaemonError, Client, DaemonRandom, InputError
from bldaemon.cli.status_text import describe
from bldaemon.common.quoting import byte_rate, key_time
from bldaemon.serving.status import STATES
from tests.daemons import SIM, Daemon, eventually
from tests.released.test_promises import RELEASES, offered
from tests.support import BLDAEMON, biased_bits, bldaemon
from tests.uniformity import assert_uniform


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon"), SIM) as running:
        yield running


def test_read(daemon):
    def read(*flags):
        return bldaemon("read", "--socket", daemon.socket, *flags).stdout

    data = read("-n", 100_001)
    assert len(data) == 100_001
    assert_uniform(data)
    assert len(bytes.fromhex(read("-n", 16, "--hex").decode())) == 16
    faces = Counter(map(int, read("-n", 6000, "--range", 6).split()))
    assert sorted(faces) == list(range(6)) and faces.total() == 6000 and min(faces.values()) > 860
    assert 2**63 < max(map(int, read("-n", 100, "--range", 2**64).split())) < 2**64


def test_status(daemon):
    done = bldaemon("status", "--control", daemon.control, "--wait")
    plain = done.stdout.decode()
    assert done.returncode == 0 and plain.startswith("healthy: ")
    details = bldaemon("status", "--control", daemon.control, "--details").stdout.decode()
    for words in ("exact if the model holds", "simulated", "backstop off", "E(T)", "observed"):
        assert words in plain and words in details
    for words in ("absorbs a model error of 0.0007", "automaton", "yield", "P(1) = 0.", "gaps"):
        assert words in details and words not in plain
    pasted = subprocess.check_output(plain.splitlines()[-1], shell=True)
    assert len(bytes.fromhex(pasted.decode())) == 32
    watch = [*BLDAEMON, "status", "--control", daemon.control, "--json", "--watch"]
    with subprocess.Popen(watch, stdout=subprocess.PIPE) as process:
        first, second = (json.loads(process.stdout.readline()) for _ in range(2))
        process.terminate()
    assert first["state"] == "healthy" and second["uptime_seconds"] > first["uptime_seconds"]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_status_of_a_daemon_from_before_an_upgrade(daemon, release):
    daemon.wait_for("healthy")
    now = daemon.status()
    old = {key: now[key] for key in offered(release, "status_json")}
    old["sources"] = [
        {key: now["sources"][0][key] for key in offered(release, "status_source_json")}
    ]
    old["outputs"] = [{k: v for k, v in each.items() if k != "integers"} for each in now["outputs"]]
    old["kernel"] = {"feeds": 1, "bytes_out": 64, "credited_bits": 0, "error": None}
    for state in STATES:
        old["state"] = old["sources"][0]["state"] = state
        said = describe(old, details=True)
        assert said.startswith(state) and "backstop off" in said and "\nNext: " in said


def test_a_term_is_explained_once_for_several_sources(daemon):
    eventually(lambda: daemon.source()["mean_draws"])
    status = daemon.status()
    said = describe(status | {"sources": status["sources"] * 2})
    assert said.count(" observed, ") == 2
    assert said.count("Exact means") == said.count("E(T) is") == 1


def test_a_file_with_no_backstop_is_called_no_secret(tmp_path):
    np.packbits(biased_bits(2**18)).tofile(tmp_path / "bits")
    config = {
        "version": 1,
        "sources": [{"source": str(tmp_path / "bits"), "format": "packed"}],
        "outputs": [{"type": "socket", "path": "socket"}],
    }
    (tmp_path / "checked.yaml").write_text(json.dumps(config))
    assert b"no secret" in bldaemon("check-config", tmp_path / "checked.yaml").stdout
    with Daemon(tmp_path, config["sources"][0]) as daemon:
        eventually(lambda: daemon.source()["ended"])
        status = daemon.status()
        status["sources"][0]["ended"] = False  # A long file is no secret while it is being read.
        assert "no secret" in describe(status) and "no secret" in daemon.log


def test_the_speed_is_known_while_the_pool_is_full(tmp_path):
    rate = 2 * 10**6
    # After a stall the simulator gives up to a second's samples at once. This pool takes two.
    with Daemon(tmp_path, f"{SIM},rate={rate}", pool={"bytes": 2**17}) as daemon:
        source = eventually(lambda: (now := daemon.source())["paused"] and now)
        # The automaton takes 4.19 of these samples for a bit. The bounds allow for a busy machine.
        assert 0.1 < source["capacity_bytes_per_second"] / (rate / 4.19 / 8) < 3
        assert re.search(r"speed +about [\d,]+ bytes a second", describe(daemon.status()))


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (7_071_000, "7.07 million bytes a second"),
        (88_660, "88,700 bytes a second"),
        (0.01, "0.01 bytes a second. A 32-byte key takes 53 min on average."),
    ],
)
def test_a_rate_is_rounded_and_a_slow_one_is_told_as_a_keys_time(rate, words):
    assert f"{byte_rate(rate)}. {key_time(rate)}".removesuffix(". ") == words


def test_a_daemon_that_is_absent_or_waiting(tmp_path):
    for arguments in (["status", "--control"], ["read", "-n", 1, "--socket"]):
        done = bldaemon(*arguments, tmp_path / "absent")
        assert done.returncode == 1 and "systemctl status" in done.stderr
    with Daemon(tmp_path, f"serial:{tmp_path}/absent") as daemon:
        done = bldaemon("status", "--control", daemon.control, "--wait", "--timeout", 0.2)
        assert done.returncode == 1 and done.stdout.startswith(b"waiting")
        done = bldaemon("read", "-n", 1, "--socket", daemon.socket, "--timeout", 0.2)
        assert (done.returncode, done.stdout) == (1, b"") and "bldaemon status" in done.stderr
        client = Client(daemon.socket)
    with client, pytest.raises(BldaemonError, match="closed"):
        client.read(1)


def test_the_wrong_socket_is_named_and_its_bytes_are_not_shown(daemon):
    done = bldaemon("status", "--control", daemon.socket)
    assert done.returncode == 1 and "--control" in done.stderr and not done.stdout


@pytest.mark.parametrize("arguments", [["status", "--control"], ["read", "-n", "1", "--socket"]])
def test_scripts_do_not_pay_for_numpy(daemon, arguments):
    path = daemon.control if arguments[0] == "status" else daemon.socket
    command = [sys.executable, "-X", "importtime", "-m", "bldaemon", *arguments, path]
    imported = subprocess.run(command, capture_output=True).stderr
    assert b"click" in imported and b"numpy" not in imported and b"scipy" not in imported


def test_the_running_daemon_loads_no_analysis_library(daemon):
    with open(f"/proc/{daemon.process.pid}/maps") as maps:
        mapped = maps.read()
    assert "/numpy/" in mapped
    assert not any(f"/{name}/" in mapped for name in ("scipy", "matplotlib"))
    assert "_iid" not in mapped


def test_daemon_random_is_a_random(daemon):
    with DaemonRandom(daemon.socket) as rng:
        orders = Counter(tuple(rng.sample("abc", 3)) for _ in range(3000))
        assert len(orders) == 6 and min(orders.values()) > 400
        assert {rng.getrandbits(3) for _ in range(200)} == set(range(8)) and not rng.getrandbits(0)
        assert sum(rng.random() for _ in range(1000)) == pytest.approx(500, abs=45)
        with pytest.raises(NotImplementedError):
            rng.getstate()


def test_integers_are_never_taken_for_bytes(tmp_path):
    ranges = {"socket": (6, "text"), "pairs": (1000, "binary"), "whole": (256, "binary")}
    outputs = [
        {"type": "socket", "path": path, "range": m, "encoding": encoding}
        for path, (m, encoding) in ranges.items()
    ]
    with Daemon(tmp_path, SIM, outputs=outputs) as served:
        done = bldaemon("read", "-n", 32, "--hex", "--socket", served.socket)
        assert (done.returncode, done.stdout) == (2, b"") and "integers" in done.stderr
        assert "--socket" not in describe(served.status()), "none of these is offered for bytes"
        with Client(tmp_path / "pairs") as client:
            for _ in range(3):
                with pytest.raises(InputError):
                    client.integers(6, 1)
        with Client(tmp_path / "whole") as client:
            assert len(client.read(32)) == 32
