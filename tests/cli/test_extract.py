"""`extract` and `sample`, as real processes."""

import os
import subprocess
from collections import Counter

import numpy as np
import pytest

from tests.extraction import reference
from tests.health.feeding import correlated
from tests.support import BLDAEMON, biased_bits, bldaemon
from tests.uniformity import assert_uniform

BITS = biased_bits(2**19)
PACKED = np.packbits(BITS).tobytes()
SIM = "sim:bias=0.7,seed=1"


@pytest.mark.parametrize(
    ("flags", "raw"),
    [
        (["--format", "packed"], np.packbits(BITS[:4096]).tobytes()),
        (["--format", "packed-lsb"], np.packbits(BITS[:4096], bitorder="little").tobytes()),
        ([], BITS[:4096].tobytes()),
        ([], (BITS[:4096] + ord("0")).tobytes()),
    ],
    ids=["packed", "packed-lsb", "bytes", "bitstring"],
)
def test_unchecked_is_algorithm_6_on_every_sample(flags, raw):
    done = bldaemon("extract", "-", "--unchecked", *flags, stdin=raw)
    assert done.stdout == reference.pack(reference.automaton(BITS[:4096].tolist()))


@pytest.mark.parametrize("method", ["automaton", "recycle", "sha256", "sampler --modulus 143"])
def test_each_method_gives_uniform_bytes_and_states_its_claim(method):
    done = bldaemon("extract", "-", "--format", "packed", "--method", *method.split(), stdin=PACKED)
    assert_uniform(done.stdout)
    assert ("conditioned, not exact" in done.stderr) == (method == "sha256")
    assert ("no margin" in done.stderr) == (method.split()[0] in ("automaton", "sampler"))
    assert "absorbs" not in done.stderr and method.split()[0] not in done.stderr
    assert "backstop off: whoever has the input" in done.stderr


@pytest.mark.parametrize("command", ["extract", "sample -m 6"])
def test_details_add_the_method_and_the_margins_figure(command):
    said = bldaemon(*command.split(), SIM, "-n", 8, "--method", "recycle", "--details").stderr
    assert "absorbs a model error of 0.00" in said and "The method is recycle" in said


def test_the_portable_path_gives_the_same_bytes(monkeypatch):
    arguments = ("extract", SIM, "--method", "recycle", "-n", 200_000)
    fast = bldaemon(*arguments).stdout
    monkeypatch.setenv("BLDAEMON_CPU", "portable")
    assert bldaemon(*arguments).stdout == fast and len(fast) == 200_000


def test_a_fault_ends_the_run_with_only_what_had_passed():
    done = bldaemon("extract", "-", "--format", "packed", stdin=PACKED + bytes(50_000))
    sound = bldaemon("extract", "-", "--format", "packed", "--unchecked", stdin=PACKED)
    assert done.returncode == 3 and "stuck" in done.stderr
    assert done.stdout and sound.stdout.startswith(done.stdout)


@pytest.mark.parametrize(
    ("arguments", "stdin", "code", "words"),
    [
        ("extract absent.bin", b"", 1, "no such file"),
        ("extract -", b"", 2, "no samples"),
        ("extract -", PACKED, 2, "--format"),
        ("extract - --format packed", PACKED[:2000], 3, "--window 2048"),
        (
            "extract - --format packed",
            np.packbits(correlated(2**18, 0.5, 0.1)).tobytes(),
            3,
            "calibrate",
        ),
        ("extract - --format packed -n 1000000", PACKED, 1, "Capture more"),
        (f"extract {SIM} --method sampler", b"", 2, "--modulus"),
        (f"extract {SIM} -o /dev/full", b"", 1, "No space"),
        (f"sample {SIM} -m 4294967296 --direct", b"", 2, "without --direct"),
        (f"sample {SIM} -m 1", b"", 2, "from 2"),
        ("sample - -m 6 --format bytes --alphabet 3", b"\1\2\3", 2, "--alphabet"),
        ("run", b"", 2, "--source"),
        (f"run --source {SIM}", b"", 2, "--fifo"),
        (f"run --source {SIM} --unchecked", b"", 2, "No such option"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_its_exit_code_and_a_next_step(arguments, stdin, code, words):
    done = bldaemon(*arguments.split(), stdin=stdin)
    assert done.returncode == code and words in done.stderr


def test_no_file_is_lost_to_a_failed_run(tmp_path):
    raw, out = tmp_path / "raw", tmp_path / "out"
    raw.write_bytes(bytes(50_000))
    out.write_bytes(b"older")
    assert bldaemon("extract", raw, "--format", "packed", "-o", raw).returncode == 2
    assert bldaemon("extract", raw, "--format", "packed", "-o", out).returncode == 3
    assert (len(raw.read_bytes()), out.read_bytes()) == (50_000, b"older")


def test_binary_never_goes_to_a_terminal():
    master, terminal = os.openpty()
    for arguments in (["extract", SIM], ["read", "-n", "8"]):
        done = subprocess.run([*BLDAEMON, *arguments], stdout=terminal, stderr=subprocess.PIPE)
        assert done.returncode == 2 and b"terminal" in done.stderr
    os.close(master)
    os.close(terminal)


@pytest.mark.parametrize("ending", ["close", "terminate"])
def test_a_closed_pipe_or_sigterm_is_a_normal_end(ending):
    with subprocess.Popen([*BLDAEMON, "extract", SIM], stdout=subprocess.PIPE) as process:
        process.stdout.read(10)
        if ending == "terminate":
            process.terminate()
            process.stdout.read()
        process.stdout.close()
    assert process.returncode == 0


@pytest.mark.parametrize("flags", [[], ["--direct"], ["--method", "recycle"]])
def test_dice_are_fair(flags):
    faces = Counter(map(int, bldaemon("sample", SIM, "-m", 6, "-n", 60_000, *flags).stdout.split()))
    assert sorted(faces) == list(range(6)) and faces.total() == 60_000
    assert all(abs(count - 10_000) < 450 for count in faces.values())


def test_direct_is_the_walk_on_any_alphabet():
    symbols = np.random.default_rng(1).integers(5, size=500, dtype=np.uint8)
    flags = ("--format", "bytes", "--alphabet", 5, "--direct", "--unchecked")
    done = bldaemon("sample", "-", "-m", 30, *flags, stdin=symbols.tobytes())
    assert list(map(int, done.stdout.split())) == reference.sampler(symbols.tolist(), 30)


def test_a_range_past_64_bits():
    values = list(map(int, bldaemon("sample", SIM, "-m", 3 * 2**70, "-n", 3000).stdout.split()))
    thirds = Counter(value >> 70 for value in values)
    assert sorted(thirds) == [0, 1, 2] and min(thirds.values()) > 880
