"""The public Python API, and the examples in the docs."""

import doctest
import re
from collections import Counter

import numpy as np
import pytest

import bldaemon
from tests.daemons import SIM, Daemon
from tests.support import ROOT, biased_bits

BITS = biased_bits(2**18)
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_form_of_the_same_samples_gives_the_same_bytes():
    expected, packed = bldaemon.extract(BITS), np.packbits(BITS)
    for array in (BITS.astype(bool), BITS.astype(np.int64), BITS.tolist(), BITS.repeat(2)[::2]):
        assert bldaemon.extract(array) == expected
    for raw in (packed, packed.tobytes(), bytearray(packed), memoryview(packed)):
        assert bldaemon.extract(raw, format="packed") == expected


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (np.zeros((2, 2), int), {}, "one-dimensional"),
        ([0.5], {}, "integers"),
        ("0101", {}, "bytes"),
        ([-1, 1], {}, "offset"),
        ([], {}, "no samples"),
        ([0, 1], {"format": "packed"}, "Leave it out"),
        (BITS, {"method": "magic"}, "method"),
        (BITS, {"window": 3}, "window"),
    ],
)
def test_bad_data_is_an_input_error(data, options, words):
    with pytest.raises(bldaemon.InputError, match=words):
        bldaemon.extract(data, **options)


def test_a_failing_source_gives_nothing():
    with pytest.raises(bldaemon.HealthError, match="stuck"):
        bldaemon.sample(np.concatenate([BITS, np.ones(2**17, np.uint8)]), 6)


def test_every_public_name_exists():
    assert all(getattr(bldaemon, name).__doc__ for name in bldaemon.__all__)
    assert all(getattr(bldaemon.theory, name).__doc__ for name in bldaemon.theory.__all__)


@pytest.mark.parametrize("name", ["python.md", "theory.md"])
def test_the_examples_in_the_docs_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Daemon(tmp_path, SIM) as daemon:
        text = (ROOT / "docs" / name).read_text().replace("```", "")
        text = text.replace("/run/bldaemon/random.sock", daemon.socket)
        examples = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
        failed, tried = doctest.DocTestRunner().run(examples)
    assert tried and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_in_the_docs_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text()):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in titles]


def test_no_two_classes_share_a_name():
    code = "".join(path.read_text() for path in (ROOT / "bldaemon").rglob("*.py"))
    names = Counter(re.findall(r"(?m)^class ([A-Z]\w*)", code))
    assert [name for name, count in names.items() if count > 1] == []
