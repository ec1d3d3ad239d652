"""ALSA: its cards as /proc lists them, which opens none, and recording through libasound.

The library is called directly. pyalsaaudio has no wheel, and Debian 13 has its 0.10, which restarts
a card after an overrun and tells nobody.
"""

import ctypes
import errno
import functools
import os
import re
from collections.abc import Sequence
from ctypes import byref, c_char_p, c_int, c_long, c_uint, c_ulong, c_void_p
from dataclasses import dataclass
from typing import Any

from bldaemon.sources import discovery

SONAME = "libasound.so.2"
NO_LIBRARY = "libasound is not installed. Install it (Debian: sudo apt install libasound2)."
PERIOD, PERIODS = 4096, 16  # frames: 1.4 s in all for the reader to be late, if the card has room
# These are SND_PCM_STREAM_CAPTURE, SND_PCM_NONBLOCK and SND_PCM_ACCESS_RW_INTERLEAVED of pcm.h.
_CAPTURE, _NONBLOCK, _INTERLEAVED = 1, 1, 3


@dataclass(frozen=True)
class Card:
    number: int
    name: str  # such as PCH. Unlike the number, it survives a replug.
    title: str
    device: int  # its first that records

    @property
    def pcm(self) -> str:
        return f"hw:{self.number},{self.device}"

    @property
    def node(self) -> str:
        return str(discovery.ROOT / f"dev/snd/pcmC{self.number}D{self.device}c")


def cards() -> list[Card]:
    """Those that can record."""
    try:
        listed, pcms = (
            (discovery.ROOT / "proc/asound" / name).read_text("utf-8", "replace")
            for name in ("cards", "pcm")
        )
    except OSError:
        return []
    inputs = [(int(c), int(d)) for c, d in re.findall(r"(?m)^(\d+)-(\d+): .* : capture \d+$", pcms)]
    found = []
    for number, name, title in re.findall(r"(?m)^ ?(\d+) \[(\S+) *\]: .*? - (.*)$", listed):
        if devices := [device for card, device in inputs if card == int(number)]:
            found.append(Card(int(number), name, title, min(devices)))
    return found


@functools.cache
def library() -> Any:
    """libasound, or None if it is absent."""
    try:
        loaded = ctypes.CDLL(SONAME)
    except OSError:
        return None
    loaded.snd_pcm_readi.restype = loaded.snd_pcm_frames_to_bytes.restype = c_long
    loaded.snd_pcm_format_name.restype = c_char_p
    # It prints its own line for each failure, which would flood the log of a daemon that waits for
    # a card. The handler must be a C function, as the sandbox forbids making one. getpid ignores
    # its arguments and does nothing.
    loaded.snd_lib_error_set_handler(ctypes.CDLL(None).getpid)
    return loaded


class Recording:
    """An open input, in the mode nearest to that asked for. A failure raises OSError."""

    def __init__(self, name: str, formats: Sequence[str], channels: int, rate: int) -> None:
        """It takes the first of `formats` that the card has, or else one of the card's own."""
        self._library = library()
        self._pcm, params = c_void_p(), c_void_p()
        self._call("open", byref(self._pcm), name.encode(), _CAPTURE, _NONBLOCK)
        try:
            self._call("hw_params_malloc", byref(params))
            self._configure(params, formats, c_uint(channels), c_uint(rate))
            self._frame_bytes = self._call("frames_to_bytes", self._pcm, c_long(1))
        except OSError:
            self.close()
            raise
        finally:
            self._library.snd_pcm_hw_params_free(params)
        self._buffer = ctypes.create_string_buffer(PERIOD * self._frame_bytes)

    def _configure(
        self, params: c_void_p, formats: Sequence[str], channels: c_uint, rate: c_uint
    ) -> None:
        both, chosen = (self._pcm, params), c_int()
        self._call("hw_params_any", *both)
        self._call("hw_params_set_access", *both, _INTERLEAVED)
        for name in formats:
            number = self._call("format_value", name.encode())
            if self._library.snd_pcm_hw_params_set_format(*both, number) == 0:
                break
        self._call("hw_params_set_channels_near", *both, byref(channels))
        self._call("hw_params_set_rate_near", *both, byref(rate), None)
        self._call("hw_params_set_period_size_near", *both, byref(c_ulong(PERIOD)), None)
        self._call("hw_params_set_periods_near", *both, byref(c_uint(PERIODS)), None)
        self._call("hw_params", *both)
        self._call("hw_params_get_format", params, byref(chosen))
        self.format: str = self._library.snd_pcm_format_name(chosen).decode()
        self.channels, self.rate = channels.value, rate.value

    def read(self) -> bytes | None:
        """The frames that are ready, or None if some were lost to an overrun or a suspend."""
        try:
            frames = self._call("readi", self._pcm, self._buffer, c_ulong(PERIOD))
        except OSError as error:
            if error.errno == errno.EAGAIN:
                return b""
            if error.errno not in (errno.EPIPE, errno.ESTRPIPE):
                raise
            self.stop()
            return None
        return ctypes.string_at(self._buffer, frames * self._frame_bytes)

    def stop(self) -> None:
        """Stop the card and empty its buffer. The next read starts it."""
        self._call("drop", self._pcm)
        self._call("prepare", self._pcm)

    def close(self) -> None:
        self._library.snd_pcm_close(self._pcm)

    def _call(self, function: str, *arguments: object) -> int:
        result: int = getattr(self._library, f"snd_pcm_{function}")(*arguments)
        if result < 0:
            raise OSError(-result, os.strerror(-result))
        return result
