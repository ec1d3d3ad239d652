"""What each kind of break drops. The package's opening comment explains the rows and columns."""

from typing import NamedTuple


class Break(NamedTuple):
    """The intake, the pipeline and the processor each act on their own columns."""

    name: str
    drops_line: bool
    skips_again: bool
    drops_waiting: bool
    drops_passed: bool
    drops_learnt: bool
    drops_history: bool


# fmt: off
#                                                  line   skip   waiting passed learnt history
GAP                 = Break("gap",                 True,  False, False,  False, False, False)
LOST_PHASE          = Break("lost phase",          True,  False, True,   False, False, False)
PAUSE               = Break("pause",               True,  False, True,   False, False, False)
SILENCE             = Break("silence",             True,  True,  True,   False, False, False)
SILENCE_AT_START_UP = Break("silence at start-up", True,  True,  False,  False, False, False)
REOPENING           = Break("reopening",           True,  True,  True,   False, False, False)
ALARM               = Break("alarm",               False, False, True,   True,  False, False)
ALARM_ON_TRIAL      = Break("alarm on trial",      False, False, True,   True,  True,  False)
RESET               = Break("reset",               True,  True,  True,   True,  True,  True)
# fmt: on
