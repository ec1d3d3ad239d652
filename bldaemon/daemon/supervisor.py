"""One source's state, when alarms latch, and when to retry. No I/O: the caller brings the clock.

While a fault lasts, the pipeline fails start-up again and again. That run of alarms is one
*episode*, and it is episodes that count towards the latch.
"""

from collections import deque
from typing import Literal

from bldaemon.serving.status import STATES, State

MEMORY = 3600.0  # seconds for which a fault counts; false alarms are years apart
DISTURBANCE = 60.0  # seconds for which a fault may go on and count once
LASTING = 2.0  # seconds after which it counts again, from then on
PROBATION = 10.0  # the most seconds of a fault that the source must then stay clean for
FIRST_RETRY = 0.02  # seconds before opening again, doubling up to
LAST_RETRY = 2.0  # the longest that an owner waits after plugging in

Event = Literal[
    "opened",
    "passed",
    "alarm",
    "silence",
    "heard again",
    "lost",
    "drained",
    "gave up",
    "reset asked",
    "reset",
]
_RUNNING: tuple[State, ...] = ("waiting", "starting", "healthy", "alarm")

# event: (the states that it acts in, the state that it leads to). Any other state stays,
# so only a reset leaves `failed`.
TRANSITIONS: dict[Event, tuple[tuple[State, ...], State]] = {
    "opened": (("waiting",), "starting"),
    "passed": (_RUNNING, "healthy"),
    "alarm": (_RUNNING, "alarm"),
    "silence": (_RUNNING, "alarm"),  # it says nothing against the samples, so it never latches
    "heard again": (("alarm",), "starting"),
    "lost": (_RUNNING, "waiting"),
    "drained": (("starting", "healthy"), "waiting"),  # an input has ended, and all is served
    "gave up": (STATES, "failed"),
    "reset asked": (STATES, "starting"),
    "reset": (STATES, "waiting"),
}


def _after(state: State, event: Event) -> State:
    acts_in, target = TRANSITIONS[event]
    return target if state in acts_in else state


class Supervisor:
    def __init__(self, latch_after: int) -> None:
        self.latch_after = latch_after
        self.state: State = "waiting"
        self.paused = self.ended = False  # for a full pool; for good
        self.silent = False  # and nothing else is wrong
        self.reset_asked = False  # by another thread
        self._broke_off = False  # Its last start-up ended in a silence or the loss of the device.
        self._faults: deque[float] = deque()
        self._position = self._trusted_from = 0  # in samples fed
        self._episode: tuple[float, int] | None = None  # when it began, and at which sample
        self._probation = 0  # samples
        self._retry = FIRST_RETRY

    def on(self, event: Event) -> None:
        if event in ("lost", "silence", "passed", "reset"):
            starting = self.state == "starting" or self._broke_off
            self._broke_off = starting and event in ("lost", "silence")
        self.state = _after(self.state, event)

    @property
    def awaited(self) -> bool:
        """Whether an XOR should wait for it. One that keeps failing to start counts as absent."""
        return self.state == "starting" and not self._broke_off

    def shown(self, pool_empty: bool) -> State:
        """The state, after the two events that the source's own thread does not see happen."""
        state = _after(self.state, "reset asked") if self.reset_asked else self.state
        return _after(state, "drained") if self.ended and pool_empty else state

    @property
    def trusted(self) -> bool:
        return self.state in ("healthy", "starting") and self._position >= self._trusted_from

    def fell_silent(self) -> None:
        self.silent = True
        self.on("silence")

    def heard(self) -> None:
        if self.silent:
            self.on("heard again")
        self._retry, self.silent = FIRST_RETRY, False

    def retry_delay(self) -> float:
        delay, self._retry = self._retry, min(2 * self._retry, LAST_RETRY)
        return delay

    def fed(self, count: int, passed: bool) -> None:
        """`count` more samples went in. `passed`: the pipeline is past start-up."""
        self._position += count
        if passed and self._position >= self._trusted_from:
            self._episode = None
            self.on("passed")

    def alarmed(self, now: float, timed: bool) -> None:
        """Not `timed`: a file is read faster than any clock can judge, so each alarm counts."""
        began, position = self._episode or (now, self._position)
        lasting = now - max(began + DISTURBANCE, self._faults[-1] if self._faults else 0) >= LASTING
        if self._episode is None or lasting or not timed:
            self._faults.append(now)
        while now - self._faults[0] > MEMORY:
            self._faults.popleft()
        self._episode = (began, position)
        # A marginal source would pass start-up by luck if it could try for ever. So it must stay
        # clean for as long as it has been failing.
        if now - began <= PROBATION:
            self._probation = self._position - position
        self._trusted_from = self._position + self._probation
        self.on("gave up" if len(self._faults) >= self.latch_after else "alarm")

    def reset(self) -> None:
        self._faults.clear()
        self._episode, self._trusted_from = None, 0
        self.on("reset")
        self.reset_asked = False
