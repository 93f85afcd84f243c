"""What each command tells a person."""

import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fempattern.results import wording
from fempattern.results.blocks import as_text, table
from fempattern.results.folder import INDEX, PICTURE

if TYPE_CHECKING:
    import fempattern as fp
    from fempattern.api.catalogue import Catalogue
    from fempattern.api.check import Check
    from fempattern.api.mesh import MeshSummary


def run(result: "fp.Result") -> str:
    files = [("picture", str(result.folder / PICTURE)), ("ParaView", str(result.folder / INDEX))]
    more = ("movie and report", f"fempattern plot {shlex.quote(str(result.folder))}")
    return as_text(*wording.run(result.summary), table((), [*files, more]))


def stability(found: "fp.Stability") -> str:
    return as_text(*wording.stability(found), _written(found.files))


def modes(found: "fp.Modes") -> str:
    return as_text(*wording.modes(found), _written(found.files))


def diagram(found: "fp.Diagram") -> str:
    states = "States are in branches/, stable/ and any marks/ there, for ParaView and for --from." * bool(found.files)
    return as_text(*wording.diagram(found), _written(found.files), states)


def convergence(found: "fp.Convergence") -> str:
    return as_text(*found.blocks(), _written(found.files))


def sweep(found: "fp.Sweep") -> str:
    return as_text(*wording.sweep(found), _written(found.files))


def plot(found: "fp.Report") -> str:
    stems = dict.fromkeys(Path(file).name.removesuffix(".png").removesuffix(".pdf") for file in found.files)
    figures = f"In {Path(found.files[0]).parent}, with each figure as PNG and PDF: {', '.join(stems)}." if stems else ""
    return as_text(f"Wrote {found.page}. Open it in a browser.", textwrap.fill(figures, 100, break_on_hyphens=False))


def reproduction(found: "fp.Reproduction") -> str:
    return as_text(*found.blocks(), _written(found.files))


def diagnosis(found: "fp.Diagnosis") -> str:
    return as_text(table((), found.versions.items()), table((), ((c.status, c.name, c.detail) for c in found.checks)))


def mesh(found: "MeshSummary") -> str:
    measure, boundary = ("area", "length") if found.dimension == 2 else ("length", "points")
    extent = ", ".join(f"{axis} from {a:.6g} to {b:.6g}" for axis, (a, b) in zip("xy", found.bounds, strict=False))
    if found.projection["unit_name"]:
        system = found.projection["crs"].split('"')[1]  # WKT starts with its name
        extent += f", in {found.projection['unit_name']} ({system})"
    pieces = f", in {found.components} separate pieces" if found.components > 1 else ""
    patches = [(name, found.tags[name], size, f"{size / found.measure:.1%}") for name, size in found.patches.items()]
    return as_text(
        f"{found.dimension}D, {found.cells:,} cells, {found.nodes:,} nodes, {measure} {found.measure:.6g}{pieces}"
        f"\n{extent}",
        table(("patch", "tag", measure, "share"), patches),
        table(("boundary", boundary), found.boundaries.items()),
        table((), ((name.replace("_", " "), f"{value:.4g}") for name, value in found.quality.items())),
        "\n".join(found.warnings),
        f"Wrote {', '.join(found.files)}."
        if found.files
        else "To draw it, add -o NAME.png; to save it too, -o NAME.xdmf.",
    )


def catalogue(shipped: "Catalogue") -> str:
    return as_text(
        'Models (model = "NAME" in a case):',
        table((), shipped.models.items()),
        "Cases (fempattern run NAME):",
        table((), shipped.cases.items()),
    )


def init(path: Path) -> str:
    return f"Wrote {path}. Edit it, then: fempattern run {shlex.quote(str(path))}"


def check(name: str, found: "Check") -> str:
    landscape = f" on {found.nodes:,} nodes" if found.nodes else ""
    patches = f", in the patches {', '.join(found.patches)}" if len(found.patches) > 1 else ""
    return f"{name} is valid: {', '.join(found.species)}{landscape}{patches}."


def _written(files: Sequence[str]) -> str:
    return "Wrote " + "\n      ".join(files) if files else ""
