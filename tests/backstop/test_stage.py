"""The stage itself: its formulas, the proof that it is a bijection, and its use of the kernel."""

import errno
import hashlib
import itertools
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bldaemon import backstop
from bldaemon.backstop import Backstop
from bldaemon.errors import BldaemonError

DATA = np.random.default_rng(1).bytes(2**19)


def dead():
    return bytes(32), True


def seeded(kernel=dead, module=backstop):
    stage = module.Backstop(kernel)
    assert stage.feed(DATA[:160]) == b"" and not stage.lacking
    return stage


def keys(data):
    return [data[at : at + 32] for at in range(0, len(data), 32)]


def by_the_formulas(seed, pieces, kernel):
    state, output = hashlib.sha256(b"seed" + bytes(32) + seed).digest(), b""
    for piece in pieces:
        fresh, _ = kernel()
        pad = hashlib.shake_128(b"pad" + state + fresh).digest(len(piece))
        output += (int.from_bytes(piece) ^ int.from_bytes(pad)).to_bytes(len(piece))
        state = hashlib.sha256(b"next" + state + fresh + piece).digest()
    return output


def test_the_known_answer_follows_from_the_formulas():
    data = bytes(range(240))
    output = by_the_formulas(data[:160], keys(data[160:]), lambda: (bytes(range(32)), True))
    assert hashlib.sha256(output).hexdigest() == backstop.KNOWN_ANSWER


def test_short_pieces_and_then_long_ones_each_take_fresh_bytes_from_the_kernel():
    def counting():
        return ((number.to_bytes(32), True) for number in itertools.count()).__next__

    seed, first, later = DATA[:4096], DATA[4096:][: 2**18], DATA[4096:][2**18 :]
    pieces = keys(first) + [later[at : at + 2**16] for at in range(0, len(later), 2**16)]
    assert Backstop(counting()).feed(DATA) == by_the_formulas(seed, pieces, counting())


def test_a_wrong_answer_stops_it(monkeypatch):
    monkeypatch.setattr(hashlib, "shake_128", hashlib.shake_256)
    with pytest.raises(BldaemonError, match="known-answer test"):
        Backstop()


def is_a_bijection(module, cut):
    """Every input of two bytes, after one seed and under one sequence of the kernel's bytes."""
    outputs = set()
    for number in range(2**16):
        stage, data = seeded(lambda: (DATA[-32:], True), module), number.to_bytes(2)
        outputs.add(stage.feed(data[:cut]) + stage.feed(data[cut:]))
    return outputs == {number.to_bytes(2) for number in range(2**16)}


def rewritten(*changes):
    text, names = Path(backstop.__file__).read_text(), {}
    for right, wrong in changes:
        assert text.count(right) == 1
        text = text.replace(right, wrong)
    exec(text, names)
    return SimpleNamespace(**names)


# Pieces of one byte, so that the stage's own cutting of an input is enumerated too.
BYTE_BY_BYTE = ("size = KEY if", "size = 1 if")
CUTS = {"one piece": (0, []), "two calls": (1, []), "two pieces of one call": (0, [BYTE_BY_BYTE])}
MUTATIONS = {
    "the pad depends on its own piece": ('b"pad" + self._state', 'b"pad" + piece + self._state'),
    "the state takes a piece early": (
        "pad = hashlib",
        "self._state = hashlib.sha256(self._state + piece).digest(); pad = hashlib",
    ),
    "OR in place of XOR": ("np.uint8) ^ np", "np.uint8) | np"),
}


@pytest.mark.parametrize("way", CUTS)
def test_it_is_a_bijection(way):
    cut, changes = CUTS[way]
    assert is_a_bijection(rewritten(*changes) if changes else backstop, cut)


@pytest.mark.slow
@pytest.mark.parametrize("way", CUTS)
@pytest.mark.parametrize("mutation", MUTATIONS)
def test_the_proof_fails_on_a_mutation(mutation, way):
    cut, changes = CUTS[way]
    assert not is_a_bijection(rewritten(MUTATIONS[mutation], *changes), cut)


@given(st.lists(st.integers(0, 200) | st.integers(0, 20_000), max_size=8))
def test_it_makes_no_bytes_and_gives_none_before_its_seed_is_whole(sizes):
    stage, fed, given_out = Backstop(dead), 0, 0
    for size in sizes:
        output = stage.feed(bytes(size))
        fed, given_out = fed + size, given_out + len(output)
        assert len(output) <= size and (not given_out or 160 <= fed - given_out <= 4096 + 159)
    assert given_out or fed <= 160


@pytest.mark.parametrize(("ready", "aside"), [(192, 160), (2000, 500), (10**5, 4096)])
def test_more_is_set_aside_only_where_plenty_is_at_hand(ready, aside):
    assert len(Backstop(dead).feed(DATA[:ready])) == ready - aside


@pytest.mark.parametrize("place", [0, 4095, 4096, 9_999, 200_000])
def test_with_a_dead_kernel_one_bit_changes_every_later_key(place):
    data = DATA[: 2**18]
    other = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
    one, two = (keys(Backstop(dead).feed(each)) for each in (data, other))
    first = max(0, (place - 4096) // 32)
    assert one[:first] == two[:first] and not set(one[first:]) & set(two[first:])


def test_with_a_dead_source_the_kernel_alone_makes_keys_differ():
    made = [key for _ in range(2) for key in keys(Backstop().feed(bytes(160 + 320)))]
    assert len(set(made)) == len(made) == 20


def test_a_new_seed_adds_to_the_state():
    one, two = seeded(), seeded()
    two.feed(b"more")
    for stage in (one, two):
        stage.reseed()
    first, second = one.feed(DATA[:192]), two.feed(DATA[:192])
    assert len(first) == len(second) == 32 and first != second


def failing(number):
    def call(*_, **__):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.parametrize("kernel", ["5.6", "5.5"])
def test_it_takes_what_an_unready_kernel_has_without_waiting(monkeypatch, kernel):
    def unready(count, flags=0):
        assert flags & os.GRND_NONBLOCK, "this call would wait"
        if not flags & 4:
            raise BlockingIOError
        return os.urandom(count) if kernel == "5.6" else failing(errno.EINVAL)()

    one, two = seeded(None), seeded(None)
    with monkeypatch.context() as early_boot:
        early_boot.setattr(os, "getrandom", unready)
        assert one.feed(DATA[:50]) != two.feed(DATA[:50]) and not one.kernel_ready
    assert len(one.feed(DATA[:50])) == 50 == one.without_kernel and one.kernel_ready


@pytest.mark.parametrize("lack", ["absent", errno.ENOSYS, errno.EPERM])
def test_without_the_system_call_it_reads_the_device(monkeypatch, lack):
    if lack == "absent":
        monkeypatch.delattr(os, "getrandom")
    else:
        monkeypatch.setattr(os, "getrandom", failing(lack))
    (one, ready), (two, _) = backstop.kernel_bytes(), backstop.kernel_bytes()
    assert len(one) == 32 and one != two and ready
    monkeypatch.setattr(backstop, "open", failing(errno.ENOENT), raising=False)
    assert backstop.kernel_bytes() == (bytes(32), False)
