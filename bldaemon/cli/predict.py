"""`bldaemon predict`."""

import json
import os
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from bldaemon import theory
from bldaemon.cli import flags, reporting, streams
from bldaemon.cli.sections import SectionedCommand
from bldaemon.documents.files import write_atomically
from bldaemon.documents.profile import Profile, load_profile
from bldaemon.errors import InputError
from bldaemon.samples.batches import Batch
from bldaemon.samples.raw import Samples
from bldaemon.theory._comparison import compare_methods
from bldaemon.theory._integers import check_modulus, is_prime
from bldaemon.theory._plot import IMAGE_FORMATS, efficiency_plot

Report = dict[str, Any]

# The keys of --json, and their labels in the text. A figure that does not apply is null.
_SOURCE_FIGURES = {
    "shannon_entropy": "Shannon entropy, bits",
    "collision_entropy": "Rényi entropy of order 2, bits",
    "min_entropy": "min-entropy, bits",
    "draws_limit": "C, the limit of E(T) as p falls to 1",
    "efficiency_peak": "p*, the peak of the efficiency curve",
    "best_modulus": "best modulus found",
}
_WALK_FIGURES = {
    "expected_draws": "E(T), samples for one outcome",
    "variance": "variance of T",
    "approximate_draws": "first-order approximation of E(T)",
    "lower_bound": "entropy lower bound on E(T)",
    "efficiency": "efficiency",
}


@click.command("predict", cls=SectionedCommand, examples=["bldaemon predict --pmf 0.3,0.7"])
@click.option("--pmf", metavar="P0,P1,...", help="Each symbol's probability: 0.3,0.7 or 1/3,2/3.")
@click.option(
    "--profile",
    "profile_path",
    type=flags.PATH,
    help="Take them from a profile that `calibrate` wrote.",
)
@click.option(
    "-m",
    "--modulus",
    type=int,
    metavar="M",
    help="The outcomes of a walk. Default: the profile's, or 2.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as one JSON object.")
@click.option("--plot", metavar="FILE", help="Draw the efficiency curve, as .png, .svg or .pdf.")
def command(
    pmf: str | None, profile_path: str | None, modulus: int | None, as_json: bool, plot: str | None
) -> None:
    """Work out what an independent source would yield.

    It compares the methods, and says how many samples one of M fair outcomes takes. It opens no
    device.
    """
    if (pmf is None) == (profile_path is None):
        raise InputError("name one source: --pmf 0.3,0.7, or --profile FILE from `calibrate`.")
    image_format = None if plot is None else _image_format(plot)
    reporting.refuse_overwriting([profile_path], plot)
    profile = None if profile_path is None else load_profile(profile_path)
    if modulus is None:
        modulus = profile.modulus if profile and profile.modulus else 2

    report: Report = {"applies": False, "modulus": check_modulus(modulus), "methods": []}
    report |= dict.fromkeys([*_SOURCE_FIGURES, *_WALK_FIGURES, "profile"])
    if profile:
        report["profile"] = {
            name: getattr(profile, name) for name in ("verdict", "method", "min_entropy", "yields")
        }
    if profile and profile.verdict != "iid":
        if plot:
            raise InputError(f"{_not_independent(profile.verdict)} Leave --plot out.")
    else:
        probabilities = _histogram_pmf(profile) if profile else _parse_pmf(pmf or "")
        report |= _predict(probabilities, modulus)
        if plot and image_format:
            marked = {"chosen": modulus, "best found": report["best_modulus"]}
            write_atomically(plot, efficiency_plot(probabilities, marked, image_format), 0o644)
    streams.show(json.dumps(report, indent=2) if as_json else _as_text(report))


def _image_format(path: str) -> str:
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in IMAGE_FORMATS:
        raise InputError(f"cannot tell what kind of image {path!r} is. End it .png, .svg or .pdf.")
    return suffix


def _parse_pmf(text: str) -> NDArray[np.float64]:
    probabilities = []
    for entry in text.split(","):
        numerator, slash, denominator = entry.partition("/")
        try:
            probabilities.append(float(numerator) / (float(denominator) if slash else 1))
        except (ValueError, ZeroDivisionError):
            raise InputError(
                f"cannot read {entry[:40]!r} in --pmf. Give numbers or fractions between commas, "
                "such as 0.3,0.7 or 1/3,2/3."
            ) from None
    return np.array(probabilities)


