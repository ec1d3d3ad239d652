"""A card's ordinary life, through real ALSA: its stream starts slowly, every time."""

import contextlib
import json
import os
import shlex
import shutil
import subprocess

import pytest
from msgspec.structs import replace

from bldaemon.common.choices import Choices
from bldaemon.documents.profile import load_profile
from bldaemon.pipeline.breaks import PAUSE
from bldaemon.pipeline.intake import Intake
from bldaemon.pipeline.offline import read_source
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Gap, count_of
from bldaemon.sources import parse_source
from tests.daemons import Daemon, connect, eventually, read
from tests.support import ROOT, bldaemon
from tests.uniformity import assert_uniform

POOL = 4096  # bytes


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    if not os.path.exists("/usr/include/alsa/pcm_external.h"):
        pytest.skip("ALSA's headers are absent: install libasound2-dev")
    path = tmp_path_factory.mktemp("card") / "card.so"
    flags = ["-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC", "-DPIC", "-lasound", "-lm"]
    subprocess.run(["cc", "-o", path, ROOT / "tests/emulators/card.c", *flags], check=True)
    return path


@pytest.fixture
def events(plugin, tmp_path, monkeypatch):
    """ALSA's config holds `slow`, and so none of this machine's cards."""
    (tmp_path / "alsa.conf").write_text(
        f'pcm_type.card {{ lib "{plugin}" }}\npcm.slow {{ type card }}\n'
        "pcm.plug { @args [ SLAVE ] @args.SLAVE { type string } type plug slave.pcm $SLAVE }\n"
    )
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    monkeypatch.setenv("CARD_EVENTS", str(tmp_path))
    monkeypatch.setenv("CARD_FORMAT", "S16_LE")
    return tmp_path


def calibrated(folder, *source):
    path = folder / "profile.yaml"
    done = bldaemon("calibrate", *source, "-n", 150_000, "--json", "--write-profile", path)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), str(path)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [None, (), ("--max-entropy", 8)], ids=["bare", "policy", "exact"])
def test_it_serves_through_pauses_overruns_a_suspend_and_a_loud_room(events, flags):
    entry = {"source": "audio:slow", "latch_after": 1}
    if flags is not None:
        result, entry["profile"] = calibrated(events, "audio:slow", *flags)
        assert result["skipped_samples"] > 16_000
    with Daemon(events, entry, pool={"bytes": POOL}) as daemon, connect(daemon.socket) as peer:
        served = b""
        for event in (None, None, "overrun", "suspend", "loud", None):
            eventually(lambda: daemon.source()["paused"], "a full pool")
            (events / "loud").unlink(missing_ok=True)
            if event:
                (events / event).touch()
            while event in ("overrun", "suspend") and (events / event).exists():
                served += read(peer, POOL)
            wanted = daemon.status()["pool_bytes"] + 2 * POOL
            served += (more := read(peer, wanted))
            assert len(more) == wanted, daemon.log
        source = daemon.source()
    assert (source["alarms"], source["disconnects"]) == (0, 0)
    assert_uniform(served)
    if not flags:
        assert source["claim"] == "conditioned" and source["bits_per_sample"] <= 0.2


@pytest.mark.parametrize("event", ["overrun", "suspend", "pause"])
@pytest.mark.slow
def test_a_restart_is_a_gap_and_its_warm_up_is_left_out(events, event):
    intake, taken = Intake(Plan.of(Choices(), source := parse_source("audio:slow"))), []
    with contextlib.closing(read_source(source)) as chunks:
        for count in (20_000, 60_000):
            while count_of(taken) < count:
                taken += intake.feed(next(chunks))
            (events / event).touch()
            if event == "pause" and count_of(taken) < 60_000:
                source.pause()
                taken += intake.interrupt(PAUSE)
    (place,) = (index for index, each in enumerate(taken) if isinstance(each, Gap))
    assert taken[place + 1].values()[:200].std() > 15


@pytest.mark.slow
def test_with_no_profile_it_is_conditioned_whatever_is_asked(events):
    flags = ("--max-entropy", 8, "--method", "recycle", "--no-backstop", "-n", 4000)
    done = bldaemon("extract", "audio:slow", *flags)
    assert done.returncode == 0 and "conditioned, not exact" in done.stderr
    assert int(done.stderr.split(" from ")[1].split()[0].replace(",", "")) > 4000 * 8 / 0.2


@pytest.mark.slow
def test_a_profile_that_saw_no_warm_up_still_skips_one(events):
    _, profile = calibrated(events, "audio:slow")
    replace(load_profile(profile), skip=None).save(profile)
    assert len(bldaemon("extract", "audio:slow", "--profile", profile, "-n", 32).stdout) == 32


@pytest.mark.slow
def test_a_muted_card_gives_nothing(events):
    (events / "muted").touch()
    for command in (("extract", "audio:slow", "-n", 32), ("calibrate", "audio:slow", "-n", 50_000)):
        done = bldaemon(*command)
        assert done.returncode == 3 and "muted" in done.stderr + done.stdout.decode()


@pytest.mark.parametrize("format", ["S24_LE", "S16_BE"])
@pytest.mark.slow
def test_the_advice_for_a_card_with_another_format_works(events, monkeypatch, format):
    monkeypatch.setenv("CARD_FORMAT", format)
    said = bldaemon("calibrate", "audio:slow").stderr
    if format == "S24_LE":
        assert ",depth=24" in said
        source = ["audio:slow,depth=24"]
    elif shutil.which("arecord"):
        source = shlex.split(said.partition("Calibrate it as ")[2])
    else:
        pytest.skip("arecord is absent: install alsa-utils")
    result, _ = calibrated(events, *source)
    assert result["credit"] == 0.25 and 17 < result["noise"] < 21
