"""The form that a line of samples has in one input, and the values of lines that have it.

A line is made of cells. A cell is one number, or in a bit string or hex dump a run of samples.
Only a line that matches the form whole is read, so no part of any other line becomes a sample.

A profile stores the form as it stands here, so its fields are part of that file's format.

No group is possessive, as in (...)*+, since Python before 3.11.5 matches those wrongly. An atomic
group, (?>...), says the same.
"""

import re
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from bldaemon.common.choices import Format
from bldaemon.decoding.text import prose
from bldaemon.decoding.text.lines import MAX_LINE

DIGIT: dict[Format, bytes] = {"bitstring": b"[01]", "decimal": b"[0-9]", "hex": b"[0-9A-Fa-f]"}
HEX_PREFIX = b"0[xX]"
ZERO_FRACTION = rb"\.00?"  # as spreadsheets write whole numbers; 1.000 may be a thousand
MAX_DIGITS = 8  # so that a number fits 32 bits in either radix
_CLOCK_DIGITS = 19  # nanoseconds since 1970
# From this many cells on, a line is a stretch of one stream and not a row of channels.
WIDE_ROW = 8
USUAL = 0.75  # the share of lines that sets the form; more damage than 1/4 is refused anyway
MAX_COLUMNS = 4096  # each adds to the pattern that a row must match, which takes time to compile

_InALine = Annotated[int, Meta(ge=1, le=MAX_LINE)]
# A form's words are stored as text, with a character for each byte of the line.
BYTEWISE = "latin-1"
_Words = Annotated[str, Meta(pattern=r"^[\x00-\x09\x0c-\xff]*\Z", max_length=MAX_LINE)]

_HEX_DIGITS = b"0123456789abcdefABCDEF"
_NO_DIGIT = 255
_DIGIT_VALUES = bytes(int(chr(c), 16) if c in _HEX_DIGITS else _NO_DIGIT for c in range(256))
_ALL_BUT_DIGITS = bytes(c for c in range(256) if c not in _HEX_DIGITS)


def split_fields(line: bytes, delimiter: bytes) -> list[bytes]:
    """The fields of a table's line, without their padding and quotes."""
    if delimiter == b" ":
        fields = re.findall(rb'"[^"]*"|\S+', line)
    else:
        mark = re.escape(delimiter)
        field = rb'(?:^|%s)( *"(?:[^"]|"")*" *(?=%s|$)|[^%s]*)' % (mark, mark, mark)
        fields = re.findall(field, b" " + line.rstrip(b"\n\v"))
    return [field.strip(b" \t\"'") for field in fields]


