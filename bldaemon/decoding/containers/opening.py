"""Looks at an input's first bytes for a container, and otherwise goes by its format."""

import re
from dataclasses import replace

from bldaemon.common.choices import Format
from bldaemon.decoding import bare_decoder
from bldaemon.decoding.base import Decoder, Deferred, Request, Tally
from bldaemon.decoding.binary import BINARY_FORMATS
from bldaemon.decoding.frames.wire import holds_frame
from bldaemon.errors import InputError

_HEAD = 262  # bytes; tar's signature ends here, and every other one sooner
_UNPACK, _NO_SAMPLES = "Unpack it first", "Give the raw readings instead"
_TO_WAV, _TO_CSV = "Record it as uncompressed PCM WAV", "Export the samples as CSV or .npy"
_CONVERT = "Convert it to plain WAV, as with `ffmpeg -i FILE -c:a pcm_s32le noise.wav`"
# Each signature is so long that noise begins with one of them less than once in ten million times.
_READ = {
    "a gzip": rb"\x1f\x8b\x08[\0-\x1f]",
    "a WAV": rb"RIFF....WAVE",
    "an npy": rb"\x93NUMPY",
    "an npz": rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy",
    "a MATLAB": rb"MATLAB 5\.0 MAT",
}
_REFUSED = {
    "a MATLAB 7.3": (rb"MATLAB 7\.3", "Save it with -v7"),
    # It has no signature. The type, the shape, the complex flag and the name's length come first.
    "a MATLAB 4": (
        rb"(?:[\0-\x34]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}"
        rb"|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}[\x02-\x40])[A-Za-z]\w*\0",
        "Save it with -v7",
    ),
    "an HDF5": (rb"\x89HDF\r\n", _TO_CSV),
    "a LabVIEW TDMS": (rb"TDSm.\0\0\0", _TO_CSV),
    "a Parquet": (rb"PAR1\x15", _TO_CSV),
    "an SQLite": (rb"SQLite format 3\0", _TO_CSV),
    "an old Excel": (rb"\xd0\xcf\x11\xe0", _TO_CSV),
    "a Python pickle": (rb"\x80[\x04\x05]\x95....\0\0\0\0", _TO_CSV),
    "a zip or spreadsheet": (rb"PK\x03\x04", f"{_UNPACK}, or export the sheet as CSV"),
    "a bzip2": (rb"BZh[1-9]1AY", _UNPACK),
    "an xz": (rb"\xfd7zXZ\0", _UNPACK),
    "a zstd": (rb"\x28\xb5\x2f\xfd", _UNPACK),
    "an lz4": (rb"\x04\x22\x4d\x18", _UNPACK),
    "a 7z": (rb"7z\xbc\xaf\x27\x1c", _UNPACK),
    "a RAR": (rb"Rar!\x1a\x07", _UNPACK),
    "a tar": (rb".{257}ustar", _UNPACK),
    "a PNG image": (rb"\x89PNG\r\n", _NO_SAMPLES),
    "a JPEG image": (rb"\xff\xd8\xff[\xdb\xe0-\xe2\xee]", _NO_SAMPLES),
    "a GIF image": (rb"GIF8[79]a", _NO_SAMPLES),
    "a TIFF image": (rb"II\*\0|MM\0\*", _NO_SAMPLES),
    "a BMP image": (rb"BM....\0\0\0\0..\0\0[\x0c\x28\x6c\x7c]\0\0\0", _NO_SAMPLES),
    "a WebP or AVI": (rb"RIFF....(?:WEBP|AVI )", _NO_SAMPLES),
    "a PDF": (rb"%PDF-", _NO_SAMPLES),
    "a FLAC": (rb"fLaC", _TO_WAV),
    "an Ogg": (rb"OggS\0", _TO_WAV),
    "an MP3": (rb"ID3[\x02-\x04]\0", _TO_WAV),
    "an MP4": (rb"....ftyp", _TO_WAV),
    "a WavPack": (rb"wvpk", _TO_WAV),
    "a Matroska or WebM": (rb"\x1a\x45\xdf\xa3", _TO_WAV),
    "an AIFF": (rb"FORM....AIF", _CONVERT),
    "a Sun .au": (rb"\.snd|dns\.", _CONVERT),
    "a Wave64": (rb"riff\x2e\x91\xcf\x11", _CONVERT),
    "a Core Audio CAF": (rb"caff\0\x01", _CONVERT),
    "a VOC": (rb"Creative Voice File", _CONVERT),
    "a NIST SPHERE": (rb"NIST_1A\n", _CONVERT),
    "an RF64, BW64 or big-endian WAV": (rb"(?:RF64|BW64|RIFX)....WAVE", _CONVERT),
}
_SIGNATURES = _READ | {name: start for name, (start, _) in _REFUSED.items()}


def _container(head: bytes) -> str | None:
    """Its name with its article, as in "an npy", or None for a bare stream."""
    found = (name for name, start in _SIGNATURES.items() if re.match(start, head[:_HEAD], re.S))
    return next(found, None)


def _raw_warning(name: str, format: Format) -> str:
    return (
        f"The input is {name} file, but --format {format} reads its header and any "
        "compressed bytes as samples. Those look random and are no noise. "
        f"{_REFUSED[name][1] if name in _REFUSED else 'Leave --format out'}."
    )


class Opening(Deferred):
    """Waits for the first bytes, and then hands the input to the decoder that they call for."""

    def __init__(self, request: Request, tally: Tally, inside_gzip: bool = False) -> None:
        super().__init__(request, tally)
        self._inside_gzip, self._in_container = inside_gzip, False

    def choose(self, head: bytes, whole: bool) -> Decoder | None:
        request, tally, name = self.request, self.tally, _container(head)
        if request.live and request.format:
            # A device that is joined in mid-stream shows no container, and may be too slow to wait
            # for. A program that prints a file gives its start at once.
            tally.warn(name and _raw_warning(name, request.format))
            return bare_decoder(request, tally)
        # A slow board may take minutes over so many bytes.
        if len(head) < _HEAD and not (whole or (request.live and holds_frame(head))):
            return None
        raw_format = request.format if request.forced and request.format in BINARY_FORMATS else None
        self._in_container = name == "a gzip" or bool(name and not raw_format)
        if name == "a gzip":
            from bldaemon.decoding.containers.gzipped import Gzipped

            if self._inside_gzip:
                raise InputError(f"The input is a gzip file inside another. {_UNPACK}.")
            if raw_format:
                tally.warn(f"The input is a gzip file, so what it holds is read as {raw_format}.")
            return Gzipped(request, tally, Opening(request, tally, inside_gzip=True))
        if name and raw_format:
            tally.warn(_raw_warning(name, raw_format))
        if name is None or raw_format:
            return bare_decoder(request, tally)
        if name in _REFUSED:
            raise InputError(f"The input is {name} file, which is not read. {_REFUSED[name][1]}.")
        if request.live and name != "a WAV":
            raise InputError(
                f"The source sends {name} file, which cannot be read as it comes. "
                "Save it and name the file, or have the samples written raw and give --format."
            )
        name = name.partition(" ")[2]
        tally.container, tally.format = name, None
        from bldaemon.decoding.containers import arrays, stale, wav

        kind = {"WAV": wav.Wav, "npy": arrays.NpyOpening}.get(name, arrays.Arrays)
        decoder = kind(replace(request, format=None), tally)
        return stale.WithoutStaleTail(decoder) if name == "WAV" and not request.live else decoder

    def gap(self) -> None:
        """A program that is started again sends a new file."""
        if self._in_container:
            self._inner = None
        super().gap()
