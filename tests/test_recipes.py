"""The commands of docs/recipes.md and the README, taken from those pages and run by a shell.

Only places are replaced: a device's path, and the service's folders. A calibration of a device is
also told how many samples to take, since it would otherwise read for 40 s or more.
"""

import re
import sys

import numpy as np
import pytest

from bldaemon.sources.links import alsa
from tests.emulators.serial_models import Streaming
from tests.emulators.uno import Uno
from tests.pages import blocks, replaced, section, shell
from tests.support import ROOT, biased_bits

RECIPES = (ROOT / "docs/recipes.md").read_text()
README = (ROOT / "README.md").read_text()
OWNED = section(README, "What do you own?")
EXACT = 110_000  # samples: a little more than an exact verdict takes
LINES = 1000  # that a board prints at a time


def served(heading, samples):
    """A device's recipe, and the steps that all of those end with."""
    script = blocks(RECIPES, heading) + blocks(RECIPES, "Take a key")
    return replaced(script, " --write-profile", f" --samples {samples} --write-profile")


def readme_commands(word):
    """The README's way to a key for one thing that a reader may own."""
    [script] = [each for each in re.findall(r"(?s)```sh\n(.*?)```", OWNED) if word in each]
    return script


def assert_key(folder):
    said = (folder / "log").read_text()
    assert "backstop on" in said and "backstop off" not in said
    key = folder / "key"
    assert len(key.read_bytes()) == 32 and len(set(key.read_bytes())) > 16
    assert key.stat().st_mode & 0o077 == 0


class TextBoard(Streaming):
    """It prints each of `numbers()` on a line, in this `form`."""

    def __init__(self, link, form, numbers):
        super().__init__(link)
        self._lines, self._numbers = f"{form}\r\n" * LINES, numbers

    def power_on(self):
        self.dtr = True  # a pty has none, and another process cannot tell us of it

    def produce(self):
        return (self._lines % tuple(self._numbers().tolist())).encode() if self.raw else b""


def on_a_text_board(folder, form, numbers, flags):
    board = TextBoard(folder / "tty", form, numbers).plug()
    source = f"serial:{board.link},settle=2"
    script = f"""
        bldaemon calibrate {source} --format decimal {flags} --write-profile profile.yaml
        bldaemon run --source {source} --profile profile.yaml --socket random.sock \\
            --control control.sock &
    """
    try:
        return shell(folder, script + blocks(RECIPES, "Take a key"))
    finally:
        board.unplug()


def readme_service(root):
    """The README's install under `root`, with a shell in the place of systemd.

    `make install` ends in the command that the README gives for the package, so that one is run.
    """
    heading, run = "Run it as a service", root / "run"
    script = blocks(README, heading)
    source, profile = re.match(r"sudo make install SOURCE=(\S+) PROFILE=(\S+)\n", script).groups()
    install = f"bldaemon service install --source {source} --profile {profile}"
    assert f"`sudo {install}`" in section(README, heading)
    clients = script[script.index("sudo bldaemon status") :]
    clients = replaced(clients, "sudo bldaemon status", f"bldaemon status --control {run}/c")
    clients = replaced(clients, "sudo bldaemon read", f"bldaemon read --socket {run}/random.sock")
    return f"""
        {install} --root {root}
        mkdir {run}
        sed -i 's|/run/bldaemon|{run}|' {root}/etc/bldaemon/config.yaml
        bldaemon run --config {root}/etc/bldaemon/config.yaml --control {run}/c &
        {clients}
        kill $!
    """


@pytest.mark.slow
def test_a_known_stick_and_then_the_readmes_service(tmp_path):
    # A chain, with a little less entropy than the model's ceiling. It is enough to fill the pool.
    np.packbits(np.bitwise_xor.accumulate(biased_bits(12 * 2**20, 0.72))).tofile(tmp_path / "bits")

    def run(machine, script):
        """Each command gets a bus of its own, as the emulator cannot share one."""
        emulated = f'exec "$0" -m tests.emulators.infnoise_daemon {machine}$$ bits "$@"'
        clients = 'case $1 in status | read) exec "$0" -m bldaemon "$@";; esac'
        return shell(tmp_path, script, ["sh", "-c", f"{clients}; {emulated}", sys.executable])

    said = run("bus", "bldaemon devices\n" + served("A known stick", 2**18))
    assert re.search(r"Next: \S+ calibrate infnoise --write-profile profile.yaml", said)
    assert "Verdict: markov" in said
    assert_key(tmp_path)
    (tmp_path / "key").unlink()
    calibrate, extract = readme_commands("infnoise").splitlines()
    assert calibrate in blocks(RECIPES, "A known stick").splitlines()
    run("bus", extract)
    assert_key(tmp_path)
    said = run("bus", readme_service(tmp_path / "root"))
    assert re.search(r"(?m)^[0-9a-f]{64}$", said) and re.search("kernel pool: (fed|waits)", said)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_an_arduino(tmp_path):
    script = replaced(blocks(RECIPES, "An Arduino"), "/dev/ttyACM0", "tty")
    calibrate, extract = script.splitlines()
    with Uno(tmp_path, "analog").plugged(tmp_path / "tty", noise=30, hum=100):
        said = shell(tmp_path, f"{calibrate} --samples {EXACT}\n{extract}", patience=500)
    assert "Verdict: iid" in said and "of width 10, framed" in said
    assert extract.removeprefix("bldaemon") in " ".join(said.replace("\\\n", "").split())
    assert_key(tmp_path)


