"""What is claimed for the output, in the words that every command uses. No numpy."""

from enum import IntEnum
from typing import Literal

Claim = Literal["exact", "conditioned"]

WORDS: dict[Claim, str] = {
    "exact": "exact if the model holds",
    "conditioned": "conditioned, not exact",
}
# For a newcomer, beside those words.
MEANING: dict[Claim, str] = {
    "exact": "Exact means perfectly uniform. The model is how the source is taken to behave.",
    "conditioned": "Conditioned means hashed with SHA-256, on an estimate of the entropy.",
}
# Of wide samples. A filter spreads a little noise over many bits, and those then pass every test.
_UNFILTERED = ", and nothing filtered the samples after the converter"
SOUND = (
    "Sound is credited with at most {:g} bit a sample, since no test can tell what was done to it. "
    "For a converter's own readings, `calibrate --max-entropy H` replaces that ceiling."
)
SOUND_VOUCHED = (
    "--max-entropy {:g} replaces the ceiling for sound, and holds only if these are a converter's "
    "own readings."
)
SOUND_UNCAPPED = (
    "Sound that was filtered, resampled, dithered or decoded holds far less than it seems to, and "
    "no test can tell."
)
MUTED = (
    "The sound stays within one step of a level: the input is dead or muted, and any change may be "
    "dither, which is no noise."
)
KEY_BYTES = 32  # in the key that rates and suggested commands speak of
BACKSTOP = {True: "backstop on", False: "backstop off"}
WITHOUT_KERNEL = (
    "The kernel's generator was unready or out of reach, so some bytes rest on the source alone. "
    "If this is not early boot, check that getrandom(2) or /dev/urandom is allowed."
)

# A stream socket has no header, so the daemon marks a write by the number of descriptors that it
# passes along. Older clients take any mark for INTEGERS. So a client gets the others only if it has
# bound its own end to a name that starts like this.
WANTS_MARKS = b"\0bldaemon-marks-"


class StreamMark(IntEnum):
    NONE = 0
    INTEGERS = 1
    CAN_REPEAT = 2
    SIMULATED = 3
    WITHOUT_KERNEL = 4


def notice(kind: str, notices: dict[str, str]) -> str:
    """One of these `notices`, for a log or a summary."""
    stands = kind != "unjudged" and "fallback" not in notices
    return f"notice. {notices[kind]}{' The claim stands.' * stands}"


def worded(claim: Claim, width: int | None) -> str:
    """Samples whose `width` is not yet known may turn out to be wide."""
    return WORDS[claim] + _UNFILTERED * (claim == "exact" and width != 1)


def describe(
    claim: Claim, width: int | None, margin: bool | None, absorbs: float | None = None
) -> str:
    """A margin that is missing is always told. What one `absorbs`, in bits a sample, is detail."""
    words = worded(claim, width)
    if claim == "conditioned":
        return words
    if not margin:
        return f"{words}; no margin, so any error in the model reaches the output"
    if absorbs:
        return f"{words}; the margin absorbs a model error of {absorbs:.2g} bit a sample"
    return words


def for_keys(
    backstop: bool, *, simulated: bool, recorded: bool = False, without_kernel: bool = False
) -> str:
    """Whether a key is safe, as docs/claims.md has it. A `recorded` input can be read again."""
    if simulated:
        meaning = "the samples are simulated, so make no keys from this output"
    elif backstop and without_kernel:
        meaning = "for some bytes it lacked the kernel's help"
    elif backstop:
        meaning = "a key is at least as hard to guess as one from /dev/urandom"
    elif recorded:
        meaning = "whoever has the input can compute this output, so it is no secret from them"
    else:
        meaning = "a key is only as good as its source and the entropy estimate"
    return f"{BACKSTOP[backstop]}: {meaning}."
