"""A source's time, measured by its samples: how fast they come, and how long since the last."""

import time

# Events that come at random give their rate to a quarter once there are this many.
_FEWEST_FOR_A_RATE = 16
# The limit on silence grows to these multiples of the mean pause and of the longest recent one.
# Of events that come at random, one pause in e^20 is twenty times the mean.
_MEANS, _LONGESTS = 20, 3
_PAUSES_IN_THE_MEAN = 16
_HALF_LIFE = 600.0  # seconds in which the longest pause fades to half
_LONGEST_LIMIT = 3600.0  # seconds

now = time.monotonic


class SampleClock:
    """`given` is the owner's limit on silence. Without one, it follows the pauses from `least`."""

    def __init__(self, given: float | None, least: float) -> None:
        self.given, self._least = given, least
        self.samples = 0  # in all, with those that are skipped
        self.alive = False  # whether the latest tick brought a sign of life
        self._mean = self._longest = 0.0
        self._pauses, self._overdue = -1, False  # The wait for the first sample is no pause.
        self.resume()
        self.interrupt(forget_rate=True)

    @property
    def limit(self) -> float:
        usual = min(max(_MEANS * self._mean, _LONGESTS * self._longest), _LONGEST_LIMIT)
        return self.given or max(self._least, usual)

    def resume(self) -> None:
        """Nobody listened to the source since the last tick, so that time does not count."""
        self._ticked_at = now()

    def interrupt(self, forget_rate: bool) -> None:
        self._quiet = 0.0
        self._most_pending: tuple[int, int] | None = None
        if forget_rate:
            self.rate: float | None = None  # samples a second, of late
            self.seconds = 0.0  # since the first sign of life
            self._first, self._count, self._marks = self.samples, 0, list[tuple[float, int]]()

    def tick(self, samples: int, pending: tuple[int, int]) -> bool:
        """A read gave so many samples, and left `pending` held back. True if the limit passed."""
        before, self._ticked_at = self._ticked_at, now()
        passed = self._ticked_at - before
        self._quiet += passed
        self.seconds += passed if self._marks else 0
        self.samples += samples
        self._most_pending = self._most_pending or pending
        self.alive = bool(samples) or pending > self._most_pending
        if self.alive:
            self._most_pending = pending
            self._note_pause()
            self._measure_rate(self.samples - self._first + pending[0])
        elif self._quiet > self.limit:
            self._quiet, self._overdue = 0.0, True
            return True
        return False

    def _note_pause(self) -> None:
        # An outage counts only as long as the limit, or the next one would go unnoticed for long.
        pause = self.limit if self._overdue else self._quiet
        self._pauses, self._quiet, self._overdue = self._pauses + 1, 0.0, False
        if self._pauses:
            self._mean += (pause - self._mean) / min(self._pauses, _PAUSES_IN_THE_MEAN)
            self._longest = max(pause, self._longest * 0.5 ** (pause / _HALF_LIFE))

    def _measure_rate(self, count: int) -> None:
        """Over the later half or more of the samples, since a start is often unlike the rest."""
        here, before, self._count = (self.seconds, count), self._count, count
        if count >= 2 * before:
            # So large a chunk gathered for an unknown time, as the first one always does.
            self._marks, self.rate = [here, here], None
        elif count >= 2 * max(self._marks[1][1], _FEWEST_FOR_A_RATE):
            self._marks = [self._marks[1], here]
        then, count_then = self._marks[0]
        if count - count_then >= _FEWEST_FOR_A_RATE and self.seconds > then:
            self.rate = (count - count_then) / (self.seconds - then)
