"""Learning the layout from the first lines, or saying why it cannot be learnt."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from bldaemon.decoding import prose, radix
from bldaemon.decoding.layout import (
    DIGIT,
    HEX_PREFIX,
    MAX_DIGITS,
    WIDE_ROW,
    ZERO_FRACTION,
    Layout,
    Table,
    split_fields,
)
from bldaemon.decoding.lines import CONTINUED
from bldaemon.errors import InputError
from bldaemon.settings import Format

_T = TypeVar("_T", bound=Hashable)

_USUAL = 0.75  # the share of lines that makes a rule; more damage than the rest is refused anyway
_SAMPLE_DIGITS = 4  # 16 bits in hex. Longer cells are a dump of bytes
_MARGIN = b" \t\n\v,;\0\x1a"
# In order of trust: a comma may be a decimal mark, and a space may be padding.
_DELIMITERS = {
    b"\t": rb"[^\s,;|] *\t\s*[^\s,;|]",
    b";": b";",
    b"|": rb"\|",
    b",": b",",
    b" ": b" ",
}
_DUMP_DELIMITERS = {b".": rb"\.", b":": b":", b"-": b"-"}
_LABEL_DELIMITERS = {b"=": b"=", b":": b":"}
_COUNTER_NAME = re.compile(rb"(?i)(?:index|idx|id|time|timestamp|millis|micros|date|seq|row)\b")
_NOT_WHOLE = re.compile(rb"-\d+|[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)?")
_ASK_FOR_COLUMN = "Name the column of samples with --column, by its header or its number from 1."


def may_hold_samples(line: bytes, in_table: bool) -> bool:
    """Whether the survey can learn from this line."""
    if prose.is_blank(line):
        return False
    return not prose.is_prose(line) or (in_table and re.search(rb"\d", line) is not None)


def survey(lines: list[bytes], format: Format, column: int | str | None) -> tuple[Layout, int]:
    """The layout, and the index of a header that could pass for samples, or else -1."""
    if column is not None:
        return _survey_table(lines, format, column)
    _check_format(lines, format)
    return _survey_rows(lines, format)


def column_cells(lines: list[bytes], column: int | str) -> list[bytes]:
    """What stands in the column, in the rows of the usual length."""
    _, index, _, rows = _split_table(lines, column)
    return [row[index] for row in rows]


def refuse_table(lines: list[bytes]) -> None:
    """Ask for --column if most lines have a number among other fields."""
    rows = [line for line in lines if re.search(rb"\d", line)]
    if not rows:
        return
    delimiter = _delimiter(rows, _DELIMITERS | _LABEL_DELIMITERS)
    tabular = [
        fields
        for row in rows
        if len(fields := split_fields(row, delimiter)) > 1 and any(map(bytes.isdigit, fields))
    ]
    if len(tabular) > max(1, len(rows) / 2):
        raise InputError(f"The lines hold other fields beside their numbers. {_ASK_FOR_COLUMN}")


def _mode(items: Iterable[_T]) -> tuple[_T, float]:
    """The commonest item, and its share."""
    counts = Counter(items)
    item, count = counts.most_common(1)[0]
    return item, count / counts.total()


def _delimiter(rows: list[bytes], candidates: dict[bytes, bytes]) -> bytes:
    for delimiter, pattern in candidates.items():
        found = sum(re.search(pattern, row.strip(_MARGIN)) is not None for row in rows)
        if 2 * found >= len(rows):
            return delimiter
    return b" "


def _number(format: Format) -> re.Pattern[bytes]:
    """Any spelling of a cell. Its groups are the prefix, the digits and the fraction."""
    prefix = HEX_PREFIX if format == "hex" else rb"\+"
    fraction = ZERO_FRACTION if format == "decimal" else b""
    return re.compile(b"(%s)?(%s+)(%s)?" % (prefix, DIGIT[format], fraction))


def _check_format(lines: list[bytes], stated: Format) -> None:
    numerals = radix.numerals_in(lines)
    evident = radix.evident_format(numerals)
    if evident in (None, stated):
        return
    distinct = set(numerals)
    longest = max(map(len, distinct))
    if evident == "bitstring":
        text = b"".join(numerals)
        # One bit a cell reads the same in any format, and 00 01 01 is a dump of bits as bytes.
        if longest == 1 or (stated == "hex" and b"1" not in text[::2]):
            return
    elif evident == "decimal" and stated == "hex" and (longest == 1 or len(numerals) < 256):
        return  # the user's word outweighs a few lines without letters
    elif len(distinct) < 4:
        return  # line noise, or a dying source
    raise InputError(f"The input looks like {evident}, not {stated}. Try --format {evident}.")


def _refuse_unreadable(fields: list[bytes]) -> None:
    unreadable = sum(_NOT_WHOLE.fullmatch(field) is not None for field in fields)
    unreadable -= sum(
        _number("decimal").fullmatch(field) is not None and b"." in field for field in fields
    )
    negative = sum(re.fullmatch(rb"-\d+", field) is not None for field in fields)
    if negative > 1 or 2 * unreadable > len(fields):
        raise InputError(
            "The input has negative numbers, fractions or thousands separators, and samples are "
            "plain whole numbers from 0. Log the raw readings, or pick their column with --column."
        )


def _no_samples(format: Format) -> InputError:
    return InputError(
        f"The first lines hold no {format} samples. Check --format, and a serial port's speed."
    )


def _survey_rows(lines: list[bytes], format: Format) -> tuple[Layout, int]:
    candidates = {i: line for i, line in enumerate(lines) if may_hold_samples(line, False)}
    delimiters = _DELIMITERS | (_DUMP_DELIMITERS if format == "hex" else {})
    delimiter = _delimiter(list(candidates.values()), delimiters)
    number = _number(format)
    split = {
        i: split_fields(line.strip(_MARGIN + b"[]{}()" + delimiter), delimiter)
        for i, line in candidates.items()
    }
    numeric = {i: row for i, row in split.items() if row and all(map(number.fullmatch, row))}
    if 2 * len(numeric) < len(split) or not numeric:
        refuse_table(lines)
    _refuse_unreadable([field for row in split.values() for field in row])
    if not numeric or 2 * len(numeric) < len(split) - 2:  # a title and a header may be among them
        raise _no_samples(format)

    first = min(numeric)
    numbered = [b"%d" % n for n in range(len(numeric[first]) + 1)]
    header = -1
    if len(numeric) > 1 and len(numbered) > 4 and numeric[first] in (numbered[:-1], numbered[1:]):
        header = first  # a data frame's column numbers
        del numeric[first]
    rows = list(numeric.values())
    endless = any(candidates[i].endswith(CONTINUED) for i in numeric)
    cells, share = _mode(map(len, rows))
    ragged = endless or (max(map(len, rows)) >= WIDE_ROW and (share < _USUAL or len(rows) < 3))
    layout = _cell_form([cell for row in rows for cell in row], format)
    if endless and cells == 1 and layout.runs:
        layout = replace(layout, digits=None)
    if not endless:
        names = split_fields(lines[first - 1], delimiter) if first else []
        _refuse_counters([row for row in rows if len(row) == cells], names, layout)
    typical, _ = _mode(_sample_count(row, layout) for row in rows)
    return replace(
        layout,
        delimiter=delimiter,
        cells=None if ragged else cells,
        endless=endless,
        samples_per_line=typical,
    ), header


def _sample_count(row: list[bytes], layout: Layout) -> int:
    if not layout.runs:
        return len(row)
    digits = sum(len(cell.lower().removeprefix(b"0x")) for cell in row)
    return digits if layout.format == "bitstring" else max(1, digits // 2)


def _cell_form(cells: list[bytes], format: Format) -> Layout:
    number = _number(format)
    parts = [found.groups() for cell in cells if (found := number.fullmatch(cell))]
    spelt = [digits for _, digits, _ in parts]
    length, share = _mode(map(len, spelt))
    padded = any(len(digits) == length > 1 and digits.startswith(b"0") for digits in spelt)
    runs = format == "bitstring" or (format == "hex" and _is_dump(spelt, length))
    if runs:
        _refuse_unpadded(spelt, format)
        fixed = len(spelt) >= 3
    else:
        # Without zeros in front, 999 among four-digit readings is as good as they are.
        whole_digit = format == "hex" and length == 1 and not b"".join(spelt).isdigit()
        fixed = (padded or whole_digit) and length <= MAX_DIGITS
    if runs and format == "hex" and length % 2:
        raise InputError(
            "A hex dump has two digits a byte, and this one has an odd number. "
            "If each digit is a sample, put them on lines of their own: fold -w1 does that."
        )
    return Layout(
        format=format,
        runs=runs,
        digits=length if fixed and share >= (_USUAL if runs or padded else 0.5) else None,
        prefixed=format == "hex" and all(prefix for prefix, _, _ in parts[1:] or parts),
        fractions=2 * sum(bool(fraction) for _, _, fraction in parts) > len(parts),
    )


def _is_dump(spelt: list[bytes], usual_length: int) -> bool:
    small = sum(len(digits.lstrip(b"0")) <= _SAMPLE_DIGITS for digits in spelt)
    if usual_length <= MAX_DIGITS and small >= 0.95 * len(spelt):
        return False
    return usual_length > _SAMPLE_DIGITS or len(spelt) < 3


def _refuse_unpadded(runs: list[bytes], format: Format) -> None:
    """Words that were printed without their leading zeros have lost samples for good."""
    lengths = set(map(len, runs))
    enough = 16 if format == "bitstring" else 128  # for a leading 0 to turn up, at 1 in 2 or 16
    if len(runs) < enough or len(lengths) < 2 or not 4 < max(lengths) <= 32:
        return
    if not any(len(run) > 1 and run.startswith(b"0") for run in runs):
        raise InputError(
            "The words were printed without their leading zeros, so the samples cannot be told. "
            "Make the device print every digit, or one decimal number a line."
        )


def _refuse_counters(rows: list[list[bytes]], names: list[bytes], layout: Layout) -> None:
    """Reading row by row is wrong where a column counts, tells the time or is a fraction."""
    count = len(rows[0])
    if count == 1:
        return
    base = 16 if layout.format == "hex" else 10
    # Among many columns, one may rise by chance. An index stands at an edge.
    suspects = range(count) if count < WIDE_ROW else (0, 1, count - 1)
    columns = {
        i: [int(row[i].split(b".")[0][-20:].lower().replace(b"0x", b""), base) for row in rows]
        for i in suspects
    }
    restless = any(2 * _changes(values) > len(rows) for values in columns.values())
    for i, values in columns.items():
        named = len(names) == count and _COUNTER_NAME.match(names[i])
        steady = restless and len(rows) >= 16 and values == sorted(values)
        if named or _counts(values) or (steady and count < WIDE_ROW):
            raise InputError(
                f"Column {i + 1} of {count} looks like an index, a time or a constant, so the "
                f"rows are not all samples. {_ASK_FOR_COLUMN}"
            )
    padded = [any(len(row[i]) > 1 and row[i][:1] == b"0" for row in rows) for i in (0, -1)]
    if layout.format == "decimal" and padded == [False, True] and count == 2:
        raise InputError(
            "The numbers seem to have a decimal comma or a thousands separator. Write them "
            "as plain whole numbers, or pick a column with --column if there are two."
        )


def _changes(values: list[int]) -> int:
    return sum(a != b for a, b in pairwise(values))


def _counts(values: list[int]) -> bool:
    """Whether the values run one way, apart from wrapping round."""
    steps = [b - a for a, b in pairwise(values)]
    if len(steps) >= 2 and (
        set(steps) == {1} or (len(steps) > 2 and len(set(steps)) == 1 and steps[0])
    ):
        return True
    up, down = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    # Ten independent values are in order once in 10!/2, or 1.8 million, times.
    return max(up, down) >= 9 and min(up, down) <= max(up, down) // 14


def _split_table(
    lines: list[bytes], column: int | str
) -> tuple[bytes, int, int, list[list[bytes]]]:
    """The delimiter, the column's index, the header's index or -1, and the usual rows."""
    if any(line.endswith(CONTINUED) for line in lines):
        raise InputError(
            "A line is longer than 65,536 bytes. --column needs a table, a row a line."
        )
    candidates = [line for line in lines if may_hold_samples(line, True)]
    # Words may be in every row, or only in status lines.
    plain = [line for line in candidates if not prose.is_prose(line)]
    if 4 * len(plain) >= len(candidates):
        candidates = plain
    if not candidates:
        raise InputError("The first lines hold no numbers. Check the input, and a port's speed.")
    delimiter = _delimiter(candidates, _DELIMITERS | _LABEL_DELIMITERS)
    header, index = -1, 0
    if isinstance(column, str):
        header, index = _find_header(lines, delimiter, column)
    else:
        index = column - 1
    rows = [split_fields(line, delimiter) for line in candidates]
    count, _ = _mode(map(len, rows))
    if index >= count:
        raise InputError(f"There is no column {index + 1}: the rows have {count}. Check --column.")
    return delimiter, index, header, [row for row in rows if len(row) == count]


def _find_header(lines: list[bytes], delimiter: bytes, name: str) -> tuple[int, int]:
    wanted = name.strip().casefold()
    for number, line in enumerate(lines):
        fields = split_fields(line.lstrip(b"#"), delimiter)
        names = [field.decode(errors="replace").casefold() for field in fields]
        if names.count(wanted) > 1:
            raise InputError(f"Two columns are named {name!r}. Give --column a number from 1.")
        if wanted in names:
            return number, names.index(wanted)
    raise InputError(
        f"No header names a column {name!r}. Check the spelling, or give --column a number from 1."
    )


def _survey_table(lines: list[bytes], format: Format, column: int | str) -> tuple[Layout, int]:
    delimiter, index, header, rows = _split_table(lines, column)
    cells = [row[index] for row in rows]
    _check_format([cell + b"\n" for cell in cells], format)
    _refuse_unreadable(cells)
    number = _number(format)
    good = [row for row in rows if number.fullmatch(row[index])]
    if not good or 2 * len(good) < len(rows) - 2:
        raise InputError(
            f"Column {index + 1} does not hold {format} samples. Check --column and --format."
        )
    label, share = _mode(row[0] for row in good)
    labelled = index > 0 and (
        delimiter in _LABEL_DELIMITERS or label.endswith((b":", b"=")) or good[0][1] == b"="
    )
    if labelled and share <= 0.5:
        raise InputError(
            "The lines carry several labels, and none is on most of them. "
            "Keep the lines of one label, with grep for instance."
        )
    if labelled:
        good = [row for row in good if row[0] == label]
    form = _cell_form([row[index] for row in good], format)
    return Table(
        format=format,
        delimiter=delimiter,
        cells=len(good[0]),
        digits=form.digits,
        runs=form.runs,
        prefixed=form.prefixed,
        fractions=form.fractions,
        samples_per_line=_sample_count([good[-1][index]], form),
        column=index,
        numeric=tuple(_is_numeric(fields, format) for fields in zip(*good, strict=True)),
        label=label if labelled else None,
    ), header


def _is_numeric(fields: tuple[bytes, ...], format: Format) -> bool:
    plain = sum(
        re.fullmatch(rb"[^A-DF-SU-Ya-df-z]*\d[^A-DF-SU-Ya-df-z]*", f) is not None for f in fields
    )
    return format != "hex" and 2 * plain > len(fields)
