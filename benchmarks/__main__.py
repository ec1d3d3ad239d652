"""`make bench`, or `make bench ONLY="kernels processes"`. docs/benchmarks.md has the results."""

import importlib
import os
import sys

SECTIONS = (
    "kernels",
    "processes",
    "drift",
    "false_alarms",
    "steady",
    "detection",
    "damaged",
    "boards",
    "verdicts",
    "estimators",
    "iid",
    "late_rounds",
)

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"choose among: {' '.join(SECTIONS)}")
    for name in sys.argv[1:] or SECTIONS:
        section = importlib.import_module(f"benchmarks.{name}")
        print(f"\n== {section.__doc__.splitlines()[0]}\n", flush=True)
        section.main()
