"""The XDMF index: one grid for each time, holding every species, so that ParaView shows no partial arrays."""

from collections.abc import Callable, Iterable, Sequence
from xml.etree.ElementTree import Element

from fempattern.landscape import xdmf
from fempattern.landscape.landscape import Landscape
from fempattern.results.folder import LANDSCAPE


def frame_grids(landscape: Landscape, names: Sequence[str]) -> Callable[[float, str], str]:
    """The grid for any time and file. The stand-ins for those are characters that no name holds."""
    grid = xdmf.grid(landscape, "landscape", LANDSCAPE)
    grid.insert(0, Element("Time", Value="\0"))
    for number, name in enumerate(names):
        xdmf.add_array(grid, name, "Node", f"\1:/species/{number}", "Float", len(landscape.points))
    text = xdmf.text(grid)
    return lambda time, file: text.replace("\0", repr(time)).replace("\1", file)


def index(grids: Iterable[str]) -> str:
    return xdmf.document(
        f'<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n{"".join(grids)}</Grid>\n'
    )
