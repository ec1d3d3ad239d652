"""Each fault, begun at random places, with 0%, 1% and 4% of the lines damaged.

A cell has the runs that raised an alarm, and the most windows that left after the fault began.
"""

import numpy as np

from tests import moving
from tests.health.feeding import WINDOW, correlated, echoed, over_lines
from tests.health.test_faults import FAULTS
from tests.health.test_gaps import ONSET, PROFILED_FAULTS
from tests.health.test_moves import calibrated
from tests.support import biased_bits

DAMAGE, BIASES, RUNS = (0, 0.01, 0.04), (0.5, 0.7, 0.9), 6
FAINT = {
    "correlated by 0.02": lambda bias, seed: correlated(40 * WINDOW, bias, 0.02, seed),
    "a loop of 20 windows": lambda bias, seed: np.resize(
        biased_bits(20 * WINDOW, bias, seed), 44 * WINDOW
    ),
    "echo of 0.1 at lag 700": lambda bias, seed: echoed(
        biased_bits(8 * WINDOW, bias, seed), 700, 0.1
    ),
}


def _without_a_profile(name, seed):
    bias = BIASES[seed % len(BIASES)]
    past = biased_bits(4 * WINDOW + np.random.default_rng(seed).integers(WINDOW), bias, 100 + seed)
    fault = FAINT[name](bias, 200 + seed) if name in FAINT else FAULTS[name][0](past, bias)
    return np.concatenate([past, fault]), len(past) + 20 * WINDOW * ("loop" in name), None


def _under_a_profile(name, seed):
    (sound, faulty), skipped = PROFILED_FAULTS[name], np.random.default_rng(seed).integers(WINDOW)
    values = moving.record(faulty, 7 * WINDOW, 100 + seed)[skipped:]
    return values, ONSET - skipped, calibrated(sound).profile


def main() -> None:
    print(f"{'':32}{'without the fallback':36}with it")
    for name in (*FAULTS, *FAINT, *PROFILED_FAULTS):
        make, cells = _under_a_profile if name in PROFILED_FAULTS else _without_a_profile, []
        cases = [make(name, seed) for seed in range(2 if name in FAINT else RUNS)]
        for fallback in (False, True):
            for damaged in DAMAGE:
                alarms, leaked = 0, 0.0
                for values, onset, profile in cases:
                    done = over_lines(values, damaged, profile, fallback=fallback, margin=False)
                    alarms += done.alarm is not None
                    leaked = max(leaked, (done.used - onset) / WINDOW)
                cells.append(f"{alarms}/{len(cases)} {leaked:<7.1f}")
        print(f"{name:32}", *cells, flush=True)
