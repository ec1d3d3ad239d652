"""A calibration keeps its input, for --save-raw and for reading it again, but not at full size."""

import tracemalloc

import numpy as np

from bldaemon.calibration import capture
from bldaemon.calibration.judging import accidents
from bldaemon.common.choices import Choices
from bldaemon.pipeline.plan import Plan
from bldaemon.samples.raw import Gap
from tests.support import biased_bits


def test_the_chunks_come_back_as_they_were_read(monkeypatch):
    monkeypatch.setattr(capture, "_KEPT_PLAIN", 4)
    kept, chunks = capture.KeptInput(), [b"abc", b"def", Gap.UNALIGNED, b"", b"g" * 99, None]
    for chunk in chunks:
        kept.append(chunk)
    assert (list(kept), kept.size, kept.ended) == (chunks, 105, True)


def test_a_wordy_log_is_never_held_whole(monkeypatch):
    monkeypatch.setattr(capture, "_KEPT_PLAIN", 0)
    lines = np.array([b"%s bit: %d\n" % (b"noise " * 30, bit) for bit in (0, 1)])
    log = lines[biased_bits(20_000)].tobytes()
    recorder = capture.Recorder(Plan.for_calibration(Choices(column="bit"), None))
    tracemalloc.start()
    try:
        for at in range(0, len(log), 2**15):
            recorder.feed(log[at : at + 2**15])
        recorded = recorder.finish(ended=True)
        tracemalloc.reset_peak()
        assert accidents.before_assessment(recorded) is None
        assert tracemalloc.get_traced_memory()[1] < len(log) / 2
    finally:
        tracemalloc.stop()
    assert recorded.raw == log
