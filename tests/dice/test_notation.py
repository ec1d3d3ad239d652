"""Rolls as people write them."""

import pytest

from bldaemon.dice.notation import MAX_BYTES, Typing, read_file
from bldaemon.errors import InputError


@pytest.mark.parametrize(
    ("sides", "text", "faces"),
    [
        (6, "31415", [3, 1, 4, 1, 5]),
        (6, "# 25 December\n# ---\n3, 1;4\t1-5 / 6|\r\n\r\n2\r1\xa01", [3, 1, 4, 1, 5, 6, 2, 1, 1]),
        (2, "HtTh h", [1, 2, 2, 1, 1]),
        (2, "1221", [1, 2, 2, 1]),
        (2, "1001", [1, 2, 2, 1]),
        (10, "3 10 5 1", [3, 10, 5, 1]),
        (10, "3 0 5 1", [3, 10, 5, 1]),
        (10, "31059 800\n1 0", [3, 1, 10, 5, 9, 8, 10, 10, 1, 10]),
        (10, "30459 265", [3, 10, 4, 5, 9, 2, 6, 5]),
        (20, "17 3,20\n08", [17, 3, 20, 8]),
        (100, "00 07 99 0", [100, 7, 99, 100]),
        (100, "100 7 10", [100, 7, 10]),
        (6, "", []),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_rolls_are_read(sides, text, faces, encoding):
    assert [face + 1 for face in read_file(text.encode(encoding), sides)] == faces


@pytest.mark.parametrize(
    ("sides", "text", "words"),
    [
        (6, "314\n15 275", r"roll 7 \('7'\), at line 2, column 5, is not a face from 1 to 6"),
        (6, "3140", "roll 4 "),
        (6, "1. 31415\n2. 26535", "roll 2 "),
        (6, "31415\n#1415", "roll 6 "),
        (6, "31\x1b[2J", r"roll 3 \('\\x1b'\)"),
        (6, "31٣", "roll 3 "),
        (2, "HTGH", "roll 3 .* is not H or T"),
        (2, "HT1H", "roll 3 .* another way"),
        (2, "0112", "roll 4 .* another way"),
        (10, "3105 4102", "roll 1, .* needs spaces"),
        (10, "3 7 100 4", "roll 3, "),
        (10, "345 07", "roll 4, "),
        (6, "#1415-26535", "roll 1 "),
        (10, "3 10 5\n42057", "roll 6 .* another way"),
        (6, "3 1 4\n# 1 4 1 5", "roll 4 "),
        (20, "3 1o 4", "roll 2, "),
        (10, "3 10 5 20 10 1", "roll 4, "),
        (10, "3 10 0", "roll 3 .* another way"),
        (20, "1112 3", "roll 1, .* needs spaces"),
        (20, "4 0", "roll 2 "),
        (100, "4 " + "9" * 5000, "roll 2, "),
        (6, "1" * 20_001, "at most 20,000"),
        (6, " " * (MAX_BYTES + 1), "at most 20,000"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_slip_is_named_by_its_position(sides, text, words):
    with pytest.raises(InputError, match=words):
        read_file(text.encode(), sides)


@pytest.mark.parametrize(
    ("sides", "keys", "faces"),
    [
        (6, "31415722\x7f\x7f\x7f9\b2", [3, 1, 4, 1, 5, 2]),
        (6, "314\n15\x15\x1b[A26\n5", [3, 1, 4, 5]),
        (6, "\x7f\x7f3", [3]),
        (20, "5 17 1w\n8 1", [5, 17, 8]),
        (20, "5 18\x7f7 3\n", [5, 17, 3]),
        (10, "39\x7f04\n31058\n1 0\n", [3, 10, 4, 1, 10]),
    ],
    ids=range(6),
)
def test_keys_are_taken_back_and_a_slip_leaves_nothing_behind(sides, keys, faces):
    typing = Typing(sides)
    for key in keys:
        typing.press(key)
        if key == "\n" and typing.slip:
            typing.drop_slip()
    assert [face + 1 for face in typing.rolls] == faces and not typing.slip
