import gzip
import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bldaemon.decoding.frames import history
from bldaemon.errors import InputError
from bldaemon.samples.raw import Gap
from tests.decoding.helpers import GAP, Chain, decode, flatten, lines, noise
from tests.framing import BOOT_MESSAGE, END, frame, framed, frames, sealed

VALUES = noise(1280)
TEN = frames(VALUES)


def of(*numbers):
    """The samples of these frames among the TEN."""
    return [
        each for n in numbers for each in ([n] if n == GAP else VALUES[128 * n : 128 * n + 128])
    ]


@pytest.mark.parametrize("size", [8, 1024])
@pytest.mark.parametrize("width", range(1, 17))
def test_every_width_is_known_by_its_content(width, size):
    values, decoder = noise(2048, 2**width), Chain()
    assert flatten(decoder.feed(framed(values, width, size)) + decoder.finish()) == values
    assert (decoder.tally.format, decoder.tally.width) == ("framed", width)


def test_the_frame_in_the_manual():
    raw = bytes.fromhex("01 04 08 00 00 00 21 43 65 db dc 61 ef fd 6b c0")
    assert decode(raw).samples == [1, 2, 3, 4, 5, 6, 0, 12]


@pytest.mark.parametrize("chunk", [1, 100, None])
@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    "litter",
    [b"", BOOT_MESSAGE, 8 * BOOT_MESSAGE, np.random.default_rng(1).bytes(3000), TEN[9][40:]],
    ids=["none", "a boot", "boots", "noise", "half a frame"],
)
def test_litter_before_the_first_frame_is_no_damage(litter, live, chunk):
    result = decode(litter + END + b"".join(TEN), chunk=chunk, live=live)
    assert result == (VALUES, "framed", 0, 0)


def test_either_end_may_carry_the_delimiter_and_a_file_may_be_packed():
    assert decode(b"".join(END + each[:-1] for each in TEN)).samples == VALUES
    assert decode(gzip.compress(b"".join(TEN), 0)).samples == VALUES
    assert decode(b"".join(TEN)[:-9]) == (of(*range(9)), "framed", 0, 0)


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        (b"", of(0, GAP, 2)),
        (TEN[1][:50] + TEN[1][51:], of(0, GAP, 2)),
        (TEN[1][:-1], of(0)),
        (b"hello\n" + END + TEN[1], of(0, GAP, 1, 2)),
        (frame(of(1), 10, 128, version=2), of(0, GAP, 2)),
        (frame(of(1)[:12], 10, 128), of(0, GAP, 2)),
        (frame(noise(1032), 10, 128), of(0, GAP, 2)),
        (frame([], 0, 128) + frame(of(1), 17, 128), of(0, GAP, 2)),
        (frame([], 10, 128) + 3 * END + TEN[1], of(0, 1, 2)),
        (TEN[0] + 2 * TEN[1] + TEN[0], of(0, 1, 2)),
    ],
)
def test_what_lies_between_two_frames(middle, expected):
    assert decode(TEN[0] + middle + TEN[2]).samples == expected


def test_a_gap_is_given_for_each_lost_sample_and_the_index_wraps():
    raw = framed(VALUES[:256], first=2**32 - 128) + frame(of(2), 10, 128 + 5)
    events = Chain("framed", live=True).feed(raw)
    assert events.count(Gap.UNALIGNED) == 5 and flatten(events) == of(0, 1, GAP, 2)


def test_the_index_keeps_channels_and_phases_in_their_turns():
    raw = frame(of(0), 10, 0) + frame(of(1), 10, 133) + frame(of(2), 10, 300)
    wanted = [*of(0)[1::2], GAP, *of(1)[0::2], GAP, *of(2)[1::2]]
    assert decode(raw, channels=2, column=2).samples == wanted
    gaps = [each for each in Chain("framed", period=2).feed(raw) if isinstance(each, Gap)]
    assert [kind for kind, _ in itertools.groupby(gaps)] == [Gap.UNALIGNED, Gap.ALIGNED]


def test_a_board_that_restarts_goes_on_but_for_what_it_repeats():
    warm_up, fresh = [0] * 128, noise(256, seed=2)
    raw = framed(warm_up + VALUES) + framed(warm_up + fresh)
    assert decode(raw).samples == [*warm_up, *VALUES, GAP, *fresh]


def test_no_frame_is_used_twice_even_once_it_is_forgotten(monkeypatch):
    monkeypatch.setattr(history, "_GENERATION", 8)
    monkeypatch.setattr(history, "_JUST_STARTED", 64)
    values, fresh = noise(808), noise(800, seed=2)
    *run, last = frames(values, size=8)
    for again in [b"".join(run), *run]:
        assert decode(b"".join(run) + again + last).samples == values
    assert decode(b"".join(run) + framed(fresh, size=8)).samples == [*values[:800], GAP, *fresh]

    # After an unplug, the board may have restarted at any time.
    decoder = Chain(live=True)
    decoder.feed(b"".join(run))
    decoder.gap()
    assert flatten(decoder.feed(run[-1] + framed(fresh, size=8, first=200))) == fresh


