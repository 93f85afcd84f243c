"""Warnings that a mesh is too coarse: for a case's formulas, or for a state's fronts and peaks."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from sympy import Add, Expr, Float, Mul, Symbol

from fempattern.case.document import Key, spell
from fempattern.case.domain import MeshFile, resolution_unit
from fempattern.case.equations import Equations
from fempattern.fem.subgrid import Detail, SubgridCells
from fempattern.fem.system import System
from fempattern.landscape.building import condition_facets
from fempattern.landscape.landscape import Landscape, measures
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import SELF, largest, total
from fempattern.symbolic.evaluation import evaluate
from fempattern.symbolic.functions import Choose, Exp, Laplacian, Nonlocal, T, X, Y
from fempattern.symbolic.partial_evaluation import PartialEvaluation

COLLAPSED = "has collapsed onto one node"
PHASE = {1: 0.4, 2: 1.7}
"""By degree, the most of a wave that a cell may span, in radians, for an error of about 1%."""
_STEEP, _GENTLE = {1: 0.4, 2: 0.7}, {1: 0.15, 2: 0.4}
"""By degree, the share of a field's range that it rises across a cell: too much, and little enough."""
_PLAIN = 0.2
"""Of a field's size: the least range that makes a front or a peak."""
_CELLS_ACROSS = 12
_EMPTY = 0.02
_MOMENTS = (0.13, 0.47, 0.83)
"""The shares of a run at which a function that moves is looked at."""


def unresolved(equations: Equations, landscape: Landscape, running: bool) -> Iterator[str]:
    """A warning for each formula with detail that the nodes miss or magnify. Only a run reads all the formulas."""
    return (_warning(equations, *found, landscape.element.degree) for found in _details(equations, landscape, running))


def steepest_formula(equations: Equations, landscape: Landscape) -> tuple[float, str]:
    """The wavenumber of a wave as steep as the case's steepest function of place, and that formula's key."""
    found, ends = [(0.0, "")], np.vstack([landscape.cells[:, :2], landscape.cells[:, -2:]])
    known, lengths = dict(zip((X, Y), landscape.points.T, strict=False)), measures(landscape.points, ends)
    for key, formula in equations.case.formulas():
        for function in _functions(equations, formula) if equations.uses(formula, X, Y) else ():
            values = np.nan_to_num(
                evaluate([function], known | {T: 0}, (len(landscape.points),))[0], posinf=0, neginf=0
            )
            slope = np.max(np.abs(np.subtract(*values[ends.T])) / lengths) / (np.ptp(values) or 1)
            # A jump is as steep as any mesh lets it be, and only its place needs resolving.
            found.append((slope / 5 if function.has(Choose) else 2 * slope, spell(key)))
    details = _details(equations, landscape, running=True)
    return max(found + [(PHASE[1] * _CELLS_ACROSS / detail.width, spell(key)) for key, _, detail in details])


