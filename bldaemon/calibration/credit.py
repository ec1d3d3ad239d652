"""Min-entropy against guessers that SP 800-90B lacks.

Its predictors look back 128 samples at most, and do no arithmetic. So they miss a long period, a
far echo, and hum.
"""

import math

from bldaemon.calibration.chain import Sequence
from bldaemon.calibration.series import Departure
from bldaemon.calibration.tables import MAX_CELLS
from bldaemon.health.guessing import best_score
from bldaemon.model import Layout

_GUESSED = 2**18  # samples for the running test's guessers; more would not make them better


def guessing_entropy(sequence: Sequence, layout: Layout, departures: list[Departure]) -> float:
    """Bits a whole sample, against the best of them. Each learns on one half."""
    right, tries = best_score(sequence.values.of[:_GUESSED], sequence.width)
    best = right / tries
    clues = [sequence.states(layout.period, layout.order * (layout.width == sequence.width))]
    for each in departures:
        if each.size and each.kind == "lag":
            clues.append(sequence.values.earlier(each.size))
        elif each.size:
            clues.append(sequence.phases(each.size))
    second_half = sequence.usable & ~sequence.first_half
    for clue in clues:
        if clue.size * sequence.values.size <= MAX_CELLS:
            guesses = sequence.table(clue, sequence.first_half).argmax(axis=1)
            seen = sequence.table(clue, second_half)
            best = max(best, seen[range(clue.size), guesses].sum() / max(1, seen.sum()))
    return -math.log2(best) if best else math.inf
