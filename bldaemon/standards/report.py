"""The results as an HTML page."""

from bldaemon.calibration.presenting import page
from bldaemon.calibration.presenting.wording import UNSEEN
from bldaemon.standards import wording
from bldaemon.standards.assessment import Results

_REVEALED = (
    "This page and the JSON hold no samples, only the estimates and the tests' statistics, such as "
    "counts, sums and the lengths of runs."
)


def as_html(results: Results) -> str:
    parts = [
        page.tag("p", wording.capture(results)),
        page.facts(wording.answers(results)),
        page.warnings(results.warnings),
        page.stack(map(page.table, wording.tables(results))),
        page.origin(results.provenance, _REVEALED),
        page.tag("p", f"{wording.NO_CERTIFICATION} {UNSEEN}", "quiet"),
    ]
    title = f"The standards' tests of {results.source}"
    return page.whole(title, "The tests that were run", wording.outcome(results), parts)
