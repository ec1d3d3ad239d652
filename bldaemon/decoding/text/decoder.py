"""Bytes of text in, samples out.

Bytes become lines, and stretches of lines that match the input's form are read in bulk. Only the
others are looked at singly.

A live source is held to the form in its profile. A file may have been saved in another way, so its
first lines are held back, and the profile's form is used if they have it. Where there is no form
or it does not fit, those lines are surveyed for their own.
"""

from msgspec.structs import replace

from bldaemon.common.choices import Format
from bldaemon.decoding.base import Decoder, Events, Request, Tally
from bldaemon.decoding.text import prose
from bldaemon.decoding.text.form import USUAL, LineForm
from bldaemon.decoding.text.lines import CONTINUED, LINE, MAX_LINE, LineSplitter, Transcoder
from bldaemon.decoding.text.reader import LineReader

_SLICE = 2**17  # bytes handled at once, which bounds the scratch arrays
_BITSTRING_PIECE = 2**12  # A stray character in an endless line costs two such pieces.
_LIVE_PIECE = 2**9  # half the smallest health window, so holding it back delays little
_WIDEST_CELL = 32  # bytes, with its quotes and delimiter; a double is printed in 24 at most

# The survey reads this many lines of samples, or this many bytes of any lines.
_SURVEY_LINES, _SURVEY_BYTES = 1024, 2 * MAX_LINE
_LIVE_SURVEY_LINES = 16  # enough to see a column count upwards, and seconds on a slow device
_DOUBTFUL_LINES = 512  # enough to show what a comma means, and at most one smallest window


class TextDecoder(Decoder):
    """Finds the lines and their form, and hands them to a `LineReader`."""

    def __init__(self, request: Request, tally: Tally, format: Format) -> None:
        super().__init__(request, tally)
        live, column, form = request.live, request.column, request.form
        self._format, self._column, self._live = format, column, live
        self._transcoder = Transcoder(live)
        piece = _LIVE_PIECE if live else _BITSTRING_PIECE if format == "bitstring" else MAX_LINE
        if live and form and not form.endless:
            piece = min(MAX_LINE, max(piece, _WIDEST_CELL * form.samples_per_line))
        self._splitter = LineSplitter(piece if column is None else MAX_LINE)
        self._mid_line = live
        self._head: list[bytes] = []
        self._head_bytes = self._head_rows = self._lost_lines = self._cut_rows = 0
        self._wanted_rows = _LIVE_SURVEY_LINES if live else _SURVEY_LINES
        self._reader = LineReader(request, tally, form) if live and form else None

    def feed(self, raw: bytes) -> Events:
        for start in range(0, len(raw), _SLICE):
            self._accept(
                self._splitter.split(self._transcoder.convert(raw[start : start + _SLICE]))
            )
        rows = self._cut_rows + (0 if self._reader else self._head_rows)
        # A table's row is short, so digits that go on and on are no sign of one.
        unfinished = self._splitter.partial[: None if self._column is None else _WIDEST_CELL]
        self.tally.pending = rows, prose.digits_alone(unfinished)
        return self._reader.take() if self._reader else []

    def finish(self) -> Events:
        self._accept(self._splitter.split(self._transcoder.convert(b"", final=True)))
        last, self._splitter.partial = self._splitter.partial, b""
        if last and not self._live:  # a stream may stop in the middle of a number
            self._accept(last + b"\n")
        if self._reader is None:
            if all(map(prose.is_blank, self._head)) or (self._live and not self._head_rows):
                return []
            self._reader = self._start_reader()
        self._reader.finish()
        return self._reader.take()

    def gap(self) -> None:
        self._transcoder.drop_partial()
        self._splitter.partial, self._mid_line, self._cut_rows = b"", True, 0
        # They still show the form, which a source that writes a few lines at a time needs.
        self._lost_lines = len(self._head)
        if self._reader:
            self._reader.gap()

    def _names_column(self, line: bytes) -> bool:
        name = self._column
        return isinstance(name, str) and name.encode().lower() in line.lower()

    def _accept(self, text: bytes) -> None:
        start = 0
        while (self._mid_line or self._reader is None) and (found := LINE.match(text, start)):
            line, start = found[0], found.end()
            cut, self._mid_line = self._mid_line, False
            if not cut or (self._reader is None and self._names_column(line)):
                self._hold(line)
            else:
                self._cut_rows = bool(prose.digits_alone(line))
                if self._reader:
                    self._reader.follow_header(line)
        if self._reader:
            self._reader.read(text[start:])

    def _hold(self, line: bytes) -> None:
        self._head.append(line)
        self._head_bytes += len(line)
        if prose.may_hold_samples(line, self._column is not None):
            # Two pieces of an endless line show all that there is to learn from it.
            self._head_rows += _LIVE_SURVEY_LINES // 2 if line.endswith(CONTINUED) else 1
        if self._live and self._format == "decimal":
            from bldaemon.decoding.guessing import cells

            if cells.comma_in_doubt(line):
                # A source with gaps may never send so many together.
                short = self._lost_lines or line.endswith(CONTINUED)
                self._wanted_rows = _LIVE_SURVEY_LINES if short else _DOUBTFUL_LINES
        if self._head_rows >= self._wanted_rows or self._head_bytes >= _SURVEY_BYTES:
            self._reader = self._start_reader()

    def _start_reader(self) -> LineReader:
        head, self._head = self._head, []
        form, header = self._form_of_profile(head) or self._survey(head)
        if header is not None:
            head[header] = b"\n"
            self.tally.skipped_lines += 1
        reader = LineReader(self.request, self.tally, form)
        reader.read(b"".join(head[self._lost_lines :]))
        return reader

    def _form_of_profile(self, head: list[bytes]) -> tuple[LineForm, int | None] | None:
        """As `_survey`, or None unless the lines have that form."""
        form = self.request.form
        good = [number for number, line in enumerate(head) if form and form.good_until(line, 0)]
        if not (form and good) or len(good) < USUAL * self._head_rows:
            return None
        if len(good) < USUAL * len(head):  # It was saved with blank lines or notes all through it.
            form = replace(form, strict=False)
        return form, good[0] if form.is_header(head[good[0]]) else None

    def _survey(self, head: list[bytes]) -> tuple[LineForm, int | None]:
        """The form of these lines, and the index of a header that must not be read."""
        from bldaemon.decoding.guessing import forms

        if self._column is None:
            return forms.survey_rows(head, self._format, self._splitter.limit)
        return forms.survey_table(head, self._format, self._column, self.tally.warn)
