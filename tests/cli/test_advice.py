"""An owner who does what an error says gets the right samples, or a clear refusal."""

import base64
import json
import re
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from bldaemon.cli import cli
from bldaemon.errors import InputError
from tests.decoding.helpers import lines
from tests.decoding.test_forms import rows, saved, wav
from tests.support import bldaemon

RNG = np.random.default_rng(1)
SIGNAL = np.rint(RNG.normal(0, 14, 6000)).astype(int)
PAIR = np.column_stack((SIGNAL, SIGNAL[::-1])).astype("<i2")
TOSSES, OCTETS = RNG.choice(["H", "T"], 6000), RNG.bytes(6000)
FLAG = re.compile(
    r"\b(?:[Gg]ive|Try) (--differences|--(?:format|column|channels) (?:\d+|[a-z\d]+\b))"
)


def logged(form):
    return "".join(
        form.format(f"2025-01-02 10:00:{i // 1000:02},{i % 1000:03}", value + 500) + "\n"
        for i, value in enumerate(SIGNAL)
    )


# name: (the input, the flags that an owner first tries)
READABLE = {
    "signed as unsigned": (SIGNAL.astype("<i2").tobytes(), "--format u16le"),
    "signed bytes": (SIGNAL.astype("i1").tobytes(), "--format bytes"),
    "decimal as bytes": (lines(SIGNAL + 500), "--format bytes"),
    "decimal as packed": (lines(SIGNAL + 500), "--format packed"),
    "hex as decimal": (lines(SIGNAL + 500, "{:03x}"), "--format decimal"),
    "decimal as bits": (lines(SIGNAL + 500), "--format bitstring"),
    "times": (lines(10**6 + np.r_[0, (SIGNAL + 500).cumsum()]), ""),
    "stereo": (wav(PAIR), ""),
    "blocks": (saved(np.savez, SIGNAL.reshape(75, 80)), ""),
    "a logger's comma": (logged("{} {}"), "--column 2"),
    "in brackets": (logged("[{}] {}"), "--column 2"),
    "with a zone": (logged("{}+01:00 {}"), "--column 2"),
    "with a level": (logged("{} - INFO - {}"), "--column 1"),
    "a table as bytes": (rows("{t:.3e},{v}", SIGNAL + 500), "--format bytes"),
    "words in a column": (rows("ok,{v}", SIGNAL + 500), "--column 1"),
}
UNREADABLE = {
    "tosses": lines(TOSSES),
    "tosses with CR LF": lines(TOSSES).replace("\n", "\r\n"),
    "tosses in a row": " ".join(TOSSES),
    "tosses with commas": ",".join(TOSSES),
    "tosses with tabs": "\t".join(TOSSES),
    "tosses with CR": "\r".join(TOSSES),
    "tosses in UTF-16": lines(TOSSES).encode("utf-16"),
    "tosses in Japanese": lines(RNG.choice(["表", "裏"], 6000)),
    "words": lines(RNG.choice(["heads", "tails"], 6000)),
    "base64": base64.encodebytes(OCTETS),
    "base64 on one line": base64.b64encode(OCTETS),
    "base64 for URLs": base64.urlsafe_b64encode(OCTETS),
}


def follow(file, flags):
    """The last result or message, after taking each flag that is advised."""
    flags = dict([flags.partition(" ")[::2]] if flags else [])
    for _ in range(4):
        words = [word for pair in flags.items() for word in pair if word]
        done = CliRunner().invoke(cli, ["calibrate", str(file), "--json", *words])
        assert isinstance(done.exception, InputError | SystemExit | None), done.exception
        result = json.loads(done.stdout or "{}")
        if result.get("credit"):
            return result
        said = result.get("reason") or str(done.exception)
        if "Name the column of samples" in said:
            said = "Try --column 2"
        if not (advice := FLAG.search(said)):
            return said
        flags |= [advice[1].partition(" ")[::2]]
    raise AssertionError(f"the advice goes round in circles: {said}")


@pytest.mark.parametrize("name", READABLE)
@pytest.mark.slow
def test_advice_leads_to_the_signal(name, tmp_path):
    result = follow(stored(tmp_path, READABLE[name][0]), READABLE[name][1])
    assert isinstance(result, dict), result
    assert list(result["histogram"].values()) == np.unique(SIGNAL, return_counts=True)[1].tolist()


@pytest.mark.parametrize("flags", ["", "--format bytes", "--format packed", "--format hex"])
@pytest.mark.parametrize("name", UNREADABLE)
def test_text_of_letters_is_never_led_to_a_raw_format(name, flags, tmp_path):
    said = follow(stored(tmp_path, UNREADABLE[name]), flags)
    assert isinstance(said, str) and ("base64" in said) == ("base64" in name)


@pytest.mark.parametrize("name", ["tosses", "tosses in a row", "base64"])
def test_a_raw_format_that_is_forced_on_text_is_warned_of(name, tmp_path):
    flags = ("--format", "bytes", "--unchecked", "-q")
    assert "Make no keys" in bldaemon("extract", stored(tmp_path, UNREADABLE[name]), *flags).stderr


def test_printable_readings_are_no_text(tmp_path):
    for step in (1, 2, 4):
        readings = 44 + step * RNG.binomial(6, 0.5, 6000).astype("u1") - 3 * step
        assert follow(stored(tmp_path, readings.tobytes()), "--format bytes")["samples"] == 6000


def test_the_command_that_is_advised_for_tosses_works(tmp_path):
    file = stored(tmp_path, UNREADABLE["tosses"])
    command = re.search("`(tr .*?)`", bldaemon("extract", file).stderr)[1]
    digits = subprocess.check_output(command.split(), input=file.read_bytes())
    result = json.loads(bldaemon("calibrate", "-", "--json", stdin=digits).stdout)
    assert result["histogram"] == {"0": sum(TOSSES == "T"), "1": sum(TOSSES == "H")}


def stored(folder, raw):
    (folder / "input").write_bytes(raw.encode() if isinstance(raw, str) else raw)
    return folder / "input"
