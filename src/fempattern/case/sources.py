"""Parameters that are given by data: the keys of each kind, and the symbol that stands for it in expressions."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, StrictBool, StrictStr, model_validator
from sympy import Expr

from fempattern.case.document import SOURCE_KINDS, Document, Key, spell
from fempattern.case.domain import POLYGON_FORMATS
from fempattern.case.schema import BadKey, Constant, Formula, Moment, Number, Positive, Section, validate, whole
from fempattern.runtime.errors import suggest
from fempattern.symbolic.functions import DataValue, InTime, RasterValue, T
from fempattern.symbolic.tokens import canonical


def _coordinates(value: Any) -> Any:
    is_several = isinstance(value, list) and (len(value) not in (1, 2) or any(isinstance(x, list) for x in value))
    if is_several or (isinstance(value, str) and value.lower().endswith((*POLYGON_FORMATS, ".csv"))):
        raise ValueError("this must be one place. Write it like [-77.5, 40.9], with a point for any decimal comma.")
    return value if isinstance(value, list) else [value]


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("this must be a name. Put it in quotes.")
    return canonical(str(value)).strip()


def _decimal_mark(value: Any) -> str:
    if value not in (".", ","):
        raise ValueError('this is the mark before the decimals. Give "." or ",".')
    return str(value)


Coordinates = Annotated[tuple[Number, ...], BeforeValidator(_coordinates)]
Name = Annotated[str, PlainValidator(_name)]


class Repeating(Section):
    repeat: StrictBool = False
    period: Positive | None = None
    """If given, it repeats, and its last value runs on to its first."""


class RasterSource(Repeating):
    raster: Annotated[list[StrictStr], BeforeValidator(lambda given: given if isinstance(given, list) else [given])]
    band: Annotated[int, whole(1)] | None = None
    times: list[Moment] | None = None
    variable: StrictStr | None = None

    @property
    def is_timed(self) -> bool:
        """A NetCDF file may have times of its own."""
        return self.times is not None or (self.band is None and self.raster[0].lower().endswith((".nc", ".nc4")))

    @model_validator(mode="after")
    def _has_its_times(self) -> Self:
        if not self.raster:
            raise BadKey("raster", "the list is empty. Name a file.")
        if len(self.raster) > 1 and len(self.times or ()) != len(self.raster):
            raise BadKey("times", f"there are {len(self.raster)} files. Give a time for each.")
        if self.times is not None and len(self.times) < 2:
            raise BadKey("times", "it takes two to change. Give a time for each band, or remove this key.")
        if self.times and self.band and len(self.raster) == 1:
            raise BadKey("band", "'times' takes all the bands. Keep one of the two.")
        if (self.repeat or self.period) and not self.is_timed:
            raise BadKey("period" if self.period else "repeat", "the raster has no 'times'. Add them, or remove this.")
        return self


class TableSource(Repeating):
    table: StrictStr
    column: Name | None = None
    time: Name | None = None
    sheet: StrictStr | None = None
    decimal: Annotated[str, PlainValidator(_decimal_mark)] | None = None


class PointSource(Section):
    point: Coordinates


class DistanceToPoint(Section):
    distance: Coordinates


class DistanceToNamed(Section):
    distance: Name


class AttributeSource(Section):
    attribute: Name


class RandomField(Section):
    mean: Formula = 0
    sd: Formula = 1
    length: Positive | None = None
    time: Positive | None = None


class RandomSource(Section):
    random: RandomField


type SourceTable = (
    RasterSource | TableSource | PointSource | DistanceToPoint | DistanceToNamed | AttributeSource | RandomSource
)
_TABLES: dict[str, type[SourceTable]] = dict(
    zip(
        SOURCE_KINDS,
        (RasterSource, TableSource, PointSource, DistanceToNamed, AttributeSource, RandomSource),
        strict=True,
    )
)


@dataclass(frozen=True)
class Source:
    """The data behind one parameter, in [parameters] or in one patch. Its files are read with the landscape."""

    key: tuple[str | int, ...]
    """Down to its kind, as in ("parameters", "rain", "table")."""
    table: SourceTable
    files: tuple[Path, ...]

    @property
    def symbol(self) -> DataValue:
        """Its value at the start."""
        if isinstance(self.table, RasterSource) and not (self.is_timed or self.table.variable):
            return RasterValue(f"{self.table.band or 1} {self.files[0]}")
        return DataValue(spell(self.key))

    @property
    def is_timed(self) -> bool:
        if isinstance(self.table, RandomSource):
            return self.table.random.time is not None
        return self.table.is_timed if isinstance(self.table, RasterSource) else isinstance(self.table, TableSource)

    @property
    def is_uniform(self) -> bool:
        table = self.table
        return table.random.length is None if isinstance(table, RandomSource) else isinstance(table, TableSource)

    def expression(self, parse: Callable[[Key, str | float], Expr]) -> Expr:
        value = InTime(self.symbol, T) if self.is_timed else self.symbol
        if not isinstance(self.table, RandomSource):
            return value
        mean, deviation = (parse([*self.key, part], getattr(self.table.random, part)) for part in ("mean", "sd"))
        return mean + deviation * value


def read_source(key: Key, given: dict[str, Any], document: Document, constant: Constant) -> Source:
    if len(kinds := [kind for kind in SOURCE_KINDS if kind in given]) != 1:
        stray = next((name for name in given if all(name not in t.model_fields for t in _TABLES.values())), None)
        if stray and not kinds:
            raise document.error([*key, stray], f"there is no such kind of parameter. {suggest(stray, SOURCE_KINDS)}")
        raise document.error(key, f"this needs one kind of data. Give one of: {', '.join(kinds or SOURCE_KINDS)}.")
    (kind,), value = kinds, given[kinds[0]]
    section: Any = DistanceToPoint if kind == "distance" and isinstance(value, list) else _TABLES[kind]
    table, key = validate(section, given, key, document, constant), (*key, kind)
    places: list[Key] = []
    if isinstance(table, RasterSource | TableSource):
        places = [(*key, number) for number in range(len(value))] if isinstance(value, list) else [key]
    elif isinstance(table, DistanceToNamed) and table.distance.lower().rstrip("/").endswith(POLYGON_FORMATS):
        places = [key]
    elif isinstance(table, RandomSource) and isinstance(table.random.sd, int | float) and table.random.sd < 0:
        raise document.error([*key, "sd"], "a standard deviation cannot be negative. Give 0 or more.")
    return Source(key, table, tuple(document.locate(place).resolve() for place in places))
