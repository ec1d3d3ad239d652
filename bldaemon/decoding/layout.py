"""The form that a line of samples has in one input.

A line is made of cells. A cell is one number, or in a bit string or hex dump a run of samples.
Only a line that matches the layout whole is read, so no part of any other line becomes a sample.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from bldaemon.decoding import numerals, prose
from bldaemon.settings import Format

DIGIT: dict[Format, bytes] = {"bitstring": b"[01]", "decimal": b"[0-9]", "hex": b"[0-9A-Fa-f]"}
HEX_PREFIX = b"0[xX]"
ZERO_FRACTION = rb"\.00?"  # as spreadsheets write whole numbers; 1.000 may be a thousand
MAX_DIGITS = 8  # so that a number fits 32 bits in either radix
# From this many cells on, a line is a stretch of one stream and not a row of channels.
WIDE_ROW = 8


def split_fields(line: bytes, delimiter: bytes) -> list[bytes]:
    """The fields of a table's line, without their padding and quotes."""
    if delimiter == b" ":
        fields = re.findall(rb'"[^"]*"|\S+', line)
    else:
        mark = re.escape(delimiter)
        field = rb'(?:^|%s)( *"(?:[^"]|"")*" *(?=%s|$)|[^%s]*)' % (mark, mark, mark)
        fields = re.findall(field, b" " + line.rstrip(b"\n\v"))
    return [field.strip(b" \t\"'") for field in fields]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Lines that hold samples and nothing else."""

    format: Format
    delimiter: bytes = b" "
    cells: int | None = None  # in a line; None if that varies
    digits: int | None = None  # in a cell; None if that varies
    runs: bool = False  # whether a cell is a run of samples
    prefixed: bool = False  # whether every cell starts with 0x
    fractions: bool = False  # whether every cell ends in .0
    endless: bool = False  # whether lines may be longer than the limit
    samples_per_line: int = 1  # typically

    def good_until(self, text: bytes, start: int) -> int:
        """The end of the good lines from `start`, with the blank lines among and after them."""
        found = self._good_lines.match(text, start)
        return found.end() if found else start

    def values(self, good_lines: bytes) -> NDArray[Any]:
        if self.format == "bitstring":
            return numerals.digits(good_lines)
        if self.format == "decimal":
            whole = re.sub(ZERO_FRACTION, b"", good_lines) if self.fractions else good_lines
            return numerals.numbers(whole, 10)
        bare = good_lines.replace(b"0x", b"").replace(b"0X", b"")
        return numerals.hex_pairs(bare) if self.runs else numerals.numbers(bare, 16)

    def is_status(self, line: bytes) -> bool:
        """Whether a line that is not good never held a sample."""
        return prose.is_prose(line)

    def could_be_last(self, line: bytes) -> bool:
        """Whether this is the short line with which a wrapped stream ends."""
        if not (self.runs or self._wide) or not self._unwrapped.good_until(line, 0):
            return False
        return self.endless or len(self.values(line)) < self.samples_per_line

    @property
    def _wide(self) -> bool:
        return self.cells is None or self.cells >= WIDE_ROW

    @cached_property
    def _unwrapped(self) -> "Layout":
        return replace(self, cells=None, digits=None if self.runs else self.digits)

    @cached_property
    def _good_lines(self) -> re.Pattern[bytes]:
        end = rb"[\n\v]" if self.endless else rb"\n"
        return re.compile(rb"(?:%s%s\n*+)+" % (self._line_pattern(), end))

    def _cell_pattern(self) -> bytes:
        digit = DIGIT[self.format]
        if self.digits is not None:
            number = b"%s{%d}" % (digit, self.digits)
        elif not self.runs:
            number = b"%s{1,%d}+" % (digit, MAX_DIGITS)
        elif self.format == "hex":
            number = b"(?:%s{64})*(?:%s{2}){0,31}(?<=%s)" % (digit, digit, digit)
            number = b"(?=%s)%s" % (digit, number)
        else:
            number = digit + b"++"
        if self.format == "hex":
            number = (HEX_PREFIX if self.prefixed else b"(?:%s)?" % HEX_PREFIX) + number
        if self.format == "decimal":
            number = rb"\+?+" + number + (ZERO_FRACTION if self.fractions else b"")
        return b"""(?:%s|" *+%s *+"|'%s'?)""" % (number, number, number)

    def _line_pattern(self) -> bytes:
        cell = self._cell_pattern()
        if self.delimiter.isspace():
            separator = rb"[ \t]++"
        else:
            separator = rb"[ \t]*+%s[ \t]*+" % re.escape(self.delimiter)
        repeats = b"*" if self.cells is None else b"{%d}" % (self.cells - 1)
        more = b"" if self.cells == 1 else b"(?:%s%s)%s" % (separator, cell, repeats)
        margin = rb" \t,;\0\x1a"
        if self._wide:  # a printed list, or a dump that ends each byte with its mark
            margin += rb"\[\]{}()" + re.escape(self.delimiter)
        return b"[%s]*+%s%s[%s]*+" % (margin, cell, more, margin)


@dataclass(frozen=True, kw_only=True)
class Table(Layout):
    """Lines in which one column holds the samples."""

    column: int  # from 0
    numeric: tuple[bool, ...]  # for each column, whether it is free of words
    label: bytes | None = None  # the first field of every good line, such as "Random:"

    def values(self, good_lines: bytes) -> NDArray[Any]:
        return super().values(b"\n".join(self._chosen_cell.findall(good_lines)))

    def is_status(self, line: bytes) -> bool:
        fields = split_fields(line, self.delimiter)
        if len(fields) == self.cells and not fields[self.column]:
            return not any(field[:1].isdigit() for field in fields)
        return prose.is_prose(line) and not (fields[0][:1].isdigit() and len(fields) == self.cells)

    def could_be_last(self, line: bytes) -> bool:
        return False

    @cached_property
    def _chosen_cell(self) -> re.Pattern[bytes]:
        return re.compile(b"(?m)^%s$" % self._line_pattern(capture=True))

    def _line_pattern(self, capture: bool = False) -> bytes:
        spaced = self.delimiter == b" "
        mark = rb" \t" if spaced else re.escape(self.delimiter)
        pad = b"" if spaced else b" *+" if self.delimiter == b"\t" else rb"[ \t]*+"
        some = b"++" if spaced else b"*+"
        # A column of numbers may hold an exponent, or a time stamp's T and Z.
        no_words = rb'%s(?:"[^"\n\vA-DF-SU-Ya-df-z]*+"%s|[^%s"#\n\vA-DF-SU-Ya-df-z]%s)'
        anything = rb'%s(?:(?:"[^"\n\v]*+")+%s|[^%s"#\n\v][^%s\n\v]*+%s)'
        fields = [
            no_words % (pad, pad, mark, some)
            if numeric
            else anything % (pad, pad, mark, mark, b"" if spaced else b"|")
            for numeric in self.numeric
        ]
        if self.label is not None:
            fields[0] = pad + re.escape(self.label) + pad
        fields[self.column] = pad + (b"(%s)" if capture else b"%s") % self._cell_pattern() + pad
        if spaced:
            return rb"[ \t]*+%s[ \t]*+" % rb"[ \t]++".join(fields)
        return mark.join(fields) + rb"[ \t%s\x1a]*+" % mark
