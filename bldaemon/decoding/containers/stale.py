"""Leaves out the end of a recording where it is a copy of what came just before.

A recorder that is interrupted may write the rest of its last buffer as it stood. Only a short copy
at the very end is passed over. Any other repeat is for the health tests to find.
"""

import numpy as np

from bldaemon.decoding.base import Decoder, Events
from bldaemon.decoding.numbers import first_numbers
from bldaemon.samples.raw import Gap, count_of, without_first

# In samples. arecord writes an eighth of a second at a time, which at 192 kHz is 24,000.
_LONGEST, _FURTHEST = 2**15, 2**16
_SHORTEST = 64  # Even a muted card's dither repeats so many by chance only once in 2^50.
_LARGEST_SHARE = 1 / 8  # of the recording


class WithoutStaleTail(Decoder):
    def __init__(self, inner: Decoder) -> None:
        super().__init__(inner.request, inner.tally)
        self._inner, self._held, self._before, self._passed = inner, Events(), Events(), 0

    def feed(self, raw: bytes) -> Events:
        self._held += self._inner.feed(raw)
        self.tally.pending = count_of(self._held), 0
        if (spare := count_of(self._held) - _LONGEST) <= 0:
            return []
        passed, self._held = first_numbers(self._held, spare), without_first(spare, self._held)[0]
        before, self._passed = self._before + passed, self._passed + spare
        self._before = without_first(max(0, count_of(before) - _FURTHEST), before)[0]
        return passed

    def finish(self) -> Events:
        held = self._held + self._inner.finish()
        count, stale = count_of(held), _copied_end(self._before + held)
        if not 0 < stale <= min(count, _LARGEST_SHARE * (self._passed + count)):
            return held
        self.tally.warn(
            f"The last {stale:,} samples repeat earlier ones, as a stale buffer does when a "
            "recorder is interrupted. They are left out."
        )
        return first_numbers(held, count - stale)


def _copied_end(events: Events) -> int:
    """How many of the last samples also come earlier, in a row."""
    if count_of(events) <= _SHORTEST:
        return 0
    values = np.concatenate([each.values() for each in events if not isinstance(each, Gap)])
    found = values[:-1].tobytes().rfind(values[-_SHORTEST:].tobytes())
    distance = len(values) - _SHORTEST - found // values.itemsize
    if found < 0 or found % values.itemsize or distance > _FURTHEST:
        return 0
    same = values[distance:] == values[:-distance]
    return int(np.r_[same[::-1], False].argmin())
