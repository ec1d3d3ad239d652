import pytest

from bldaemon.errors import InputError
from tests.decoding.helpers import Chain, decode, flatten


def bits(text):
    return [int(bit) for bit in text.replace(" ", "")]


@pytest.mark.parametrize("chunk", [1, 3, None])
@pytest.mark.parametrize(
    ("format", "expected"),
    [
        ("packed", bits("00000001 00000010 00000011 10000000 11111111")),
        ("packed-lsb", bits("10000000 01000000 11000000 00000001 11111111")),
        ("bytes", [1, 2, 3, 128, 255]),
        ("u16le", [0x0201, 0x8003]),
        ("u32le", bits("10000000 00000011 00000010 00000001")),
        ("u32be", bits("00000001 00000010 00000011 10000000")),
    ],
)
def test_order_of_bits_and_bytes(format, expected, chunk):
    assert decode(b"\x01\x02\x03\x80\xff", format, chunk).samples == expected


def test_no_word_spans_a_gap():
    decoder = Chain("u16le", live=True)
    assert flatten(decoder.feed(b"\x01\x00\xff") + decoder.feed(b"")) == [1]
    decoder.gap()
    assert flatten(decoder.feed(b"\x02\x00") + decoder.feed(b"")) == [2]


def test_binary_input_has_no_columns():
    with pytest.raises(InputError, match="1 channel"):
        Chain("bytes", column=2)
