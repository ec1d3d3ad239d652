"""The provider and its config, under the real `openssl`."""

import os
import re
import socket
import subprocess

import numpy as np
import pytest

from bldaemon.client import DEFAULT_SOCKET
from bldaemon.common.claims import StreamMark
from tests.daemons import SIM, Daemon
from tests.openssl.rig import Mock, built, known, make, need, run, send, serving, silent
from tests.support import ROOT, biased_bits

RSA = "genpkey -quiet -algorithm RSA -pkeyopt rsa_keygen_bits:2048"
ALLOW = {"BLDAEMON_ALLOW_PREDICTABLE": 1}


@pytest.fixture(params=["plain", pytest.param("address", marks=pytest.mark.slow)])
def build(request):
    return built(request.param)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "socket"


def output(done):
    assert done.returncode == 0 and done.stdout, done.stderr
    return done.stdout


def assert_refused(done, *words):
    assert (done.returncode, len(done.stdout)) == (1, 0), done.stderr
    assert all(each in done.stderr for each in words), done.stderr


def reference(seed, count):
    """SP 800-90A's CTR_DRBG, 10.2.1 and 10.3.2, with AES-256 and OpenSSL's personalization."""

    def aes(key, data, *mode):
        command = ("openssl", "enc", "-nopad", "-K", key.hex(), *(mode or ["-aes-256-ecb"]))
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout

    def stream(key, counter, size):
        first = (int.from_bytes(counter) + 1) % 2**128
        return aes(key, bytes(size), "-aes-256-ctr", "-iv", f"{first:032x}")

    def cbc(key, data, iv=bytes(16)):
        return aes(key, data, "-aes-256-cbc", "-iv", iv.hex())

    material = seed + b"OpenSSL NIST SP 800-90A DRBG\0"
    padded = len(material).to_bytes(4) + (48).to_bytes(4) + material + b"\x80"
    padded += bytes(-len(padded) % 16)
    mixed = b"".join(
        cbc(bytes(range(32)), i.to_bytes(4) + bytes(12) + padded)[-16:] for i in range(3)
    )
    derived = cbc(mixed[:32], bytes(48), mixed[32:])
    state = bytes(a ^ b for a, b in zip(stream(bytes(32), bytes(16), 48), derived, strict=True))
    return stream(state[:32], state[32:], count)


def test_the_output_is_the_standards_drbg_of_the_daemons_bytes_alone(build, path):
    with serving(path, known(1)):
        assert output(build.openssl(path)).strip() == reference(known(1)[:48], 16).hex()


