"""Boards that print in real time, on a clock that the test keeps."""

import itertools

import numpy as np

from bldaemon.backstop import Backstop
from bldaemon.common.choices import Choices
from bldaemon.pipeline import breaks, clock
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.raw import Samples
from bldaemon.sources import parse_source

TICK = 0.25  # seconds


def printed(values, form="{}\r\n"):
    return "".join(map(form.format, np.asarray(values).tolist())).encode()


class Bench:
    """A processor as the daemon drives it, with all that it has given so far."""

    def __init__(self, monkeypatch, profile=None, serving=True, padded=False, **choices):
        self.time, self.output, self.alarms = 0.0, b"", []
        monkeypatch.setattr(clock, "now", lambda: self.time)
        source = parse_source("serial:absent")
        plan = Plan.of(Choices(**choices), source, profile, serving=serving, padded=padded)
        self.processor = Processor(plan)

    def tick(self, chunk, seconds=TICK):
        self.time += seconds
        chunk = Samples.from_values(chunk) if isinstance(chunk, np.ndarray) else chunk
        step = self.processor.feed(chunk, seconds)
        self.output += step.output
        if step.alarm:
            self.alarms.append(step.alarm)
            if step.alarm.test == "silence":
                self.processor.interrupt(breaks.SILENCE)
        return step

    def play(self, data, seconds, until=lambda: False):
        """Spread samples or bytes evenly over so long. Returns the time when `until` came true."""
        edges = np.linspace(0, len(data), int(seconds / TICK) + 1).astype(int)
        for start, end in itertools.pairwise(edges):
            self.tick(data[start:end])
            if until():
                return self.time
        return None

    def has_key(self):
        """Whether one would have left the backstop, which sets the first bytes aside."""
        return len(Backstop().feed(self.output)) >= 32

    @property
    def figures(self):
        return self.processor.figures()
