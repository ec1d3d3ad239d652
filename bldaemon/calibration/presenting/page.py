"""The frame, style and parts of a report: one page that needs no other file, script or network."""

import html
from collections.abc import Iterable

from bldaemon.calibration.presenting.wording import Table
from bldaemon.calibration.provenance import Hashed, Provenance
from bldaemon.common.quoting import printable

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a202c; background: #fff;
       max-width: 60rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem; margin-bottom: 0 }
h1 span { color: #fff; border-radius: .3rem; padding: .05rem .5rem; background: #4a5568;
          white-space: nowrap; print-color-adjust: exact }
h1 .good { background: #276749 }
h1 .doubtful { background: #975a16 }
h1 .bad { background: #c53030 }
h2 { font-size: 1.15rem; margin: 1.5rem 0 .5rem }
dl { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: .4rem 1rem;
     align-items: baseline }
dl.lead dd:first-of-type { font-size: 1.2rem; font-weight: 600 }
dt, caption, figcaption { font-weight: 600; text-align: left }
dd { margin: 0 }
code { font-size: .85rem; white-space: pre-wrap; overflow-wrap: anywhere }
.warning { border-left: .25rem solid #d69e2e; background: #fffff0; padding: .4rem .8rem }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
        gap: 1.2rem 2rem; align-items: start; margin: 1.5rem 0 }
figure { margin: 0; overflow-x: auto; break-inside: avoid }
.stack figure { max-width: 44rem; margin: 1.5rem 0 }
figure p { font-size: .85rem; margin: .3rem 0 0 }
img, table { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem }
th, td { padding: .15rem .4rem; text-align: right; border-bottom: 1px solid #e2e8f0 }
th:first-child, td:first-child { text-align: left }
td.good { color: #276749 }
td.bad { color: #c53030; font-weight: 600 }
.quiet, th { color: #4a5568; font-weight: normal }
@media (max-width: 36rem) {
  dl { display: block }
  dd { margin-bottom: .5rem }
  table { font-size: min(.9rem, 3.1vw) }
  .stack { margin: 0 -.8rem }
  .stack caption, .stack p { padding: 0 .2rem }
  caption { font-size: .9rem }
  th, td { padding: .15rem .2rem }
}
"""
# The class that colours a verdict or a test's outcome. Any other word stays plain.
_TONES = {
    "iid": "good",
    "markov": "good",
    "passed": "good",
    "unmodelled": "doubtful",
    "reject": "bad",
    "FAILED": "bad",
}
_HASHED: dict[Hashed, str] = {
    "file": "the whole file as it is stored",
    "changed file": "the file as it was read, while it changed",
    "bytes read": "the bytes as they were read",
    "samples": "the samples that were tested, as --save-samples keeps them",
    "bytes given": "all the bytes that were given",
    "array": "the whole array, as its tobytes() gives it",
}
_ALSO_REVEALED = (
    "The command and the names of files are shown as they were given, and a warning may quote a "
    "name from the input or a program's message. The SHA-256 lets anyone confirm a guess at the "
    "capture, and the figures can give away a very short or nearly constant one. A capture is "
    "never for keys: make those from fresh samples."
)


def whole(title: str, heading: str, outcome: str, parts: Iterable[str]) -> str:
    """`parts` are HTML, as the other functions here make it from text."""
    body = "\n".join(filter(None, parts))
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
{tag("title", title)}
<style>{_STYLE}</style>
<h1>{escape(heading)}: {tag("span", outcome, _TONES.get(outcome))}</h1>
{body}
</html>
"""


def for_notebook(page: str, title: str) -> str:
    """In a frame of its own, so that neither the page nor the notebook restyles the other."""
    style = "width: 100%; height: 40rem; border: 1px solid #cbd5e0; resize: vertical"
    return (
        f'<iframe sandbox="" title="{escape(title)}" style="{style}" '
        f'srcdoc="{html.escape(page)}"></iframe>'
    )


def escape(text: str) -> str:
    return html.escape(printable(text))


def tag(name: str, text: str, kind: str | None = None) -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(text)}</{name}>"


def facts(labelled: Iterable[tuple[str, str]], lead: bool = False) -> str:
    """With `lead`, the first is the one that the reader came for."""
    items = "".join(tag("dt", label) + tag("dd", text) for label, text in labelled if text)
    return f'<dl class="lead">{items}</dl>' if lead else f"<dl>{items}</dl>"


def warnings(found: Iterable[str]) -> str:
    return "".join(tag("p", each, "warning") for each in found)


def grid(figures: Iterable[str]) -> str:
    return '<div class="grid">{}</div>'.format("\n".join(figures))


def stack(figures: Iterable[str]) -> str:
    """One under another, for tables that are too wide or too unlike in length for a grid."""
    return '<div class="stack">{}</div>'.format("\n".join(figures))


def table(shown: Table) -> str:
    rows = ["".join(tag("th", cell) for cell in shown.header)]
    rows += ["".join(tag("td", cell, _TONES.get(cell)) for cell in row) for row in shown.rows]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    note = tag("p", shown.note, "quiet") if shown.note else ""
    return f"<figure><table>{tag('caption', shown.title)}{body}</table>{note}</figure>"


def origin(provenance: Provenance | None, revealed: str) -> str:
    """Where the result came from, and what its reader learns of the capture."""
    parts = []
    if provenance:
        rows = [
            ("Version", escape(f"bldaemon {provenance.version}")),
            ("Date", escape(provenance.date)),
            ("Command", tag("code", provenance.command)),
        ]
        for each in provenance.captures:
            about = f"{each.source}: {each.bytes:,} bytes, {_HASHED[each.of]}"
            rows.append(("SHA-256", f"{tag('code', each.sha256)}<br>{escape(about)}"))
        items = "".join(f"{tag('dt', label)}<dd>{markup}</dd>" for label, markup in rows)
        parts = [tag("h2", "Provenance"), f"<dl>{items}</dl>"]
    parts += [tag("h2", "What this page reveals"), tag("p", f"{revealed} {_ALSO_REVEALED}")]
    return "\n".join(parts)
