"""A sound card's input, as its converter gives it: interleaved frames, never resampled."""

import contextlib
import errno
import os
import re
import time

from bldaemon.common.choices import Format
from bldaemon.common.quoting import shell_word
from bldaemon.samples.raw import Gap
from bldaemon.sources.base import Source, SourceError
from bldaemon.sources.links import alsa
from bldaemon.sources.links.failures import cannot_open
from bldaemon.sources.spec import Spec

RATE, CHANNELS, DEPTH = 48_000, 2, 16  # the usual mode of a built-in card
FORMATS: dict[int, Format] = {16: "s16le", 24: "s24le", 32: "s32le"}  # by the bits in a sample
_PADDED = "S24_LE"  # 24 bits in four bytes, of which the last is dropped
_DEPTHS = {"S16_LE": 16, "S24_3LE": 24, _PADDED: 24, "S32_LE": 32}  # by ALSA's name
POLL_SECONDS = 0.02  # seconds between reads; even a buffer of 64 KiB holds 0.34 s
GATHER_SECONDS = 0.1  # ten calls a second make the pipeline's cost a call negligible
GATHER_BYTES = 2**16  # for a plugin with no clock, which always has more

# ALSA's stock names that resample, mix, share or make up samples.
_CONVERTING = re.compile(
    r"(plug|plughw|default|sysdefault|dsnoop|dmix|pulse|pipewire|jack|oss|null"
    r"|samplerate|speexrate|lavrate|speex|upmix|vdownmix)(:|$)"
)
_CAVEAT = (
    "Sound in the room is not secret: anyone there can record it or play it. Only the noise is "
    "credited, so calibrate in quiet, with the gain that will be used."
)
_NOT_HARDWARE = (
    " This name is not that of an attached card. If ALSA's config has it convert, share or "
    "replay samples, they are not the card's own noise."
)


class AudioSource(Source):
    sound = True

    def __init__(self, spec: Spec) -> None:
        self.label, self._target = spec.label, spec.target
        self._options = options = spec.options("rate", "channels", "depth")
        if _CONVERTING.match(spec.target):
            raise spec.error(
                "that name may resample, mix or share the card's samples, which hides its noise. "
                "Name the card itself, as in audio:0. `bldaemon devices` lists the cards."
            )
        if not (spec.target.isascii() and spec.target.isprintable()):
            raise spec.error("a card's name is plain ASCII. `bldaemon devices` lists the cards.")
        self._depth = options.depth or DEPTH
        self.format = FORMATS[self._depth]
        self.channels, self.column = options.channels or CHANNELS, 1
        self.rate = options.rate or RATE
        self._set_caveat()
        self._recording: alsa.Recording | None = None
        self._overrun = False

    @property
    def pcm_name(self) -> str:
        """ALSA's name for it. Looked up each time, as a card may come back under another number."""
        if card := self._card():
            return card.pcm
        return f"hw:{self._target}" if re.fullmatch(r"\d+(,\d+)*", self._target) else self._target

    def open(self) -> None:
        self.close()
        name = self.pcm_name
        if alsa.library() is None:
            raise SourceError(f"{self.label}: {alsa.NO_LIBRARY}")
        if not name:
            names = ", ".join(shell_word(f"audio:{card.name}") for card in alsa.cards())
            raise SourceError(
                f"{self.label}: several cards can record. Name one of {names}."
                if names
                else f"{self.label}: no sound card can record. Plug one in, or see `arecord -l`."
            )
        self._set_caveat()
        # The other formats come last, so that a refusal can name a depth that works.
        formats = sorted(_DEPTHS, key=lambda format: _DEPTHS[format] != self._depth)
        try:
            recording = alsa.Recording(
                name, formats, self.channels or CHANNELS, self._options.rate or RATE
            )
        except OSError as error:
            raise self._refusal(error) from None
        if mismatch := self._mismatch(recording):
            recording.close()
            raise SourceError(f"{self.label}: {mismatch}")
        self._recording, self.rate = recording, recording.rate

    def read(self, timeout: float) -> bytes | Gap:
        assert self._recording, "not open"
        began, frames = time.monotonic(), bytearray()
        while not self._overrun and len(frames) < GATHER_BYTES:
            try:
                data = self._recording.read()
            except OSError as error:
                raise SourceError(
                    f"{self.label} stopped recording: {error.strerror}. Plug it in again."
                ) from None
            self._overrun = data is None
            frames += data or b""
            left = (min(timeout, GATHER_SECONDS) if frames else timeout) - time.monotonic() + began
            if left <= 0:
                break
            if data == b"":
                time.sleep(min(POLL_SECONDS, left))
        if self._overrun and not frames:
            self._overrun = False
            return Gap.UNALIGNED
        if self._recording.format == _PADDED:
            del frames[3::4]
        return bytes(frames)

    def pause(self) -> None:
        if self._recording:
            with contextlib.suppress(OSError):  # The next read finds the card gone.
                self._recording.stop()

    def close(self) -> None:
        recording, self._recording, self._overrun = self._recording, None, False
        if recording:
            recording.close()

    def _card(self) -> alsa.Card | None:
        """The one card that the target names. With several, a guess could pick the wrong one."""
        meant = [c for c in alsa.cards() if self._target in ("", c.name, str(c.number))]
        return meant[0] if len(meant) == 1 else None

    def _set_caveat(self) -> None:
        name = self.pcm_name
        self.caveat = _CAVEAT + (_NOT_HARDWARE if name and name.split(":")[0] != "hw" else "")

    def _mismatch(self, recording: alsa.Recording) -> str | None:
        """The error if ALSA chose another mode than the one that the pipeline was planned for."""
        if recording.format not in _DEPTHS:
            source = self._by_arecord(recording)
            return f"the card gives only {recording.format} samples. Calibrate it as {source}"
        changes = [
            f",{key}={has}"
            for key, has, wanted in (
                ("depth", _DEPTHS[recording.format], self._depth),
                ("channels", recording.channels, self.channels),
                ("rate", recording.rate, self._options.rate or recording.rate),
            )
            if has != wanted
        ]
        if not changes:
            return None
        return (
            "the card cannot record as asked, and nothing is converted. "
            f"End the source with {''.join(changes)}"
        )

    def _by_arecord(self, recording: alsa.Recording) -> str:
        """A source that reads the card through arecord. In this mode plug only widens samples."""
        name = self.pcm_name
        device = shell_word(f"plug{name}" if name.startswith("hw:") else f"plug:{name}")
        mode = f"-f S32_LE -r {recording.rate} -c {recording.channels}"
        return f"{shell_word(f'exec:arecord -q -D {device} {mode}')} --column 1"

    def _refusal(self, failure: OSError) -> SourceError:
        card = self._card()
        if card and failure.errno == errno.EBUSY:
            return cannot_open(self.label, card.node, errno.EBUSY)
        if card:  # ALSA reports a card that is closed to us as absent
            try:
                os.close(os.open(card.node, os.O_RDWR | os.O_NONBLOCK))
            except OSError as error:
                return cannot_open(self.label, card.node, error.errno)
        return SourceError(
            f"{self.label}: ALSA cannot record from it: {failure.strerror}. "
            "Plug the card in, or see `bldaemon devices`."
        )