class LineForm(
    Struct, frozen=True, kw_only=True, dict=True, omit_defaults=True, forbid_unknown_fields=True,
    tag_field="layout", tag="rows",
):  # fmt: skip
    """Lines that hold samples and nothing else."""

    format: Format
    delimiter: Annotated[str, Meta(pattern=r"^[ \t;|,.:=-]\Z")] = " "
    cells: _InALine | None = None  # in a line; None if that varies
    digits: _InALine | None = None  # in a cell; None if that varies
    runs: bool = False  # whether a cell is a run of samples
    prefixed: bool = False  # whether every cell starts with 0x
    fractions: bool = False  # whether every cell ends in .0
    mark: Annotated[str, Meta(pattern=r"^[.,]\Z")] | None = None  # decimal, if cells have one
    decimals: Annotated[int, Meta(ge=0, le=MAX_LINE)] | None = None  # after it; None if that varies
    unbounded: bool = False  # whether the cells go outside 0..65,535
    endless: bool = False  # whether lines may be longer than the limit
    samples_per_line: _InALine = 1  # typically
    # Whether a message or a blank line leaves a gap. It may stand where a sample was lost, and if
    # the samples follow a signal, the jump across it would pass for noise.
    strict: bool = False

    @property
    def consistent(self) -> bool:
        """Whether every line of this form can be converted. An edited profile may break that."""
        if self.format == "hex" and (digits := self.digits):
            return not self.mark and (digits % 2 == 0 if self.runs else digits <= MAX_DIGITS)
        if self.format == "decimal":
            return not self.runs
        return not self.mark and (self.runs or self.format == "hex")

    def good_until(self, text: bytes, start: int) -> int:
        """The end of the good lines from `start`, with the blank lines among and after them."""
        found = self._good_lines.match(text, start)
        return found.end() if found else start

    def cells_of(self, good_lines: bytes) -> bytes:
        """The text without whatever else the lines hold."""
        return good_lines

    def values(self, cells: bytes) -> NDArray[np.integer | np.floating]:
        if self.format == "bitstring":
            return _digit_values(cells)
        if self.format == "decimal":
            whole = re.sub(ZERO_FRACTION, b"", cells) if self.fractions else cells
            return _decimals(whole, self.mark)
        bare = cells.replace(b"0x", b"").replace(b"0X", b"")
        return _hex_pairs(bare) if self.runs else _whole_numbers(bare, 16)

    def is_status(self, line: bytes) -> bool:
        """Whether a line that is not good never held a sample."""
        return prose.is_prose(line)

    def is_header(self, line: bytes) -> bool:
        """Whether a first line only looks good: a name in hex digits, or the columns' numbers."""
        row = split_fields(line.strip(b" \t\n,;"), self.delimiter.encode())
        numbers = [b"%d" % n for n in range(len(row) + 1)]
        counts = len(row) >= WIDE_ROW and row in (numbers[:-1], numbers[1:])
        return counts or prose.is_hex_name(line)

    def could_be_last(self, line: bytes) -> bool:
        """Whether this is the short line with which a wrapped stream ends."""
        wraps = type(self) is LineForm and (self.runs or self._wide)  # A table's rows never do.
        if not wraps or not self._unwrapped.good_until(line, 0):
            return False
        return self.cells is None or len(self.values(line)) < self.samples_per_line

    @property
    def _wide(self) -> bool:
        return self.cells is None or self.cells >= WIDE_ROW

    @cached_property
    def _unwrapped(self) -> "LineForm":
        return replace(self, cells=None, digits=None if self.runs else self.digits)

    @cached_property
    def _good_lines(self) -> re.Pattern[bytes]:
        end = rb"[\n\v]" if self.endless else rb"\n"
        blanks = b"" if self.strict else rb"\n*+"
        return re.compile(b"(?:%s%s%s)+" % (self._line_pattern(), end, blanks))

    def _cell_pattern(self) -> bytes:
        digit = DIGIT[self.format]
        if self.mark:
            mark, places = re.escape(self.mark.encode()), self.decimals
            fraction = (
                rb"(?>%s\d{0,40}+|)" % mark if places is None else rb"%s\d{%d}" % (mark, places)
            )
            number = rb"(?=%s?\d)\d{0,20}+%s(?>[eE][-+]?\d{1,3}+|)" % (mark, fraction)
        elif self.digits is not None:
            number = b"%s{%d}" % (digit, self.digits)
        elif not self.runs:
            number = b"%s{1,%d}+" % (digit, MAX_DIGITS if self.format == "hex" else _CLOCK_DIGITS)
        elif self.format == "hex":
            # Any even number of digits; long strides keep the matcher's stack small.
            number = b"(?=%s)(?:%s{64})*(?:%s{2}){0,31}" % (digit, digit, digit)
        else:
            number = digit + b"++"
        if self.format == "hex":
            number = (HEX_PREFIX if self.prefixed else b"(?:%s)?" % HEX_PREFIX) + number
        if self.format == "decimal":
            number = rb"[-+]?+" + number + (ZERO_FRACTION if self.fractions else b"")
        return b"""(?:%s|" *+%s *+"|'%s'?)""" % (number, number, number)

    def _line_pattern(self) -> bytes:
        cell, mark = self._cell_pattern(), re.escape(self.delimiter.encode())
        separator = rb"[ \t]++" if self.delimiter.isspace() else rb"[ \t]*+%s[ \t]*+" % mark
        repeats = b"*" if self.cells is None else b"{%d}" % (self.cells - 1)
        more = b"" if self.cells == 1 else b"(?:%s%s)%s" % (separator, cell, repeats)
        padding = rb" \t,;\0\x1a"
        if self._wide:  # a printed list, or a dump that ends each byte with its mark
            padding += rb"\[\]{}()" + mark
        return b"[%s]*+%s%s[%s]*+" % (padding, cell, more, padding)


# What a table's other columns hold, which tells its rows from status lines. A time stamp counts as
# a number, since it holds no words.
Field = Literal["number", "with digits", "anything"]


def word_letters(format: Format) -> bytes:
    """A character class: the letters that are in no number and no ISO time stamp."""
    return b"G-SU-WYg-wyz" if format == "hex" else b"A-DF-SU-Ya-df-z"


