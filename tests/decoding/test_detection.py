import pytest

from bldaemon.decoding.guessing.formats import looks_like_text
from bldaemon.errors import InputError
from tests.decoding.helpers import decode, lines, noise
from tests.support import capture


def test_zeros_and_ones_are_a_sample_a_byte():
    bits = noise(70_000, 2)
    assert decode(bytes(bits), chunk=999) == (bits, "bytes", 0, 0)


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (bytes(noise(5000, 256)), "packed or packed-lsb .* bytes .* u16le"),
        (bytes(5000), "packed"),
        (b"\1\0\0\0\1\0" * 100, "u16le"),
        (bytes(100 + value for value in noise(500, 20)), "--format"),
        ("12\n15\n31\n", "decimal, hex or bitstring"),
        (lines(20 + value for value in noise(500, 6)), "decimal, hex or bitstring"),
        (lines(noise(500, 2), "{:02}"), "decimal, hex or bitstring"),
    ],
    ids=range(7),
)
def test_what_cannot_be_told_is_asked(raw, message):
    with pytest.raises(InputError, match=message):
        decode(raw)


def test_a_step_from_nine_to_ten_shows_decimal():
    assert decode(lines(8 + value for value in noise(100, 4))).format == "decimal"


def test_empty_input_has_no_format():
    assert decode(b"") == ([], None, 0, 0)


@pytest.mark.parametrize(
    ("head", "format"),
    [
        (lines(noise(300)).encode("utf-16"), "decimal"),
        (lines(20 + value for value in noise(500, 6)).encode(), "decimal"),
        (bytes(noise(300, 256)).hex().encode(), "hex"),
        (b"0110" * 50, "bitstring"),
        (bytes(noise(5000, 256)), None),
        (bytes(noise(5000, 2)), None),
        (bytes(40 + value for value in noise(5000, 60)), None),
        (b"", None),
    ],
    ids=range(8),
)
def test_looks_like_text(head, format):
    assert looks_like_text(head) == format


@pytest.mark.parametrize(
    ("name", "format", "count", "start", "skipped"),
    [
        ("geiger_serial_log.txt", "hex", 206_611, [7, 5, 15, 0, 13], 41_488),
        ("noisetube_on.txt", "decimal", 40_000, [1364, 1596, 443], 0),
        ("noisetube_off.txt", "decimal", 40_000, [1095, 1086], 0),
        ("asic_jitter_counts.csv", "decimal", 32 * 1024, [7, 7, 7, 6], 0),
        ("quantum_ibm.txt", "bitstring", 1_000_000, [0, 1, 0, 1, 1], 0),
        ("quantum_aquila.txt", "bitstring", 999_936, [0, 0, 0, 1], 0),
    ],
)
def test_real_captures(name, format, count, start, skipped):
    samples, *rest = decode(capture(name).read_bytes(), chunk=2**16)
    assert (len(samples), samples[: len(start)], *rest) == (count, start, format, skipped, 0)
