"""The XDMF index: one grid for each time, holding every species, so that ParaView shows no partial arrays."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from fempattern.landscape import xdmf
from fempattern.landscape.landscape import Landscape
from fempattern.results.folder import LANDSCAPE


def frame_grid(landscape: Landscape, names: Sequence[str], time: float, file: str) -> str:
    grid = xdmf.grid(landscape, "landscape", LANDSCAPE)
    grid.insert(0, Element("Time", Value=repr(time)))
    for number, name in enumerate(names):
        xdmf.add_array(grid, name, "Node", f"{file}:/species/{number}", "Float", len(landscape.points))
    return xdmf.text(grid)


def index(grids: Iterable[str]) -> str:
    return xdmf.document(
        f'<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n{"".join(grids)}</Grid>\n'
    )
