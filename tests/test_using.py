"""The commands of docs/using.md, taken from that page and run by bash.

The service's paths are replaced, and options are added that answer prompts or save time. A mock
socket serves known bytes, which shows whose bytes each program uses.
"""

import functools
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.daemons import SIM, Daemon, eventually
from tests.openssl.rig import Mock, built, known, need, run, send, serving, silent
from tests.pages import blocks, replaced, shell
from tests.support import ROOT

PAGE = (ROOT / "docs/using.md").read_text()
CONFIG = "/usr/share/bldaemon/openssl.cnf"
WORDS = Path("/usr/share/dict/american-english")


def bash(folder, script, **environment):
    """Whether the last command succeeded, and what the script wrote to standard output."""
    script = script.replace("bldaemon read", f"bldaemon read --socket {folder}/socket")
    script = f"bash -c {shlex.quote(script)} > out && echo 0 > code || echo $? > code"
    shell(folder, script, **environment)
    return (folder / "code").read_text() == "0\n", (folder / "out").read_text()


def with_provider(folder, script, config=None, **settings):
    build = built("plain")
    script = replaced(script, CONFIG, config or build.config)
    places = {"OPENSSL_MODULES": str(build.folder), "BLDAEMON_SOCKET": str(folder / "socket")}
    return bash(folder, script, **places | settings)


def from_seeds(folder, make):
    """What `make` gives from some bytes, from the same again, and from others."""
    results = []
    for label in (1, 1, 2):
        with serving(folder / "socket", known(label, 4096)):
            results.append(make())
    return results


def assert_no_key(folder, script, key):
    """With no daemon, and then with no config, no module, and a config that does not parse."""
    (folder / "broken.cnf").write_text("[")
    assert not with_provider(folder, script)[0]
    assert not key.exists() or not key.read_bytes()
    with Mock(folder / "socket"):
        for fault in (
            {"config": folder / "absent.cnf"},
            {"OPENSSL_MODULES": str(folder)},
            {"config": folder / "broken.cnf"},
        ):
            assert not with_provider(folder, script, **fault)[0], fault
            assert not key.exists() or not key.read_bytes()


@pytest.mark.slow
def test_openssl(tmp_path):
    export, generate, request, _ = blocks(PAGE, "OpenSSL").splitlines()
    key = tmp_path / "key.pem"

    def make(script):
        assert with_provider(tmp_path, script)[0]
        return key.read_text()

    new_key = replaced(request, "-key ", "-newkey ed25519 -noenc -keyout ")
    for script in (f"{export}\n{generate} true)", f"{export}\n{new_key}"):
        key.unlink(missing_ok=True)
        assert_no_key(tmp_path, script, key)
        first, same, other = from_seeds(tmp_path, functools.partial(make, script))
        assert first == same != other and key.stat().st_mode & 0o077 == 0
    (tmp_path / "csr.pem").unlink()
    with Mock(tmp_path / "socket"):
        make(f"{export}\n{generate}\n{request}")
    done = run("openssl", "req", "-verify", "-in", tmp_path / "csr.pem")
    assert "verify OK" in done.stdout + done.stderr


def test_the_check_tells_a_config_that_works_from_one_that_is_missing(tmp_path):
    check = replaced(blocks(PAGE, "OpenSSL").splitlines()[-1], "/nonexistent", tmp_path / "none")
    with Mock(tmp_path / "socket"):
        assert with_provider(tmp_path, check) == (False, "")
        assert with_provider(tmp_path, check, config=tmp_path / "absent.cnf")[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ecdsa", "ed25519", "rsa -b 2048"])
def test_ssh(tmp_path, kind):
    need("ssh-keygen", "openssh-client")
    script = replaced(blocks(PAGE, "SSH"), "-t ecdsa", f"-t {kind} -N ''")
    key = tmp_path / "id_ecdsa"
    assert_no_key(tmp_path, script, key)

    def make():
        assert with_provider(tmp_path, script)[0] and key.stat().st_mode & 0o077 == 0
        key.unlink()
        return key.with_suffix(".pub").read_text()

    first, same, other = from_seeds(tmp_path, make)
    assert first != other and (first == same) == (kind != "ed25519")


@pytest.mark.slow
def test_gnupg_ignores_the_provider(tmp_path):
    need("gpg", "gpg")
    need("gpg-agent", "gpg-agent")
    (tmp_path / "home").mkdir(0o700)
    generate = replaced(blocks(PAGE, "GnuPG"), "gpg ", "gpg --batch --passphrase '' ")
    script = f"""
        export OPENSSL_CONF={CONFIG} GNUPGHOME=$PWD/home
        trap 'gpgconf --kill gpg-agent' EXIT
        {generate}
        gpg --list-secret-keys
    """
    with Mock(tmp_path / "socket") as mock:
        ok, listed = with_provider(tmp_path, script)
    assert ok and "ada@example.org" in listed and not mock.peers


@pytest.mark.slow
def test_a_luks_volume_key(tmp_path):
    need("cryptsetup", "cryptsetup-bin")
    image, blank = tmp_path / "disk.img", bytes(20 * 2**20)
    image.write_bytes(blank)
    quick = "luksFormat --pbkdf pbkdf2 --pbkdf-force-iterations 1000"
    script = "echo words | " + replaced(blocks(PAGE, "A LUKS volume key"), "luksFormat", quick)
    assert not bash(tmp_path, script)[0]
    with Mock(tmp_path / "socket", lambda peer, _: (send(peer, known(1, 63)), peer.close())):
        assert not bash(tmp_path, script)[0]
    assert image.read_bytes() == blank
    with serving(tmp_path / "socket", known(1)):
        assert bash(tmp_path, script)[0]
    dump = run("cryptsetup", "luksDump", "-q", "--dump-volume-key", image, input="words\n").stdout
    assert bytes.fromhex(dump.split("MK dump:")[1]) == known(1)
    assert known(1)[:16] not in image.read_bytes()


def read_as_a_guest(command, count):
    """Does what a guest's legacy virtio driver does, through QEMU's own test protocol."""
    ports, ring, buffer = 0xC000, 0x100000, 0x200000
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, **pipes) as qemu:

        def ask(*words):
            print(*words, file=qemu.stdin)
            status, *value = qemu.stdout.readline().split()
            assert status == "OK"
            return value and int(value[0], 16)

        try:
            for register, value in ((0x10, ports), (0x04, 0b101)):  # its ports; I/O and DMA on
                ask("outl", 0xCF8, 1 << 31 | 2 << 11 | register)  # It is the device in slot 2.
                ask("outl", 0xCFC, value)
            ask("outl", ports + 8, ring >> 12)
            ask("outb", ports + 18, 0b111)  # The driver is ready.
            ask("writeq", ring, buffer)
            ask("writeq", ring + 8, count | 2 << 32)  # The device may write to the buffer.
            slots = ask("inw", ports + 12)
            offered, used = ring + 16 * slots, ring + (18 * slots + 6 + 4095) // 4096 * 4096
            ask("writew", offered + 2, 1)  # One buffer is on offer.
            ask("outw", ports + 16, 0)
            eventually(lambda: ask("readw", used + 2), "the device to use the buffer")
            return ask("read", buffer, count).to_bytes(count)
        finally:
            qemu.kill()


