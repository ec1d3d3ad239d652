"""Lines of a known form in, samples and gaps out."""

import re

import numpy as np
from numpy.typing import NDArray

from bldaemon.common.choices import MAX_WIDTH
from bldaemon.decoding.base import Damage, Events, Request, Tally
from bldaemon.decoding.text import prose
from bldaemon.decoding.text.form import LineForm, TableForm
from bldaemon.decoding.text.lines import CONTINUED, LINE, MAX_LINE
from bldaemon.errors import InputError
from bldaemon.samples.raw import MOST_GAPS_IN_A_ROW, Gap, Numbers, Samples

_ZERO_IN_FRONT = re.compile(rb"0(?<![\dA-Fa-f.]0)[\dA-Fa-f]+")


class LineReader:
    """Counts the lines that it skips, and those that are damaged, on `tally`."""

    def __init__(self, request: Request, tally: Tally, form: LineForm) -> None:
        if request.differences and form.runs:
            raise InputError(
                "The text is a dump of bits or bytes, and --differences needs whole times. "
                "Print them in decimal, or leave it out."
            )
        self._tally, self._live, self._name = tally, request.live, request.column
        self._form = tally.form = form
        self._width = request.width or MAX_WIDTH
        # Plain whole numbers are samples as they stand. Others have their grid still to be found.
        unbounded = form.unbounded and (request.grid is None or form.mark is not None)
        gridded = not request.as_they_stand
        self._as_numbers = not form.runs and (request.calibrating or gridded or unbounded)
        self._counts_padding = request.calibrating and not (form.runs or form.mark or form.digits)
        self._output: Events = []
        self._good: list[bytes] = []  # lines that wait to be converted together
        self._short: bytes | None = None  # a line that is damaged unless it is the last
        self._continued = False  # whether the next line is the rest of one that was cut in pieces
        self._after_bad_piece = False  # whether the previous piece of that line was bad
        self._started = False  # whether there has been a good line
        self._samples = 0
        self._line_number = 1
        # A line that holds whole periods takes no sample out of its phase.
        aligned = request.period > 1 and form.cells and form.samples_per_line % request.period == 0
        gap = Gap.ALIGNED if aligned else Gap.UNALIGNED
        self._lost_line = [gap] * min(form.samples_per_line, MOST_GAPS_IN_A_ROW)
        self._allowance = Damage(tally, form.samples_per_line)

    def read(self, text: bytes) -> None:
        start, self._tally.lines = 0, self._tally.lines + text.count(b"\n")
        while start < len(text):
            end = start if self._after_bad_piece else self._form.good_until(text, start)
            if end > start:
                self._drop_short()
                self._good.append(text[start:end])
                self._started = True
                self._line_number += text.count(b"\n", start, end)
            else:
                found = LINE.match(text, start)
                assert found is not None, "the splitter ends every line"
                end = found.end()
                self._read_bad_line(found[0])
                self.follow_header(found[0])
                self._line_number += found[0].endswith(b"\n")
            self._continued = text.endswith(CONTINUED, 0, end)
            start = end
        self._convert_good()

    def follow_header(self, line: bytes) -> None:
        """Follow the named column if a new header moves it, or another would get its credit."""
        if isinstance(self._form, TableForm) and isinstance(self._name, str):
            self._convert_good()
            self._form = self._tally.form = self._form.under(line, self._name)

    def take(self) -> Events:
        output, self._output = self._output, []
        return output

    def gap(self) -> None:
        self._short = None
        self._continued = self._after_bad_piece = False

    def finish(self) -> None:
        if self._short is not None and not self._live:
            self._good.append(self._short)
            self._short = None
            self._convert_good()
        # Input this short never used up its first allowance.
        lost = self._tally.damaged_lines * self._form.samples_per_line
        if not self._live and self._tally.damaged_lines > 2 and 3 * lost > self._samples:
            raise self._allowance.too_much("they differ in form from the rest, or are out of range")

    def _read_bad_line(self, line: bytes) -> None:
        """Skip a line that does not match the form, or count it as damage."""
        goes_on = line.endswith(CONTINUED)
        if goes_on and not (self._form.endless or self._live or self._form.runs):
            raise InputError(
                f"Line {self._line_number} is longer than the limit of {MAX_LINE:,} bytes. "
                "Check --format, and that the file has not been damaged."
            )
        if self._after_bad_piece:
            # A message may run on into this piece, so it goes too. The next one is safe.
            clean = self._form.good_until(line, 0) > 0
            self._after_bad_piece = goes_on and not clean
            if self._after_bad_piece and not prose.is_blank(line):
                self._damage(f"line {self._line_number} is too long or holds other text")
        elif prose.is_blank(line):
            self._skip_line()
        elif not self._continued and not goes_on and self._is_skipped(line):
            self._tally.skipped_lines += 1
            self._skip_line()
        elif not goes_on and self._form.could_be_last(line):
            self._drop_short()
            self._short = line
        else:
            self._drop_short()
            self._after_bad_piece = goes_on
            self._damage(f"line {self._line_number} differs in form from the rest")

    def _skip_line(self) -> None:
        if self._form.strict and self._started:
            self._convert_good()
            self._output += self._lost_line

    def _is_skipped(self, line: bytes) -> bool:
        if not self._started and prose.could_be_header(line):
            return True
        return self._form.is_status(line)

    def _drop_short(self) -> None:
        if self._short is not None:
            self._short = None
            self._damage("the lines differ in length")

    def _convert_good(self) -> None:
        text = b"".join(self._good)
        self._good = []
        if text:
            self._convert(text)

    def _convert(self, text: bytes) -> None:
        """Emit good lines, halving the text to find those with a value out of range."""
        cells = self._form.cells_of(text)
        if self._counts_padding:
            self._tally.zero_padded.update(map(len, _ZERO_IN_FRONT.findall(cells)))
        values = self._form.values(cells)
        if (
            self._as_numbers
            or 0 <= values.min(initial=0) <= values.max(initial=0) < 1 << self._width
        ):
            self._emit(values)
            return
        lines = text.rstrip(b"\n\v").replace(CONTINUED, b"\n")
        middle = len(lines) // 2
        if cut := lines.find(b"\n", middle) + 1 or lines.rfind(b"\n") + 1:
            self._convert(text[:cut])
            self._convert(text[cut:])
        else:
            self._count_damage(
                f"values lie outside 0..{(1 << self._width) - 1}, so check --width, or calibrate"
            )

    def _emit(self, values: NDArray[np.integer | np.floating]) -> None:
        if not len(values):
            return
        if self._as_numbers:
            if values.dtype.kind == "u":  # A calibration holds millions, so keep them small.
                values = values.astype(np.min_scalar_type(values.max()))
            self._output.append(Numbers(values))
        elif self._form.format == "bitstring":
            self._output.append(Samples.from_bits(values.astype(np.uint8, copy=False)))
        else:
            narrow = self._width <= 8 or self._form.runs
            self._output.append(
                Samples.from_values(values.astype(np.uint8 if narrow else np.uint16))
            )
        self._samples += len(values)
        self._allowance.good(len(values))

    def _damage(self, reason: str) -> None:
        self._convert_good()
        self._count_damage(reason)

    def _count_damage(self, reason: str) -> None:
        self._allowance.bad(reason)
        self._output += self._lost_line
