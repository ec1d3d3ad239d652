"""The backstop: the last stage, which keeps a key safe when the entropy estimate is wrong.

The first extracted bytes are hashed into a state, and never served. Each later piece X then leaves
as Y, where R is 32 fresh bytes from the kernel:

    Y     = X xor SHAKE128("pad", state, R)
    state = SHA-256("next", state, R, X)

A pad depends on earlier pieces and never on its own, so X to Y is a bijection, and uniform bytes
stay exactly uniform. R alone makes Y as hard to guess as the kernel's bytes. Without R, the state
still gathers the entropy of all that came before. One byte leaves for each that enters, so a failed
source gives nothing. docs/claims.md has the conditions.
"""

import hashlib
import os
from collections.abc import Callable

import numpy as np

from bldaemon.errors import BldaemonError

KEY = 32  # bytes in a key, in the state and in R
# With a key's own 32 bytes that is 1,280 bits, which hold 128 if the credit is ten times too high.
LEAST_SEED = 128
MOST_SEED = 4096  # holds 128 bits if the credit is 256 times too high
# So many bytes leave one key at a time, so that each pad rests on every key before it, at a cost
# of 30 ms. Later pieces are long enough to hide Python's cost a call, and still stay in cache.
KEY_BY_KEY, LONG_PIECE = 2**18, 2**16
# SHA-256 of what self_test makes. tests/test_backstop.py derives it again from the formulas.
KNOWN_ANSWER = "720b0624fc987f3b304636b5fe8c43a8d3a6d8fd194bb00f1e3ed3c31dd48980"


def is_on(asked: bool | None, live: bool) -> bool:
    """Unless the owner says, it is on for a live source. Other bytes stay reproducible."""
    return live if asked is None else asked


def kernel_bytes() -> bytes:
    """R, or nothing. We never wait for the kernel's generator: we may be what makes it ready."""
    try:
        return os.getrandom(KEY, os.GRND_NONBLOCK)
    except BlockingIOError:
        return b""
    except (AttributeError, OSError):  # some builds of Python lack the call, and sandboxes deny it
        try:
            with open("/dev/urandom", "rb", buffering=0) as device:
                return device.read(KEY)
        except OSError:
            return b""


class Backstop:
    def __init__(self, kernel: Callable[[], bytes] | None = None) -> None:
        """Only tests replace the `kernel`. With the real one, the known-answer test runs first."""
        if kernel is None:
            self_test()
        self._kernel = kernel or kernel_bytes
        self._state = bytes(KEY)
        self.lacking = LEAST_SEED  # bytes still to be set aside
        self.passed = 0  # bytes that have left since then
        self.without_kernel = 0  # bytes that left while the kernel gave no R

    def reseed(self) -> None:
        """Other sources follow, and the earlier ones may have been no secret."""
        self.lacking, self.passed = LEAST_SEED, 0

    def expect(self, ready: int) -> None:
        """So many bytes are at hand. A source that gives plenty at once will not miss a quarter."""
        if self.lacking:
            self.lacking = max(self.lacking, min(ready // 4, MOST_SEED))

    def feed(self, data: bytes) -> bytes:
        """What may leave in place of `data`: as many bytes, less any that are set aside."""
        self.expect(len(data))
        rest, pads = memoryview(data), bytearray()
        if seed := rest[: self.lacking]:
            self._state = hashlib.sha256(b"seed" + self._state + seed).digest()
            self.lacking -= len(seed)
            rest = rest[len(seed) :]
        while piece := rest[len(pads) :][: KEY if self.passed < KEY_BY_KEY else LONG_PIECE]:
            pads += self._pad(piece)
        return (np.frombuffer(rest, np.uint8) ^ np.frombuffer(pads, np.uint8)).tobytes()

    def _pad(self, piece: memoryview) -> bytes:
        """The pad for this piece, which enters the state only once that is made."""
        fresh = self._kernel()
        if len(fresh) < KEY:
            self.without_kernel += len(piece)
        secret = self._state + fresh.ljust(KEY, b"\0")
        pad = hashlib.shake_128(b"pad" + secret).digest(len(piece))
        self._state = hashlib.sha256(b"next" + secret + piece).digest()
        self.passed += len(piece)
        return pad


def self_test() -> None:
    """A seed, two whole pieces and a part of one, with a fixed R."""
    output = Backstop(lambda: bytes(range(KEY))).feed(bytes(range(200)))
    if hashlib.sha256(output).hexdigest() != KNOWN_ANSWER:
        raise BldaemonError(
            "the backstop failed its known-answer test, so nothing was served. "
            "Reinstall bldaemon and Python. If that fails too, report it."
        )
