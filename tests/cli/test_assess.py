import json

import numpy as np
import pytest

from tests.support import bldaemon


def test_the_estimates_alone_and_with_the_iid_track(tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(2).integers(-8, 8, 5000))
    done = bldaemon("assess", tmp_path / "noise.npy", "--json")
    found = json.loads(done.stdout)
    assert done.returncode == 0 and len(found["non_iid"]["estimates"]) == 10
    assert not {"iid", "restart", "ais31"} & set(found)
    done = bldaemon("assess", tmp_path / "noise.npy", "--iid")
    assert done.returncode == 0 and b"IID track: passed" in done.stdout


def test_a_failed_test_exits_3_and_the_samples_can_be_kept(tmp_path):
    flags = ("--iid", "--restart", 0.9, "--save-samples", tmp_path / "kept")
    done = bldaemon("assess", "sim:bias=0.7,rho=0.1,seed=1", *flags)
    assert done.returncode == 3 and done.stdout.count(b": FAILED") == 2
    assert (tmp_path / "kept").stat().st_size == 10**6


@pytest.mark.parametrize("form", ["bytes", "hex", "decimal"])
@pytest.mark.slow
def test_ais31_sees_a_stuck_top_bit_or_says_that_it_cannot(form):
    data = np.random.default_rng(1).integers(128, size=300_000, dtype=np.uint8).tobytes()
    text = {"hex": data.hex("\n", 32), "decimal": "\n".join(map(str, data))}.get(form)
    stdin = text.encode() if text else data
    done = bldaemon("assess", "-", "--format", form, "--ais31", "--json", stdin=stdin)
    found = json.loads(done.stdout)
    if form == "decimal":
        assert "give --width" in found["warnings"][-1]
    else:
        assert done.returncode == 3 and found["ais31"]["passed"] is False


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("-n", 999, "--iid"), "needs 1,000 samples"),
        (("-n", 9999, "--ais31"), "2,040,000 bits"),
        (("-n", 9999, "--restart", 1), "1,000 restarts"),
        (("--restart", 2), "cannot hold 2 bits"),
    ],
)
def test_samples_that_do_not_suit_a_test_are_refused(flags, words):
    done = bldaemon("assess", "sim:bias=0.5", *flags)
    assert done.returncode == 2 and words in done.stderr


def test_a_pass_without_a_test_says_so():
    data = np.random.default_rng(1).bytes(1000)
    done = bldaemon("assess", "-", "--format", "bytes", "--iid", "--json", stdin=data)
    assert "without a chi-square test" in json.loads(done.stdout)["warnings"][-1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--restart", 2), "cannot hold 2 bits"),
        (("--restart", 1, "--ais31"), "2,040,000 bits"),
        (("--restart", 1, "-n", 9), "Leave -n out"),
        (("--pause", 1), "--pause is for"),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_restart(flags, words):
    done = bldaemon("assess", "exec:false", "--format", "packed", *flags)
    assert done.returncode == 2 and words in done.stderr


def test_a_dead_source_fails_its_restarts():
    done = bldaemon("assess", "-", "--format", "bytes", "--restart", 6, stdin=bytes(10**6))
    assert done.returncode == 3 and b"restart tests: FAILED" in done.stdout


def test_exit_0_means_all_the_samples_and_both_outputs():
    flags, data = ("assess", "-", "--format", "bytes"), bytes(range(100))
    done = bldaemon(*flags, "-n", 101, stdin=data)
    assert done.returncode == 1 and b"non-IID" in done.stdout and "100 of 101" in done.stderr
    assert bldaemon(*flags, "-n", 100, stdin=data).returncode == 0
    done = bldaemon(*flags, "--save-samples", "/dev/stdout", stdin=data)
    assert done.returncode == 2 and not done.stdout