@pytest.mark.parametrize(
    ("raw", "options", "words"),
    [
        (b"".join(TEN), {"width": 12}, "10-bit samples, where 12"),
        (TEN[0] + frame(of(1), 12, 128), {}, "12-bit samples, where 10"),
        (b"".join(TEN), {"format": "u16le"}, "Give --format framed"),
        (b"".join(TEN), {"format": "decimal", "live": True}, "Give --format framed"),
        (lines(VALUES), {"format": "framed"}, "right CRC"),
        (sealed(bytes([2, 8, 0, 0, 0, 0])), {"format": "framed"}, "version 2"),
        (framed(noise(2**15)).replace(b"\r", b"\n"), {}, "port is raw"),
    ],
    ids=range(7),
)
def test_bad_input_is_named(raw, options, words):
    with pytest.raises(InputError, match=words):
        decode(raw, **options)


def test_a_board_that_is_flashed_between_two_openings_is_named():
    decoder = Chain("u16le", live=True)
    decoder.feed(np.array(20 * VALUES, "<u2").tobytes())
    decoder.gap()
    with pytest.raises(InputError, match="is frames"):
        decoder.feed(b"".join(TEN))


def test_a_link_that_damages_a_fifth_of_the_frames_goes_on():
    sent = frames(noise(8 * 4000), size=8)
    lost = np.random.default_rng(1).random(len(sent)) < 0.2
    raw = b"".join(each[cut:] for each, cut in zip(sent, lost.astype(int), strict=True))
    samples = decode(raw).samples
    assert len(samples) - samples.count(GAP) == 8 * np.count_nonzero(~lost)


PLACE = st.floats(0, 1)
EDITS = st.one_of(
    st.tuples(st.just("lose"), PLACE, st.integers(1, 400)),
    st.tuples(st.just("insert"), PLACE, st.binary(max_size=20) | st.sampled_from([END, b"\xdb"])),
    st.tuples(st.just("copy"), PLACE, st.tuples(PLACE, st.integers(1, 800))),
)


@settings(max_examples=300)
@given(
    st.integers(8, 16),
    st.sampled_from([8, 24, 128]),
    st.sampled_from([0, 2**32 - 100]),
    st.lists(EDITS, max_size=6),
    st.lists(st.integers(1, 300), min_size=1, max_size=5),
    st.booleans(),
)
def test_no_loss_insertion_or_split_gives_a_wrong_sample(width, size, first, edits, cuts, live):
    values = noise(12 * size, 2**width)
    sent = frames(values, width, size, first)
    raw = b"".join(sent)
    for kind, place, what in edits:
        at = int(place * len(raw))
        extra = raw[int(what[0] * len(raw)) :][: what[1]] if kind == "copy" else what
        raw = raw[:at] + (raw[at + what :] if kind == "lose" else extra + raw[at:])
    raw += END + frame(last := noise(size, 2**width, seed=2), width, first + 12 * size)

    decoder, edges = Chain("framed", live=live), np.cumsum([0, *cuts * (len(raw) // sum(cuts) + 1)])
    events = [each for at, end in itertools.pairwise(edges) for each in decoder.feed(raw[at:end])]
    samples = flatten(events + decoder.finish())
    assert samples == decode(raw, "framed", live=live).samples

    # Every run is whole frames in their order, and each frame that arrived is used exactly once.
    numbers = {tuple((values + last)[n * size : n * size + size]): n for n in range(13)}
    used = []
    for is_gap, run in itertools.groupby(samples, lambda each: each == GAP):
        rows = [] if is_gap else np.reshape(list(run), (-1, size)).tolist()
        used += (found := [numbers[tuple(row)] for row in rows])
        assert set(np.diff(found)) <= {1}
    arrived = [n for n, each in enumerate(sent) if END + each in END + raw]
    assert len(set(used)) == len(used) and set(used) >= {*arrived, 12}


@pytest.mark.parametrize("kind", ["no END", "bad frames", "restarts", "frames"])
def test_memory_is_bounded(kind, monkeypatch):
    monkeypatch.setattr(history, "_GENERATION", 64)
    rng, decoder = np.random.default_rng(1), Chain(live=True)
    decoder.feed(TEN[0])

    def chunk(number):
        if kind in ("no END", "bad frames"):
            return rng.bytes(2**14).replace(END, b"\1" if kind == "no END" else END)
        return framed(
            rng.integers(1024, size=256), size=8, first=2**16 * number * (kind == "frames")
        )

    tracemalloc.start()
    try:
        sizes = []
        for number in range(1, 120):
            decoder.feed(chunk(number))
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(sizes[60:]) < max(sizes[:60]) + 2**15  # 60 chunks' marks would take 2^17 bytes
