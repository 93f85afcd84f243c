"""Subdivides a span of time by interval arithmetic, until no pulse or jump of the forcing can hide in any piece."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import Expr, Symbol, postorder_traversal

from fempattern.runtime.arrays import Flags, Floats, Integers
from fempattern.runtime.parallel import largest
from fempattern.symbolic.functions import Blend, Choose, Lookup, T, step
from fempattern.symbolic.intervals import Bounds, Interval, switch_of
from fempattern.symbolic.partial_evaluation import PIECEWISE, PartialEvaluation

type Formulas = tuple[Expr, ...]

_BOXES, _FEW_BOXES = 256, 8
_BRANCHING = 4
_SHARE = 1 / 4
_MOST_PIECES = 2**18


class TooFine(Exception):
    """The span needs too many pieces. Its argument is the part of a formula that needs the most."""


class Pieces(NamedTuple):
    """In order of box, then of time."""

    boxes: Integers
    starts: Floats
    stops: Floats
    change: Floats
    """The most that any part changes smoothly across each, as a share of its size."""
    switches: Flags
    """Whether each is as short as round-off, and holds a jump or a corner."""


class ForcingParts:
    """The nonlinear parts of some formulas that use t, and the same fields. A pulse is a change in one of them.

    Places are taken in boxes of like values of those fields. A box is one value, unless there are very many.
    """

    def __init__(self, formulas: Formulas, fields: Sequence[Symbol], evaluator: PartialEvaluation) -> None:
        self.parts: list[Expr] = []
        self._formulas, self._ranges = formulas, _boxes(fields, evaluator)
        self._count = len(self._ranges[fields[0]].low) if fields else 1
        # What does not use t or these fields has one range throughout.
        still = [*evaluator.bounds.known, *(argument for part in timed_parts(formulas) for argument in part.args)]
        self._still = {part: evaluator.bounds(part) for part in still if not part.has(T, *fields)}

    def bounds(self, boxes: Integers, starts: Floats, stops: Floats) -> Bounds:
        ranges = {field: Interval(low[boxes], high[boxes]) for field, (low, high) in self._ranges.items()}
        return Bounds({**self._still, **ranges, T: Interval(starts, stops)})

    def divide(self, start: float, stop: float) -> Pieces:
        """Within a piece, no part changes by over a quarter of its size. A switch is so found to round-off."""
        # To land on a corner for each of many places would cost more steps than error control does.
        kinds = PIECEWISE if self._count <= _FEW_BOXES else Choose
        owners = [*self.parts, *(part for part in self.parts if isinstance(part, kinds))]
        watched = [*self.parts, *(step(switch_of(part)) for part in owners[len(self.parts) :])]
        boxes, starts, stops = np.arange(self._count), np.full(self._count, start), np.full(self._count, stop)
        done, reach = [], np.zeros((2, len(watched), 1))
        while len(boxes):
            cuts = starts[:, None] + (stops - starts)[:, None] * np.linspace(0, 1, _BRANCHING + 1)
            cuts[:, -1] = stops
            boxes, starts, stops = boxes.repeat(_BRANCHING), cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
            # The bounds at each piece's start, at its stop, and over the whole of it.
            bounds = self.bounds(
                np.tile(boxes, 3), np.hstack([starts, stops, starts]), np.hstack([starts, stops, stops])
            )
            table = np.array([[np.broadcast_to(end, 3 * len(boxes)) for end in bounds(part)] for part in watched])
            table[:, 0] *= -1
            first, last, whole = table.reshape(len(watched), 2, 3, -1).transpose(2, 1, 0, 3)
            matters = influence(self._formulas, bounds)
            live = np.array([np.broadcast_to(matters[owner], 3 * len(boxes))[2 * len(boxes) :] for owner in owners])
            reach = np.maximum(reach, last.max(axis=2, keepdims=True, initial=0, where=np.isfinite(last)))
            reach = np.maximum(reach, first.max(axis=2, keepdims=True, initial=0, where=np.isfinite(first)))
            with np.errstate(all="ignore"):
                rough = live & (whole - np.minimum(first, last) > _SHARE * reach.sum(axis=0)).any(axis=0)
                change = np.nan_to_num(np.abs(last - first), posinf=0).max(axis=0) * live
            brief = stops - starts <= 1e-15 * np.maximum(stops, 1e-3 * stop)
            more = rough.any(axis=0) & ~brief
            done.append([column[..., ~more] for column in (boxes, starts, stops, change, brief)])
            boxes, starts, stops = boxes[more], starts[more], stops[more]
            if sum(len(columns[0]) for columns in done) + _BRANCHING * len(boxes) > _MOST_PIECES:
                raise TooFine(owners[rough.sum(axis=1).argmax()])
        boxes, starts, stops, change, brief = (np.concatenate(column, axis=-1) for column in zip(*done, strict=True))
        smooth = (change / np.maximum(reach.sum(axis=0), 1e-300)).max(axis=0) * ~brief
        order = np.lexsort((starts, boxes))
        switches = change[len(self.parts) :].any(axis=0)
        return Pieces(boxes[order], starts[order], stops[order], smooth[order], switches[order])


def groups(formulas: Formulas, evaluator: PartialEvaluation) -> list[ForcingParts]:
    """The formulas are specialised already."""
    found: dict[tuple[Symbol, ...], ForcingParts] = {}
    for part in timed_parts(formulas):
        is_linear = part.is_Add or (part.is_Mul and sum(factor.has(T) for factor in part.args) == 1)
        if part.args and not is_linear and not isinstance(part, Lookup | Blend):  # steps land on their knots
            fields = tuple(field for field in evaluator.fields if part.has(field))
            if fields not in found:
                found[fields] = ForcingParts(formulas, fields, evaluator)
            found[fields].parts.append(part)
    return list(found.values())


@lru_cache(maxsize=8)
def timed_parts(formulas: Formulas) -> list[Expr]:
    """Each after its own arguments."""
    found: dict[Expr, None] = {}
    for part in (part for formula in formulas for part in postorder_traversal(formula)):
        if part == T or any(argument in found for argument in part.args):
            found[part] = None
    return list(found)


def influence(formulas: Formulas, bounds: Bounds) -> Mapping[Expr, Flags]:
    """Whether each part that uses t can change the formulas: not if it, or something round it, has only one value."""
    reached: dict[Expr, Flags] = dict.fromkeys(formulas, np.array(True))
    for part in reversed(timed_parts(formulas)):
        reached[part] = reached[part] & np.less(*bounds(part))
        for argument in part.args:
            reached[argument] = reached.get(argument, False) | reached[part]
    return reached


def _boxes(fields: Sequence[Symbol], evaluator: PartialEvaluation) -> dict[Symbol, Interval]:
    """The range of each field in each occupied cell of a grid over their values."""
    if not fields:
        return {}
    sides, cells = max(int(_BOXES ** (1 / len(fields))), 2), np.zeros(len(evaluator.fields[fields[0]]), dtype=np.int64)
    for field in fields[: int(np.log2(_BOXES))]:
        low, high = np.clip(evaluator.bounds(field), -1e300, 1e300)
        shares = np.nan_to_num((evaluator.fields[field] - low) / (high - low)).clip(0, 1)
        cells = cells * sides + np.rint(shares * (sides - 1)).astype(np.int64)
    table = np.full((len(fields), 2, _BOXES), -np.inf)
    for rows, field in zip(table, fields, strict=True):
        for row, sign in zip(rows, (-1, 1), strict=True):
            np.fmax.at(row, cells, sign * evaluator.fields[field])
    table = largest(evaluator.comm, table)
    table = table[..., (table > -np.inf).all(axis=(0, 1))]
    return {field: Interval(-low, high) for field, (low, high) in zip(fields, table, strict=True)}
