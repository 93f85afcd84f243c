"""The XDMF that describes a stored landscape."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fempattern.landscape.landscape import Landscape


def grid(landscape: Landscape, name: str, file: str, geometry: str = "XYZ") -> Element:
    """The cells, points and patches that `file` holds. With "XY", the points are read from /xy."""
    nodes, (cells, corners) = len(landscape.points), landscape.cells.shape
    element = Element("Grid", Name=name, GridType="Uniform")
    kind = "Polyline" if corners == 2 else "Triangle"
    topology = SubElement(
        element, "Topology", TopologyType=kind, NumberOfElements=str(cells), NodesPerElement=str(corners)
    )
    _data(topology, f"{file}:/cells", "Int", cells, corners)
    points = f"{file}:/{'xy' if geometry == 'XY' else 'points'}"
    _data(SubElement(element, "Geometry", GeometryType=geometry), points, "Float", nodes, len(geometry))
    add_array(element, "patch", "Cell", f"{file}:/patch", "Int", cells)
    return element


def add_array(parent: Element, name: str, centre: str, address: str, kind: str, length: int) -> None:
    _data(SubElement(parent, "Attribute", Name=name, AttributeType="Scalar", Center=centre), address, kind, length)


def text(element: Element) -> str:
    indent(element)
    return tostring(element, encoding="unicode") + "\n"


def document(body: str) -> str:
    return f'<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n{body}</Domain>\n</Xdmf>\n'


def _data(parent: Element, address: str, kind: str, *shape: int) -> None:
    sizes = {"Precision": "4" if kind == "Int" else "8", "Dimensions": " ".join(map(str, shape))}
    SubElement(parent, "DataItem", sizes, DataType=kind, Format="HDF").text = address
