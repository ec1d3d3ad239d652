"""Finds the form of the first lines, or says why they have none. They are rows or a table."""

import contextlib
import re
from collections.abc import Callable
from itertools import pairwise

from msgspec.structs import asdict, replace

from bldaemon.common.choices import Format
from bldaemon.decoding.guessing import cells
from bldaemon.decoding.text import prose
from bldaemon.decoding.text.form import (
    BYTEWISE,
    MAX_COLUMNS,
    USUAL,
    WIDE_ROW,
    Field,
    LabelForm,
    LineForm,
    TableForm,
    labelled,
    split_fields,
    word_letters,
)
from bldaemon.decoding.text.lines import CONTINUED, MAX_LINE
from bldaemon.errors import InputError

_DUMP_DELIMITERS = {b".": rb"\.", b":": b":", b"-": b"-"}
_COUNTER_NAME = re.compile(
    rb"(?i)(?:index|idx|id|time|timestamp|millis|micros|date|seq|row)(?![a-z])"
)

ASK_FOR_COLUMN = "Name the column of samples with --column, by its header, label or number from 1."

_DELIMITERS = cells.DELIMITERS | {b"=": b"=", b":": b":"}
_LOG_DELIMITERS = (b" ", b"=", b":")  # as in "Random: 123", where CSV has no labels
_NUMBER = re.compile(rb"(?:^|[:=])[-+]?\d[\d.,eE+-]*$")
_BLANKS_BETWEEN_NUMBERS = re.compile(rb"\d[ \t]+[-+]?\d")


def survey_rows(lines: list[bytes], format: Format, limit: int) -> tuple[LineForm, int | None]:
    """The form, and the index of a header that could pass for samples.

    Lines longer than `limit` have been cut into pieces.
    """
    refuse_base64(b"".join(lines).replace(CONTINUED, b""))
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


def refuse_base64(head: bytes) -> None:
    if prose.kind_of_text(head) == prose.BASE64:
        raise InputError("The input is {}, which is not read. {}.".format(*prose.BASE64))


def _no_samples(format: Format) -> InputError:
    return InputError(
        f"The first lines hold no {format} samples. Check --format, and a serial port's speed."
    )


def _numeric_rows(lines: list[bytes], format: Format) -> tuple[bytes, dict[int, list[bytes]]]:
    """The delimiter, and the cells of each line that has nothing else, by the line's index."""
    candidates = {i: line for i, line in enumerate(lines) if prose.may_hold_samples(line, False)}
    delimiters = cells.DELIMITERS | (_DUMP_DELIMITERS if format == "hex" else {})
    delimiter = cells.find_delimiter(list(candidates.values()), delimiters)
    if format == "decimal" and delimiter in b", " and cells.commas_are_decimal(candidates.values()):
        delimiter = b" "
    padding = cells.PADDING + b"[]{}()" + delimiter
    rows = {i: split_fields(line.strip(padding), delimiter) for i, line in candidates.items()}
    number = cells.NUMBER[format]
    numeric = {i: row for i, row in rows.items() if row and all(map(number.fullmatch, row))}
    # Rows with words in them were no candidates, so a few stray numbers prove nothing.
    if 2 * len(numeric) < len(rows) or 10 * len(numeric) < len(lines):
        ask_for_column(lines, numeric_lines=len(numeric))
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
                f"rows are not all samples. {ASK_FOR_COLUMN}"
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


def ask_for_column(lines: list[bytes], numeric_lines: int = 0) -> None:
    """Refuse lines that mostly have a number among other fields."""
    rows = [line for line in lines if prose.has_digit(line)]
    delimiter = cells.find_delimiter(rows, _DELIMITERS)
    split = (split_fields(row, delimiter) for row in rows)
    tabular = sum(len(fields) > 1 and any(map(_NUMBER.search, fields)) for fields in split)
    if tabular > max(1, len(rows) / 2) and numeric_lines < 8:  # with more, they are status lines
        raise InputError(f"The lines hold other fields beside their numbers. {ASK_FOR_COLUMN}")


