"""A sound card's input, as its converter gives it: interleaved frames, never resampled."""

import contextlib
import errno
import os
import re
import time
from typing import Any

from bldaemon.common.choices import Format
from bldaemon.common.quoting import shell_word, shown
from bldaemon.samples.raw import Gap
from bldaemon.sources.base import Source, SourceError
from bldaemon.sources.links import alsa
from bldaemon.sources.links.failures import cannot_open
from bldaemon.sources.spec import Spec

RATE, CHANNELS, DEPTH = 48_000, 2, 16  # the usual mode of a built-in card
# Bits in a sample: our format, and ALSA's.
FORMATS: dict[int, tuple[Format, str]] = {
    16: ("s16le", "S16_LE"),
    24: ("s24le", "S24_3LE"),
    32: ("s32le", "S32_LE"),
}
_PADDED = "S24_LE"  # 24 bits in four bytes, of which the last is dropped
PERIOD, PERIODS = 4096, 16  # frames: 1.4 s in all for the reader to be late, if the card has room
NAP = 0.02  # seconds between reads; even a buffer of 64 KiB holds 0.34 s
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
        self.format, self._alsa_format = FORMATS[options.depth or DEPTH]
        self.channels, self.column = options.channels or CHANNELS, 1
        self.rate = options.rate or RATE
        self._set_caveat()
        self._alsa: Any = None
        self._pcm: Any = None
        self._overrun = self._padded = False

    @property
    def pcm_name(self) -> str:
        """ALSA's name for it. Looked up each time, as a card may come back under another number."""
        if card := self._card():
            return card.pcm
        return f"hw:{self._target}" if re.fullmatch(r"\d+(,\d+)*", self._target) else self._target

    def open(self) -> None:
        self.close()
        self._alsa, name = alsa.library(), self.pcm_name
        if self._alsa is None:
            raise SourceError(f"{self.label}: {alsa.NO_LIBRARY}")
        if not name:
            names = ", ".join(shell_word(f"audio:{card.name}") for card in alsa.cards())
            raise SourceError(
                f"{self.label}: several cards can record. Name one of {names}."
                if names
                else f"{self.label}: no sound card can record. Plug one in, or see `arecord -l`."
            )
        self._set_caveat()
        try:
            self._start(name, self._alsa_format)
            if self.format == "s24le" and self._pcm.info()["format_name"] != self._alsa_format:
                self._start(name, _PADDED)
            self._check(self._pcm.info())
        except (self._alsa.ALSAAudioError, SourceError) as error:
            self.close()
            raise error if isinstance(error, SourceError) else self._refusal(str(error)) from None

    def _start(self, name: str, format: str) -> None:
        self.close()
        self._padded = format == _PADDED
        self._pcm = self._alsa.PCM(
            type=self._alsa.PCM_CAPTURE,
            mode=self._alsa.PCM_NONBLOCK,
            device=name,
            rate=self._options.rate or RATE,
            channels=self.channels,
            format=getattr(self._alsa, f"PCM_FORMAT_{format}"),
            periodsize=PERIOD,
            periods=PERIODS,
        )

    def read(self, timeout: float) -> bytes | Gap:
        assert self._pcm, "not open"
        began, frames = time.monotonic(), bytearray()
        while not self._overrun and len(frames) < GATHER_BYTES:
            try:
                count, data = self._pcm.read()
            except self._alsa.ALSAAudioError as error:
                if not str(error).startswith(os.strerror(errno.ESTRPIPE)):
                    raise SourceError(
                        f"{self.label} stopped recording: {shown(str(error))}. Plug it in again."
                    ) from None
                self.open()  # The machine was suspended, and the library cannot resume a card.
                count, data = -errno.ESTRPIPE, b""
            self._overrun = count < 0  # The next read starts the card again
            frames += data
            left = (min(timeout, GATHER_SECONDS) if frames else timeout) - time.monotonic() + began
            if left <= 0:
                break
            if not count:
                time.sleep(min(NAP, left))
        if self._overrun and not frames:
            self._overrun = False
            return Gap.UNALIGNED
        if self._padded:
            del frames[3::4]
        return bytes(frames)

    def pause(self) -> None:
        """Stop the card and empty its buffer. The next read starts it, or finds it gone."""
        if self._pcm:
            with contextlib.suppress(self._alsa.ALSAAudioError):
                self._pcm.drop()

    def close(self) -> None:
        pcm, self._pcm, self._overrun = self._pcm, None, False
        if pcm:
            pcm.close()

    def _card(self) -> alsa.Card | None:
        """Guessing among several could record from the wrong room."""
        meant = [c for c in alsa.cards() if self._target in ("", c.name, str(c.number))]
        return meant[0] if len(meant) == 1 else None

    def _set_caveat(self) -> None:
        name = self.pcm_name
        self.caveat = _CAVEAT + (_NOT_HARDWARE if name and name.split(":")[0] != "hw" else "")

    def _check(self, info: dict[str, Any]) -> None:
        """The library settles for whatever the card has, and the pipeline is already planned."""
        depths = {name: depth for depth, (_, name) in FORMATS.items()} | {_PADDED: 24}
        if info["format_name"] not in depths:
            offered = [depths[name] for name in self._pcm.getformats() if name in depths]
            raise SourceError(
                f"{self.label}: the card has no {self._alsa_format} samples. "
                + (
                    f"Add ,depth={offered[0]} to the source."
                    if offered
                    else f"It gives {info['format_name']}. Calibrate it as {self._by_arecord(info)}"
                )
            )
        changes = [
            f",{key}={has}"
            for key, has, wanted in (
                ("depth", depths[info["format_name"]], self._options.depth or DEPTH),
                ("channels", info["channels"], self.channels),
                ("rate", info["rate"], self._options.rate or info["rate"]),
            )
            if has != wanted
        ]
        if changes:
            raise SourceError(
                f"{self.label}: the card cannot record as asked, and nothing is converted. "
                f"End the source with {''.join(changes)}"
            )
        self.rate = info["rate"]

    def _by_arecord(self, info: dict[str, Any]) -> str:
        """At the card's own rate and channels, ALSA's plug only widens each sample."""
        name = self.pcm_name
        device = shell_word(f"plug{name}" if name.startswith("hw:") else f"plug:{name}")
        mode = f"-f S32_LE -r {info['rate']} -c {info['channels']}"
        return f"{shell_word(f'exec:arecord -q -D {device} {mode}')} --column 1"

    def _refusal(self, message: str) -> SourceError:
        """The library gives strerror's words, and no number."""
        card = self._card()
        if card and message.startswith(os.strerror(errno.EBUSY)):
            return cannot_open(self.label, card.node, errno.EBUSY)
        if card:  # ALSA reports a card that is closed to us as absent
            try:
                os.close(os.open(card.node, os.O_RDWR | os.O_NONBLOCK))
            except OSError as error:
                return cannot_open(self.label, card.node, error.errno)
        return SourceError(
            f"{self.label}: ALSA cannot record from it: {shown(message)}. "
            "Plug the card in, or see `bldaemon devices`."
        )