@pytest.mark.parametrize(
    "command", ["genpkey -algorithm ED25519", pytest.param(RSA, marks=pytest.mark.slow)]
)
def test_a_key_follows_from_one_seed(build, path, command):
    with Mock(path, lambda peer, number: send(peer, known(number // 2))) as mock:
        first, same, other = (output(build.openssl(path, command)) for _ in range(3))
    assert first == same != other and len(mock.peers) == 3


def test_a_long_request_takes_one_seed(build, path):
    with Mock(path) as mock:
        text = output(build.openssl(path, "rand -hex 2000000")).strip()
    assert len(set(re.findall(".{32}", text))) == 125_000 and len(mock.peers) == 1


def test_a_seed_may_come_in_pieces(build, path):
    def dribble(peer, _):
        for byte in known(1):  # A read ends at each mark.
            send(peer, bytes([byte]), StreamMark.WITHOUT_KERNEL)

    with Mock(path, dribble):
        pieces = output(build.openssl(path))
    with serving(path, known(1)):
        assert pieces == output(build.openssl(path))


def test_no_daemon(build, path):
    assert_refused(build.openssl(path), str(path), "No such file", "systemctl status bldaemon")
    with socket.socket(socket.AF_UNIX) as left_behind:
        left_behind.bind(str(path))
    assert_refused(build.openssl(path, RSA), "Connection refused")


def test_no_permission(build, path):
    need("setpriv", "util-linux")
    as_a_user = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    with Mock(path):
        path.chmod(0)
        assert_refused(build.openssl(path, before=as_a_user), "Permission denied", "bldaemon-read")


@pytest.mark.parametrize("count", [0, 47])
def test_a_short_read(build, path, count):
    with Mock(path, lambda peer, _: (send(peer, known(1, count)), peer.close())):
        assert_refused(build.openssl(path), "closed the connection", "max_clients")


def test_silence(build, path):
    with silent(path):
        assert_refused(build.openssl(path, BLDAEMON_TIMEOUT=1), "within 1 s", "for an alarm")


@pytest.mark.parametrize(
    ("mark", "words", "allowable"),
    [
        (StreamMark.INTEGERS, "`range`", False),
        (StreamMark.CAN_REPEAT, "can repeat", True),
        (StreamMark.SIMULATED, "simulator", True),
        (max(StreamMark) + 1, "as new as the daemon", False),
    ],
)
def test_a_mark_on_even_the_last_byte_is_refused(build, path, mark, words, allowable):
    with Mock(path, lambda peer, _: (send(peer, known(1, 47)), send(peer, b"x", mark))):
        assert_refused(build.openssl(path), words)
        assert_refused(build.openssl(path, BLDAEMON_ALLOW_PREDICTABLE=0), words)
        assert (build.openssl(path, **ALLOW).returncode == 0) == allowable


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("BLDAEMON_TIMEOUT", ["", "soon", "5s", "0.5", "0", "-1", "86401", "9" * 30]),
        ("BLDAEMON_SOCKET", ["", "x" * 108]),
        ("BLDAEMON_ALLOW_PREDICTABLE", ["", "no"]),
    ],
)
def test_a_bad_setting_is_an_error(build, path, name, values):
    with Mock(path) as mock:
        for value in values:
            assert_refused(build.openssl(path, **{name: value}), f"{name} is", "Give")
    assert not mock.peers


def test_the_default_socket_is_the_clients():
    assert f'DEFAULT_SOCKET "{DEFAULT_SOCKET}"' in (ROOT / "openssl/provider.c").read_text()


@pytest.mark.slow
def test_a_real_daemon(build, tmp_path):
    outputs = [{"type": "socket", "path": "socket"}, {"type": "socket", "path": "dice", "range": 6}]
    with Daemon(tmp_path, SIM, outputs=outputs) as daemon:
        assert_refused(build.openssl(daemon.socket), "simulator", "BLDAEMON_ALLOW_PREDICTABLE=1")
        assert_refused(build.openssl(tmp_path / "dice", **ALLOW), "`range`")
        before = daemon.status()["outputs"][0]["bytes_out"]
        assert "PRIVATE KEY" in output(build.openssl(daemon.socket, RSA, **ALLOW))
        assert 48 <= daemon.status()["outputs"][0]["bytes_out"] - before <= 64
    assert_refused(build.openssl(daemon.socket, **ALLOW), "cannot reach")


@pytest.mark.slow
def test_a_real_daemon_whose_bytes_can_repeat_and_then_one_in_alarm(tmp_path):
    build, source = built("plain"), {"source": f"file:{tmp_path}/bits", "format": "packed"}
    np.packbits(biased_bits(2**24)).tofile(tmp_path / "bits")
    with Daemon(tmp_path, source) as daemon:
        assert_refused(build.openssl(daemon.socket), "can repeat", "backstop")
    with Daemon(tmp_path, source, backstop=True) as daemon:
        assert len(output(build.openssl(daemon.socket))) == 33
    with Daemon(tmp_path, "sim:bias=0.7,rho=0.5") as daemon:
        daemon.wait_for("alarm", "failed")
        assert_refused(build.openssl(daemon.socket, BLDAEMON_TIMEOUT=1, **ALLOW), "alarm")


def with_system_config(folder, text):
    """The shipped config, on a system whose own is `text`."""
    (folder / "system").mkdir()
    if text is not None:
        (folder / "system/openssl.cnf").write_text(text)
    output(make(f"BUILD={folder}", f"OPENSSLDIR={folder}/system", folder / "openssl.cnf"))
    return {"OPENSSL_CONF": folder / "openssl.cnf"}


def careless(build, path, **settings):
    """What a program draws if it ignores errors in the config, as `openssl` may not."""
    done = run(build.client, input="draw\n", env=build.environment(path, **settings))
    return output(done).strip().lower()


@pytest.mark.parametrize("fault", ["missing", "not a module", "mistyped"])
def test_a_module_that_does_not_load(tmp_path, path, fault):
    build, settings = built("plain"), {"OPENSSL_MODULES": tmp_path}
    if fault == "not a module":
        (tmp_path / "bldaemon.so").write_text("text")
    if fault == "mistyped":
        settings = {"OPENSSL_CONF": tmp_path / "typo.cnf"}
        text = build.config.read_text()
        settings["OPENSSL_CONF"].write_text(text.replace("\nbldaemon =", "\nbldeamon ="))
    with Mock(path):
        assert_refused(build.openssl(path, **settings))
        assert careless(build, path, **settings).startswith("error")


INIT = "openssl_conf = openssl_init\n[openssl_init]\n"


@pytest.mark.parametrize(
    "system",
    [
        None,
        "",
        INIT + "random = theirs\n[theirs]\nrandom = HASH-DRBG\ndigest = SHA256\n",
        INIT + "providers = theirs\n[theirs]\ndefault = on\n[on]\nactivate = 1\n",
    ],
    ids=["absent", "empty", "another generator", "its own providers"],
)
def test_the_systems_config_does_not_displace_the_provider(tmp_path, path, system):
    build = built("plain")
    settings = with_system_config(tmp_path, system)
    with serving(path, known(1)):
        assert careless(build, path, **settings) == output(build.openssl(path)).strip()


@pytest.mark.parametrize(
    "system",
    [INIT + "providers = nowhere\n", "openssl_conf = other\n[other]\n"],
    ids=["a line fails", "another section"],
)
def test_a_system_config_that_cannot_be_followed_is_an_error(tmp_path, path, system):
    build = built("plain")
    settings = with_system_config(tmp_path, system)
    with Mock(path):
        assert_refused(build.openssl(path, **settings))
        assert careless(build, path, **settings).startswith("error")


@pytest.mark.parametrize("key", ["engines", "engines.too"])
def test_nor_does_an_engine_of_the_systems(tmp_path, path, key):
    build, engine = built("plain"), tmp_path / "zeros.so"
    source = ROOT / "tests/openssl/engine.c"
    done = run("cc", "-Wall", "-Wextra", "-shared", "-fPIC", "-o", engine, source, "-lcrypto")
    assert done.returncode == 0, done.stderr
    system = INIT + (
        f"{key} = all\n[all]\nzeros = zeros\n"
        f"[zeros]\ndynamic_path = {engine}\ndefault_algorithms = ALL\n"
    )
    (tmp_path / "alone.cnf").write_text(system)
    assert output(build.openssl(path, OPENSSL_CONF=tmp_path / "alone.cnf")).strip() == "00" * 16
    settings = with_system_config(tmp_path, system)
    assert careless(build, path, **settings).startswith("error")
    with serving(path, known(1)):
        assert careless(build, path, **settings) == output(build.openssl(path)).strip()
    if key == "engines":  # This is the spelling that our config can override.
        assert careless(build, path, **settings, OPENSSL_MODULES=tmp_path).startswith("error")
        # `openssl` reads the system's config at its start, and that of -config only later.
        late = f"genpkey -algorithm ED25519 -config {settings['OPENSSL_CONF']}"
        assert_refused(build.openssl(path, late, OPENSSL_CONF=tmp_path / "alone.cnf"))


def test_the_systems_policy_holds(tmp_path, path):
    build = built("plain")
    system = INIT + (
        "providers = theirs\nssl_conf = ssl\n[theirs]\nbase = on\n[on]\nactivate = 1\n"
        "[ssl]\nsystem_default = tls\n[tls]\nCipherString = AES256-SHA\n"
        "[req]\nprompt = no\ndistinguished_name = name\n[name]\nCN = theirs\n"
    )
    settings = with_system_config(tmp_path, system)
    with Mock(path):
        assert "base" in output(build.openssl(path, "list -providers", **settings))
        ciphers = output(build.openssl(path, "ciphers", **settings)).strip().split(":")
        assert [each for each in ciphers if not each.startswith("TLS_")] == ["AES256-SHA"]
        request = f"req -newkey ed25519 -noenc -keyout {tmp_path}/key -noout -subject"
        assert "theirs" in output(build.openssl(path, request, **settings))


def test_install_and_uninstall(tmp_path):
    build, root = built("plain"), tmp_path / "root"
    modules = output(run("openssl", "version", "-m")).split('"')[1]

    def files_after(*arguments):
        output(make(f"BUILD={build.folder}", f"DESTDIR={root}", *arguments))
        return {str(each).removeprefix(str(root)) for each in root.rglob("*") if each.is_file()}

    for folder, flags in (("/usr/local", ()), ("/usr", ("prefix=/usr",))):
        expected = {f"{modules}/bldaemon.so", f"{folder}/share/bldaemon/openssl.cnf"}
        assert files_after("install", *flags) == expected
        assert not files_after("uninstall", *flags)


def test_a_build_without_the_headers_names_the_package(tmp_path):
    done = make(f"BUILD={tmp_path}", "CPPFLAGS=-nostdinc")
    assert done.returncode != 0 and "apt install gcc libssl-dev" in done.stderr
