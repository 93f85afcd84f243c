"""The ranges that a model's coefficients must keep to, and where they leave them."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from fempattern.case.document import Key
from fempattern.fem.coefficients import Coefficients, Sampler
from fempattern.fem.graph import Sites
from fempattern.fem.term import Snapshot
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import Comm, largest
from fempattern.symbolic.evaluation import evaluate
from fempattern.symbolic.functions import Sqrt, T

type Range = Literal["above 0", "at 0 or more", "finite", "positive semi-definite"]


class RangeViolation(NamedTuple):
    key: Key
    problem: str


class RangeCheck:
    def __init__(self, coefficients: Coefficients, key: Key, expression: Expr, sites: Sites, allowed: Range) -> None:
        self._coefficients, self._key, self._expression, self._sites, self._allowed = (
            coefficients,
            key,
            expression,
            sites,
            allowed,
        )
        self.watched = allowed != "finite" and coefficients.equations.changes(expression)
        """Whether to look after each step. A step fails by itself on what is not finite."""
        self._sample = Sampler(coefficients, sites)

    def _known(self) -> dict[Symbol, Any]:
        known = self._coefficients.at(self._sites)
        return {symbol: known[symbol] for symbol in self._expression.free_symbols & known.keys()}

    def violation(self, now: Snapshot) -> RangeViolation | None:
        comm, inputs = now.layout.comm, self._coefficients.equations.inputs
        with np.errstate(all="ignore"):
            known = {T: now.t} | dict(zip(inputs, self._sample(now), strict=True))
        known |= self._coefficients.cached(self, self._known) | self._coefficients.data_at(self._sites).slots(now.t)
        values = evaluate([self._expression], known, (len(self._sites),))
        scale = largest(comm, np.nan_to_num(values, posinf=0).max(initial=0))
        inside = {"above 0": values > 0, "finite": np.isfinite(values)}.get(self._allowed, values >= -1e-12 * scale)
        badness = np.where(np.isfinite(values), np.where(inside, -np.inf, -values), np.inf)
        if largest(comm, badness.max(initial=-np.inf)) == -np.inf:
            return None
        depth, _, place = worst(comm, badness, self._sites.points)
        negative = "has a negative eigenvalue" if self._allowed == "positive semi-definite" else "is negative"
        problem = "is not a finite number" if depth == np.inf else negative if depth > 0 else "is 0"
        return RangeViolation(self._key, f"{problem} at {place}. Keep it {self._allowed} everywhere.")


def range_checks(coefficients: Coefficients) -> Iterator[RangeCheck]:
    """Preferences come first, since the others depend on them."""
    equations, graph, case = coefficients.equations, coefficients.graph, coefficients.equations.case
    wanted: list[tuple[Key, Expr, Sites, Range]] = []
    for species, preference in zip(case.species, equations.preferences, strict=False):
        wanted.append((species.key("preference"), preference, graph.sites, "above 0"))
    for condition, sites in zip(case.conditions, graph.boundaries, strict=True):
        key, signed = case.key_of(condition), case.species[condition.species].signed
        if condition.value is not None:
            wanted.append(
                ([*key, "value"], equations.lower(condition.value), sites, "finite" if signed else "at 0 or more")
            )
        wanted.append(([*key, "inflow"], equations.rate(condition.inflow), sites, "finite"))
        wanted.append(([*key, "loss"], equations.mobility(condition.loss), sites, "at 0 or more"))
        if condition.permeability is not None:
            wanted.append(([*key, "permeability"], equations.mobility(condition.permeability), sites, "at 0 or more"))
    for species, mean, anisotropy in zip(case.species, equations.diffusivities, equations.anisotropies, strict=False):
        # The lesser eigenvalue, with room for round-off in a tensor that has only one direction.
        least = mean - (1 - 1e-12) * Sqrt(sum(part**2 for part in anisotropy)) if anisotropy else mean
        allowed: Range = "positive semi-definite" if anisotropy else "at 0 or more"
        wanted.append((species.key("diffusion"), least, graph.sites, allowed))
        for key, formula in species.formulas():
            if key[2] in ("velocity", "taxis"):
                parts = (formula,) if key[-1] == "towards" else species.split(formula)
                wanted += [(key, equations.rate(part), graph.sites, "finite") for part in parts]
    for key, expression, sites, allowed in wanted:
        if not (expression.is_positive or (expression == 0 and allowed != "above 0")):
            yield RangeCheck(coefficients, key, expression, sites, allowed)


def worst(comm: Comm, badness: Floats, points: Floats) -> tuple[float, int, str]:
    """Over all ranks, the greatest value (NaN above all), its row, and its column's place in words."""
    badness = np.where(np.isnan(badness), np.inf, badness)
    found: tuple[float, int, list[float]] = (-np.inf, 1 - 2**31, [])
    if badness.size:
        row = int(badness.max(axis=1).argmax())
        tied = points[np.flatnonzero(badness[row] == badness[row].max())]
        # Ties go to the lowest coordinates, so that the message is the same on any number of ranks.
        found = (float(badness[row].max()), -row, (-_first(tied)).tolist())
    value, negated_row, negated_place = max(comm.allgather(found))
    return (
        value,
        -negated_row,
        ", ".join(f"{axis} = {0.0 - c:.6g}" for axis, c in zip("xy", negated_place, strict=False)),
    )


def _first(points: Floats) -> Floats:
    """By x, and then by y."""
    points = points[points[:, 0] == points[:, 0].min()]
    return points[points[:, -1].argmin()]
