"""10^10 healthy samples at each bias, with the default health limits."""

from bldaemon.common.choices import Choices
from bldaemon.pipeline.plan import Plan
from bldaemon.pipeline.processor import Processor
from bldaemon.sources import parse_source

SAMPLES = 10**10


def main() -> None:
    for seed, bias in enumerate((0.02, 0.1, 0.5, 0.7, 0.9)):
        source = parse_source(f"sim:bias={bias},seed={seed}")
        pipeline, alarms = Processor(Plan.of(Choices(), source)), 0
        while pipeline.accounts.samples < SAMPLES:
            alarms += pipeline.feed(source.read(0)).alarm is not None
        print(
            f"P(1) = {bias:<5} {alarms} alarms, {pipeline.accounts.bytes_out:,} bytes out",
            flush=True,
        )
