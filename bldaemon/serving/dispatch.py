"""Fair shares: whoever wants bytes gets an equal part of what there is, in turn.

`_take` is the one way out of the pool, so the backstop lies there, and every output is behind it.
"""

import asyncio
from typing import Protocol

from bldaemon.backstop import Backstop
from bldaemon.common.claims import StreamMark
from bldaemon.serving.pool import Pool

MIN_SHARE = 32  # bytes. When they are scarce, readers take turns at a whole key each.


class Consumer(Protocol):
    def want(self) -> int:
        """How many bytes it can use now. After 0 it is not asked until it calls `wake`."""

    def give(self, data: bytes) -> None: ...

    def purge(self) -> None:
        """A source has raised an alarm: drop the bytes that can still be dropped."""


class Dispatcher:
    """The reserve is only a count. Its bytes stay in the pool, where an alarm reaches them."""

    def __init__(self, loop: asyncio.AbstractEventLoop, pool: Pool) -> None:
        self.loop = loop
        self._pool = pool  # which no output may reach, as its bytes have not passed the backstop
        self.backstop: Backstop | None = None
        self.sources_mark = StreamMark.NONE
        self.bytes_out = 0
        self.reserve_target = 0
        self._reserved = 0
        self._consumers: set[Consumer] = set()
        self._hungry: dict[Consumer, None] = {}  # in the order of their turns
        self._purges = self._withdrawals = 0
        self._scheduled = False

    def add(self, consumer: Consumer) -> None:
        self._consumers.add(consumer)
        self.wake(consumer)

    def remove(self, consumer: Consumer) -> None:
        self._consumers.discard(consumer)
        self._hungry.pop(consumer, None)

    def wake(self, consumer: Consumer) -> None:
        if consumer in self._consumers:
            self._hungry.setdefault(consumer)
            if not self._scheduled:
                self._scheduled = True
                self.loop.call_soon(self._round)

    def set_backstop(self, backstop: Backstop | None) -> None:
        if backstop and not self.backstop:
            self._purge()  # what waits in a FIFO has not been through it
        self.backstop = backstop

    @property
    def lacking(self) -> int:
        """The bytes that the backstop must still set aside."""
        return self.backstop.lacking if self.backstop else 0

    @property
    def mark(self) -> StreamMark:
        """What a reader should be warned of in the bytes last taken."""
        unaided = self.backstop and not self.backstop.kernel_ready
        return self.sources_mark or (StreamMark.WITHOUT_KERNEL if unaided else StreamMark.NONE)

    @property
    def last_credit(self) -> float:
        return self._pool.last_credit

    def available(self) -> int:
        return 0 if self.lacking else self._pool.available()

    def take_now(self, most: int, from_reserve: int) -> bytes:
        """For a reader that cannot wait: spare bytes, then up to `from_reserve` reserved ones."""
        self._seed()
        spare = self._spare()
        data = self._take(min(most, spare + min(from_reserve, self._reserved)))
        self._reserved -= max(0, len(data) - spare)
        return data

    def on_pool_change(self) -> None:
        """Called from any thread."""
        if not self._scheduled and not self.loop.is_closed():
            self._scheduled = True
            self.loop.call_soon_threadsafe(self._round)

    def _take(self, most: int) -> bytes:
        data = self._pool.take(most)
        if self.backstop:
            data = self.backstop.feed(data)
        self.bytes_out += len(data)
        return data

    def _seed(self) -> None:
        """Give the backstop what it sets aside: at first, and after a source is withdrawn."""
        if not self.backstop:
            return
        if self._withdrawals != self._pool.withdrawals:
            self._withdrawals = self._pool.withdrawals
            self.backstop.reseed()
        if self.backstop.lacking:
            self.backstop.expect(self._pool.available())
            self._take(self.backstop.lacking)

    def _purge(self) -> None:
        for consumer in list(self._consumers):
            consumer.purge()

    def _reserve_limit(self) -> int:
        # Bytes held back when no more are coming would be stranded. And a reserve of over half
        # the pool would keep a paused source from ever resuming.
        if not self.reserve_target or not self._pool.flowing():
            return 0
        return min(self.reserve_target, self._pool.config.bytes // 2)

    def _spare(self) -> int:
        available = self.available()
        self._reserved = min(self._reserved, available, self._reserve_limit())
        return available - self._reserved

    def _round(self) -> None:
        self._scheduled = False
        if self._purges != self._pool.purges:
            self._purges = self._pool.purges
            self._purge()
        self._seed()
        spare = self._spare()
        if not spare:
            return
        wants = {consumer: consumer.want() for consumer in list(self._hungry)}
        self._hungry = {consumer: None for consumer, want in wants.items() if want}
        # The reserve fills as one more reader would, so it starves nobody.
        shortfall = min(self._reserve_limit() - self._reserved, spare // (len(self._hungry) + 1))
        self._reserved += max(0, shortfall)
        spare -= max(0, shortfall)
        share = max(MIN_SHARE, spare // max(1, len(self._hungry)))
        for consumer in list(self._hungry):
            if not (data := self._take(min(wants[consumer], share, spare))):
                break
            spare -= len(data)
            del self._hungry[consumer]
            consumer.give(data)
            self.wake(consumer)  # at the back of the line
