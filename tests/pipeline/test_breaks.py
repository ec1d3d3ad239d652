"""The table of breaks: the opening comment, the code and what really happens all agree."""

import re

import numpy as np
import pytest

import bldaemon.pipeline
from bldaemon.common.choices import HealthChoices
from bldaemon.pipeline import breaks
from bldaemon.samples.raw import Gap
from tests import moving
from tests.health.feeding import correlated
from tests.pipeline.boards import printed

WINDOW = 1024
PARTS = ("line", "skip", "waiting", "passed", "learnt", "penalty")
TABLE = {
    name: {
        part
        for part, cell in zip(PARTS, cells.split()[:6], strict=True)
        if cell in ("dropped", "again")
    }
    for name, cells in re.findall(
        r"(?m)^    (\S.*?)  +((?:kept|dropped) .*)$", bldaemon.pipeline.__doc__
    )
}
KINDS = {kind.name: kind for kind in vars(breaks).values() if isinstance(kind, breaks.Break)}
# The rows that a source which has started can meet.
STARTED = ["gap", "pause", "silence", "reopening", "alarm", "reset"]


def readings(count, noise=20, seed=1):
    return moving.record(moving.adc(noise, width=10), count, seed)


def board_of(bench, **more):
    health = HealthChoices(window=WINDOW)
    return bench(health=health, block=4 * WINDOW, method="recycle", margin=False, **more)


def break_with(board, name):
    if name == "gap":
        board.tick(Gap.UNALIGNED)
    else:
        board.processor.interrupt(KINDS[name])


def test_the_opening_comment_has_the_table_that_the_code_has():
    assert len(TABLE) == 9 and {name: kind.drops for name, kind in KINDS.items()} == TABLE


@pytest.mark.parametrize("name", STARTED)
def test_the_unfinished_line_and_the_skip(bench, name):
    board = board_of(bench, format="decimal", skip=100)
    board.tick(printed(readings(3 * WINDOW)) + b"5")
    before = board.figures.samples
    break_with(board, name)
    board.tick(b"12\n" + printed(readings(500, seed=2)))
    lost = 501 - (board.figures.samples - before)
    assert lost == ("line" in TABLE[name]) + 100 * ("skip" in TABLE[name])


@pytest.mark.parametrize("name", STARTED)
def test_samples_that_wait_and_samples_that_have_passed(bench, name):
    board = board_of(bench)
    board.tick(readings(3 * WINDOW + 500))  # Two windows have passed, and fill half a block.
    assert board.processor.healthy and not board.output
    break_with(board, name)
    board.tick(readings(10, seed=2))
    assert board.processor.healthy != ("waiting" in TABLE[name])
    board.tick(None)
    used = board.processor.accounts.samples_used
    assert used == (0 if "passed" in TABLE[name] else 2 * WINDOW)


@pytest.mark.parametrize("name", STARTED)
def test_the_baseline(bench, name):
    board = board_of(bench)
    board.tick(readings(3 * WINDOW))
    break_with(board, name)
    board.tick(readings(4 * WINDOW, noise=3, seed=2))
    assert bool(board.alarms) != ("learnt" in TABLE[name])


@pytest.mark.parametrize("name", STARTED)
def test_the_longer_start_up_after_a_faint_fault(bench, name):
    board = board_of(bench)
    board.play(correlated(64 * WINDOW, 0.5, 0.1), 16, lambda: board.alarms)
    span = board.alarms[0].samples
    break_with(board, name)
    assert span > 2 * WINDOW
    assert board.figures.awaited_samples == (
        2 * WINDOW if "penalty" in TABLE[name] else span + WINDOW
    )


@pytest.mark.parametrize("held", [WINDOW // 2, WINDOW + 100], ids=["probe", "quarantine"])
@pytest.mark.parametrize("kind", [breaks.SILENCE, breaks.REOPENING], ids=lambda kind: kind.name)
def test_only_silence_keeps_the_progress_of_start_up(bench, held, kind):
    board = bench(health=HealthChoices(window=WINDOW))
    board.tick(readings(held))
    board.processor.interrupt(kind)
    assert board.figures.startup_progress == (held / 2 / WINDOW if kind is breaks.SILENCE else 0)


@pytest.mark.parametrize("name", ["gap", "pause", "silence", "reopening"])
def test_no_step_between_times_is_taken_across_a_break(bench, name):
    board = board_of(bench, format="decimal", differences=True, width=12)
    times = (readings(7 * WINDOW).astype(int) + 1).cumsum()
    board.tick(printed(times[: 3 * WINDOW]))
    before = board.figures.samples
    break_with(board, name)
    board.tick(printed(times[3 * WINDOW + 2 :]))
    assert board.figures.samples - before == 4 * WINDOW - 4  # less a cut line, and the first time


def test_a_gap_of_unknown_length_makes_a_periodic_source_start_up_again(bench):
    rng = np.random.default_rng(1)

    def turns(count):
        return (rng.random(count) < np.resize([0.3, 0.7], count)).astype(np.uint8)

    board = bench(bldaemon.calibrate(turns(2**18)).profile)
    for gap, healthy in ((Gap.ALIGNED, True), (Gap.UNALIGNED, False)):
        board.tick(turns(2**17))
        board.tick(gap)
        assert board.processor.healthy == healthy
    board.tick(turns(2**17)[1:])
    assert board.processor.healthy and not board.alarms
