"""A source's time, measured by its samples: how fast they come, and how long since the last."""

import statistics
import time
from collections import deque

# The pace is the median over the latest few stretches, so that one burst or stall does not move it.
# A stretch lasts a second or more, and holds enough random events to give their rate to a quarter.
_STRETCH_SAMPLES, _FEWEST_STRETCHES, _MOST_STRETCHES = 16, 3, 9
# The limit on silence grows to these multiples of the mean pause and of the longest recent one.
# Of events that come at random, one pause in e^20 is twenty times the mean.
_TIMES_THE_MEAN, _TIMES_THE_LONGEST = 20, 3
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
        usual = max(_TIMES_THE_MEAN * self._mean, _TIMES_THE_LONGEST * self._longest)
        return self.given or max(self._least, min(usual, _LONGEST_LIMIT))

    @property
    def pace(self) -> float | None:
        """The usual samples a second, of late. `rate` is their mean, and is known sooner."""
        return statistics.median(self._rates) if len(self._rates) >= _FEWEST_STRETCHES else None

    def resume(self) -> None:
        """Nobody listened to the source since the last tick, so that time does not count."""
        self._ticked_at = now()

    def interrupt(self, forget_rate: bool) -> None:
        self.quiet = 0.0  # seconds since the last sign of life
        self._most_pending: tuple[int, int] | None = None
        if forget_rate:
            self.seconds, self._rates = 0.0, deque[float](maxlen=_MOST_STRETCHES)
            self.rate: float | None = None
            self._stretch: tuple[float, int] | None = None  # when it began, and at which sample

    def tick(self, samples: int, pending: tuple[int, int]) -> bool:
        """A read gave so many samples, and left `pending` held back. True if the limit passed."""
        before, self._ticked_at = self._ticked_at, now()
        self.quiet += self._ticked_at - before
        self.seconds += self._ticked_at - before if self._stretch else 0  # since the first sample
        self.samples += samples
        self._most_pending = self._most_pending or pending
        self.alive = bool(samples) or pending > self._most_pending
        if self.alive:
            self._most_pending = pending
            self._note_pause()
            self._note_count(self.samples + pending[0])
        elif self.quiet > self.limit:
            self.quiet, self._overdue = 0.0, True
            return True
        return False

    def _note_pause(self) -> None:
        # An outage counts only as long as the limit, or the next one would go unnoticed for long.
        pause = self.limit if self._overdue else self.quiet
        self._pauses, self.quiet, self._overdue = self._pauses + 1, 0.0, False
        if self._pauses:
            self._mean += (pause - self._mean) / min(self._pauses, _PAUSES_IN_THE_MEAN)
            self._longest = max(pause, self._longest * 0.5 ** (pause / _HALF_LIFE))

    def _note_count(self, count: int) -> None:
        if not self._stretch:  # The first chunk gathered for an unknown time, so it is left out.
            self._first, self._stretch = count, (0.0, count)
        if count - self._first >= _STRETCH_SAMPLES and self.seconds:
            self.rate = (count - self._first) / self.seconds
        seconds, samples = self.seconds - self._stretch[0], count - self._stretch[1]
        if seconds >= 1 and samples >= _STRETCH_SAMPLES:
            self._rates.append(samples / seconds)
            self._stretch = self.seconds, count
