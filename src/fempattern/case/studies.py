"""The [continue] and [sweep] tables, which hold those commands' options."""

import json
import math
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator, StrictStr, model_validator

from fempattern.arrays import Floats
from fempattern.case.schema import BadKey, Number, Section, choose, whole

MAX_MEMBERS = 10_000_000
_FORMS = "Write P=LO:HI:COUNT for a grid, P=A,B,C for a list, or P=LO:HI with --samples N."

type Vary = Mapping[str, Any] | Iterable[str] | str
"""Texts such as "K=1:4:7". In a mapping, a value is such a text, a list of values, or a tuple: (low, high[, count])."""


@dataclass(frozen=True)
class Axis:
    """One varied key. It has `values`, or else is a range."""

    key: str
    values: Sequence[Any] = ()
    ends: tuple[float, float] = (0, 0)
    logarithmic: bool = False

    def at(self, shares: Floats) -> Floats:
        """The values that far along the range."""
        low, high = self.ends
        return low * (high / low) ** shares if self.logarithmic else low + (high - low) * shares


@dataclass(frozen=True)
class _Grid(Sequence[Any]):
    """Evenly spaced values, worked out as they are asked for, since each member's case holds the whole axis."""

    span: Axis
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        if isinstance(number := range(self.size)[index], range):
            return tuple(map(self.__getitem__, number))
        (low, high), share = self.span.ends, number * (1 / (self.size - 1)) if number else 0
        value = float(self.span.at(np.array([1.0 if 0 < number == self.size - 1 else share]))[0])
        # Rounded against the range's size, so that 0.3 and 0 are not written with errors in their last digits.
        return float(f"{value:.14g}") if self.span.logarithmic or abs(value) >= 1e-14 * abs(high - low) else 0.0


def spell_axes(vary: Vary | None) -> list[str] | None:
    """As a case file holds them."""
    if not isinstance(vary, Mapping):
        return [vary] if isinstance(vary, str) else None if vary is None else list(vary)

    def spell(span: Any) -> str:
        if isinstance(span, str | tuple):
            return span if isinstance(span, str) else ":".join(map(str, span))
        return json.dumps(list(span), default=lambda value: value.tolist())

    return [f"{key}={spell(span)}" for key, span in vary.items()]


def parse_axis(text: Any) -> Axis:
    key, equals, span = (part.strip() for part in str(text).replace("\u2212", "-").partition("="))
    if not (isinstance(text, str) and key and equals and span):
        raise ValueError(f"'{text}' names no values. {_FORMS}")
    if ":" not in span or span.startswith("["):
        return Axis(key, _listed(span))
    parts = [part.strip() for part in span.split(":")]
    logarithmic = parts[-1].lower() == "log"
    try:
        low, high, *counts = map(float, parts[: len(parts) - logarithmic])
    except ValueError:
        raise ValueError(f"'{text}' is not a range of numbers. {_FORMS}") from None
    if not math.isfinite(high - low) or (low == high and counts != [1]):
        raise ValueError(f"the range '{text}' is empty or endless. Give two different numbers.")
    if logarithmic and not low * high > 0:
        raise ValueError(f"'{text}' is spaced by ratios, so it cannot reach 0. Move that end, or remove ':log'.")
    axis = Axis(key, (), (low, high), logarithmic)
    if not counts:
        return axis
    if len(counts) > 1 or not (1 <= counts[0] <= MAX_MEMBERS and counts[0].is_integer()):
        raise ValueError(
            f"in '{text}', COUNT is how many values to take. Give a whole number from 1 to {MAX_MEMBERS:,}."
        )
    return replace(axis, values=_Grid(axis, int(counts[0])))


@lru_cache(maxsize=32)
def _listed(span: str) -> tuple[Any, ...]:
    """TOML values, or else words."""
    try:
        values = tomllib.loads(f"values = {span if span.startswith('[') else f'[{span}]'}")["values"]
    except (ValueError, RecursionError):
        values = [_word(word.strip()) for word in span.split(",")]
    if not values or "" in values:
        raise ValueError(f"the list '{span}' has a gap. {_FORMS}")
    return tuple(values)


def _word(word: str) -> str | float:
    try:
        return float(word)
    except ValueError:
        return word


def _axes(given: Any) -> tuple[Axis, ...]:
    axes = tuple(map(parse_axis, given if isinstance(given, list) else [given]))
    keys = [axis.key.removeprefix("parameters.") for axis in axes]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"{twice[0]} is varied twice. Give each parameter once.")
    return axes


def _choice(*options: str) -> BeforeValidator:
    return BeforeValidator(lambda word: choose(word, options))


Axes = Annotated[tuple[Axis, ...], PlainValidator(_axes)]


class Continuation(Section):
    vary: Axes = ()
    depth: Annotated[int, whole(0)] = 3
    branches: Annotated[int, whole(0)] | None = None
    seeds: Annotated[int, whole(0)] = 0
    settle: Number = 0

    @model_validator(mode="after")
    def _possible(self) -> "Continuation":
        if len(self.vary) > 1 or any(axis.values for axis in self.vary):
            raise BadKey("vary", "a branch follows one parameter over a range. Write P=LO:HI, such as K=1.5:4.")
        if self.settle < 0:
            raise BadKey("settle", "that is a time to run for. Give one of 0 or more.")
        return self


class Sweep(Section):
    vary: Axes = ()
    samples: Annotated[int, whole(0)] = 0
    replicates: Annotated[int, whole(1)] = 1
    carry: Annotated[Literal["none", "forward", "backward", "both"], _choice("none", "forward", "backward", "both")] = (
        "none"
    )
    evaluate: Annotated[Literal["run", "stability"], _choice("run", "stability")] = "run"
    series: StrictStr | None = None

    @property
    def size(self) -> int:
        grid = math.prod(len(axis.values) or 1 for axis in self.vary)
        return grid * (self.samples or 1) * self.replicates * (2 if self.carry == "both" else 1)
