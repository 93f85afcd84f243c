"""KML's placemarks as GeoJSON. GDAL is not shown the file, whose links and styles may point anywhere."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers.expat import ExpatError, ParserCreate

from fempattern.landscape.landscape import LandscapeError
from fempattern.runtime.text import decode


def read_kml(path: Path) -> dict[str, Any]:
    """Their fields are their name, their extended data and, if there are several, their folder."""
    text = decode(path.read_bytes(), path)
    if "<!ENTITY" in text:
        raise LandscapeError("it defines XML entities, which are not followed. Save it again from your GIS.")
    try:
        root = _parsed(text.lstrip())
    except ExpatError as error:
        raise LandscapeError(f"it is cut short, corrupt or not KML ({error}). Save it again from your GIS.") from None
    marks = [(folder.findtext("name"), mark) for folder in root.iter() for mark in folder.iterfind("Placemark")]
    if not marks:
        links = " Its links to other files are not followed." * (root.find(".//NetworkLink") is not None)
        raise LandscapeError(f"it holds no placemarks.{links} Save the places themselves as KML.")
    several, features = len({folder for folder, _ in marks}) > 1, []
    for folder, mark in marks:
        fields = {"name": mark.findtext("name"), "folder": folder if several else None}
        fields |= {data.get("name", ""): data.findtext("value") for data in mark.iter("Data")}
        fields |= {data.get("name", ""): data.text for data in mark.iter("SimpleData")}
        parts = [{"type": "Polygon", "coordinates": _rings(polygon)} for polygon in mark.iter("Polygon")]
        parts += [{"type": "LineString", "coordinates": _places(line)} for line in mark.iter("LineString")]
        parts += [{"type": "MultiPoint", "coordinates": _places(point)} for point in mark.iter("Point")]
        geometry = {"type": "GeometryCollection", "geometries": parts} if parts else None
        features.append({"properties": {k: v for k, v in fields.items() if v is not None}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def _parsed(text: str) -> Element:
    """Without namespaces, since some programs use prefixes that they never declare."""
    parser, tree = ParserCreate(), TreeBuilder()
    parser.StartElementHandler = lambda tag, attributes: tree.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = tree.data
    parser.Parse(text, True)
    return tree.close()


def _rings(polygon: Element) -> list[Any]:
    return [_places(ring) for side in ("outer", "inner") for ring in polygon.iterfind(f"{side}BoundaryIs/LinearRing")]


def _places(element: Element) -> list[Any]:
    words = ",".join(map(str.strip, element.findtext("coordinates", "").split(","))).split()
    return [[float(number) for number in word.split(",")[:2]] for word in words]
