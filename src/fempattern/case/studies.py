"""The [continue] and [sweep] tables, which hold those commands' options."""

import math
from itertools import product
from typing import Annotated, Literal

from pydantic import BeforeValidator, PlainValidator, StrictBool, StrictStr, model_validator

from fempattern.case.schema import BadKey, Number, Section, choose, whole
from fempattern.case.vary import FORMS, RANGE, Axis, read_axes


def _choice(*options: str) -> BeforeValidator:
    return BeforeValidator(lambda word: choose(word, options))


class ContinuationTable(Section):
    vary: Annotated[tuple[Axis, ...], PlainValidator(lambda given: read_axes(given, RANGE))] = ()
    depth: Annotated[int, whole(0)] = 3
    branches: Annotated[int, whole(0)] | None = None
    seeds: Annotated[int, whole(0)] = 0
    settle: Number = 0
    cycles: StrictBool = False
    moving: StrictBool = False
    endless: StrictBool = False
    at: Annotated[
        tuple[Number, ...], BeforeValidator(lambda given: tuple(given) if type(given) is list else (given,))
    ] = ()

    @model_validator(mode="after")
    def _possible(self) -> "ContinuationTable":
        if len(self.vary) > 2 or any(axis.values for axis in self.vary):
            raise BadKey("vary", f"a branch follows one parameter over a range, and a curve two. {RANGE}")
        for axis, value in product(self.vary[:1], self.at):
            if not (low := min(axis.ends)) <= value <= (high := max(axis.ends)):
                raise BadKey("at", f"{value:g} is outside the range of {axis.key}. Give one from {low:g} to {high:g}.")
        for key in ("moving", "endless"):
            if self.cycles and getattr(self, key):
                raise BadKey(
                    key, "it is for states that keep their shape, and not for cycles. Leave out one or the other."
                )
        if self.moving and self.seeds:
            raise BadKey("seeds", "random runs are not searched for waves. Leave it out, and use --settle or --from.")
        if self.settle < 0:
            raise BadKey("settle", "that is a time to run for. Give one of 0 or more.")
        return self


class SweepTable(Section):
    vary: Annotated[tuple[Axis, ...], PlainValidator(lambda given: read_axes(given, FORMS))] = ()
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
