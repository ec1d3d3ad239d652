"""A calibration for the terminal."""

import textwrap
from collections.abc import Iterator, Sequence

from bldaemon.calibration.presenting import shell, wording
from bldaemon.calibration.result import Calibration
from bldaemon.common.quoting import printable

_WIDTH, _HEIGHT = 80, 24  # the smallest usual terminal
_BAR = 40
_LAGS = 8


def as_text(
    result: Calibration, step: shell.NextStep | None, details: bool = False, keys: str = ""
) -> str:
    """The verdict comes first, and the next step last, beside the prompt."""
    headlines = wording.headlines(result, details, keys)
    indent = max(len(label) for label, _ in headlines) + len(": ")
    sections = [
        [f"Verdict: {result.verdict}", wrapped(wording.meaning(result))],
        *map(table_lines, wording.side_by_side(result, details)),
        [wrapped(text, f"{label}:".ljust(indent)) for label, text in headlines],
        [wrapped(warning, "Warning: ") for warning in wording.warnings(result)],
    ]
    if details:
        sections += [[wrapped(wording.model(result))], _histogram(result)]
        sections += [_autocorrelation(result), *map(table_lines, wording.tables(result))]
    sections.append([wording.NO_CERTIFICATION, *[wording.UNSEEN] * details])
    sections.append([step_text(step)] if step else [])
    blocks = list(filter(None, map("\n".join, sections)))
    spaced = "\n\n".join(blocks)
    # Blank lines go before any words do. The prompt takes the screen's last line.
    return spaced if details or len(spaced.splitlines()) < _HEIGHT else "\n".join(blocks)


def step_text(step: shell.NextStep) -> str:
    return "\n".join([step.purpose, *(shell.lines(step, _WIDTH) if step.parts else [])])


def wrapped(text: str, label: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_on_hyphens=False,
    )


def _histogram(result: Calibration) -> list[str]:
    bins = wording.binned(result.histogram)
    tallest = max(count for _, _, count in bins)
    return ["Histogram"] + [
        f"  {low if low == high else f'{low}-{high}':>11} {count / result.samples:7.4f} "
        + "#" * round(_BAR * count / tallest)
        for low, high, count in bins
    ]


def _autocorrelation(result: Calibration) -> list[str]:
    if not (shown := result.autocorrelation[:_LAGS]):
        return []
    title = f"Autocorrelation at lags 1 to {len(shown)} (chance: ±{result.samples**-0.5:.4f})"
    return [title, "  " + " ".join(f"{each:+.4f}" for each in shown)]


def table_lines(table: wording.Table) -> list[str]:
    note = [wrapped(table.note, "  ")] if table.note else []
    return [table.title, *_aligned([table.header, *table.rows]), *note]


def _aligned(rows: Sequence[tuple[str, ...]]) -> Iterator[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield (f"  {name:<{first}}  " + "  ".join(map(str.rjust, cells, widths))).rstrip()