def column_cells(lines: list[bytes], column: int | str) -> list[bytes]:
    """What stands in the column, in the rows of the usual length."""
    if found := _labelled_cells(lines, column):
        return [value for value, _ in found]
    delimiter, rows, _ = _usual_rows(lines, column)
    index, _ = _find_column(lines, delimiter, len(rows[0]), column)
    if not any(number.fullmatch(row[index]) for row in rows for number in cells.NUMBER.values()):
        raise InputError(f"Column {index + 1} does not hold samples. {_try(rows)}")
    return [row[index] for row in rows]


def survey_table(
    lines: list[bytes], format: Format, column: int | str, warn: Callable[[str], None]
) -> tuple[LineForm, int | None]:
    """The form, and the index of the header that names the column."""
    if found := _labelled_cells(lines, column):
        values = [value for value, _ in found]
        cells.refuse_other_format([value + b"\n" for value in values], format)
        if good_values := [value for value in values if cells.NUMBER[format].fullmatch(value)]:
            unit = cells.mode(unit for _, unit in found)[0]
            spelling = asdict(cells.cell_form(good_values, format))
            return LabelForm(**spelling, label=str(column), unit=unit.decode(BYTEWISE)), None
    delimiter, rows, guessed = _usual_rows(lines, column)
    index, header = _find_column(lines, delimiter, len(rows[0]), column)
    cells.refuse_other_format([row[index] + b"\n" for row in rows], format)
    good = [row for row in rows if cells.NUMBER[format].fullmatch(row[index])]
    if not good or 2 * len(good) < len(rows) - 2:  # a title and a header may be among them
        raise InputError(f"Column {index + 1} does not hold {format} samples. {_try(rows)}")

    fields = tuple(_kind(each, format) for each in zip(*good, strict=True))
    start = index
    while delimiter in _LOG_DELIMITERS and start and _is_label(fields[start - 1], good, start - 1):
        start -= 1
    label, share = cells.mode(tuple(row[start:index]) for row in good)
    if share <= 0.5:
        raise InputError(
            "The numbers carry several labels, and none is on most of the lines. "
            "Give --column the label of the samples."
        )
    chosen = [row[index] for row in good if tuple(row[start:index]) == label]
    form = cells.cell_form(chosen, format)
    count = cells.sample_count(chosen[-1:], form)
    form = replace(form, delimiter=delimiter.decode(), samples_per_line=count)
    if guessed and isinstance(column, int):
        warn(cells.comma_warning(delimiter))
    labels = tuple(word.decode(BYTEWISE) for word in label)
    return TableForm(**asdict(form), column=index + 1, fields=fields, labels=labels), header


def _labelled_cells(lines: list[bytes], column: int | str) -> list[tuple[bytes, bytes]]:
    """Each value that follows the label, and its unit. A header names a column only once."""
    if isinstance(column, int):
        return []
    value = rb"([-+]?(?:0[xX][0-9A-Fa-f]+|[0-9A-Fa-f]+(?![\w.,])|\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?))"
    # Before another number, the space is all the unit there is.
    pattern = re.compile(labelled(column) + value + rb"([ \t]*[^\s\d+-]|[ \t](?=[ \t]*\S)|)")
    found = [(each[1], each[2]) for line in lines if (each := pattern.search(line))]
    return found if len(found) >= max(3, len(lines) / 20) else []


def _usual_rows(lines: list[bytes], column: int | str) -> tuple[bytes, list[list[bytes]], bool]:
    """The delimiter, the fields of the rows that have the usual number of them, and whether what a
    comma means was guessed."""
    if any(line.endswith(CONTINUED) for line in lines):
        raise InputError(
            f"A line is longer than the limit of {MAX_LINE:,} bytes. --column needs a row a line."
        )
    candidates = [line for line in lines if prose.may_hold_samples(line, True)]
    # Words may be in every row, or only in status lines.
    plain = [line for line in candidates if not prose.is_prose(line)]
    if 4 * len(plain) >= len(candidates):
        candidates = plain
    if not candidates:
        raise InputError("The first lines hold no numbers. Check the input, and a port's speed.")
    delimiter = cells.find_delimiter(candidates, _DELIMITERS)
    guessed = (
        delimiter == b","
        and cells.commas_are_decimal(candidates)
        and not cells.commas_match_a_header(lines, candidates)
    )
    if guessed or delimiter == b" ":
        delimiter = _likeliest(lines, candidates, column, delimiter)
    rows = [split_fields(line, delimiter) for line in candidates]
    count, _ = cells.mode(map(len, rows))
    if count > MAX_COLUMNS:
        raise InputError(f"--column takes up to {MAX_COLUMNS:,} columns. Use cut to drop some.")
    return delimiter, [row for row in rows if len(row) == count], guessed


