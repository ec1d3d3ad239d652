"""SHA-256 over raw samples. The result is conditioned, and not exact."""

import hashlib

from bldaemon.entropy.credit import BITS_A_DIGEST, LEAST, samples_a_digest
from bldaemon.entropy.ledger import Ledger
from bldaemon.samples.batches import Batch, SampleQueue


class Conditioner:
    """Hashes whole samples, each at the credit that the ledger gave when it came.

    If the ledger has no figure yet, the first `trial` samples are assessed.
    """

    def __init__(self, width: int, ledger: Ledger, trial: int) -> None:
        self._width, self._ledger, self._trial = width, ledger, trial
        self._queue = SampleQueue(width)
        self._mean = 0.0  # credit of the samples that wait

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def lacking(self) -> int:
        size = samples_a_digest(max(self._mean, self._ledger.credit, LEAST), self._width)
        return (size if self._ledger.assessed else self._trial) - self.waiting

    def feed(self, batch: Batch) -> bytes:
        earlier, ledger = self.waiting, self._ledger
        self._queue.append(batch)
        if ledger.assessed is None:
            if self.waiting < self._trial:
                return b""
            ledger.assess(self._queue.peek(0, self._trial).samples.values(), self._width)
            earlier = 0
        # Bits fill whole bytes, so those that wait may hold a little more than a digest needs.
        shortfall = (ledger.credit - min(self._mean, BITS_A_DIGEST / max(1, earlier))) * earlier
        first = self._digests(samples_a_digest(ledger.credit, self._width, shortfall), 1)
        self._mean = ledger.credit - (0 if first else shortfall / self.waiting)
        return first and first + self._digests(
            samples_a_digest(ledger.credit, self._width), self.waiting
        )

    def _digests(self, samples: int, most: int) -> bytes:
        digests = min(most, self.waiting // samples)
        if digests == 0:
            return b""
        data = self._queue.take(digests * samples).data
        if self._width == 1:
            data = data[: digests * samples // 8]
        else:
            data = data.astype("u1" if self._width <= 8 else "<u2")
        return b"".join([hashlib.sha256(row.data).digest() for row in data.reshape(digests, -1)])

    def cut(self) -> bytes:
        self._queue.take(len(self._queue))
        return b""
