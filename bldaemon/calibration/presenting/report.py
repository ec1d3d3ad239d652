"""A calibration as an HTML page."""

import base64

from bldaemon.calibration.presenting import page, wording
from bldaemon.calibration.presenting.plots import plots
from bldaemon.calibration.result import Calibration

_REVEALED = (
    "This page and the JSON hold no run of samples. Of each capture they hold statistics, such "
    "as its histogram, spectrum and entropies, and the mean, noise, lowest sample and highest "
    "sample of up to 64 stretches."
)


def as_html(result: Calibration) -> str:
    facts = [*wording.headlines(result, details=True), ("Model", wording.model(result))]
    # Hum and correlation in the plots would otherwise seem to belie an exact verdict.
    scope = f"The verdict is about bits {result.bits}. Plots that name none show whole samples."
    worst = f"Past the first plot, the figures are those of the worst capture, {result.source}."
    each_alone = wording.side_by_side(result, details=True)
    parts = [
        page.tag("p", wording.meaning(result)),
        page.facts(facts, lead=result.verdict != "reject"),
        page.stack(map(page.table, each_alone)) if each_alone else "",
        page.warnings(wording.warnings(result)),
        page.tag("p", worst) if result.captures else "",
        page.tag("p", scope) if result.bits else "",
        page.grid(_figure(caption, image) for caption, image in plots(result)),
        page.grid(map(page.table, wording.tables(result))),
        page.origin(result.provenance, _REVEALED),
        page.tag("p", f"{wording.NO_CERTIFICATION} {wording.UNSEEN}", "quiet"),
    ]
    return page.whole(f"Calibration of {result.source}", "Verdict", result.verdict, parts)


def _figure(caption: str, image: bytes) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"
    picture = f'<img alt="{page.escape(caption)}" src="{source}">'
    return f"<figure>{page.tag('figcaption', caption)}{picture}</figure>"
