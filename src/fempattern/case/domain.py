"""The [domain] table: a simple shape, or a mesh file."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, StrictStr, model_validator

from fempattern.case.document import Document
from fempattern.case.schema import BadKey, Constant, Number, Positive, Section, choose, validate, whole

MAX_NODES = 50_000_000


def _pair_like(example: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list) or len(value) != 2:
            raise ValueError(f"this must be a pair. Write it like {example}.")
        return value

    return BeforeValidator(check)


Count = Annotated[int, whole(1)]
Range = Annotated[tuple[Number, Number], _pair_like("[0, 10]")]


class Shape(Section):
    unsupported = ("periodic", "well_mixed")

    shape: str


class Interval(Shape):
    bounds: Range
    cells: Count | None = None
    resolution: Positive | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _check_box([self.bounds], None if self.cells is None else [self.cells], self.resolution)
        return self


class Rectangle(Shape):
    """Regular with `cells`, unstructured with `resolution`."""

    bounds: Annotated[tuple[Range, Range], _pair_like("[[0, 10], [0, 5]]")]
    cells: Annotated[tuple[Count, Count], _pair_like("[100, 50]")] | None = None
    resolution: Positive | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        _check_box(list(self.bounds), None if self.cells is None else list(self.cells), self.resolution)
        return self


class Disk(Shape):
    radius: Positive
    resolution: Positive

    @model_validator(mode="after")
    def _possible(self) -> Self:
        across = self.radius / self.resolution
        _check_size("resolution", math.pi * across * across)
        return self


class MeshFile(Section):
    unsupported = ("well_mixed", "select", "classes", "resolution", "units", "crs")

    file: Path
    boundary_file: Path | None = None
    attribute: StrictStr | None = None
    scale: Positive = 1.0
    refine: Annotated[int, whole(0)] = 0


type Domain = Interval | Rectangle | Disk | MeshFile

SHAPES: dict[str, type[Interval | Rectangle | Disk]] = {"interval": Interval, "rectangle": Rectangle, "disk": Disk}


def read_domain(document: Document, constant: Constant) -> Domain | None:
    if (table := document.table.get("domain")) is None:
        return None
    if ("shape" in table) == ("file" in table):
        if "file" not in table:
            validate(_AnyDomain, table, ["domain"], document, constant)
        raise document.error(
            ["domain"], f"this needs either 'shape' ({', '.join(SHAPES)}) or 'file'. Give one of them."
        )
    if "file" in table:
        paths = {key: document.locate(["domain", key]) for key in ("file", "boundary_file") if key in table}
        return validate(MeshFile, table | paths, ["domain"], document, constant)
    try:
        shape = choose(table["shape"], SHAPES)
    except ValueError as error:
        raise document.error(["domain", "shape"], str(error)) from None
    return validate(SHAPES[shape], table | {"shape": shape}, ["domain"], document, constant)


class _AnyDomain(Section):
    """Finds the misspelt key in a table that has neither 'shape' nor 'file'."""

    shape: Any = None
    file: Any = None
    bounds: Any = None
    cells: Any = None
    radius: Any = None
    resolution: Any = None


def _check_box(bounds: list[tuple[float, float]], cells: list[float] | None, resolution: float | None) -> None:
    if not all(0 < high - low < math.inf for low, high in bounds):
        raise BadKey("bounds", "a range is empty. Give its lower end first, then a higher one.")
    if resolution is None and cells is None:
        raise BadKey("resolution", "the mesh needs a fineness. Give either 'resolution' or 'cells'.")
    if resolution is not None and cells is not None:
        raise BadKey("resolution", "'cells' is given too. Keep one of them.")
    key = "cells" if cells else "resolution"
    counts = cells or [max(1.0, (high - low) / (resolution or 1)) for low, high in bounds]
    _check_size(key, math.prod(counts))
    if any((high - low) / n < 1e-12 * max(-low, high) for (low, high), n in zip(bounds, counts, strict=True)):
        raise BadKey("bounds", "cells so small cannot be told apart this far from 0. Move the bounds nearer to 0.")


def _check_size(key: str, nodes: float) -> None:
    if nodes > MAX_NODES:
        raise BadKey(key, f"that makes about {nodes:.2g} nodes, and the limit is {MAX_NODES:,}. Use a coarser mesh.")
