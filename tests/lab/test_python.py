"""Python does what the commands do: paths, sources, options, warnings and streams."""

import gzip
import inspect
import io
import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import numpy as np
import pytest

import bldaemon as api
from bldaemon.cli import assess, calibrate, extract, sample
from bldaemon.pipeline import clock
from tests.emulators.serial_models import Port
from tests.support import biased_bits, bldaemon

BITS = biased_bits(2**18)
PACKED = np.packbits(BITS).tobytes()
NOISE = np.random.default_rng(1).normal(500, 20, 2**13).round().astype(np.uint16)


@pytest.mark.parametrize(
    ("function", "command"),
    [
        (api.extract, extract),
        (api.stream, extract),
        (api.sample, sample),
        (api.calibrate, calibrate),
        (api.assess, assess),
    ],
)
def test_each_flag_has_its_keyword(function, command):
    flags = {
        max(each.opts, key=len).strip("-").replace("-", "_") for each in command.command.params
    }
    of_output = {"output", "count", "quiet", "json", "details", "report", "write_profile"}
    others = {"spec", "specs", "unchecked", "save_raw", "save_samples"}
    assert flags - of_output - others <= set(inspect.signature(function).parameters)


def test_a_path_gives_the_bytes_and_the_warnings_of_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [f"{bit}\n" for bit in BITS[: 2**15]]
    lines[9000], lines[20_000] = "status: ok\n", "1\xff\n"
    path = Path("sim:bias=0.5")  # As a path, it is a file.
    path.write_bytes(gzip.compress("".join(lines).encode(), 1))
    done = bldaemon("extract", f"./{path}", "--window", 4096, "--max-entropy", 0.5)
    said = [line.removeprefix("bldaemon: ") for line in done.stderr.splitlines()]
    summary = ("bytes from", "the output is conditioned, not exact", "backstop off")
    said = [line for line in said if not any(words in line for words in summary)]
    assert done.stdout and len(said) == 2
    options = {"window": 4096, "max_entropy": 0.5}
    for call in (
        lambda: api.extract(path, **options),
        lambda: b"".join(api.stream(f"file:{path}", **options)),
        lambda: b"".join(api.stream(io.BytesIO(path.read_bytes()), **options)),
    ):
        with pytest.warns(api.HealthWarning) as caught:
            assert call() == done.stdout
        assert [str(each.message) for each in caught] == said
        place = (__file__, call.__code__.co_firstlineno)
        assert {(each.filename, each.lineno) for each in caught} == {place}


def test_a_calibration_of_a_path_is_that_of_the_command(tmp_path):
    np.save(path := tmp_path / "two.npy", np.c_[NOISE * 0, NOISE])
    flags = ("--column", 2, "--rate", 8000, "-n", 5000, "--write-profile", tmp_path / "theirs")
    theirs = json.loads(bldaemon("calibrate", path, "--json", *flags).stdout)
    with pytest.warns(api.HealthWarning) as caught:
        result = api.calibrate(path, column=2, rate=8000, samples=5000)
    assert [str(each.message) for each in caught] == result.warnings
    ours = json.loads(msgspec.json.encode(result))
    assert ours["provenance"]["captures"] == theirs.pop("provenance")["captures"]
    assert {key: ours[key] for key in theirs} == theirs
    result.profile.save(tmp_path / "ours")
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()


def test_channels_and_differences_work_on_arrays_and_through_their_profile():
    expected = api.extract(BITS)
    table = np.c_[BITS * 0, BITS]
    assert api.extract(table.ravel(), channels=2, column=2) == expected
    assert api.extract(table, column=2) == api.extract(table.T, column=2) == expected
    times = np.r_[0, NOISE].cumsum()
    profile = api.calibrate(times, differences=True).profile
    made = api.extract(times, profile=profile, window=1024)
    np.save(file := io.BytesIO(), times)
    assert made and made == api.extract(file.getvalue(), profile=profile, window=1024)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: api.extract("sim:bias=0.7"), "bldaemon.stream"),
        (lambda: api.sample("serial:absent", 6), "bldaemon.stream"),
        (lambda: api.extract(Path("/dev/zero")), "bldaemon.stream"),
        (lambda: api.stream(Path("exec:true")), "no such file"),
        (lambda: api.stream(Path("-")), "no such file"),
        (lambda: api.stream(io.StringIO()), "'rb'"),
        (lambda: api.stream(None), "must be bytes"),
        (lambda: api.stream(BITS, format="packed", width=3), "1-bit"),
        (lambda: api.stream(BITS, channels=2), "column 1 to 2"),
        (lambda: api.stream("\ud800"), "no such file"),
        (lambda: api.stream(BITS, profile=3), "profile"),
        (lambda: api.sample(BITS, 6.0), "integers"),
        (lambda: api.calibrate(BITS, rate=float("nan")), "rate"),
        (lambda: api.calibrate(BITS, samples=0), "samples"),
        (lambda: api.assess(BITS, restart=True), "restart"),
    ],
)
def test_a_bad_argument_is_refused_at_the_call(call, words):
    with pytest.raises(api.InputError, match=words):
        call()