class TableForm(LineForm, frozen=True, kw_only=True, dict=True, tag="table"):
    """Lines in which one column holds the samples."""

    column: Annotated[int, Meta(ge=1)]  # counted from 1
    fields: Annotated[tuple[Field, ...], Meta(max_length=MAX_COLUMNS)]
    labels: tuple[_Words, ...] = ()  # that every good line has in the fields just before the column

    @property
    def consistent(self) -> bool:
        return super().consistent and len(self.labels) < self.column <= len(self.fields)

    def cells_of(self, good_lines: bytes) -> bytes:
        return b"\n".join(self._chosen_cell.findall(good_lines))

    def is_status(self, line: bytes) -> bool:
        fields = split_fields(line, self.delimiter.encode())
        if len(fields) == len(self.fields):
            if fields[self._labelled] != [label.encode(BYTEWISE) for label in self.labels]:
                return True
            if not fields[self.column - 1] or fields[0][:1].isdigit():
                return False
        return prose.is_prose(line)

    def under(self, header: bytes, name: str) -> "TableForm":
        """The form that follows this line, which may be a header that has the name elsewhere."""
        names = split_fields(header.lstrip(b"#"), self.delimiter.encode())
        texts, name = [each.decode(errors="replace").casefold() for each in names], name.casefold()
        if len(names) != len(self.fields) or texts.count(name.strip()) != 1 or self.labels:
            return self
        fields, old, new = list(self.fields), self.column - 1, texts.index(name.strip())
        fields.insert(new, fields.pop(old))
        return replace(self, column=new + 1, fields=tuple(fields))

    @property
    def _labelled(self) -> slice:
        return slice(self.column - 1 - len(self.labels), self.column - 1)

    @cached_property
    def _chosen_cell(self) -> re.Pattern[bytes]:
        return re.compile(b"(?m)^%s$" % self._line_pattern(capture=True))

    def _line_pattern(self, capture: bool = False) -> bytes:
        fields = [self._field_pattern(field) for field in self.fields]
        fields[self._labelled] = [b'"?%s"?' % re.escape(s.encode(BYTEWISE)) for s in self.labels]
        fields[self.column - 1] = (b"(%s)" if capture else b"%s") % self._cell_pattern()
        if self.delimiter == " ":
            return rb"[ \t]*+%s[ \t\x1a]*+" % rb"[ \t]++".join(fields)
        mark = re.escape(self.delimiter.encode())
        pad = b" *+" if self.delimiter == "\t" else rb"[ \t]*+"
        return pad + (pad + mark + pad).join(fields) + rb"[ \t\x1a%s]*+" % mark

    def _field_pattern(self, field: Field) -> bytes:
        spaced = self.delimiter == " "
        ends = rb"\n\v" + (rb" \t" if spaced else re.escape(self.delimiter.encode()))
        words = word_letters(self.format) if field == "number" else b""
        text = rb'(?:(?:"[^"\n\v%s]*+")+|[^"#%s%s][^%s%s]*+)' % (words, words, ends, words, ends)
        if field != "anything":
            digit = DIGIT["hex" if self.format == "hex" and words else "decimal"]
            text = rb'(?=(?:"[^"\n\v]*?|[^%s]*?)%s)' % (ends, digit) + text
        if field == "number":
            text = b"(?![TZX])" + text
        return text if spaced else b"(?:%s)?" % text


def labelled(label: str) -> bytes:
    """A pattern for the label and what parts it from its value, as in Gap:502 or "gap": 502."""
    return rb"""(?<![\w])(?i:%s)["']?[ \t]*+[:=, ][ \t]*+["']?+""" % re.escape(
        label.strip(" :=").encode(errors="replace")
    )


class LabelForm(LineForm, frozen=True, kw_only=True, dict=True, tag="labelled"):
    """Lines in which a sample follows its label, among other fields."""

    label: Annotated[str, Meta(max_length=MAX_LINE)]
    unit: _Words  # what follows each sample. A line that was cut in its number lacks it.

    def cells_of(self, good_lines: bytes) -> bytes:
        pattern = b"%s(%s)" % (labelled(self.label), self._cell_pattern())
        return b"\n".join(re.findall(pattern, good_lines))

    def is_status(self, line: bytes) -> bool:
        return re.search(labelled(self.label), line) is None

    def _line_pattern(self) -> bytes:
        other = rb"(?>(?:(?!%s)[^\n\v])*)" % labelled(self.label)
        after = re.escape(self.unit.encode(BYTEWISE)) + other if self.unit else rb"[ \t]*+"
        return other + labelled(self.label) + self._cell_pattern() + after


def _digit_values(text: bytes) -> NDArray[np.uint8]:
    """The value of every digit, with all else left out."""
    return np.frombuffer(text.translate(_DIGIT_VALUES, _ALL_BUT_DIGITS), np.uint8)


def _hex_pairs(text: bytes) -> NDArray[np.integer]:
    nibbles = _digit_values(text)
    return nibbles[0::2] << 4 | nibbles[1::2]


def _whole_numbers(text: bytes, radix: int) -> NDArray[np.uint32]:
    """The value of each run of digits. A run must fit 32 bits."""
    codes = np.frombuffer(text.translate(_DIGIT_VALUES), np.uint8)
    edges = np.flatnonzero(np.diff(codes != _NO_DIGIT, prepend=False, append=False))
    ends = edges[1::2]
    lengths = ends - edges[0::2]
    values = np.zeros(len(ends), np.uint32)
    for place in range(lengths.max(initial=0)):
        digit = codes.take(ends - (place + 1), mode="clip") * (lengths > place)
        values += digit * np.uint32(radix**place)
    return values


def _decimals(text: bytes, mark: str | None) -> NDArray[np.integer | np.floating]:
    """The value of each number. `mark` is the decimal point or comma, where they have one."""
    if mark is None and not re.search(rb"-|\d{10}", text):
        return _whole_numbers(text, 10)
    found = re.findall(rb"-?[\d.]+(?:[eE][-+]?\d+)?", text.replace((mark or ".").encode(), b"."))
    # Long doubles, so that the steps between the times of a long clock keep their last digits.
    return np.array(found, "S").astype(np.longdouble) if found else np.empty(0, np.uint32)
