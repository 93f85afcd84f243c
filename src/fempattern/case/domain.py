"""The [domain] table: a simple shape, a mesh file or a map."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self, cast

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    StrictStr,
    TypeAdapter,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from fempattern.case.document import Document
from fempattern.case.schema import BadKey, Constant, Number, Positive, Section, choose, validate, whole
from fempattern.runtime.errors import suggest
from fempattern.symbolic.tokens import canonical

MAX_NODES = 50_000_000
AUTOMATIC = math.inf
"""The resolution "auto", until a number is chosen for it."""
METRES = {"km": 1000.0, "m": 1.0, "mi": 1609.344, "ft": 0.3048}
ARCHIVE_FORMATS = (".zip", ".kmz")
POLYGON_FORMATS = (".geojson", ".json", ".shp", ".gpkg", ".fgb", ".gdb", ".kml", *ARCHIVE_FORMATS)
RASTER_FORMATS = (".tif", ".tiff", ".asc", ".png", ".nc", ".nc4")


def _pair_like(example: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list) or len(value) != 2:
            comma = ", with a point for any decimal comma" * (isinstance(value, list) and len(value) in (3, 4))
            raise ValueError(f"this must be a pair. Write it like {example}{comma}.")
        return value

    return BeforeValidator(check)


def _both(value: Any) -> Any:
    return [value, value] if isinstance(value, bool) else value


def _labels(value: Any) -> tuple[str, ...]:
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(one, str | int | float) for one in values):
        raise ValueError("this must be a name, a number or a list of them. Write it like [23, 24].")
    return tuple(map(label, values))


def label(value: object) -> str:
    """A class or a patch as users type it: 1.0 is "1"."""
    whole_number = isinstance(value, float) and value.is_integer()
    return canonical(f"{value:.0f}" if whole_number else str(value)).strip()


def _resolution(value: Any, as_number: Callable[[Any], float]) -> float:
    return AUTOMATIC if value is _AUTO else as_number(value)


_AUTO = object()
Resolution = Annotated[Positive, WrapValidator(_resolution)]
Labels = Annotated[tuple[str, ...], PlainValidator(_labels)]
Count = Annotated[int, whole(1)]
Range = Annotated[tuple[Number, Number], _pair_like("[0, 10]")]


class AnyDomain(Section):
    well_mixed: StrictBool = False
    degree: Annotated[int, whole(1)] = 1

    @model_validator(mode="after")
    def _has_elements(self) -> Self:
        if self.degree > 2:
            raise BadKey("degree", "there are no elements of that degree. Choose from: 1, 2.")
        if self.degree == 2 and self.well_mixed:
            raise BadKey("degree", "well-mixed patches hold one value each. Remove this key, or well_mixed.")
        return self

    @property
    def is_automatic(self) -> bool:
        return getattr(self, "resolution", None) == AUTOMATIC


class Shape(AnyDomain):
    shape: str


class IntervalDomain(Shape):
    bounds: Range
    cells: Count | None = None
    resolution: Resolution | None = None
    periodic: StrictBool = False

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _check_box([self.bounds], None if self.cells is None else [self.cells], self.resolution, self.degree)
        return self


class Rectangle(Shape):
    """Regular with `cells`, unstructured with `resolution`."""

    bounds: Annotated[tuple[Range, Range], _pair_like("[[0, 10], [0, 5]]")]
    cells: Annotated[tuple[Count, Count], _pair_like("[100, 50]")] | None = None
    resolution: Resolution | None = None
    periodic: Annotated[tuple[StrictBool, StrictBool], _pair_like("[true, false]"), BeforeValidator(_both)] = (
        False,
        False,
    )

    @model_validator(mode="after")
    def _possible(self) -> Self:
        each = nodes_per_cell(self.degree, 2, regular=bool(self.cells))
        _check_box(list(self.bounds), None if self.cells is None else list(self.cells), self.resolution, each)
        return self


class Disk(Shape):
    radius: Positive
    resolution: Resolution

    @model_validator(mode="after")
    def _possible(self) -> Self:
        across = self.radius / self.resolution
        _check_size("resolution", math.pi * across * across * nodes_per_cell(self.degree, 2))
        return self


class Tile(Section):
    patch: Annotated[str, PlainValidator(lambda value: _labels([value])[0])]
    width: Positive


class Tiles(Shape):
    tile: list[Tile]
    tiles: Count = 1
    resolution: Resolution | None = None
    periodic: StrictBool = False

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if not self.tile:
            raise BadKey("tile", 'it is empty. List the patches, as in [{ patch = "good", width = 1 }].')
        if self.resolution is None and not self.well_mixed:
            raise BadKey("resolution", "the mesh needs a fineness. Give a 'resolution', or set well_mixed = true.")
        _check_size("tiles", self.tiles * len(self.tile))
        length = self.tiles * sum(part.width for part in self.tile)
        _check_size("resolution", self.degree * length / (self.resolution or math.inf))
        return self


class File(AnyDomain):
    file: Path
    attribute: StrictStr | None = None
    scale: Positive = 1.0
    refine: Annotated[int, whole(0)] = 0


class MeshFile(File):
    boundary_file: Path | None = None


class LayerFile(Section):
    file: Path
    layer: StrictStr | None = None
    select: dict[str, Labels] = Field(default_factory=dict)


def _crop(value: Any, info: ValidationInfo) -> LayerFile | tuple[float, ...]:
    if isinstance(value, LayerFile):
        return value
    if not (isinstance(value, list) and len(value) == 4):
        raise ValueError("this is [west, south, east, north], or a file of polygons. Give one of them.")
    west, south, east, north = bounds = TypeAdapter(tuple[Number, ...]).validate_python(value, context=info.context)
    if west == east or south >= north:
        raise ValueError("it holds no area. Give [west, south, east, north].")
    return bounds


class MapFile(File):
    """Polygons, a raster of classes, or a mask."""

    crop: Annotated[LayerFile | tuple[float, float, float, float], PlainValidator(_crop)] | None = None
    mask: StrictBool = False
    lines: dict[str, LayerFile] = Field(default_factory=dict)
    finest: Positive | None = None
    layer: StrictStr | None = None
    select: dict[str, Labels] = Field(default_factory=dict)
    classes: dict[str, Labels] = Field(default_factory=dict)
    resolution: Resolution | None = None
    units: Annotated[str, BeforeValidator(lambda word: choose(word, METRES))] | None = None
    crs: Annotated[str, PlainValidator(lambda value: _labels([value])[0])] | None = None

    @model_validator(mode="after")
    def _classes_are_apart(self) -> Self:
        homes: dict[str, str] = {}
        for name, codes in self.classes.items():
            for code in codes:
                if homes.setdefault(code, name) != name:
                    raise BadKey("classes", f"{code} is in both '{homes[code]}' and '{name}'. Keep it in one.")
        if self.mask and self.classes:
            raise BadKey("mask", "a mask is one patch. Remove it, or 'classes'.")
        if any(name.lower() == "edge" for name in self.lines):
            raise BadKey("lines", "'edge' is the whole outer boundary. Give the line another name.")
        return self


type Domain = IntervalDomain | Rectangle | Disk | Tiles | MeshFile | MapFile

SHAPES: dict[str, type[IntervalDomain | Rectangle | Disk | Tiles]] = {
    "interval": IntervalDomain,
    "rectangle": Rectangle,
    "disk": Disk,
    "tiles": Tiles,
}


def read_domain(document: Document, constant: Constant) -> Domain | None:
    if (table := document.table.get("domain")) is None:
        return None
    known = dict.fromkeys(key for kind in (*SHAPES.values(), MeshFile, MapFile) for key in kind.model_fields)
    for key in table:
        if key not in known:
            raise document.error(["domain", key], f"there is no such key. {suggest(key, known)}")
    if ("shape" in table) == ("file" in table):
        raise document.error(
            ["domain"], f"this needs either 'shape' ({', '.join(SHAPES)}) or 'file'. Give one of them."
        )
    kind: type[Domain]
    if "file" in table:
        table = table | {key: document.locate(["domain", key]) for key in ("file", "boundary_file") if key in table}
        is_map = table["file"].suffix.lower() in POLYGON_FORMATS + RASTER_FORMATS
        kind, name = (MapFile, "a map") if is_map else (MeshFile, "a mesh file")
    else:
        try:
            table = table | {"shape": choose(table["shape"], SHAPES)}
        except ValueError as error:
            raise document.error(["domain", "shape"], str(error)) from None
        kind, name = SHAPES[table["shape"]], f"the shape '{table['shape']}'"
    for key in table:
        if key not in kind.model_fields:
            raise document.error(
                ["domain", key], f"{name} has no such key. Its keys are: {', '.join(kind.model_fields)}."
            )
    if isinstance(table.get("crop"), str | dict):
        table = table | {"crop": _layer_file(["domain", "crop"], document, constant)}
    if not isinstance(lines := table.get("lines", {}), dict):
        raise document.error(["domain", "lines"], 'each needs a name. Write it like { road = "roads.gpkg" }.')
    if lines:
        table = table | {"lines": {name: _layer_file(["domain", "lines", name], document, constant) for name in lines}}
    word = canonical(str(table.get("resolution"))).strip()
    if word.lower() == "auto" and word not in document.table.get("parameters", {}):
        table = table | {"resolution": _AUTO}
    return validate(kind, table, ["domain"], document, constant)


def _layer_file(key: list[str], document: Document, constant: Constant) -> LayerFile:
    """From a file's name, or a table with one."""
    given = document.value_at(key)
    table, place = (given, [*key, "file"]) if isinstance(given, dict) else ({"file": given}, key)
    if isinstance(table.get("file"), str):
        table = table | {"file": document.locate(place)}
    if "file" in table and not (isinstance(table["file"], Path) and table["file"].suffix.lower() in POLYGON_FORMATS):
        raise document.error(place, f"this must be a file of shapes. Give one of: {', '.join(POLYGON_FORMATS)}.")
    return validate(LayerFile, table, key, document, constant)


