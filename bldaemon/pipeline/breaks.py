"""What each kind of break drops. The package's opening comment explains the rows and the words."""

from typing import Literal, NamedTuple


class Break(NamedTuple):
    """Where `drops` holds "skip", the source's warm-up is skipped again."""

    name: str
    drops: set[Literal["line", "skip", "waiting", "passed", "learnt", "penalty"]]


GAP = Break("gap", {"line"})
LOST_PHASE = Break("lost phase", {"line", "waiting"})
PAUSE = Break("pause", {"line", "waiting"})
SILENCE = Break("silence", {"line", "skip", "waiting"})
SILENCE_AT_START_UP = Break("silence at start-up", {"line", "skip"})
REOPENING = Break("reopening", {"line", "skip", "waiting"})
ALARM = Break("alarm", {"waiting", "passed"})
FAILED_TRIAL = Break("failed trial", {"waiting", "passed", "learnt"})
RESET = Break("reset", {"line", "skip", "waiting", "passed", "learnt", "penalty"})
