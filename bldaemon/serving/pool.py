"""Bytes that have passed, waiting for a reader. Each leaves once: it is taken or it is purged."""

import hashlib
import threading
from collections import deque
from collections.abc import Callable

from bldaemon.documents.config import PoolConfig
from bldaemon.pipeline.production import OPENING


class Duplicate(Exception):
    """A source gave the bytes that another gave: joined they repeat, and XORed they cancel."""


class Share:
    """One source's part of the pool. Only the pool changes it."""

    def __init__(self) -> None:
        self.size = 0
        self.healthy = False  # more is on its way
        self.starting = True  # it may yet become healthy, so an XOR waits for it
        self.gave = False  # it has put bytes since it was last purged
        self.credit = 0.0  # assessed min-entropy behind each bit
        self.unproven: bytes | None = b""  # its first bytes, until they are known to be new
        self.chunks: deque[memoryview] = deque()

    def pop(self, count: int) -> bytes:
        self.size -= count
        pieces = []
        while count:
            chunk = self.chunks.popleft()
            if len(chunk) > count:
                self.chunks.appendleft(chunk[count:])
            pieces.append(chunk[:count])
            count -= len(pieces[-1])
        return b"".join(pieces)


class Pool:
    """Workers put, from their own threads, and the event loop takes."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.config = PoolConfig()
        self.purges = 0  # lets holders of taken bytes see that they should drop them
        self.withdrawals = 0  # the purges of a source that gave bytes, which are now in doubt
        self.last_credit = 0.0  # the least of any source that the latest take may have come from
        self._on_change = on_change
        self._shares: deque[Share] = deque()
        self._openings: set[bytes] = set()
        self._lock = threading.Lock()
        self._wakers: dict[Share, Callable[[], None]] = {}

    @property
    def min_healthy(self) -> int:
        return self.config.min_healthy or 1

    def add(self, on_room: Callable[[], None]) -> Share:
        """A new share. `on_room` is called when it falls to half."""
        share = Share()
        with self._lock:
            self._shares.append(share)
            self._wakers[share] = on_room
        return share

    def remove(self, share: Share) -> None:
        with self._lock:
            self._shares.remove(share)
            del self._wakers[share]
        self.purge(share)

    def is_full(self, share: Share) -> bool:
        return share.size >= self.config.bytes

    def has_room(self, share: Share) -> bool:
        """Half empty: a pause costs a start-up test, so a resumed source runs for a while."""
        return share.size <= self.config.bytes // 2

    def put(self, share: Share, data: bytes, credit: float, opening: bytes) -> None:
        """`opening` is what the source's extractor made first, by which a copy is known."""
        with self._lock:
            if share.unproven is not None:
                data = share.unproven + data
                if len(opening) < OPENING:
                    share.unproven = data
                    return
                digest = hashlib.sha256(opening).digest()
                if digest in self._openings:
                    raise Duplicate
                self._openings.add(digest)
                share.unproven = None
            share.credit = min(share.credit, credit) if share.size else credit
            share.chunks.append(memoryview(data))
            share.size += len(data)
            share.gave = True
        self._on_change()

    def set_healthy(self, share: Share, healthy: bool) -> None:
        if share.healthy != healthy:
            with self._lock:
                share.healthy = healthy
            self._on_change()

    def set_starting(self, share: Share, starting: bool) -> None:
        if share.starting != starting:
            with self._lock:
                share.starting = starting
            self._on_change()

    def purge(self, share: Share) -> None:
        with self._lock:
            share.chunks.clear()
            self.withdrawals += share.gave
            share.size, share.healthy, share.gave = 0, False, False
            share.unproven = None if share.unproven is None else b""
            self.purges += 1
        self._on_change()

    def flowing(self) -> bool:
        """Whether enough sources are healthy for more bytes to come."""
        with self._lock:
            return sum(share.healthy for share in self._shares) >= self.min_healthy

    def held_back(self) -> bool:
        """Whether an XOR waits for a source that is starting."""
        with self._lock:
            return self._held_back()

    def mixed(self) -> int:
        """How many sources the next bytes come from."""
        with self._lock:
            return len(self._contributors())

    def available(self) -> int:
        with self._lock:
            return self._available(self._contributors())

    def take(self, most: int) -> bytes:
        with self._lock:
            shares = self._contributors()
            count = min(most, self._available(shares))
            if count <= 0:
                return b""
            self.last_credit = min(share.credit for share in shares if share.size)
            crowded = [share for share in shares if not self.has_room(share)]
            data = (_xor if self.config.combine == "xor" else _join)(shares, count)
            self._shares.rotate()
            wakers = [self._wakers[share] for share in crowded if self.has_room(share)]
        for wake in wakers:
            wake()
        return data

    def _contributors(self) -> list[Share]:
        shares = [share for share in self._shares if share.healthy or share.size]
        return [] if len(shares) < self.min_healthy or self._held_back() else shares

    def _held_back(self) -> bool:
        late = (each.starting and not (each.healthy or each.size) for each in self._shares)
        return self.config.combine == "xor" and any(late)

    def _available(self, shares: list[Share]) -> int:
        sizes = [share.size for share in shares]
        # XOR waits for its slowest healthy source, which may be the only good one.
        return min(sizes, default=0) if self.config.combine == "xor" else sum(sizes)


def _join(shares: list[Share], count: int) -> bytes:
    pieces = []
    for share in shares:
        pieces.append(share.pop(min(count, share.size)))
        count -= len(pieces[-1])
    return b"".join(pieces)


def _xor(shares: list[Share], count: int) -> bytes:
    total = 0
    for share in shares:
        total ^= int.from_bytes(share.pop(count), "little")
    return total.to_bytes(count, "little")
