"""Opens files of shapes for GDAL, which picks a driver by content. Some drivers open other files or addresses."""

import io
import json
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio
import shapely

from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.gis.isolation import isolated, require_plain_tables
from fempattern.landscape.gis.kml import read_kml
from fempattern.landscape.landscape import LandscapeError
from fempattern.landscape.sidecars import companions
from fempattern.runtime.text import decode

_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3", ".fgb": b"fgb\x03fgb"}
_REMEDY = "Export it again from your GIS."


class StoredLayer(NamedTuple):
    file: Path
    source: Path | bytes
    """What to give GDAL."""
    name: str | None
    kind: str
    """Of its shapes, as GDAL names them."""
    drawn: Geometries | None
    """The shapes, if GDAL is spared them. It then has a point for each one's number."""


@contextmanager
def open_layers(files: list[Path]) -> Iterator[dict[str, StoredLayer]]:
    """Those of all the files, by name. What GDAL raises in the block becomes a `LandscapeError`."""
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on rings, which are repaired and reported later
            layers: dict[str, StoredLayer] = {}
            for file in files:
                source, drawn = _source(file, stack)
                for name, kind in pyogrio.list_layers(source):
                    own = name if file.suffix.lower() in (".gpkg", ".gdb") else file.stem
                    own += f" ({len(layers) + 1})" * (own in layers)
                    name, kind = (name, str(kind)) if drawn is None else (None, "Unknown")
                    layers[own] = StoredLayer(file, source, name, kind, drawn)
            yield layers
    except LandscapeError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, shapely.errors.ShapelyError) as error:
        raise LandscapeError(f"it is cut short, corrupt or unreadable ({error}). {_REMEDY}") from None


@contextmanager
def _without_locks(path: Path) -> Iterator[None]:
    """SQLite locks a GeoPackage, which some file systems cannot. GDAL's own file layer reads no write-ahead log."""
    option, logged = "SQLITE_USE_OGR_VFS", first_bytes(path)[18:19] == b"\2"
    before = pyogrio.get_gdal_config_option(option)
    pyogrio.set_gdal_config_options({option: before if logged else True})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({option: before})


def _source(path: Path, stack: ExitStack) -> tuple[Path | bytes, Geometries | None]:
    suffix = path.suffix.lower()
    if suffix == ".gdb":
        return stack.enter_context(isolated(path)), None
    if suffix not in _SIGNATURES:
        return _geojson(read_kml(path) if suffix == ".kml" else json.loads(decode(path.read_bytes(), path)))
    start = first_bytes(path)
    # Drivers look for their own tags up to the first zero.
    if not start.startswith(_SIGNATURES[suffix]) or b"\0" not in start[:16]:
        raise LandscapeError(f"it does not start as a {suffix} file does. {_REMEDY}")
    if suffix == ".shp":
        if 2 * int.from_bytes(start[24:28]) > path.stat().st_size:
            raise LandscapeError("it is cut short. Copy it again.")
        _require_whole_set(companions(path))
    elif suffix == ".gpkg":
        require_plain_tables(path)
        stack.enter_context(_without_locks(path))
    return stack.enter_context(isolated(path)), None


def _require_whole_set(files: dict[str, Path]) -> None:
    """GDAL passes silently over an index or a table that is cut short."""
    if ".shx" not in files:
        raise LandscapeError("its .shx file is missing. Copy the .shx, .dbf and .prj files along with it.")
    index, table = (first_bytes(files.get(ending)) for ending in (".shx", ".dbf"))
    size = 2 * int.from_bytes(index[24:28])
    if not 100 <= size <= files[".shx"].stat().st_size:
        raise LandscapeError("its .shx file is cut short or corrupt. Copy it again.")
    records, heading, length = struct.unpack("<4xIHH", table[:12].ljust(12, b"\0"))
    if ".dbf" in files and (records != (size - 100) // 8 or heading + records * length > files[".dbf"].stat().st_size):
        raise LandscapeError("its .dbf file is cut short, corrupt or another map's. Copy it again.")


def first_bytes(path: Path | None) -> bytes:
    with path.open("rb") if path else io.BytesIO() as file:
        return file.read(100)


def _geojson(document: Any) -> tuple[bytes, Geometries]:
    """The table, in which a point stands for each shape's number, and the shapes.

    GDAL passes silently over a feature that it cannot read, and refuses a large one.
    """
    if not isinstance(document, dict) or not re.search(
        "Feature|Polygon|Collection|Line|Point", str(document.get("type"))
    ):
        raise LandscapeError(f"it is not GeoJSON with shapes. {_REMEDY}")
    if isinstance(crs := document.get("crs"), dict) and str(crs.get("type")).lower() not in ("name", "epsg"):
        raise LandscapeError("its crs is a link. Remove that, and give the case a 'crs'.")
    lone = document if document["type"] == "Feature" else {"geometry": document}
    given = document.get("features") if document["type"] == "FeatureCollection" else [lone]
    if not isinstance(given, list) or not given:
        raise LandscapeError(f"it has no list of 'features'. {_REMEDY}")
    features, shapes = [], list[shapely.Geometry | None]()
    for number, feature in enumerate(given, start=1):
        try:
            shape = feature["geometry"] and shapely.geometry.shape(feature["geometry"])
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise LandscapeError(f"the geometry of feature {number} is corrupt ({error}). {_REMEDY}") from None
        if shape and not np.isfinite(shapely.get_coordinates(shape)).all():
            raise LandscapeError(f"feature {number} has a coordinate that is not a number. {_REMEDY}")
        point = {"type": "Point", "coordinates": [len(shapes), 0]}
        features.append({"type": "Feature", "properties": feature.get("properties"), "geometry": point})
        shapes.append(shape or None)
    text = json.dumps({"type": "FeatureCollection", **({"crs": crs} if crs else {}), "features": features})
    # An XML tag in some name must not make it look like another format.
    return text.replace("<", "\\u003c").encode(), shapely.force_2d(shapes)
