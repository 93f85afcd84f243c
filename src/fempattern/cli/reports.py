"""What each command tells a person."""

import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from fempattern.results.folder import INDEX, PICTURE

if TYPE_CHECKING:
    from fempattern.case.catalogue import Catalogue
    from fempattern.problem import Check
    from fempattern.result import Result
    from fempattern.results.summary import SpeciesSummary, StateSummary, Summary
    from fempattern.survey import Survey


def run(result: "Result") -> str:
    summary = result.summary
    nodes = f"{summary.nodes:,} node{'s' * (summary.nodes > 1)}"
    ranks = f" and {summary.ranks} ranks" if summary.ranks > 1 else ""
    return paragraphs(
        f"Reached t = {summary.time:g} in {summary.steps:,} {summary.method} steps on {nodes}{ranks}, "
        f"in {sum(summary.seconds.values()):.1f} s.",
        species_table(summary),
        table([("picture", str(result.folder / PICTURE)), ("ParaView", str(result.folder / INDEX))]),
    )


def species_table(state: "StateSummary | Summary") -> str:
    rows = [(name, s.min, s.max, s.mean, s.total, s.wavenumber, _pattern(s)) for name, s in state.species.items()]
    scalars = state.pools | state.observables
    return paragraphs(
        table([("species", "min", "max", "mean", "total", "wavenumber", "pattern"), *rows]),
        table((name, "undefined" if value is None else value) for name, value in scalars.items()),
    )


def _pattern(species: "SpeciesSummary") -> str:
    counts = {"spots": species.spots, "holes": species.holes}
    return f"{species.pattern} ({counts[species.pattern]})" if species.pattern in counts else species.pattern or ""


def mesh(survey: "Survey") -> str:
    measure, rim = ("area", "length") if survey.dimension == 2 else ("length", "points")
    extent = ", ".join(f"{axis} from {a:.6g} to {b:.6g}" for axis, (a, b) in zip("xy", survey.bounds, strict=False))
    if survey.projection["unit_name"]:
        system = survey.projection["crs"].split('"')[1]  # WKT starts with its name
        extent += f", in {survey.projection['unit_name']} ({system})"
    pieces = f", in {survey.components} separate pieces" if survey.components > 1 else ""
    patches = [(name, survey.tags[name], size, f"{size / survey.measure:.1%}") for name, size in survey.patches.items()]
    return paragraphs(
        f"{survey.dimension}D, {survey.cells:,} cells, {survey.nodes:,} nodes, {measure} {survey.measure:.6g}{pieces}"
        f"\n{extent}",
        table([("patch", "tag", measure, "share"), *patches]),
        table([("boundary", rim), *survey.boundaries.items()]) if survey.boundaries else "",
        table((name.replace("_", " "), f"{value:.4g}") for name, value in survey.quality.items()),
        "\n".join(survey.warnings),
        f"Wrote {', '.join(survey.files)}."
        if survey.files
        else "To draw it, add -o NAME.png; to save it too, -o NAME.xdmf.",
    )


def catalogue(shipped: "Catalogue") -> str:
    return paragraphs(
        'Models (model = "NAME" in a case)\n' + table(shipped.models.items()),
        "Cases (fempattern run NAME)\n" + table(shipped.cases.items()),
    )


def init(path: Path) -> str:
    return f"Wrote {path}. Edit it, then: fempattern run {shlex.quote(str(path))}"


def check(name: str, verdict: "Check") -> str:
    landscape = f" on {verdict.nodes:,} nodes" if verdict.nodes else ""
    patches = f", in the patches {', '.join(verdict.patches)}" if len(verdict.patches) > 1 else ""
    return f"{name} is valid: {', '.join(verdict.species)}{landscape}{patches}."


def table(rows: Iterable[Iterable[object]]) -> str:
    cells = [[cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
