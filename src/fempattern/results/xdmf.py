"""The XDMF index: one grid for each time, holding every species, so that ParaView shows no partial arrays."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fempattern.landscape.landscape import Landscape
from fempattern.results.folder import LANDSCAPE


def grid(landscape: Landscape, names: Sequence[str], time: float, file: str) -> str:
    nodes, (cells, corners) = len(landscape.points), landscape.cells.shape
    element = Element("Grid", Name="landscape", GridType="Uniform")
    SubElement(element, "Time", Value=repr(time))
    kind = "Polyline" if corners == 2 else "Triangle"
    topology = SubElement(
        element, "Topology", TopologyType=kind, NumberOfElements=str(cells), NodesPerElement=str(corners)
    )
    _data(topology, f"{LANDSCAPE}:/cells", "Int", cells, corners)
    _data(SubElement(element, "Geometry", GeometryType="XYZ"), f"{LANDSCAPE}:/points", "Float", nodes, 3)
    _data(_attribute(element, "patch", "Cell"), f"{LANDSCAPE}:/patch", "Int", cells)
    for number, name in enumerate(names):
        _data(_attribute(element, name, "Node"), f"{file}:/species/{number}", "Float", nodes)
    indent(element)
    return tostring(element, encoding="unicode") + "\n"


def index(grids: Iterable[str]) -> str:
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n'
        f'<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n{"".join(grids)}</Grid>\n'
        "</Domain>\n</Xdmf>\n"
    )


def _attribute(parent: Element, name: str, centre: str) -> Element:
    return SubElement(parent, "Attribute", Name=name, AttributeType="Scalar", Center=centre)


def _data(parent: Element, address: str, kind: str, *shape: int) -> None:
    precision = "4" if kind == "Int" else "8"
    dimensions = " ".join(map(str, shape))
    SubElement(
        parent, "DataItem", DataType=kind, Precision=precision, Dimensions=dimensions, Format="HDF"
    ).text = address
