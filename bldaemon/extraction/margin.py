"""The end of an exact method: a hash that gives up a little to absorb errors in the model.

A block is all that was extracted from a stretch of samples. Its tail is sized from the number of
those samples, so it does not matter where in the block an error gathers. docs/theory.md has the
argument.
"""

import functools
import hashlib
import math

from bldaemon._native._core import ffi, lib
from bldaemon._native.binding import BEST_HASH_PATH
from bldaemon.errors import HealthError

# The matrix is public. It need only be unknown to the noise.
MATRIX_NAME = b"bldaemon margin 1"

# The leftover hash lemma, and the chance that a block's error is above its bound, each add 2^-65
# to the distance from uniform.
_LEMMA_BITS, _UNLUCKY_BITS = 128, 65
# What a block may inherit counts for nothing: 7 odd bits, 24 in the digit packer and a walk's 32.
# Where it ends may depend on the samples, which costs 12 more at one of 4,096 places.
_CARRIED_BITS = 7 + 24 + 32 + 12

# A block may end after each stride of raw bits, and does once its tail is this small a share.
# Longer blocks cost less yield and more time. At P(1) = 0.9, recycle then keeps 97% of the limit.
_STRIDE_BITS, _LONGEST_BITS, _CHEAP = 2**18, 2**20, 0.012
# A slow source's block ends sooner: when it has waited this long, and holds a key.
PATIENCE_SECONDS, _KEY_BYTES = 2.0, 32
_HOPELESS_BITS = 256  # of error; a yield that is below it by then is not so by chance


def tail_size(error: float) -> int:
    """The bytes that absorb an error of this many bits on average, in all but the unluckiest."""
    bits = _LEMMA_BITS + _CARRIED_BITS + error + 2 * math.sqrt(_UNLUCKY_BITS * error)
    return int(math.ceil(bits / 8 / lib.BL_TAIL_STEP) * lib.BL_TAIL_STEP)


@functools.cache
def _diagonals(size_bits: int) -> bytes:
    return hashlib.shake_256(MATRIX_NAME).digest(1 << size_bits)


def hashed(block: bytes | bytearray, tail: int, multiply: int = BEST_HASH_PATH) -> bytes:
    """The block less its last `tail` bytes, which are folded into the rest."""
    copy, head = ffi.from_buffer("uint8_t[]", bytearray(block)), len(block) - tail
    diagonals = _diagonals((len(block) + lib.BL_SLACK).bit_length())
    lib.bl_margin_hash(copy, head, copy + head, tail, diagonals, multiply)
    return bytes(ffi.buffer(copy, head))


class Margin:
    """Gathers extracted bytes into blocks. `error` is what it absorbs, in bits a sample."""

    def __init__(self, error: float, width: int) -> None:
        self._error = error
        # Powers of two, as windows and the usual blocks are.
        self._stride, self._longest = (
            bits >> (width - 1).bit_length() for bits in (_STRIDE_BITS, _LONGEST_BITS)
        )
        self.room = self._stride  # samples that may be offered before the block may end
        self.samples = 0  # behind what is held
        self._held, self._waited = bytearray(), 0.0

    def feed(self, extracted: bytes, offered: int, used: int) -> bytes:
        """The extractor was offered at most `room` samples, and made these bytes from `used`."""
        self._held += extracted
        self.samples += used
        self.room -= offered
        if offered and self._error * self.samples > max(8 * len(self._held), _HOPELESS_BITS):
            raise HealthError(
                f"the method yields less than the margin takes, which is {self._error:.2g} bit a "
                "sample. Use a larger --window or --block, or a --method that yields more."
            )
        if self.room:
            return b""
        self.room = self._stride
        ripe = self.samples >= self._longest or self._tail <= _CHEAP * len(self._held)
        return self.flush() if ripe else b""

    def wait(self, seconds: float) -> bytes:
        """The source kept its reader waiting for this long."""
        self._waited += seconds if self._held else 0
        return self.flush(_KEY_BYTES) if self._waited >= PATIENCE_SECONDS else b""

    def flush(self, least: int = 1) -> bytes:
        """End the block here, unless it would give fewer than `least` bytes."""
        if len(self._held) - self._tail < least:
            return b""
        output = hashed(self._held, self._tail)
        self._held, self._waited, self.samples = bytearray(), 0.0, 0
        return output

    def lacking(self) -> int:
        """About how many more samples a slow source's block takes, at the yield so far."""
        samples, rate = self.samples, len(self._held) / self.samples
        while (
            samples < self._longest
            and rate * samples < tail_size(self._error * samples) + _KEY_BYTES
        ):
            samples += samples // 8 + 1
        return samples - self.samples

    def net_yield(self, gross: float, least: int, rate: float | None) -> float:
        """Bits a sample left of `gross`, if bytes come each `least` samples, at `rate` a second."""
        samples = self._stride
        while samples < self._longest and self._cost(samples) > _CHEAP * gross:
            samples += self._stride
        samples = max(least, min(samples, int(PATIENCE_SECONDS * (rate or samples))))
        return max(0.0, gross - self._cost(samples))

    def _cost(self, samples: int) -> float:
        return 8 * tail_size(self._error * samples) / samples

    @property
    def _tail(self) -> int:
        return tail_size(self._error * self.samples)
