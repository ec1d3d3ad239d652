"""2^22 lines of each steady source with 1% and 4% damaged, under a profile from a sound capture."""

from tests import moving
from tests.health.feeding import over_lines
from tests.health.test_moves import calibrated

LINES = 2**22


def main() -> None:
    for name, source in moving.STEADY.items():
        values, cells = moving.record(source, LINES, seed=2), []
        for damaged in (0, 0.01, 0.04):
            done = over_lines(values, damaged, calibrated(source, 2**20).profile)
            cells.append(
                done.alarm.summary if done.alarm else f"{8 * len(done.output) / LINES:.2f}"
            )
        print(f"{name:24}yields", *cells, flush=True)
