"""What tests of every area share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
CAPTURES = ROOT.parent / "shared" / "captures"
BLDAEMON = [sys.executable, "-m", "bldaemon"]


def capture(name):
    """The path of a real capture. Skips the test where the captures are absent."""
    if not CAPTURES.is_dir():
        pytest.skip("the captures are other people's data, and ../shared/captures is absent")
    return CAPTURES / name


def bldaemon(*arguments, stdin=b"", timeout=60):
    """Run the real command. Its output stays bytes, and its messages become text."""
    command = [*BLDAEMON, *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=timeout)
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr, done.stderr
    return done


def biased_bits(count, bias=0.7, seed=1):
    return (np.random.default_rng(seed).random(count) < bias).astype(np.uint8)


def assert_uniform(data):
    """No bias, correlation or uneven histogram, each to five standard deviations."""
    assert len(data) >= 256, f"{len(data)} bytes are too few to judge"
    octets = np.frombuffer(data, np.uint8)
    signs = 2.0 * np.unpackbits(octets) - 1
    limit = 5 * np.sqrt(len(signs))
    assert abs(signs.sum()) < limit, "biased"
    for lag in range(1, 17):
        assert abs(signs[lag:] @ signs[:-lag]) < limit, f"correlated at lag {lag}"
    expected = len(octets) / 256
    chi_square = ((np.bincount(octets, minlength=256) - expected) ** 2).sum() / expected
    assert abs(chi_square - 255) < 5 * np.sqrt(2 * 255), "uneven histogram"
