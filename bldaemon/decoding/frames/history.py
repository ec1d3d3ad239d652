"""Tells a frame that comes twice from the frames of a board that has restarted.

In both cases the index steps back, so a frame is known by its index and its CRC together. Only so
many can be remembered. A frame that steps back among those that were forgotten is refused unseen,
unless its index is that of a board which has just started. Those frames are remembered apart.
"""

from bldaemon.decoding.frames.wire import INDICES, Frame

_GENERATION = 2**14  # frames. Two are remembered, in about 2 MB: eight minutes of an Uno's or more.
_JUST_STARTED = 2**16  # an index that a board at 115200 baud reaches in over five seconds


class _RecentKeys:
    """Remembers the latest `_GENERATION` at least, and twice as many at most."""

    def __init__(self) -> None:
        self.older, self.latest = set[int](), set[int]()

    def add(self, key: int) -> None:
        if len(self.latest) == _GENERATION:
            self.older, self.latest = self.latest, set()
        self.latest.add(key)


class FrameHistory:
    def __init__(self) -> None:
        self._starts, self._later = _RecentKeys(), _RecentKeys()
        self.forget_place()

    def forget_place(self) -> None:
        """After a gap the board may have restarted, so any index can come next."""
        self.expected: int | None = None  # the index of the next sample
        # A position counts samples from here, and never wraps. These are of the next sample, and of
        # the first in each generation of keys. What lies before the older one is forgotten.
        self._position = self._older_start = self._latest_start = 0

    def admit(self, frame: Frame) -> bool:
        """Whether it is new. If so, it now counts as used."""
        starting = frame.first < _JUST_STARTED
        keys = self._starts if starting else self._later
        key = int.from_bytes(frame.crc) * INDICES + frame.first
        if key in keys.latest or key in keys.older:
            return False
        ahead = 0 if self.expected is None else (frame.first - self.expected) % INDICES
        if ahead >= INDICES // 2:
            stepped_back_to = self._position - (INDICES - ahead)
            if not starting and 0 <= stepped_back_to < self._older_start:
                return False
            self.forget_place()
            ahead = 0
        if not starting and len(keys.latest) == _GENERATION:
            self._older_start, self._latest_start = self._latest_start, self._position
        keys.add(key)
        self._position += ahead + frame.samples
        self.expected = (frame.first + frame.samples) % INDICES
        return True
