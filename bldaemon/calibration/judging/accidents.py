"""The usual ways for a capture to be no noise at all. Each check names the cause, or gives None."""

import math

import numpy as np
from numpy.typing import NDArray

from bldaemon.calibration.capture import FEWEST_SAMPLES, Capture
from bldaemon.calibration.judging import checksums
from bldaemon.common.choices import Format
from bldaemon.common.claims import MUTED
from bldaemon.decoding.binary import BINARY_FORMATS
from bldaemon.decoding.guessing.formats import looks_like_text, wrong_baud_rate
from bldaemon.decoding.text import prose
from bldaemon.entropy import credit
from bldaemon.entropy.sp800_90b import Assessment, Repeat
from bldaemon.health.alarm import CHECK_DEVICE, UNMUTE
from bldaemon.samples.pieces import histogram, within_one_step

_SURELY_SEEN = 24  # a byte expected this often is absent by chance once in e^24, or 2.6e10
_CHANCE_BITS = 64  # a repeat must be less likely than 2^-64, anywhere in the capture
_REGISTER_BITS, _REGISTER_TRIAL = 256, 2048  # noise of this length needs a register of 1,024
_LF, _CR, _XON, _XOFF = _SPECIAL = 0x0A, 0x0D, 0x11, 0x13
_SIGNED: dict[Format | None, Format] = {"bytes": "s8", "u16le": "s16le", "u16be": "s16be"}
_RAW_MODE = "Capture again with the port in raw mode: name it as serial:PATH."


def before_assessment(capture: Capture) -> str | None:
    checks = (
        _text_as_binary,
        _wrong_baud_rate,
        _muted,
        _dead,
        _signed_as_unsigned,
        _too_few,
        _flow_control,
        _line_endings,
        _shift_register,
    )
    return next(filter(None, (check(capture) for check in checks)), None)


def _text_as_binary(capture: Capture) -> str | None:
    if capture.format not in BINARY_FORMATS:
        return None
    text = prose.kind_of_text((raw := capture.raw)[:FEWEST_SAMPLES])
    if text != prose.BASE64 and (format_ := looks_like_text(raw)):
        text = "text", f"Give --format {format_}"
    return text and (
        f"The input is {text[0]}, but it was read as binary ({capture.format}), so its characters "
        f"and line ends were taken for samples. {text[1]}."
    )


def _wrong_baud_rate(capture: Capture) -> str | None:
    bytewise = capture.format in ("packed", "packed-lsb", "bytes", "u32le", "u32be")
    return wrong_baud_rate(capture.raw) if bytewise else None


def _signed_as_unsigned(capture: Capture) -> str | None:
    """Noise about zero then lies at both ends of the range, and nowhere between."""
    signed = _SIGNED.get(capture.format)
    if (
        not signed
        or capture.request.differences
        or len(np.unique(capture.values[:FEWEST_SAMPLES])) < 4
    ):
        return None
    low, *between, high = histogram(capture.values >> (6 if signed == "s8" else 14), 4)
    if min(low, high) < len(capture) / 100 or sum(between) > min(low, high) / 5:
        return None
    return (
        f"The samples are signed, but were read as unsigned ({capture.format}): they lie at both "
        f"ends of the range. Give --format {signed}."
    )


def counter_warning(capture: Capture) -> list[str]:
    """A wrapping counter is only warned of, since its low bits may be good noise."""
    if len(capture) < FEWEST_SAMPLES or capture.width < 8:
        return []
    values = capture.values[:FEWEST_SAMPLES].astype(int)
    steps = np.diff(values) % (1 << capture.width)
    low, high = np.quantile(steps, [0.01, 0.99])
    everywhere = len(np.unique(values >> capture.width - 3)) == 8
    if not (everywhere and 0 < low < high < low + (1 << capture.width - 3)):
        return []
    return [
        "The samples climb and wrap as a counter does. If they are the times of events, "
        "--differences may yield more."
    ]


def _muted(capture: Capture) -> str | None:
    muted = capture.sound and len(capture) >= FEWEST_SAMPLES and within_one_step(capture.values)
    return f"{MUTED} {UNMUTE}" if muted else None


def _dead(capture: Capture) -> str | None:
    if len(capture) < 2 or capture.values.min() != capture.values.max():
        return None
    return f"The source is dead: it is stuck at one value for every sample. {CHECK_DEVICE}"


def _too_few(capture: Capture) -> str | None:
    if len(capture) >= FEWEST_SAMPLES:
        return None
    return (
        f"Too few samples to judge: {len(capture):,}, where the least is {FEWEST_SAMPLES:,}. "
        "Capture a million."
    )


def _binary(capture: Capture) -> bytes:
    """The raw input if it was read as binary. A copy of a text may be many times as large."""
    return capture.raw if capture.format in BINARY_FORMATS else b""


