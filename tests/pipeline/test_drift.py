"""Sources that move within what the health tests allow give uniform bytes, and no alarm."""

import functools

import numpy as np
import pytest

import bldaemon
from bldaemon.common.choices import Choices
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.raw import Samples
from tests import moving, uniformity
from tests.daemons import Daemon, open_fifo, read
from tests.uniformity import assert_uniform

STRIDE = 2**18  # no two blocks of the margin end within so many bits


@functools.cache
def profile_of(source):
    return bldaemon.calibrate(moving.record(source, 2**20)).profile


def blocks_of(name, count, margin=None):
    """What leaves for each stride of samples."""
    calibrated, running, method = moving.DRIFTING[name]
    line = Processor(Plan.of(Choices(method=method, margin=margin), None, profile_of(calibrated)))
    for piece in moving.pieces(running, count):
        for part in piece.reshape(-1, STRIDE):
            step = line.feed(Samples.from_bits(part))
            assert not step.alarm, step.alarm.message
            yield step.output


@pytest.mark.parametrize("name", moving.DRIFTING)
@pytest.mark.slow
def test_the_output_stays_uniform(name):
    blocks = list(blocks_of(name, 2**24))
    assert_uniform(b"".join(blocks), blocks)


@pytest.mark.parametrize("name", ["a slow swing", "a faster swing", "popcorn steps"])
@pytest.mark.slow
def test_short_pieces_alone_withstand_slow_drift(name):
    blocks = list(blocks_of(name, 2**24, margin=False))
    assert_uniform(b"".join(blocks), blocks)


def test_the_margin_removes_a_correlation_that_the_bare_automaton_passes_on():
    values = moving.record(moving.sticky(lambda time: 0.02), 2**23)
    bare, hashed = (bldaemon.extract(values, checked=False, margin=on) for on in (False, True))
    assert uniformity.flaws(bare)["lag"] > 2 * uniformity.LIMIT
    assert_uniform(hashed)


def test_the_judges_see_what_bias_lag_and_byte_tests_pass():
    blocks = np.random.default_rng(1).integers(256, size=(32, 2**15), dtype=np.uint8)
    blocks[:8, 20_000:20_005] = 0
    found = uniformity.flaws(blocks.tobytes())
    assert found.pop("runs") > uniformity.LIMIT > max(found.values())
    blocks[:, 9_000:9_016] &= np.random.default_rng(2).integers(256, size=(32, 16), dtype=np.uint8)
    by_place = uniformity.flaws_by_position([block.tobytes() for block in blocks])
    assert by_place["bias by place"] > uniformity.LIMIT > uniformity.flaws(blocks.tobytes())["bias"]


@pytest.mark.parametrize("name", ["a slow swing", "a faint correlation"])
def test_the_daemon_serves_it_with_the_margin(name, tmp_path):
    _, running, method = moving.DRIFTING[name]
    raw = np.packbits(moving.record(running, 2**23)).tobytes()
    (tmp_path / "raw").write_bytes(raw)
    expected = bldaemon.extract(raw, format="packed", method=method, margin=True)
    source = {"source": "raw", "format": "packed", "method": method}
    with Daemon(tmp_path, source) as daemon, open_fifo(daemon.fifo) as pipe:
        served = read(pipe, 200_000)
        assert daemon.source()["margin"] and not daemon.source()["alarms"]
    assert_uniform(served)
    assert served[-100:] in expected


@pytest.mark.slow
def test_a_slow_source_is_served_before_a_long_block_fills(tmp_path):
    source = {"source": "sim:bias=0.7,rate=2000", "health": {"window": 1024}}
    with Daemon(tmp_path, source) as daemon, open_fifo(daemon.fifo) as pipe:
        assert len(read(pipe, 32)) == 32 and daemon.source()["samples"] < STRIDE // 4
