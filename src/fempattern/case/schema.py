"""The keys of a case file and the types of their values."""

import math
import re
from collections.abc import Callable, Mapping
from datetime import date, datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StrictStr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from fempattern.case.dates import UNITS, Calendar, moment
from fempattern.case.document import Document, Key
from fempattern.runtime.errors import suggest
from fempattern.symbolic.tokens import canonical

type Constant = Callable[[str | float], float]
"""Works out an expression in constant parameters."""

MAX_FRAMES = 100_000
MAX_SAMPLES = 10_000_000
STATISTICS = ("min", "max", "mean", "total")
"""What is recorded of each species."""


class BadKey(ValueError):
    """A fault that a table finds in one of its own keys."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Section(BaseModel):
    """A table with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise BadKey(key, f"there is no such key. {suggest(key, known)}")
        return table


def validate[S: Section](section: type[S], table: Any, key: Key, document: Document, constant: Constant | None) -> S:
    """Check `table`, which stands at `key` in the document, and report its first fault."""
    try:
        return section.model_validate(table, context=constant)
    except ValidationError as faults:
        fault = faults.errors()[0]
    place, cause = [*key, *fault["loc"]], fault.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        place.append(cause.key)
    raise document.error(place, str(cause or _PROBLEMS.get(fault["type"], fault["msg"])))


_PROBLEMS = {
    "missing": "this key is needed. Add it.",
    "list_type": "this must be a list. Put it in [square brackets].",
    "string_type": "this must be text. Put it in quotes.",
    "bool_type": "this must be true or false. Write one of them, without quotes.",
} | dict.fromkeys(("dict_type", "model_type"), "this must be a table. Give it as a [heading] with keys beneath.")


def _formula(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("this must be a number or an expression. Give one, with quotes round an expression.")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("this is not a finite number. Give one that is.")
    return value


def _number(value: Any, info: ValidationInfo) -> float:
    assert info.context is not None
    return info.context(_formula(value))


def _date(value: Any) -> datetime | None:
    """In quotes, 2020-03-01 would otherwise be a sum."""
    if not (isinstance(value, date) or (isinstance(value, str) and re.match(r"\s*\d{4}-\d\d-\d\d", value))):
        return None
    try:
        return moment(value)
    except ValueError:
        raise ValueError("there is no such date. Write it like 2020-03-31.") from None


def _origin(value: Any) -> datetime:
    if (found := _date(value)) is None:
        raise ValueError("this is the date at t = 0. Write it like 2020-03-31.")
    return found


def _unit(word: Any) -> str:
    return choose(str(word).strip().lower().removesuffix("s"), UNITS)


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"this must be positive, and is {value:g}. Give a number above 0.")
    return value


def whole(least: int) -> PlainValidator:
    def check(value: Any, info: ValidationInfo) -> int:
        number = _number(value, info) if info.context else value
        finite = isinstance(number, int | float) and not isinstance(number, bool) and abs(number) < 2**63
        if not finite or abs(number - round(number)) > 1e-6 or round(number) < least:
            raise ValueError(f"this must be a whole number. Give one of at least {least}.")
        return round(number)

    return PlainValidator(check)


def choose(word: Any, options: Mapping[str, Any] | tuple[str, ...]) -> str:
    """`word` as one of the options, whatever its letter case."""
    chosen = canonical(str(word)).strip().lower()
    if chosen not in options:
        raise ValueError(f"there is no such choice. {suggest(chosen, options)}")
    return chosen


Formula = Annotated[str | float, PlainValidator(_formula)]
Parameter = Annotated[Any, PlainValidator(lambda value: value if isinstance(value, dict) else _formula(value))]
"""A formula, or the table of a source of data."""
Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[Number, AfterValidator(_positive)]
Moment = Annotated[float | datetime, PlainValidator(lambda value, info: _date(value) or _number(value, info))]
Method = Literal["auto", "chebyshev", "imex", "implicit"]


def _components(value: Any) -> tuple[str | float, ...]:
    if isinstance(value, list) and len(value) not in (1, 2):
        raise ValueError("this must have a part for each axis. Give one expression in 1D, and a pair in 2D.")
    return tuple(map(_formula, value if isinstance(value, list) else [value]))


def _diffusivity(value: Any) -> str | float | list[list[str | float]]:
    if isinstance(value, dict):
        raise ValueError("this has no keys. To set or vary one entry of a tensor, name it in [parameters].")
    if not isinstance(value, list):
        return _formula(value)
    if len(value) != 2 or not all(isinstance(row, list) and len(row) == 2 for row in value):
        raise ValueError("a tensor has two rows of two. Write [[Dxx, Dxy], [Dxy, Dyy]], or one expression.")
    return [list(map(_formula, row)) for row in value]


class TaxisTable(Section):
    towards: Formula
    strength: Formula = 1


class StateTable(Section):
    initial: Formula = 0
    reset: Formula | None = None
    guess: Formula | None = None
    signed: StrictBool = False


class SpeciesTable(StateTable):
    reaction: Formula = 0
    diffusion: Annotated[str | float | list[list[str | float]], PlainValidator(_diffusivity)] = 0
    preference: Formula = 1
    velocity: Annotated[tuple[str | float, ...], PlainValidator(_components)] = ()
    taxis: Annotated[list[TaxisTable], BeforeValidator(lambda given: [given] if isinstance(given, dict) else given)] = (
        Field(default_factory=list)
    )