def nodes_per_cell(degree: int, dimension: int, regular: bool = False) -> int:
    """On a large mesh, for each of its vertices."""
    return degree**dimension if regular or dimension == 1 or degree == 1 else 6


def resolution_unit(domain: Domain) -> float:
    """Multiplies its `resolution` to give the length of a cell's side on the landscape."""
    return domain.scale / 2**domain.refine if isinstance(domain, MapFile) else 1


def provisional[D: Domain](domain: D) -> D:
    """With a mesh of moderate size in the place of an automatic one, on which to read the case's scales."""
    changes: dict[str, Any] = {"resolution": None}
    match domain:
        case _ if not domain.is_automatic:
            return domain
        case IntervalDomain():
            changes["cells"] = 1000
        case Rectangle():
            width, height = (high - low for low, high in domain.bounds)
            changes["cells"] = tuple(
                min(max(round(64 * math.sqrt(r)), 2), 2000) for r in (width / height, height / width)
            )
        case Disk():
            changes["resolution"] = domain.radius / 25
        case Tiles():
            changes["resolution"] = sum(part.width for part in domain.tile) / 20
    return cast(D, domain.model_copy(update=changes))


def _check_box(
    bounds: list[tuple[float, float]], cells: list[float] | None, resolution: float | None, each: int
) -> None:
    """`each` is the number of nodes to a cell."""
    if not all(0 < high - low < math.inf for low, high in bounds):
        raise BadKey("bounds", "a range is empty. Give its lower end first, then a higher one.")
    if resolution is None and cells is None:
        raise BadKey("resolution", "the mesh needs a fineness. Give either 'resolution' or 'cells'.")
    if resolution is not None and cells is not None:
        raise BadKey("resolution", "'cells' is given too. Keep one of them.")
    key = "cells" if cells else "resolution"
    counts = cells or [max(1.0, (high - low) / (resolution or 1)) for low, high in bounds]
    _check_size(key, each * math.prod(counts))
    if any((high - low) / n < 1e-12 * max(-low, high) for (low, high), n in zip(bounds, counts, strict=True)):
        raise BadKey("bounds", "cells so small cannot be told apart this far from 0. Move the bounds nearer to 0.")


def _check_size(key: str, nodes: float) -> None:
    if nodes > MAX_NODES:
        raise BadKey(key, f"that makes about {nodes:.2g} nodes, and the limit is {MAX_NODES:,}. Use a coarser mesh.")
