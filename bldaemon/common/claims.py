"""What is claimed for the output, in the words that every command uses. No numpy."""

from enum import IntEnum
from typing import Literal

Claim = Literal["exact", "conditioned"]

WORDS: dict[Claim, str] = {
    "exact": "exact if the model holds",
    "conditioned": "conditioned, not exact",
}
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


def describe(claim: Claim, margin: bool, absorbs: float | None) -> str:
    """`absorbs` is in bits a sample. It is None until the width of the samples is known."""
    if claim == "conditioned":
        return WORDS[claim]
    if not margin:
        return f"{WORDS[claim]}; no margin, so any error in the model reaches the output"
    error = f"a model error of {absorbs:.2g} bit a sample" if absorbs else "small errors in it"
    return f"{WORDS[claim]}; the margin absorbs {error}"
