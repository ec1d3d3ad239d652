"""The results for the terminal: the answers first, and then the figures behind each."""

from bldaemon.calibration.presenting.text import table_lines, wrapped
from bldaemon.standards import wording
from bldaemon.standards.assessment import Results


def as_text(results: Results) -> str:
    answers = [f"{label}: {text}" for label, text in wording.answers(results)]
    sections = [
        list(map(wrapped, [wording.capture(results), *answers])),
        [wrapped(warning, "Warning: ") for warning in results.warnings],
        *map(table_lines, wording.tables(results)),
        [wording.NO_CERTIFICATION],
    ]
    return "\n\n".join(filter(None, map("\n".join, sections)))
