"""Text from users and devices, spans of time and rates, made fit to put in a message."""

import os
import shlex

from bldaemon.common.claims import KEY_BYTES

MAX_SHOWN = 200  # longer than any real path; keeps a pasted blob out of the log


def shown(text: str) -> str:
    """The text itself where it is plain, else a quoted form with control characters escaped."""
    if len(text) > MAX_SHOWN:
        text = text[:MAX_SHOWN] + "..."
    return text if text and text.isprintable() else ascii(text)


def shell_word(text: str) -> str:
    """One word of a suggested command."""
    return shlex.quote(shown(text))


def shell_quoted(word: str) -> str:
    """A shell reads it back exactly. Control characters go in POSIX's $'...' form."""
    if word.isprintable():
        return shlex.quote(word)
    plain = set(range(ord(" "), ord("~") + 1)) - set(b"\\'!")  # ! recalls history
    escaped = (chr(byte) if byte in plain else f"\\{byte:03o}" for byte in os.fsencode(word))
    return f"$'{''.join(escaped)}'"


def printable(text: str) -> str:
    """A label in a log or a name in a container may reach a warning, and must steer nothing."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    if seconds < 0.05:
        return "under 0.1 s"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"


def byte_rate(per_second: float) -> str:
    """To three figures, since no measured rate is steadier than that."""
    rounded = float(f"{per_second:.3g}")
    if rounded >= 1e6:
        return f"{rounded / 1e6:,g} million bytes a second"
    return f"{rounded:,g} bytes a second"


def key_time(bytes_per_second: float) -> str:
    """A sentence, if the source is slow enough for an owner to notice. Bytes come in blocks."""
    if not 0 < bytes_per_second < KEY_BYTES:
        return ""
    return f"A {KEY_BYTES}-byte key takes {duration(KEY_BYTES / bytes_per_second)} on average."
