"""No config and no profile ends in a traceback, a hang or unbounded memory."""

import contextlib
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bldaemon as api
from bldaemon.common.choices import Choices
from bldaemon.daemon.setup import load_setup
from bldaemon.documents.profile import load_profile
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from tests.daemons import SIM, Daemon
from tests.documents.test_config import whole_example
from tests.mangling import bounded, mangled
from tests.support import ROOT

PROFILE = ROOT / "tests/released/2e6022f/profile-iid-recycle.yaml"
BAD_PROFILES = {
    "nested too deeply": "verdict: " + "[" * 500 + "]" * 500,
    "nested too deeply|not valid": "verdict: " + "[" * 100_000,
    "Aliases": "a: &a {x: 1}\nverdict: {<<: [*a, *a]}",
    "tags": "verdict: !!bool maybe",
    "limit of 262,144 values": "verdict: [" + "1," * 2**18 + "]",
    "1,000 digits": "verdict: iid\nversion: " + "9:" * 5000 + "9",
    "histogram allows": PROFILE.read_text().replace("{0: 2097823,", "{0: 9097823,"),
}


@pytest.mark.parametrize("words", BAD_PROFILES)
def test_a_hostile_or_untrue_profile_is_refused(tmp_path, words):
    (tmp_path / "p.yaml").write_text(BAD_PROFILES[words])
    with pytest.raises(api.InputError, match=words):
        load_profile(tmp_path / "p.yaml")


@pytest.mark.slow
def test_a_pipe_as_the_profile_does_not_freeze_a_reload(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with Daemon(tmp_path, SIM) as daemon:
        daemon.configure({"source": SIM, "profile": "pipe"})
        assert "not a profile" in daemon.reload()
        with open(tmp_path / "pipe", "r+b", buffering=0):
            assert "does not end" in daemon.reload()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("documents") / "any.yaml"


@pytest.fixture(scope="module")
def profiles(path):
    """One of each format version."""
    api.calibrate(np.random.default_rng(1).normal(50, 4, 20_000).round().astype(int)).profile.save(
        path
    )
    return [PROFILE.read_text(), path.read_text()]


@settings(max_examples=300)
@given(text=mangled([whole_example()]))
@pytest.mark.slow
def test_any_config_is_used_or_refused(path, text):
    path.write_bytes(text)
    with bounded(), contextlib.suppress(api.InputError):
        assert load_setup(str(path)).sources


@settings(max_examples=300)
@given(data=st.data())
@pytest.mark.slow
def test_any_profile_is_used_or_refused(path, profiles, data):
    path.write_bytes(data.draw(mangled(profiles)))
    with bounded(), contextlib.suppress(api.InputError):
        assert Processor(Plan.of(Choices(profile=str(path)))).figures().credit > 0