def _absent(capture: Capture, *missing: int) -> bool:
    """Whether these bytes never occur, though all of their neighbours are common."""
    raw = _binary(capture)
    if not raw or any(byte in raw for byte in missing):
        return False
    octets = np.frombuffer(raw, np.uint8)
    counts = histogram(octets, 256)
    expected = {
        byte: min(counts[near] for near in range(byte - 4, byte + 5) if near not in _SPECIAL)
        for byte in missing
    }
    if capture.width == 1 and capture.format != "bytes":
        # A pattern that the source itself never makes is missing across byte boundaries too.
        across = histogram(octets[:-1] << 4 | octets[1:] >> 4, 256)
        expected = {byte: min(count, across[byte]) for byte, count in expected.items()}
    return bool(sum(expected.values()) >= _SURELY_SEEN)


def _flow_control(capture: Capture) -> str | None:
    if not _absent(capture, _XON, _XOFF):
        return None
    return f"Bytes 0x11 and 0x13 are missing: XON/XOFF flow control has eaten them. {_RAW_MODE}"


def _line_endings(capture: Capture) -> str | None:
    raw = _binary(capture)
    if _absent(capture, _CR):
        seen = "Byte 0x0D is missing"
    elif _absent(capture, _LF):
        seen = "Byte 0x0A is missing"
    elif raw.count(b"\n") == raw.count(b"\r\n") >= _SURELY_SEEN:
        seen = "Every byte 0x0A comes after a 0x0D"
    else:
        return None
    return f"{seen}: a terminal or a text-mode copy has done CR/LF translation. {_RAW_MODE}"


def _shift_register(capture: Capture) -> str | None:
    bits = capture.values[:_REGISTER_TRIAL] & 1
    # A short cycle fits a short register too, but it is better reported as a repeat.
    if (
        len(np.unique(np.packbits(bits))) < 64
        or (length := linear_complexity(bits)) > _REGISTER_BITS
    ):
        return None
    return (
        f"The samples are not noise: their low bits repeat the rule of a {length}-bit shift "
        f"register. The device's whitener may be running with nothing behind it. {CHECK_DEVICE}"
    )


def linear_complexity(bits: NDArray[np.integer]) -> int:
    """The length of the shortest linear feedback shift register, by Berlekamp and Massey."""
    rule, fallback, length, recent = 1, 1, 0, 0
    for index, bit in enumerate(bits.tolist()):
        recent, fallback = recent << 1 | bit, fallback << 1
        if (rule & recent).bit_count() % 2:
            before, rule = rule, rule ^ fallback
            if 2 * length <= index:
                length, fallback = index + 1 - length, before
    return length


def after_assessment(capture: Capture, assessment: Assessment, repeat: Repeat) -> str | None:
    length, first, second = repeat
    # The LRS estimate would take the repeat itself as proof that such repeats are likely.
    rate = min(e.literal for e in assessment.estimates if e.literal is not None and e.name != "LRS")
    beyond_chance = length * rate > 2 * math.log2(len(capture)) + _CHANCE_BITS
    if beyond_chance or 4 * length > len(capture):
        return _repeat_words(length, second - first, capture.skipped + second, capture.request.live)
    if assessment.min_entropy < credit.LEAST_CALIBRATED:
        return (
            f"The source is all but predictable: {assessment.min_entropy:.2g} bit of min-entropy a "
            f"sample. It is stuck or periodic for part of the time: {length:,} samples repeat from "
            f"sample {capture.skipped + second + 1:,}. {CHECK_DEVICE}"
        )
    return None


def hidden_checksum(capture: Capture, min_entropy: float, period: int) -> str | None:
    """Looks for checksum bits, which a chain of this period would take for noise."""
    if capture.width not in (1, 8):
        return None
    octets = np.packbits(capture.values) if capture.width == 1 else capture.values.view(np.uint8)
    if not (
        frame := checksums.frame_length(octets, min_entropy / capture.width, period * capture.width)
    ):
        return None
    return (
        f"The data comes in frames of {frame} bytes, in which some bits are computed from the "
        "others, as a checksum is. Those are no noise. Have the device send the samples alone."
    )


def _repeat_words(length: int, distance: int, place: int, live: bool) -> str:
    if distance == 1:
        of_a_file = (
            "If that is padding, as in a memory dump, leave it out with --samples or --skip. If "
            "not, check the device that the file came from."
        )
        return (
            f"The source sticks: one value repeats {length + 1:,} times in a row, from sample "
            f"{place:,}. {CHECK_DEVICE if live else of_a_file}"
        )
    kind = "is periodic, and repeats" if length >= 2 * distance else "repeats"
    return (
        f"The capture {kind}: it starts over after {distance:,} samples, and {length:,} of them "
        f"come twice, the second time from sample {place + 1:,}. Check the device's firmware and "
        "buffer, and how the file was put together."
    )
