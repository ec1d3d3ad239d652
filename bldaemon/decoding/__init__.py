"""Raw bytes in, samples out, with no I/O. docs/formats.md says what is accepted.

containers/ unwraps a file, and binary.py, frames/ or text/ reads a bare stream. numbers.py then
turns what is not yet a sample into one. base.py is their interface. guessing/ fills in what a
request leaves open. It and containers/ are imported late, so that they load only where needed.

No message quotes the input, as messages reach logs and samples may become keys.
"""

from bldaemon.decoding.base import Decoder, Request, Tally
from bldaemon.decoding.binary import BINARY_FORMATS, WIDE_FORMATS, BinaryDecoder, WordDecoder
from bldaemon.decoding.frames.decoder import FramedDecoder
from bldaemon.decoding.frames.watch import UnlessFramed
from bldaemon.decoding.text.decoder import TextDecoder
from bldaemon.errors import InputError


def make_decoder(request: Request, tally: Tally) -> Decoder:
    if isinstance(request.column, int) and request.column < 1:
        raise InputError("Columns count from 1. Check --column.")
    if request.forced and request.format in BINARY_FORMATS:
        request.channel(request.channels)  # refuses a wrong --column before anything is read
    tally.format, tally.width, tally.refusal = request.format, None, None
    if request.live and (request.settled or request.format not in (None, *BINARY_FORMATS)):
        return bare_decoder(request, tally)
    from bldaemon.decoding.containers.opening import Opening

    return Opening(request, tally)


def bare_decoder(request: Request, tally: Tally) -> Decoder:
    """For a stream that is in no container."""
    tally.format = request.format
    if request.format == "framed":
        return FramedDecoder(request, tally)
    return UnlessFramed(request, tally, unframed_decoder(request, tally))


def unframed_decoder(request: Request, tally: Tally) -> Decoder:
    tally.format = request.format
    if request.format is None:
        from bldaemon.decoding.guessing.formats import FormatDetector

        return FormatDetector(request, tally)
    if request.format in WIDE_FORMATS and request.realign is None:
        from bldaemon.decoding.guessing.words import WordGuesser

        return WordGuesser(request, tally)
    if request.format in WIDE_FORMATS and request.realign:
        return WordDecoder(request, tally, plain=True)
    if request.format in BINARY_FORMATS:
        return BinaryDecoder(request, tally, BINARY_FORMATS[request.format], request.channels)
    if request.channels > 1:
        raise InputError("--channels is for a binary format. For text, give --column alone.")
    return TextDecoder(request, tally, request.format)
