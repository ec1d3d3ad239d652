"""Runs one job beside another. The C core and NumPy let go of Python's lock while they work."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

# glibc keeps twice as much free memory as the largest block that was ever freed. Two jobs free more
# than that in each step, and getting it back from the kernel took a tenth of the time.
_KEPT_FREE = 2**23


def has_second_core() -> bool:
    return len(os.sched_getaffinity(0)) > 1


class SecondCore:
    """Its thread starts with the first job, and ends when this object is dropped."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1)
        bytes(_KEPT_FREE // 2)  # Freeing this block at once is what raises glibc's limit.

    def both(self, aside: Callable[[], None], here: Callable[[], T]) -> T:
        """Run each once, and return what `here` does. They must share nothing that changes."""
        begun = threading.Lock()  # Whichever thread takes it runs `aside`.

        def unless_begun() -> bool:
            if free := begun.acquire(blocking=False):
                aside()
            return free

        try:
            elsewhere = self._pool.submit(unless_begun)
        except RuntimeError:  # A limit on processes may allow no thread.
            # The pool would otherwise queue every job for good, and with it the job's output.
            self._pool.shutdown(wait=False, cancel_futures=True)
        try:
            return here()
        finally:
            if not unless_begun():  # If the other core was too busy to begin, it has now run here.
                elsewhere.result()
