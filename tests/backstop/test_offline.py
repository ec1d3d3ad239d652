"""The backstop in `extract`, `sample` and Python. Nothing here judges uniformity."""

import subprocess

import numpy as np
import pytest

import bldaemon as api
from tests.daemons import SIM, UNREADY_KERNEL, patched
from tests.support import biased_bits, bldaemon

BITS = biased_bits(2**19)
PACKED = np.packbits(BITS).tobytes()
SAMPLE = ("sample", "-m", 6)


@pytest.fixture
def raw(tmp_path):
    (tmp_path / "raw").write_bytes(PACKED)
    return tmp_path / "raw"


def twice(*words):
    """Whether two runs differ, and what the second said."""
    one, two = (bldaemon(*words, "--format", "packed", "-n", 64, stdin=PACKED) for _ in range(2))
    assert one.returncode == two.returncode == 0, two.stderr
    assert len(two.stdout) >= 64
    return one.stdout != two.stdout, two.stderr


@pytest.mark.parametrize(
    ("command", "source", "flags", "on"),
    [
        (["extract"], "exec:cat {}", [], True),
        (["extract"], "exec:cat {}", ["--no-backstop"], False),
        (["extract"], "{}", [], False),
        (["extract"], "{}", ["--backstop"], True),
        (["extract"], "-", [], False),
        (["extract"], SIM, [], False),
        (["extract"], "{}", ["--unchecked", "--backstop"], True),
        # Left to itself, `sample` would take the walk for this M, which has no bytes to pad.
        (SAMPLE, "exec:cat {}", [], True),
        (SAMPLE, "{}", [], False),
        (SAMPLE, "{}", ["--backstop"], True),
    ],
)
def test_it_is_on_for_a_live_source_unless_a_flag_says(raw, command, source, flags, on):
    differ, said = twice(*command, source.format(raw), *flags)
    assert differ == on == ("backstop on" in said) != ("backstop off" in said)


def test_a_character_device_is_live_by_its_path_alone():
    assert "backstop on" in twice("extract", "/dev/urandom")[1]


@pytest.mark.parametrize(("command", "flag"), [(["extract"], "--unchecked"), (SAMPLE, "--direct")])
def test_a_flag_that_turns_it_off_says_so_even_when_quiet(raw, command, flag):
    differ, said = twice(*command, f"exec:cat {raw}", flag, "--quiet")
    assert not differ and f"{flag} turns the backstop off" in said


def test_the_walk_itself_is_refused_one():
    done = bldaemon(*SAMPLE, SIM, "--direct", "--backstop", "-n", 1)
    assert (done.returncode, done.stdout) == (2, b"") and "no backstop" in done.stderr
    with pytest.raises(api.InputError, match="no backstop"):
        api.sample(BITS, 6, direct=True, backstop=True)


def test_python_has_one_on_request():
    bare, padded = api.extract(BITS), api.extract(BITS, backstop=True)
    assert 160 <= len(bare) - len(padded) <= 4096 and padded[:32] not in bare
    assert bare == api.extract(BITS, backstop=False) and padded != api.extract(BITS, backstop=True)
    assert api.sample(BITS, 6, backstop=True)[:64] != api.sample(BITS, 6, backstop=True)[:64]
    with pytest.raises(api.InputError, match="backstop"):
        api.extract(BITS, backstop="false")


@pytest.mark.parametrize(
    ("data", "words"),
    [(bytes(2**16), "stuck"), (PACKED[:400], "sets aside")],
    ids=["dead", "short"],
)
def test_a_failed_or_short_source_gives_nothing(data, words):
    flags = ("--format", "packed", "--window", 1024, "--backstop")
    done = bldaemon("extract", "-", *flags, stdin=data)
    assert (done.returncode, done.stdout) == (3, b"") and words in done.stderr


def test_an_unready_kernel_holds_nothing_up_and_is_reported(raw):
    words = ["extract", raw, "--format", "packed", "--backstop", "--quiet", "-n", "32"]
    done = subprocess.run([*patched(UNREADY_KERNEL), *words], capture_output=True, check=True)
    assert len(done.stdout) == 32 and b"kernel's generator was unready" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("start", [500, 6_000, 46_000])
def test_with_a_dead_kernel_one_stretch_of_dropouts_changes_every_later_key(start, monkeypatch):
    """The noise under this hum stops for 300 samples now and then, and no test notices."""
    monkeypatch.setattr("os.getrandom", lambda count, _: bytes(count))
    time, rng = np.arange(2**19), np.random.default_rng(1)
    hum = 500 + 40 * np.sin(time / 6.04) + 12 * np.sin(time / 2.013)
    spread = np.where((time % 20_011 >= 6_000) & (time % 20_011 < 6_300), 0.3, 8)
    profile = api.calibrate(np.rint(rng.normal(hum, 8))[:90_000].astype(np.uint16)).profile
    one, other = (np.rint(rng.normal(hum, spread)).astype(np.uint16) for _ in range(2))
    two = np.where((time >= start) & (time < start + 300), other, one)

    def keys(samples, backstop):
        # Below what any window shows, so that both runs cut their digests at the same samples.
        ceiling = 0.9 * profile.min_entropy
        data = api.extract(samples, profile=profile, max_entropy=ceiling, backstop=backstop)
        return np.frombuffer(data, np.uint8).reshape(-1, 32)

    bare, padded = ((keys(one, on) != keys(two, on)).any(axis=1) for on in (False, True))
    first = max(0, bare.argmax() - (len(bare) - len(padded)))
    assert 0 < bare.sum() < 10 and len(padded) > 5000
    assert padded[first:].all() and not padded[:first].any()