def _likeliest(lines: list[bytes], rows: list[bytes], column: int | str, delimiter: bytes) -> bytes:
    """Of `delimiter` and the blanks, the likeliest reading that has the column."""
    # LabVIEW leaves its first column empty, so a tab that starts the line is no padding.
    indented = cells.mostly(row.startswith(b"\t") for row in rows)
    blanks = (b" ", b"\t")[: 1 + indented]
    # Digits alone never join two columns: the one that was left out would be credited.
    parted = cells.mostly(map(_BLANKS_BETWEEN_NUMBERS.search, rows))
    blanks_first = parted or (indented and column != 1)
    for reading in (*blanks, delimiter) if blanks_first else (delimiter, *blanks):
        count, _ = cells.mode(len(split_fields(row, reading)) for row in rows)
        with contextlib.suppress(InputError):
            _find_column(lines, reading, count, column)
            return reading
    return delimiter


def _find_column(
    lines: list[bytes], delimiter: bytes, count: int, column: int | str
) -> tuple[int, int | None]:
    """The column's index, and that of the header line if the column was named."""
    if isinstance(column, int):
        if column > count:
            raise InputError(f"There is no column {column}: the rows have {count}. Check --column.")
        return column - 1, None
    wanted = column.strip().casefold()
    for number, line in enumerate(lines):
        fields = split_fields(line.lstrip(b"#"), delimiter)
        names = [field.decode(errors="replace").casefold() for field in fields]
        # Instruments name columns that they leave off. Between spaces, one name may be two words.
        if wanted not in names[:count] or (delimiter == b" " and any(names[count:])):
            continue
        # Fewer names cannot be lined up, unless the rows just end in a delimiter.
        if len(names) < count and not _end_in_delimiters(lines[number + 1 :], delimiter):
            continue
        if names.count(wanted) > 1:
            raise InputError(f"Two columns are named {column!r}. Give --column a number from 1.")
        return names.index(wanted), number
    raise InputError(
        f"No header of {count} columns has one named {column!r}. "
        "Check the spelling, or give --column a number from 1."
    )


def _try(rows: list[list[bytes]]) -> str:
    """Advice that names a column which would do."""
    numeric = [
        str(i + 1) for i, cell in enumerate(rows[-1]) if cells.NUMBER["decimal"].fullmatch(cell)
    ]
    if numeric:
        return f"Try --column {' or '.join(numeric[:4])}."
    return "Give --column their label. If they have none, cut off any unit that is joined to them."


def _end_in_delimiters(lines: list[bytes], delimiter: bytes) -> bool:
    return cells.mostly(line.rstrip(b" \n").endswith(delimiter) for line in lines)


def _kind(column: tuple[bytes, ...], format: Format) -> Field:
    words = re.compile(b"^[TZX]|[%s]" % word_letters(format))
    with_digits = [f for f in column if prose.has_digit(f) or cells.NUMBER[format].fullmatch(f)]
    if len(with_digits) < USUAL * len(column):
        return "anything"
    numbers = sum(words.search(field) is None for field in with_digits)
    return "number" if numbers >= USUAL * len(with_digits) else "with digits"


def _is_label(kind: Field, rows: list[list[bytes]], index: int) -> bool:
    """Words such as "Random:", "->" or "ADC0", which a time stamp is not."""
    if kind == "with digits":
        return rows[-1][index][:1].isalpha()
    return kind == "anything"
