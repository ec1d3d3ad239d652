"""What tests of every area share."""

import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
CAPTURES = ROOT.parent / "shared" / "captures"
BLDAEMON = [sys.executable, "-m", "bldaemon"]


class Page(HTMLParser):
    """What a report holds: its tags, its links, its text, and the cells of each table row."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text, self.rows, self.framed = set(), [], "", [], None
        self._in_cell = False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.framed = dict(attributes).get("srcdoc", self.framed)
        self.rows += [[]] * (tag == "tr")
        self._in_cell = tag == "td"

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1].append(data)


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
