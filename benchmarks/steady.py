"""10^9 samples of each steady source, under a profile made from 2^20 others."""

import bldaemon
from bldaemon.common.choices import Choices
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.samples.raw import Samples
from tests import moving

SAMPLES = 10**9


def main() -> None:
    for name, source in moving.STEADY.items():
        result = bldaemon.calibrate(moving.record(source, 2**20))
        pipeline = Processor(Plan.of(Choices(), None, result.profile))
        steps = (
            pipeline.feed(Samples.from_values(each)) for each in moving.pieces(source, SAMPLES)
        )
        alarms = [step.alarm.summary for step in steps if step.alarm]
        bits, notices = 8 * pipeline.accounts.bytes_out / SAMPLES, list(pipeline.accounts.notices)
        figures = f"{result.verdict:11}credit {result.credit:.2f}, yield {bits:.2f}"
        print(f"{name:24}{figures}, {len(alarms)} alarms", *alarms[:1], *notices, flush=True)