def test_a_source_is_judged_in_any_thread_and_without_a_word(capfd):
    handler, spec = signal.getsignal(signal.SIGINT), "sim:bias=0.7,rho=0.5,seed=1,rate=1e6"
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(api.calibrate, spec, samples=5000, seconds=30).result()
        results = pool.submit(api.assess, spec, samples=5000, iid=True).result()
    assert result.samples == results.samples == 5000 and not results.passed
    assert capfd.readouterr() == ("", "") and signal.getsignal(signal.SIGINT) == handler


def test_a_stream_gives_what_came_before_an_alarm():
    pieces = []
    with pytest.raises(api.HealthError, match="stuck"):
        pieces.extend(api.stream(np.r_[BITS, np.ones(2**17, np.uint8)]))
    assert pieces and all(pieces)


def test_a_fallback_is_a_warning():
    rng = np.random.default_rng(1)
    sticky = np.cumsum(rng.random(2**19) < 0.4) % 2
    with pytest.warns(api.HealthWarning) as caught:
        api.extract(np.r_[biased_bits(2**18, 0.5), sticky], fallback=True)
    said = [str(each.message) for each in caught]
    assert (
        "conditioned" in said[0] and said[-1].startswith("by claim") and len(set(said)) == len(said)
    )


@pytest.mark.parametrize("backstop", [None, False])
def test_a_live_stream_has_the_backstop_waits_for_its_reader_and_lets_go(
    tmp_path, monkeypatch, backstop
):
    monkeypatch.setattr(clock, "now", lambda: elapsed)
    elapsed, port = 0, Port(tmp_path / "port").plug()
    descriptors = set(os.listdir("/proc/self/fd"))
    pieces = api.stream(f"serial:{port.link}", format="packed", window=4096, backstop=backstop)
    assert port.raw
    for _ in range(2):
        elapsed += 3600  # The reader is away, and the source is then a moment late.
        writer = threading.Timer(0.3, port.send, [PACKED[elapsed:][:3000]])
        writer.start()
        piece = next(pieces)
        writer.join()
        if elapsed == 3600:
            bare = api.extract(PACKED[3600:6600], format="packed", window=4096)
            assert (piece[:16] in bare) == (backstop is False)
    del pieces
    assert set(os.listdir("/proc/self/fd")) <= descriptors
    port.unplug()


def test_an_unchecked_stream_of_a_device_warns_that_it_has_no_backstop():
    with pytest.warns(api.HealthWarning, match="checked=False turns the backstop off"):
        api.stream("/dev/zero", format="packed", checked=False).close()


@pytest.mark.parametrize("mode", ["r", "r+", "c"])
def test_a_mapped_array_leaves_memory_and_keeps_its_changes(tmp_path, mode):
    np.tile(BITS, 12).tofile(tmp_path / "bits")
    mapped = np.memmap(tmp_path / "bits", mode=mode)
    if mode != "r":
        mapped[-1] = mapped[0] = 1 - mapped[0]
    expected = api.extract(np.array(mapped), checked=False)
    assert b"".join(api.stream(mapped, checked=False)) == expected
    mapping = Path("/proc/self/smaps").read_text().split(str(tmp_path / "bits"))[1]
    assert (int(mapping.split("Rss:")[1].split()[0]) == 0) == (mode != "c")
    assert (mapped[0] == BITS[0]) == (mode == "r")


def test_the_warning_can_be_filtered_without_numpy():
    code = "import sys, bldaemon; bldaemon.HealthWarning; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
