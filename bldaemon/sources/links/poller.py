"""Asks a board for samples, again and again. One request is out at a time."""

import time

from bldaemon.samples.raw import Gap
from bldaemon.sources.base import SourceError
from bldaemon.sources.links.tty import GATHER_BYTES, GATHER_SECONDS, Line

# A reply of unknown size has ended after this much quiet: twice an FTDI adapter's 16 ms timer,
# and the time of four characters of 12 bits.
QUIET_SECONDS, QUIET_BITS = 0.032, 48
# A request or the rest of a reply is lost after four times what the board last took to answer.
# The least is far above a busy host's delays, and the most asks twice within the silence limit.
LEAST_PATIENCE, FIRST_PATIENCE, MOST_PATIENCE = 0.25, 1.0, 4.0
MOST_SHORT = 5  # replies in a row; a line that loses one in 100 gets there once in 10^10


class Poller:
    """With a `size`, only whole replies are delivered, so each begins with a whole sample."""

    def __init__(self, label: str, request: bytes, size: int | None, baud: int) -> None:
        self._label, self._request, self._size = label, request, size
        self._quiet = QUIET_SECONDS + QUIET_BITS / baud
        self._patience = FIRST_PATIENCE
        self._ask_at = 0.0
        self._unanswered_since: float | None = None
        self._received = b""
        self._short = 0
        # The Gap waits for the next reply, so that a run of lost ones makes one gap.
        self._lost = False

    def read(self, line: Line, timeout: float) -> bytes | Gap:
        deadline, replies = time.monotonic() + timeout, bytearray()
        while True:
            if whole := len(self._received) - len(self._received) % (self._size or 1):
                if self._lost:
                    self._lost = bool(replies)
                    return bytes(replies) or Gap.UNALIGNED
                replies += self._received[:whole]
                self._received, self._short = self._received[whole:], 0
                deadline = min(deadline, time.monotonic() + GATHER_SECONDS)
            if time.monotonic() >= deadline or len(replies) >= GATHER_BYTES:
                return bytes(replies)
            self._listen(line, deadline)

    def _listen(self, line: Line, deadline: float) -> None:
        """Input is looked for before the clock, so a reply that waited for us is not lost."""
        data = line.read(min(deadline, self._ask_at) - time.monotonic(), gather=False)
        now = time.monotonic()
        if isinstance(data, Gap):
            self._received, self._lost, self._ask_at = b"", True, now + self._patience
        elif data:
            self._heard(data, now)
            if self._size and not len(self._received) % self._size:
                self._ask(line, now)
        elif now >= self._ask_at:
            self._give_up()
            self._ask(line, now)

    def _heard(self, data: bytes, now: float) -> None:
        if self._unanswered_since is not None:
            took, self._unanswered_since = now - self._unanswered_since, None
            self._patience = min(max(4 * took, LEAST_PATIENCE), MOST_PATIENCE)
        self._received += data
        self._ask_at = now + self._quiet + (self._patience if self._size else 0)

    def _give_up(self) -> None:
        """On whatever is still missing, now that the line is quiet."""
        count, self._received = len(self._received), b""
        if count or self._unanswered_since is not None:
            self._lost = True
            self._patience = min(2 * self._patience, MOST_PATIENCE)
        self._short += bool(count)
        if self._short >= MOST_SHORT:
            raise SourceError(
                f"{self._label}: {MOST_SHORT} replies in a row were short. Expected {self._size} "
                f"bytes; the last had {count}. Correct reply=, or leave it out."
            )

    def _ask(self, line: Line, now: float) -> None:
        line.write(self._request)
        self._unanswered_since = self._unanswered_since or now
        self._ask_at = now + self._quiet + self._patience