class PoolTable(StateTable):
    rate: Formula = 0


class ConditionTable(Section):
    value: Formula | None = None
    inflow: Formula | None = None
    loss: Formula | None = None
    permeability: Formula | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not table:
            raise ValueError("this must say what happens there. Write { value = 0 }, { inflow = 1 } or { loss = 1 }.")
        return table

    @model_validator(mode="after")
    def _one_kind(self) -> "ConditionTable":
        if self.value is not None and (self.inflow, self.loss) != (None, None):
            raise BadKey("value", "a fixed value leaves no room for 'inflow' or 'loss'. Keep one kind.")
        if self.value is not None and self.permeability is not None:
            raise BadKey("value", "it holds both sides of the line, so nothing crosses. Remove it, or 'permeability'.")
        return self


class CaseFile(Section):
    """The top level. The tables from `domain` on are checked once the parameters are known."""

    title: StrictStr = ""
    model: StrictStr | None = None
    seed: Annotated[int, whole(0)] = 0
    parameters: dict[str, Parameter] = {}
    definitions: dict[str, Formula] = {}
    species: dict[str, SpeciesTable] = {}
    pools: dict[str, PoolTable] = {}
    observables: dict[str, Formula] = {}
    patches: dict[str, dict[str, Parameter]] = {}
    boundaries: dict[str, dict[str, ConditionTable]] = {}
    domain: dict[str, Any] | None = None
    time: dict[str, Any] = {}
    solver: dict[str, Any] = {}
    output: dict[str, Any] = {}
    sweep: dict[str, Any] = {}
    continuation: dict[str, Any] = Field({}, alias="continue")


class Time(Section):
    """Solvers count time from the start, and expressions are shifted to match."""

    start: Number = 0
    end: Number | None = None
    unit: Annotated[str, PlainValidator(_unit)] | None = None
    origin: Annotated[datetime, PlainValidator(_origin)] | None = None
    season: Positive | None = None
    tolerance: Number = 1e-4
    method: Annotated[Method, BeforeValidator(lambda word: choose(word, get_args(Method)))] = "auto"
    step: Positive | None = None
    order: Annotated[int, whole(2)] = 4
    steady: Positive | None = None

    @property
    def duration(self) -> float | None:
        return None if self.end is None else self.end - self.start

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.unit, self.origin)

    def clock(self, elapsed: float) -> float:
        """The case's t. It is rounded, so that 2014 + 0.1 is recorded as 2014.1."""
        if not self.start:
            return elapsed
        return self.end if self.end is not None and elapsed == self.duration else float(f"{self.start + elapsed:.15g}")

    def words(self, elapsed: float) -> str:
        return f"t = {self.clock(elapsed):.{10 if self.start else 6}g}"

    @model_validator(mode="before")
    @classmethod
    def _dates_as_numbers(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Unless t is the year, a date as the start is the origin too."""
        table, key = dict(table), "unit"
        try:
            unit = _unit(table[key]) if key in table else None
            for key in ("start", "end"):
                if (when := _date(table.get(key))) is None:
                    continue
                if key == "start" and unit != "year":
                    table.setdefault("origin", when)
                table[key] = Calendar(unit, _date(table.get("origin"))).time_of(when)
        except ValueError as error:
            raise BadKey(key, str(error)) from None
        return table

    @model_validator(mode="before")
    @classmethod
    def _defaults_for_a_fixed_step(cls, table: dict[str, Any]) -> dict[str, Any]:
        """The cheapest steps, with their stages solved closely."""
        return {"order": 2, "tolerance": 1e-9} | table if "step" in table else table

    @model_validator(mode="after")
    def _within_reach(self) -> "Time":
        if self.end is not None and not self.end - self.start > 1e-9 * abs(self.start):
            wanted = f"after time.start, which is {self.start:.10g}" if self.start else "positive"
            raise BadKey("end", f"this must be {wanted}, and is {self.end:.10g}. Give a later time.")
        if self.origin and not self.unit:
            raise BadKey("origin", f"a date needs the unit of t. Add 'unit': one of {', '.join(UNITS)}.")
        if not 1e-13 <= self.tolerance < 1:
            raise BadKey("tolerance", "this is a relative error. Give one from 1e-13 to below 1, such as 1e-4.")
        if self.order > 5:
            raise BadKey("order", "there is no method of that order. Choose from: 2, 3, 4, 5.")
        if self.order == 5 and self.method == "chebyshev":
            raise BadKey("order", "the chebyshev method has no such order. Choose from: 2, 3, 4.")
        if self.duration and self.step and self.duration / self.step > 1e10:
            raise BadKey("step", "that is over 1e10 steps. Lengthen it, or remove it to have the steps chosen.")
        if self.duration and self.season and self.duration / self.season > MAX_SAMPLES:
            raise BadKey("season", f"that is over {MAX_SAMPLES:,} seasons by time.end. Lengthen it.")
        return self


class Solver(Section):
    assembly: Annotated[str, BeforeValidator(lambda word: choose(word, ("auto", "tuned", "ufl")))] = "auto"


class Output(Section):
    every: Positive | None = None
    sample: Positive | None = None
