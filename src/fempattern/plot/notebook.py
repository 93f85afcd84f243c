"""How results show themselves in a notebook."""

from contextlib import suppress
from pathlib import Path

from fempattern.plot import page
from fempattern.plot.convergence import draw_convergence
from fempattern.plot.diagram import draw_diagram
from fempattern.plot.diagram_states import species_of
from fempattern.plot.result import Result
from fempattern.plot.stability import draw_stability
from fempattern.results import wording
from fempattern.results.convergence import Convergence
from fempattern.results.diagram import Diagram
from fempattern.results.findings import Modes, Stability
from fempattern.results.folder import SUMMARY
from fempattern.results.members import Sweep


def as_html(found: object) -> str:
    png = None
    match found:
        case Result():
            blocks, png = (
                wording.run(found.summary) if (found.folder / SUMMARY).exists() else [],
                found.plot()._repr_png_(),
            )
        case Stability():
            blocks, png = wording.stability(found), draw_stability(found)._repr_png_()
        case Diagram():
            blocks, species = wording.diagram(found), species_of(found)
            png = draw_diagram(found, species[0])._repr_png_() if species else None
        case Convergence():
            blocks, png = found.blocks(), draw_convergence(found)._repr_png_()
        case Modes() | Sweep():
            blocks = wording.modes(found) if isinstance(found, Modes) else wording.sweep(found)
            with suppress(OSError, IndexError):
                png = Path(found.files[0]).read_bytes()
        case _:
            raise TypeError(found)
    picture = [page.image(png, "a picture of the result", style="max-width: 100%")] if png else []
    return page.as_html(page.tag("div", *page.prose(blocks), *picture))
