from typing import NamedTuple

import numpy as np

from bldaemon.decoding import make_decoder
from bldaemon.decoding.base import Request, Tally
from bldaemon.decoding.numbers import Differences, Gridded
from bldaemon.samples.raw import Gap

GAP = "gap"


class Decoded(NamedTuple):
    samples: list  # values, and GAP where samples were lost
    format: str | None
    skipped: int
    damaged: int


class Chain:
    """A decoder and the grid after it, as a pipeline joins them."""

    def __init__(self, format=None, **options):
        self.tally, request = Tally(), Request(format, forced=True, **options)
        self._decoder = make_decoder(request, self.tally)
        self._steps = Differences().feed if request.differences else list
        self._gridded = Gridded(request, self.tally)

    def gap(self):
        self._decoder.gap()
        self._steps([Gap.UNALIGNED])

    def feed(self, raw):
        return self._gridded.feed(self._steps(self._decoder.feed(raw)))

    def finish(self):
        return self._gridded.feed(self._steps(self._decoder.finish()), final=True)


def flatten(output):
    flat = []
    for item in output:
        if item is not Gap.UNALIGNED:
            flat += item.values().tolist()
        elif flat[-1:] != [GAP]:  # There is a gap for each sample that was lost in this place.
            flat.append(GAP)
    return flat


def decode(raw, format=None, chunk=None, **options):
    raw = raw.encode() if isinstance(raw, str) else raw
    decoder = Chain(format, **options)
    chunk = chunk or len(raw) + 1
    output = [item for i in range(0, len(raw), chunk) for item in decoder.feed(raw[i : i + chunk])]
    samples, tally = flatten(output + decoder.finish()), decoder.tally
    return Decoded(samples, tally.format, tally.skipped_lines, tally.damaged_lines)


def noise(count, top=1024, seed=1):
    return np.random.default_rng(seed).integers(top, size=count).tolist()


def lines(values, form="{}", per_line=1, delimiter=","):
    cells = [form.format(value) for value in values]
    rows = (delimiter.join(cells[i : i + per_line]) for i in range(0, len(cells), per_line))
    return "".join(row + "\n" for row in rows)