def _details(equations: Equations, landscape: Landscape, running: bool) -> Iterator[tuple[Key, Expr, Detail]]:
    case, seen = equations.case, set[Expr]()
    if case.domain and case.domain.well_mixed and len(landscape.cells) <= 2:
        return  # no [domain] was given, so place has no meaning
    whole = cache(lambda: SubgridCells(landscape.points, landscape.cells))
    for key, formula in case.formulas():
        if not equations.uses(formula, X, Y) or (not running and (key[0] == "observables" or key[-1] == "initial")):
            continue
        if key[0] == "boundaries":
            facets = condition_facets(case, landscape)[list(map(case.key_of, case.conditions)).index(list(key[:3]))]
            if landscape.dimension == 1 or not len(facets):
                continue
            sides, _ = landscape.sides_on(facets)
            cells, patches = SubgridCells(landscape.points, landscape.sides[sides]), landscape.cell_patches[sides // 3]
        else:
            cells, patches = whole(), landscape.cell_patches
        found = (
            (function, cells.detail(still, np.isin(patches, where), totals=not function.has(T)))
            for function, where in _functions(equations, formula).items()
            if function not in seen
            for still in dict.fromkeys(
                function.xreplace({T: Float(share * (case.time.duration or 0))}) for share in _MOMENTS
            )
        )
        for function, detail in found:
            if detail:
                seen.add(function)
                yield key, formula, detail
                break


def _warning(equations: Equations, key: Key, formula: Expr, detail: Detail, degree: int) -> str:
    names = sorted(s.name for s in formula.free_symbols if s in equations.case.parameters and equations.uses(s, X, Y))
    through = f" (with {', '.join(names)})" if names else ""
    place = ", ".join(f"{axis} = {value:.4g}" for axis, value in zip("xy", detail.point, strict=False))
    wanted = degree * min(detail.width / _CELLS_ACROSS, detail.spacing / 3)
    decade = 10.0 ** math.floor(math.log10(wanted))
    resolution = decade * math.floor(wanted / decade + 1e-9)
    return (
        f"{spell(key)}{through} has detail about {detail.width:.2g} wide at "
        f"{place}, where nodes are up to {detail.spacing:.2g} apart. It is read only at the nodes, so its effect is "
        f"lost or distorted. Give a resolution of {resolution:g} or finer, or make it wider."
    )


def _functions(equations: Equations, formula: Expr) -> dict[Expr, list[int]]:
    """The functions of x, y and t alone of which a formula is made, each with the patches in which it holds."""
    found: dict[Expr, list[int]] = {}
    evaluator = PartialEvaluation({}, equations.ranges, SELF)
    for number, patch in enumerate(equations.patches):
        written: dict[Symbol, Expr] = {}
        for symbol, expression in equations.case.parameters_in(patch).items():
            written[symbol] = evaluator(expression.xreplace(written))
        for function in _parts(evaluator(formula.xreplace(written))):
            found.setdefault(function, []).append(number)
    return found


def _parts(expression: Expr) -> Iterator[Expr]:
    """A sum's terms count singly too, or a small one would hide beside a large."""
    if not expression.has(X, Y):
        return
    if _is_fixed(expression):
        bare = expression.as_coeff_Add()[1].as_coeff_Mul()[1]
        yield from _parts(bare) if bare != expression else [bare]
        for argument in bare.args if bare == expression else ():
            if bare.is_Add or (bare.is_Mul and argument.is_Add):
                yield from _parts(argument)
    elif isinstance(expression, Add | Mul):
        fixed = [argument for argument in expression.args if _is_fixed(argument)]
        for argument in (expression.func(*fixed), *(other for other in expression.args if other not in fixed)):
            yield from _parts(argument)
    elif isinstance(expression, Exp) and _is_fixed(own := expression.args[0].as_independent(X, Y, as_Add=True)[1]):
        yield from _parts(Exp(own))
    elif _is_fixed(expression.xreplace({T: X})):
        yield expression
    else:
        for argument in expression.args:
            yield from _parts(argument)


def _is_fixed(expression: Expr) -> bool:
    return expression.free_symbols <= {X, Y} and not expression.has(Nonlocal)


def front_scales(system: System, states: Sequence[tuple[float, Floats]]) -> Floats:
    """For each species and owned node, one over the width of a front through these states: sqrt(|df/du| / D).

    A tensor counts by its slowest direction. Where nothing diffuses it is 0.
    """
    space, unknowns = system.space, system.equations.case.unknowns
    parts = [part for species in unknowns for part in (species.diffusion, *(species.anisotropy or [Float(0)] * 2))]
    slopes, spreading = np.zeros((2, len(unknowns), space.layout.owned))
    with np.errstate(all="ignore"):
        for t, u in states:
            slopes = np.fmax(slopes, np.nan_to_num(np.abs(system.stiffness.own_slopes(t, u)), posinf=0))
            mean, a, b = space.graph.average(space.evaluate(parts, t, u)).reshape(len(unknowns), 3, -1).swapaxes(0, 1)
            spreading = np.fmax(spreading, mean - np.hypot(a, b))
        return np.sqrt(np.where(spreading > 0, slopes / spreading, 0))


def last_frame_warnings(system: System, t: float, u: Floats) -> list[str]:
    """Of species that have collapsed, or else of those that are too steep. Every rank must call it."""
    species = range(len(system.equations.case.species))
    collapsed = [message for k in species if (message := collapse(system, t, u, k))]
    return collapsed or [message for k in species if (message := _too_steep(system, t, u, k))]


def _too_steep(system: System, t: float, u: Floats, species: int) -> str | None:
    """A warning if it rises by much of its range across one cell."""
    graph, comm, case = system.space.graph, system.comm, system.equations.case
    stays = system.equations.diffusivities[species] == 0 and species not in system.equations.advected
    if graph.well_mixed or (stays and not case.unknowns[species].reaction.has(Laplacian)):
        return None
    level = system.space.snapshot(t, u, local=True).level(species)
    high, negated_low = largest(comm, [level.max(initial=-np.inf), -level.min(initial=np.inf)])
    if not (span := high + negated_low) > _PLAIN * max(high, negated_low):
        return None
    rises = np.abs(np.subtract(*level[graph.edges])) / span
    if graph.sided:  # a jump across a line is no front
        rises *= abs(graph.couplings_between(system.equations.permeabilities[species])[0]).sum(axis=1) > 0
    if not (rise := float(largest(comm, rises.max(initial=0)))) > _STEEP[graph.degree]:
        return None
    steepest = rises > rise * (1 - 1e-6)
    length = float(largest(comm, np.linalg.norm(graph.offsets[:, steepest], axis=0).max(initial=0)))
    beside = graph.sum_at_ends(steepest.astype(np.float64)) > 0
    # Across a cell of length h, a front of width w rises by tanh(h / 2w). That understates one which is much thinner.
    wanted = length * _GENTLE[graph.degree] / math.atanh(min(rise, 0.99))
    k = float(largest(comm, front_scales(system, [(t, u)])[species, beside].max(initial=0)))
    resolution = rounded_down(min(wanted, PHASE[graph.degree] / (k or 1e-300)))
    assert case.domain is not None
    remedy = f"Give a resolution of {rounded_down(resolution / resolution_unit(case.domain)):g} or finer"
    if isinstance(domain := case.domain, MeshFile):
        remedy += f", as refine = {domain.refine + math.ceil(math.log2(length / resolution))} does"
    place = system.space.worst(beside[None].astype(float))[2]
    return (
        f"{system.space.names[species]} ends with a front or peak that the mesh cannot hold: at "
        f"{place} it changes by {rise:.0%} of its range within {length:.2g}. "
        f"{remedy}. `fempattern converge` measures the error."
    )


def rounded_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")


def collapse(system: System, t: float, u: Floats, species: int) -> str | None:
    """A warning if its peak is a node or two, with all but empty land two nodes away. Every rank must call it."""
    graph, comm = system.space.graph, system.comm
    level = system.space.snapshot(t, u, local=True).level(species)[: graph.layout.owned]
    level = np.where(system.space.dirichlet.mask[species], 0, np.abs(level))
    if graph.well_mixed or not (peak := float(largest(comm, level.max(initial=0)))) > 0:
        return None
    # Of nodes that tie, the same one is taken on any number of ranks.
    labels = graph.layout.labels[: len(level)]
    rings = [labels == largest(comm, labels[level == peak].max(initial=-1))]
    for _ in range(2):
        reached = graph.layout.with_ghosts(rings[-1][None] * 1.0)[0] > 0
        rings.append(graph.sum_at_ends(reached[graph.edges].any(axis=0).astype(np.float64)) > 0)
    outer, mass = rings[2] & ~rings[1], np.abs(u[species]) / peak * graph.mass
    count, occupied, near, whole = total(
        comm, [outer.sum(), (level[outer] > _EMPTY * peak).sum(), mass[rings[1]].sum(), mass.sum()]
    )
    moves = system.equations.diffusivities[species] != 0 or species in system.equations.advected
    if occupied >= count / 4 or not (moves or near > 0.9 * whole):
        return None
    has_point = any(source.key[-1] == "point" for source in system.equations.case.sources)
    advice = "That is as it should be for a release that has not spread. Otherwise halve" if has_point else "Halve"
    return (
        f"{system.space.names[species]} {COLLAPSED} by {system.equations.case.time.words(t)}, at "
        f"{system.space.worst(level[None])[2]}, which with its neighbours holds {near / whole:.0%} of the total. The "
        "height of that peak is set by the mesh. "
        f"{advice} the resolution: if the peak goes on growing, the model itself blows up."
    )
