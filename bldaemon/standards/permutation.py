"""SP 800-90B section 5.1: is each statistic ordinary among those of 10,000 shuffles?

Shuffle k has seed k, and results are counted in that order, so the answer depends neither on the
run nor on the number of cores.
"""

import math
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import msgspec

from bldaemon.calibration.recording import Progress
from bldaemon.standards.statistics import COMPRESSION, STATISTICS, Population

SHUFFLES = 10_000
ENOUGH = 6  # shuffles on each side. With five or fewer on one, the statistic fails.
# A failure is plain if no shuffle has reached the statistic, and it lies so many standard
# deviations from their mean that a shuffle has under a fifth of the 1 in 2,000 that would fail it.
# That is 4 for a normal law, which a compressed length follows, and 7 for a longest run's. The
# second waits for more shuffles, as the other statistics have longer tails.
_PLAIN = {True: (16, 4.0), False: (400, 7.0)}  # for compression or not: least shuffles, deviations
_DOUBT = 4  # standard errors allowed in the shuffles' mean and spread


class Standing(msgspec.Struct):
    """Of the shuffles that were run for one statistic, those above, equal to and below it."""

    name: str
    value: float
    above: int = 0
    equal: int = 0
    below: int = 0
    passed: bool | None = None  # None: not decided, as another test had failed

    @property
    def shuffles(self) -> int:
        return self.above + self.equal + self.below


class _Tally:
    def __init__(self, standing: Standing, jump: float, every_shuffle: bool) -> None:
        self.standing, self._jump, self._every_shuffle = standing, jump, every_shuffle
        self._sum = self._squares = 0.0

    def add(self, shuffled: float) -> None:
        standing = self.standing
        distance = shuffled - standing.value
        standing.above += distance > 0
        standing.equal += distance == 0
        standing.below += distance < 0
        self._sum += distance
        self._squares += distance**2
        rarer_side = standing.equal + min(standing.above, standing.below)
        if rarer_side >= ENOUGH:
            standing.passed = True
        elif standing.shuffles == SHUFFLES or (
            not (rarer_side or self._every_shuffle) and self._is_plain()
        ):
            standing.passed = False

    def _is_plain(self) -> bool:
        count, (least, deviations) = (
            self.standing.shuffles,
            _PLAIN[self.standing.name == COMPRESSION],
        )
        mean = self._sum / count
        # The shuffles so far may all have missed a coincidence that one in 2,000 has.
        spread = math.sqrt(max(self._jump**2, self._squares / count - mean**2))
        surely = abs(mean) / spread * (1 - _DOUBT / math.sqrt(2 * count)) - _DOUBT / math.sqrt(
            count
        )
        return count >= least and surely > deviations


def measure(population: Population) -> list[Standing]:
    return [Standing(*pair) for pair in population.measure(STATISTICS).items()]


def rank(
    population: Population, standings: list[Standing], every_shuffle: bool, progress: Progress
) -> None:
    """Decide each standing. Unless `every_shuffle`, the first failure ends it."""
    # One compression costs many times as much as all the other statistics together.
    for stage, costly in (("Shuffling", False), ("Compressing shuffles", True)):
        tallies = {
            each.name: _Tally(each, population.jump(each.name), every_shuffle)
            for each in standings
            if (each.name == COMPRESSION) == costly
        }
        for done in _shuffle(population, tallies):
            progress(f"{stage}, {len(tallies)} undecided", done / SHUFFLES)
            if not every_shuffle and any(each.passed is False for each in standings):
                return


def _shuffle(population: Population, undecided: dict[str, _Tally]) -> Iterator[int]:
    """Yields after each shuffle, until no statistic is left undecided."""
    cores = len(os.sched_getaffinity(0))
    running: deque[Future[dict[str, float]]] = deque()
    with ThreadPoolExecutor(cores) as pool:  # C and bz2 let go of the interpreter's lock
        for done in range(1, SHUFFLES + 1):
            while len(running) < cores:
                running.append(
                    pool.submit(population.measure, list(undecided), done + len(running))
                )
            measured = running.popleft().result()
            for name, tally in list(undecided.items()):
                tally.add(measured[name])
                if tally.standing.passed is not None:
                    del undecided[name]
            yield done
            if not undecided:
                return
