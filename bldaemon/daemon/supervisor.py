"""One source's state, and when repeated alarms latch. No I/O, and the caller brings the clock.

    waiting --opened--> starting --passed--> healthy
       ^ lost, from any state        alarm, silence |  ^ passed
                                                    v  |
                           failed <--too many--    alarm

Only `reset` leaves `failed`. While a fault lasts, the pipeline fails start-up again and again.
That run of alarms is one *episode*, and it is episodes that count towards the latch.
"""

from collections import deque

from bldaemon.daemon.status import State

MEMORY = 3600.0  # seconds for which a fault counts; false alarms are years apart
LASTING = 2.0  # seconds after which a fault that goes on counts again


class Supervisor:
    def __init__(self, latch_after: int) -> None:
        self.latch_after = latch_after
        self.state: State = "waiting"
        self._faults: deque[float] = deque()
        self._position = 0  # raw bytes fed so far
        self._episode_start: int | None = None
        self._trusted_from = 0

    @property
    def trusted(self) -> bool:
        return self.state in ("healthy", "starting") and self._position >= self._trusted_from

    def opened(self) -> None:
        if self.state == "waiting":
            self.state = "starting"

    def lost(self) -> None:
        if self.state != "failed":
            self.state = "waiting"

    def silent(self) -> None:
        """Silence says nothing against the samples, so it never latches."""
        self.state = "alarm"

    def fed(self, count: int, passed: bool) -> None:
        """`count` more raw bytes went in. `passed`: the pipeline is past start-up."""
        self._position += count
        if passed and self._position >= self._trusted_from and self.state != "failed":
            self.state, self._episode_start = "healthy", None

    def alarmed(self, now: float, live: bool) -> None:
        # A file is read faster than any clock can judge, so each of its alarms counts.
        if self._episode_start is None or not live or now - self._faults[-1] >= LASTING:
            self._faults.append(now)
        while now - self._faults[0] > MEMORY:
            self._faults.popleft()
        if self._episode_start is None:
            self._episode_start = self._position
        # A marginal source would pass start-up by luck if it could try for ever. So it must stay
        # clean for as long as it has been failing.
        self._trusted_from = 2 * self._position - self._episode_start
        self.state = "failed" if len(self._faults) >= self.latch_after else "alarm"

    def give_up(self) -> None:
        self.state = "failed"

    def reset(self) -> None:
        self._faults.clear()
        self._episode_start, self._trusted_from = None, 0
        self.state = "waiting"