@pytest.mark.slow
def test_a_geiger_counter(tmp_path):
    script = replaced(served("A Geiger counter", 4160), "/dev/ttyACM0", "tty")
    with Uno(tmp_path, "geiger").plugged(tmp_path / "tty", clicks=1000):
        said = shell(tmp_path, script)
    assert "Verdict: unmodelled" in said and "conditioned" in said
    assert_key(tmp_path)


@pytest.mark.slow
def test_a_board_that_prints_its_readings(tmp_path):
    rng, flags = np.random.default_rng(1), f"--width 10 --samples {EXACT}"
    said = on_a_text_board(tmp_path, "%04d", lambda: rng.normal(512, 6, LINES).round(), flags)
    assert "Verdict: iid" in said
    assert_key(tmp_path)


@pytest.mark.slow
def test_a_sound_card(tmp_path):
    if not alsa.library():
        pytest.skip(alsa.NO_LIBRARY)
    # Past its file's end the plugin repeats itself, so the pool must fill before that.
    frames = np.random.default_rng(1).standard_normal((3 * 2**20, 2), np.float32) * 40
    frames.round().astype("<i2").tofile(tmp_path / "raw")
    (tmp_path / "alsa.conf").write_text(
        "pcm.null0 { type null }\n"
        f'pcm.fake {{ type file slave.pcm null0 file "/dev/null" infile "{tmp_path}/raw" }}\n'
    )
    script = replaced(served("A sound card", EXACT), "audio:PCH", "audio:fake")
    assert "not secret" in shell(tmp_path, script, ALSA_CONFIG_PATH=str(tmp_path / "alsa.conf"))
    assert_key(tmp_path)
    (tmp_path / "key").unlink()
    calibrate, extract = readme_commands("audio:").splitlines()
    assert calibrate in blocks(RECIPES, "A sound card").splitlines()
    extract = replaced(extract, "audio:PCH", "audio:fake")
    shell(tmp_path, extract, ALSA_CONFIG_PATH=str(tmp_path / "alsa.conf"))
    assert_key(tmp_path)


@pytest.mark.slow
def test_a_board_that_prints_the_times_of_clicks(tmp_path):
    rng, now = np.random.default_rng(1), 0

    def clicks():
        """30 a minute, after a dead time, as an Uno's micros() counts them."""
        nonlocal now
        times = now + np.cumsum(200 + rng.exponential(2e6, LINES)).astype(np.int64)
        now = times[-1]
        return times // 4 * 4 % 2**32

    said = on_a_text_board(tmp_path, "%010d", clicks, "--differences --samples 4160")
    assert "Verdict: unmodelled" in said and "conditioned" in said
    assert_key(tmp_path)


@pytest.mark.slow
def test_an_oscilloscope_file(tmp_path):
    heading, rng = "An oscilloscope file", np.random.default_rng(1)
    shown = blocks(RECIPES, heading, "text").splitlines(keepends=True)
    preamble = "".join(line for line in shown if not line[0].isdigit())
    for name in ("scope.csv", "fresh.csv"):
        volts = (rng.normal(0, 9, 120_000).round() * 0.0008).tolist()
        rows = (f"{at * 1e-6:.6e},{value:.4e}\n" for at, value in enumerate(volts))
        (tmp_path / name).write_text(preamble + "".join(rows))
    assert "Verdict: iid" in shell(tmp_path, blocks(RECIPES, heading))
    assert_key(tmp_path)


def test_the_readmes_arduino_is_the_recipes():
    assert readme_commands("serial:") == blocks(RECIPES, "An Arduino")


def test_the_readmes_captures(tmp_path):
    rng = np.random.default_rng(1)
    for name in ("capture.bin", "fresh.bin"):
        rng.normal(128, 6, EXACT).round().astype(np.uint8).tofile(tmp_path / name)
    said = shell(tmp_path, readme_commands("capture.bin"))
    assert "Verdict: iid" in said and "second, private capture with --backstop" in said
    assert_key(tmp_path)


def test_the_readmes_die(tmp_path):
    count = int(re.search(r"about (\d+)\s+\[rolls\]", OWNED)[1])
    rolls = "".join(map(str, np.random.default_rng(1).integers(1, 7, count)))
    said = shell(tmp_path, f"echo {rolls} | {readme_commands('dice')}")
    assert re.search(r"(?m)^[0-9a-f]{64}$", said)