def _histogram_pmf(profile: Profile) -> NDArray[np.float64]:
    """The distribution of the bits that are extracted from: the verdict is about those alone."""
    counts = profile.histogram
    if not any(counts.values()) or max(counts) >> profile.width:
        raise InputError(
            f"the profile has no histogram of {profile.width}-bit samples. "
            "Write it again with `bldaemon calibrate SOURCE --write-profile FILE`."
        )
    values = Samples.from_values(np.array(list(counts), np.uint16))
    chosen = profile.model.select(Batch.of(values, profile.width))
    weights = np.array(list(counts.values()), np.float64)
    totals = np.bincount(chosen.samples.values(), weights, 1 << chosen.width)
    return np.asarray(totals / totals.sum(), np.float64)


def _predict(pmf: NDArray[np.float64], m: int) -> Report:
    expected_draws = theory.expected_draws(pmf, m)  # first, as it refuses what cannot be done
    best = theory.best_modulus(pmf)
    return {
        "applies": True,
        "shannon_entropy": theory.shannon_entropy(pmf),
        "collision_entropy": theory.renyi_entropy(pmf, 2),
        "min_entropy": theory.min_entropy(pmf),
        "draws_limit": theory.draws_limit(pmf),
        "efficiency_peak": theory.efficiency_peak(pmf),
        "best_modulus": best,
        "expected_draws": expected_draws,
        "variance": theory.draws_variance(pmf, m),
        "approximate_draws": theory.approximate_draws(pmf, m) if is_prime(m) else None,
        "lower_bound": theory.draws_lower_bound(pmf, m),
        "efficiency": theory.efficiency(pmf, m),
        "methods": [row._asdict() for row in compare_methods(pmf, sorted({m, best}))],
    }


def _not_independent(verdict: str) -> str:
    return (
        f"The profile's verdict is {verdict}, so the paper's figures do not apply: "
        "they hold for independent samples only."
    )


def _as_text(report: Report) -> str:
    profile = report["profile"]
    if report["applies"]:
        sections = [
            _figure_lines("The source, if its samples are independent", _SOURCE_FIGURES, report),
            _figure_lines(f"The walk with m = {report['modulus']}", _WALK_FIGURES, report),
            _method_lines(report),
        ]
    else:
        sections = [[_not_independent(profile["verdict"])]]
    if profile:
        sections.append(_profile_lines(profile))
    return "\n\n".join("\n".join(lines) for lines in sections)


def _figure_lines(title: str, labels: dict[str, str], report: Report) -> list[str]:
    return [title] + [
        f"  {label:<38}{value:{'d' if isinstance(value, int) else '.6g'}}"
        for key, label in labels.items()
        if (value := report[key]) is not None
    ]


def _method_lines(report: Report) -> list[str]:
    lines = [f"{'Method':<27}{'bits a sample':>13}{'of the limit':>14}  basis"]
    for row in report["methods"]:
        name = row["method"] + (f", m = {row['modulus']}" if row["modulus"] else "")
        amount = share = "-"
        if (bits := row["bits_per_sample"]) is not None:
            amount, share = f"{bits:#.4g}", f"{bits / report['shannon_entropy']:.1%}"
        lines.append(f"  {name:<25}{amount:>13}{share:>14}  {row['basis']}")
    return [*lines, "  These yields are before the margin, which takes 1 to 2% of most."]


def _profile_lines(profile: Report) -> list[str]:
    lines = [
        "Measured by calibrate, in bits a sample",
        f"  {'credited min-entropy':<38}{profile['min_entropy']:#.4g}",
    ]
    for method, bits in profile["yields"].items():
        notes = ["conditioned, not exact"] if method == "sha256" else []
        notes += ["the profile's method"] if method == profile["method"] else []
        lines.append(f"  {method:<38}{bits:<#10.4g}{'; '.join(notes)}".rstrip())
    if not profile["yields"]:
        lines.append("  The profile holds no yields. `bldaemon calibrate` measures them.")
    return lines
