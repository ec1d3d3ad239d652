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

import contextlib
import hashlib
import os
from collections.abc import Callable

import numpy as np

from bldaemon.errors import BldaemonError

KEY = 32  # bytes in a key, in the state and in R
# These 1,280 bits hold 128 if the credit is ten times too high. A key's own piece is not counted,
# since whoever has seen one key can test a guess at the seed alone.
LEAST_SEED = 160
MOST_SEED = 4096  # holds 128 bits if the credit is 256 times too high
# So many bytes leave one key at a time, so that each pad rests on every key before it, at a cost
# of 30 ms. Later pieces are long enough to hide Python's cost a call, and still stay in cache.
KEY_BY_KEY, LONG_PIECE = 2**18, 2**16
# SHA-256 of what self_test makes. tests/backstop/test_stage.py derives it from the formulas.
KNOWN_ANSWER = "aa985492d6491a0ab55c9ccda4e76a8e0b47d6bfcb63cf6a8b2b84a52956dc39"
# Flags of getrandom(2). The second, from Linux 5.6, takes what an unready generator has so far.
_NONBLOCK, _INSECURE = 1, 4


def is_on(asked: bool | None, live: bool) -> bool:
    """Unless the owner says, it is on for a live source. Other bytes stay reproducible."""
    return live if asked is None else asked


def kernel_bytes() -> tuple[bytes, bool]:
    """R, and whether the kernel's generator was ready. We never wait: we may be what seeds it."""
    ready = True
    for flags in (_NONBLOCK, _NONBLOCK | _INSECURE):
        try:
            return os.getrandom(KEY, flags), ready
        except BlockingIOError:
            ready = False
        except (AttributeError, OSError):
            break  # some builds of Python lack the call, and some sandboxes deny it
    with contextlib.suppress(OSError), open("/dev/urandom", "rb", buffering=0) as device:
        if len(fresh := device.read(KEY)) == KEY:
            return fresh, ready
    return bytes(KEY), False


class Backstop:
    def __init__(self, kernel: Callable[[], tuple[bytes, bool]] | None = None) -> None:
        """Only tests replace the `kernel`. With the real one, the known-answer test runs first."""
        if kernel is None:
            self_test()
        self._kernel = kernel or kernel_bytes
        self._state = bytes(KEY)
        self.lacking = LEAST_SEED  # bytes still to be set aside
        self.passed = 0  # bytes that have been padded since then
        self.kernel_ready = True  # for the latest piece
        self.without_kernel = 0  # bytes that were padded while it was not

    def reseed(self) -> None:
        """Set bytes aside again, since those so far are in doubt. The state keeps what it has."""
        self.lacking, self.passed = LEAST_SEED, 0

    def expect(self, at_hand: int) -> None:
        """Enlarge the seed to a quarter of the bytes at hand, which a fast source can spare."""
        if self.lacking:
            self.lacking = max(self.lacking, min(at_hand // 4, MOST_SEED))

    def feed(self, data: bytes) -> bytes:
        """What may be served in place of `data`: as many bytes, less any that are set aside."""
        self.expect(len(data))
        seed, rest = data[: self.lacking], memoryview(data)[self.lacking :]
        if seed:
            self._state = hashlib.sha256(b"seed" + self._state + seed).digest()
            self.lacking -= len(seed)
        pads, start = bytearray(), 0
        while start < len(rest):
            size = KEY if self.passed < KEY_BY_KEY else LONG_PIECE
            pads += self._pad(rest[start : start + size])
            start += size
        return (np.frombuffer(rest, np.uint8) ^ np.frombuffer(pads, np.uint8)).tobytes()

    def _pad(self, piece: memoryview) -> bytes:
        """The pad for this piece, which enters the state only once that is made."""
        fresh, self.kernel_ready = self._kernel()
        pad = hashlib.shake_128(b"pad" + self._state + fresh).digest(len(piece))
        self._state = hashlib.sha256(b"next" + self._state + fresh + piece).digest()
        self.passed += len(piece)
        self.without_kernel += 0 if self.kernel_ready else len(piece)
        return pad


def self_test() -> None:
    """A seed, two whole pieces and a part of one, with a fixed R."""
    output = Backstop(lambda: (bytes(range(KEY)), True)).feed(bytes(range(240)))
    if hashlib.sha256(output).hexdigest() != KNOWN_ANSWER:
        raise BldaemonError(
            "the backstop failed its known-answer test, so nothing was served. "
            "Reinstall bldaemon and Python. If that fails too, report it."
        )