@pytest.mark.slow
def test_a_virtual_machine(tmp_path):
    need("qemu-system-x86_64", "qemu-system-x86")
    script = replaced(blocks(PAGE, "A virtual machine"), "/run/bldaemon/egd.sock", tmp_path / "egd")
    (tmp_path / "bios").write_bytes(b"\xf4" * 2**16)  # The processor halts at once.
    script += f"-nodefaults -display none -bios {tmp_path}/bios -qtest stdio -qtest-log /dev/null"
    command = shlex.split(script.replace("\\\n", ""))
    done = run(*command)
    assert done.returncode == 1 and "Failed to connect" in done.stderr
    with serving(tmp_path / "egd", known(1)):
        assert read_as_a_guest(command, 64) == known(1)
    with Daemon(tmp_path, SIM) as daemon:
        assert len(set(read_as_a_guest(command, 64))) > 32
        assert {each["type"]: each["bytes_out"] for each in daemon.status()["outputs"]}["egd"] == 64


def drawn(folder, heading):
    """The lines that a use of `shuf` prints, which must follow from the daemon's bytes."""
    script = blocks(PAGE, heading)
    assert bash(folder, script) == (False, "")
    with silent(folder / "socket"):
        assert bash(folder, replaced(script, "--timeout 60", "--timeout 0.1")) == (False, "")
    first, same, other = from_seeds(folder, lambda: bash(folder, script))
    assert first == same != other and first[0] and other[0]
    return first[1].splitlines()


@pytest.mark.slow
def test_a_passphrase(tmp_path):
    if not WORDS.exists():
        pytest.skip(f"{WORDS} is absent: install wamerican")
    script = blocks(PAGE, "A passphrase")
    words = bash(tmp_path, script.split("|")[0])[1].split()
    assert len(set(words)) == len(words) > 2**15
    phrase = drawn(tmp_path, "A passphrase")
    assert len(phrase) == 7 and set(phrase) <= set(words)
    with serving(tmp_path / "socket", bytes(64)):  # With replacement, a word can come again.
        assert bash(tmp_path, script)[1].split() == words[:1] * 7


@pytest.mark.slow
def test_a_shuffle(tmp_path):
    def listed(count):
        lines = [str(number) for number in range(count)]
        (tmp_path / "list").write_text("\n".join(lines) + "\n")
        return lines

    cards = listed(52)
    assert cards != (order := drawn(tmp_path, "A shuffle")) and sorted(order, key=int) == cards
    trap = "shuf --random-source=/dev/stdin list"
    assert len({bash(tmp_path, f"head -c 999 /dev/urandom | {trap}") for _ in range(2)}) == 1
    assert bash(tmp_path, "shuf --random-source=<(echo short) list") == (False, "")
    lines = listed(10**6)
    with serving(tmp_path / "socket", known(1, 4 * 10**6)):
        assert sorted(bash(tmp_path, blocks(PAGE, "A shuffle"))[1].split(), key=int) == lines


def test_a_raffle(tmp_path):
    entrants = [f"entrant {number}" for number in range(1000)]
    (tmp_path / "entrants").write_text("\n".join(entrants) + "\n")
    winners = drawn(tmp_path, "A raffle")
    assert len(winners) == len(set(winners) & set(entrants)) == 3
    with serving(tmp_path / "socket", bytes(64)):  # Without replacement, nobody wins twice.
        assert bash(tmp_path, blocks(PAGE, "A raffle"))[1].splitlines() == entrants[:3]


@pytest.mark.slow
def test_the_provider_from_a_checkout(tmp_path):
    built("plain")  # It skips the test where the headers are absent.
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copytree(ROOT / "openssl", tmp_path / "openssl")
    script = blocks(PAGE, "The provider without the package")
    with Daemon(tmp_path, SIM, outputs=[{"type": "socket", "path": "random.sock"}]):
        assert not bash(tmp_path, script)[0] and "simulator" in (tmp_path / "log").read_text()
        assert bash(tmp_path, script, BLDAEMON_ALLOW_PREDICTABLE="1")[0]
    assert "PRIVATE KEY" in (tmp_path / "key.pem").read_text()
