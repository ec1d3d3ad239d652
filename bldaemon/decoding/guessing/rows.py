"""Learning the form of lines that hold samples only, or saying why they do not."""

import re
from itertools import pairwise

from msgspec.structs import replace

from bldaemon.common.choices import Format
from bldaemon.decoding.guessing import cells, commas, tables
from bldaemon.decoding.text import prose
from bldaemon.decoding.text.form import USUAL, WIDE_ROW, LineForm, split_fields
from bldaemon.errors import InputError

_DUMP_DELIMITERS = {b".": rb"\.", b":": b":", b"-": b"-"}
_COUNTER_NAME = re.compile(
    rb"(?i)(?:index|idx|id|time|timestamp|millis|micros|date|seq|row)(?![a-z])"
)


def survey_rows(lines: list[bytes], format: Format, limit: int) -> tuple[LineForm, int | None]:
    """The form, and the index of a header that could pass for samples.

    Lines longer than `limit` have been cut into pieces.
    """
    cells.refuse_other_format(lines, format)
    delimiter, numbered_rows = _numeric_rows(lines, format)
    first = min(numbered_rows)
    rough = LineForm(format=format, delimiter=delimiter.decode())
    header = first if rough.is_header(lines[first]) else None
    rows = [row for number, row in numbered_rows.items() if number != header]
    if not rows:
        raise _no_samples(format)
    # Lines near the limit may pass it later.
    endless = any(len(lines[number]) > USUAL * limit for number in numbered_rows)
    count, share = cells.mode(map(len, rows))
    wide = max(map(len, rows)) >= WIDE_ROW
    form = cells.cell_form([cell for row in rows for cell in row], format)
    if not endless:
        names = split_fields(lines[first - 1], delimiter) if first else []
        _refuse_other_columns([row for row in rows if len(row) == count], names, format)
    return replace(
        form,
        delimiter=rough.delimiter,
        cells=None if endless or (wide and (share < USUAL or len(rows) < 3)) else count,
        digits=None if endless and form.runs and not wide else form.digits,
        endless=endless,
        samples_per_line=cells.mode(cells.sample_count(row, form) for row in rows)[0],
    ), header


def _no_samples(format: Format) -> InputError:
    return InputError(
        f"The first lines hold no {format} samples. Check --format, and a serial port's speed."
    )


def _numeric_rows(lines: list[bytes], format: Format) -> tuple[bytes, dict[int, list[bytes]]]:
    """The delimiter, and the cells of each line that has nothing else, by the line's index."""
    candidates = {i: line for i, line in enumerate(lines) if prose.may_hold_samples(line, False)}
    delimiters = cells.DELIMITERS | (_DUMP_DELIMITERS if format == "hex" else {})
    delimiter = cells.find_delimiter(list(candidates.values()), delimiters)
    if format == "decimal" and delimiter in b", " and commas.are_decimal(candidates.values()):
        delimiter = b" "
    padding = cells.PADDING + b"[]{}()" + delimiter
    rows = {i: split_fields(line.strip(padding), delimiter) for i, line in candidates.items()}
    number = cells.NUMBER[format]
    numeric = {i: row for i, row in rows.items() if row and all(map(number.fullmatch, row))}
    # Rows with words in them were no candidates, so a few stray numbers prove nothing.
    if 2 * len(numeric) < len(rows) or 10 * len(numeric) < len(lines):
        tables.ask_for_column(lines, numeric_lines=len(numeric))
    if not numeric or 2 * len(numeric) < len(rows) - 2:  # a title and a header may be among them
        raise _no_samples(format)
    return delimiter, numeric


def _refuse_other_columns(rows: list[list[bytes]], names: list[bytes], format: Format) -> None:
    """Reading row by row is wrong where a column counts, tells the time or stands still."""
    count = len(rows[0])
    if count == 1:
        return
    if format == "decimal" and _are_thousands(rows):
        raise InputError(cells.THOUSANDS)
    # Among many columns one may rise by chance, and an index stands at an edge.
    suspects = range(count) if count < WIDE_ROW else (0, 1, count - 1)
    columns = {i: [_magnitude(row[i], format) for row in rows] for i in suspects}
    restless = any(2 * _changes(values) > len(rows) for values in columns.values())
    for i, values in columns.items():
        named = len(names) == count and _COUNTER_NAME.match(names[i])
        # A biased channel of small values can stand still for a short while.
        long_enough = len(rows) >= (16 if values[0] > 15 else 256)
        slow_clock = count < WIDE_ROW and restless and long_enough and values == sorted(values)
        if named or slow_clock or _counts(values):
            raise InputError(
                f"Column {i + 1} of {count} looks like an index, a time or a constant, so the "
                f"rows are not all samples. {tables.ASK_FOR_COLUMN}"
            )


def _are_thousands(rows: list[list[bytes]]) -> bool:
    """As in 20 007 or 8,388,012: groups of three digits, and only the first is never padded."""
    groups = [cell for row in rows for cell in row[1:]]
    firsts = [row[0].lstrip(b"-") for row in rows]
    return (
        all(len(cell) == 3 and cell.isdigit() for cell in groups)
        and any(cell.startswith(b"0") for cell in groups)
        and all(len(cell) < 3 and not cell.startswith(b"0") for cell in firsts)
    )


def _magnitude(cell: bytes, format: Format) -> float:
    if format == "decimal":
        return float(cell.replace(b",", b"."))
    return int(cell.lower().removeprefix(b"0x")[-20:], 16)


def _changes(values: list[float]) -> int:
    return sum(a != b for a, b in pairwise(values))


def _counts(values: list[float]) -> bool:
    """Whether the values run one way, apart from wrapping round."""
    steps = [b - a for a, b in pairwise(values)]
    if len(set(steps)) == 1 and steps[0]:
        return len(steps) >= (2 if values[0] <= 1 == steps[0] else 4)
    backwards, forwards = sorted((sum(s < 0 for s in steps), sum(s > 0 for s in steps)))
    # Ten independent values are in order once in 10!/2, or 1.8 million, times. A four-bit counter
    # wraps after 15 steps, and may be seen to do so twice in 17.
    return forwards >= 9 and 7 * backwards <= forwards
