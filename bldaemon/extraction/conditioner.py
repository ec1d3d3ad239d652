"""SHA-256 over raw samples. The result is conditioned, and not exact."""

import hashlib
import math

from bldaemon.batches import Batch, SampleQueue
from bldaemon.errors import HealthError

# A digest's 256 bits, and the margin of 64 at which SP 800-90C calls the output full entropy.
BITS_A_DIGEST = 256 + 64
# Below this a digest would wait for over 3 million samples.
LEAST_MIN_ENTROPY = 1e-4


def samples_a_digest(min_entropy: float, width: int) -> int:
    samples = math.ceil(BITS_A_DIGEST / min_entropy)
    return -(-samples // 8) * 8 if width == 1 else samples


class Conditioner:
    """Hashes whole samples. Without a `min_entropy`, it assesses the first `trial` of them."""

    def __init__(self, width: int, min_entropy: float | None, trial: int) -> None:
        self._width, self._min_entropy, self._trial = width, min_entropy, trial
        self._queue = SampleQueue(width)

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def feed(self, batch: Batch) -> bytes:
        self._queue.append(batch)
        if self._min_entropy is None:
            if len(self._queue) < self._trial:
                return b""
            self._min_entropy = self._assess()
        samples = samples_a_digest(self._min_entropy, self._width)
        digests = len(self._queue) // samples
        if digests == 0:
            return b""
        data = self._queue.take(digests * samples).data
        if self._width == 1:
            data = data[: digests * samples // 8]
        else:
            data = data.astype("u1" if self._width <= 8 else "<u2")
        return b"".join([hashlib.sha256(row).digest() for row in data.reshape(digests, -1)])

    def cut(self) -> bytes:
        self._queue.take(len(self._queue))
        return b""

    def _assess(self) -> float:
        # Only this rare set-up pays for loading the estimators.
        from bldaemon.sp800_90b import assess

        trial = self._queue.peek(0, self._trial).samples.values()
        min_entropy = assess(trial, self._width).min_entropy
        if min_entropy < LEAST_MIN_ENTROPY:
            raise HealthError(
                "the first samples hold no min-entropy to credit. "
                "Run `bldaemon calibrate` on the source to see why."
            )
        return min_entropy
