"""Telling the format from the start of the input, where it can be told."""

import re
from dataclasses import replace

import numpy as np

from bldaemon.common.choices import Format
from bldaemon.decoding import unframed_decoder
from bldaemon.decoding.base import Decoder, Deferred, Request
from bldaemon.decoding.guessing import forms, radix
from bldaemon.decoding.text import prose
from bldaemon.decoding.text.lines import LINE, Transcoder
from bldaemon.errors import InputError

_HEAD = 2**16
_LIVE_HEAD = 2**9  # about 100 short lines
_BOOT_NOISE = 2**8  # bytes that a board may send as it boots, before its speed is set
_LONG_LINE = 200
_NO_NUMBER = re.compile(rb"[^0-9A-Fa-fx,;:.+\-\[\]\s]")
# The bytes whose bits, after the start bit, come in runs of two or more. The last may be cut short.
_OVERSAMPLED = [b for b in range(256) if re.fullmatch("(00+|11+)+[01]?", f"{b:08b}0"[::-1])]
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f\x7f]")
_UNDECODED = "\ufffd".encode()
_MOST_FACES = 8  # different bytes in a line of letters: a die's six, and a line end
_ENCODED = "If it is encoded, decode it first. --format is only for a converter's own bytes"


def looks_like_text(head: bytes) -> Format | None:
    """The text format that these first bytes appear to be in, or None if they are not numbers.

    This is a hint for a message: digits that could be decimal or hex are called decimal.
    """
    lines = _text_lines(head[:_HEAD], live=False, whole=True)
    if lines is None:
        return None
    text = b"".join(lines)
    numerals = radix.numerals_in(lines)
    # Samples that happen to be printable have digits too, but neither lines nor so little else.
    in_lines = len(text) < _LONG_LINE * len(lines) and len(lines) > 1
    if not in_lines and 50 * len(_NO_NUMBER.findall(text)) > len(text):
        return None
    digits = max(sum(map(len, numerals)), len(re.findall(rb"\d", text)) * (len(lines) > 1))
    if digits < 16 or 5 * digits < len(b"".join(text.split())):
        return None
    return radix.evident_format(lines) or "decimal"


def _text_lines(head: bytes, live: bool, whole: bool) -> list[bytes] | None:
    """The lines of `head`, or None if it is not text."""
    text = Transcoder(live).convert(head, final=whole).rstrip(b"\0\x1a")
    controls = len(_CONTROL.findall(text))
    # Random bytes are unprintable half the time. Lines in a legacy code page may be too, but they
    # have no control characters.
    legacy = b"\n" in text and not controls
    if not text or (10 * (controls + text.count(_UNDECODED)) > len(text) and not legacy):
        return None
    lines = LINE.findall(text + b"\n")
    if not whole and len(lines) > 2:
        del lines[-1]
    return lines[1:] if live and len(lines) > 2 else lines


def wrong_baud_rate(raw: bytes) -> str | None:
    """The message for a port that is set faster than the device sends, or None.

    Such a port sees each bit several times, the start bit too. So no byte has a lone bit.
    """
    counts = np.bincount(np.frombuffer(raw[:_HEAD], np.uint8), minlength=256)
    oversampled = counts[_OVERSAMPLED]
    if (
        oversampled.sum() < 0.995 * counts.sum()
        or np.count_nonzero(oversampled > counts.sum() / 200) < 3
    ):
        return None
    return (
        "The bytes are those of a serial line read at the wrong baud rate: the device sends more "
        "slowly than the port is set to. Try serial:PATH,baud=9600, or the rate in its manual."
    )


def _detect(head: bytes, request: Request, whole: bool) -> Format:
    column = request.column
    lines = _text_lines(head, request.live, whole)
    if lines and request.live and isinstance(column, str):  # the first line may be the header
        lines = _text_lines(b"\n" + head, True, whole)
    if lines is None and len(head) >= 2 * _BOOT_NOISE:
        lines = _text_lines(head[_BOOT_NOISE:], True, whole)
    if lines is None:
        # Bits in 16-bit words would leave every other byte zero.
        if not head.strip(b"\0\1") and 1 in head[::2] and 1 in head[1::2]:
            return "bytes"
        raise InputError(
            wrong_baud_rate(head)
            or "The input is binary, and its format cannot be told from the data. Give --format "
            "packed or packed-lsb (8 samples a byte, top or low bit first), bytes or s8 (a sample "
            "a byte), u16le, s16le, or another that --help lists."
        )
    if column is None:
        forms.refuse_base64(head)
    if column is not None:
        lines = [cell + b"\n" for cell in forms.column_cells(lines, column)]
    numerals = radix.numerals_in(lines)
    if format := radix.evident_format(lines):
        return format
    if column is None and len(numerals) < len(lines) / 10:
        forms.ask_for_column(lines)
    if not numerals:
        # Readings a byte wide may all be printable, but they have no lines, blanks or few letters.
        raw = b"\n" not in head and not prose.kind_of_text(head) and len(set(head)) > _MOST_FACES
        raise InputError(
            "The input is text with no lines of samples at its start. Check that the device prints "
            f"numbers, and --column. {_ENCODED if raw else prose.LETTERS}."
        )
    raise InputError(
        "The digits can be read in more than one way. Give --format decimal, hex or bitstring."
    )


class FormatDetector(Deferred):
    def choose(self, head: bytes, whole: bool) -> Decoder | None:
        request = self.request
        size = _LIVE_HEAD if request.live else _HEAD
        if len(head) < size and not whole:
            return None
        format_ = _detect(head[:size], request, whole and len(head) < size)
        return unframed_decoder(replace(request, format=format_), self.tally)
