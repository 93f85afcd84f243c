"""From a case and its landscape to equations on a distributed graph."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fempattern.case.case import Case
from fempattern.case.data import Data
from fempattern.case.domain import MapFile
from fempattern.case.equations import Equations
from fempattern.fem.graph import Graph
from fempattern.fem.mesh import assemble_mesh
from fempattern.fem.network import assemble_network
from fempattern.fem.partition import NO_SHARES, Shares
from fempattern.landscape.building import build_landscape, condition_facets, permeable_lines
from fempattern.landscape.data import data_key, read_data
from fempattern.landscape.dofmap import DofMap, MeshDofMap, NetworkDofMap
from fempattern.landscape.interfaces import Interfaces, cut_along
from fempattern.landscape.landscape import Landscape
from fempattern.landscape.network import Network
from fempattern.runtime.parallel import SELF, Comm, from_root, on_root
from fempattern.runtime.versions import require_stack
from fempattern.symbolic.functions import Gradient, Y

type Terms = Callable[[Any, Any, Any], Any]
"""A user's function of (u, v, form), which gives a UFL form to add to the rate."""


class Discretisation(NamedTuple):
    dofmap: DofMap | None
    """Only rank 0 holds it."""
    equations: Equations
    graph: Graph
    terms: Terms | None = None


def discretise(
    case: Case, comm: Comm, warn: Callable[[str], None], like: Discretisation | None = None, on: Landscape | None = None
) -> Discretisation:
    """`like` is that of the same case with other numbers. Its graph is kept, if this case would get the same."""
    require_stack()
    if like and (old := like.equations).case.domain == case.domain and data_key(old.case) == data_key(case):
        equations = Equations(case, old.patches, old.data, like.graph.points.shape[1])
        if _needs(equations) == _needs(old):
            return like._replace(equations=equations)
    landscape, equations = lay_out(case, comm, warn, on)
    if case.domain and case.domain.well_mixed:
        network = NetworkDofMap(Network(landscape), _is_uneven(equations)) if landscape else None
        sites = _boundary_sites(equations, network, comm)
        return Discretisation(network, equations, assemble_network(network, sites, comm))
    mesh = MeshDofMap(landscape, _interfaces(equations, landscape)) if landscape else None
    graph = assemble_mesh(mesh, _boundary_sites(equations, mesh, comm), comm, any(equations.anisotropies))
    return Discretisation(mesh, equations, graph)


def _interfaces(equations: Equations, landscape: Landscape) -> Interfaces | None:
    if not (lines := permeable_lines(equations.case, landscape)):
        return None
    kinds = dict.fromkeys([frozenset[str](), *map(frozenset, equations.permeabilities), frozenset(lines)])
    return Interfaces(landscape, lines, tuple(kinds), _closed_lines(equations))


def _closed_lines(equations: Equations) -> frozenset[str]:
    """The fences that stop every species which moves. None stops a kernel or a Laplacian."""
    if any(field.operator is not Gradient for field in equations.derived):
        return frozenset()
    each = enumerate(equations.permeabilities)
    moving = [own for k, own in each if own or equations.diffusivities[k] != 0 or k in equations.advected]
    return frozenset(name for some in moving for name in some if all(own.get(name) == 0 for own in moving))


def _is_uneven(equations: Equations) -> bool:
    return any(equations.varies_in_space(formula) for _, formula in equations.case.formulas())


def _needs(equations: Equations) -> tuple[object, ...]:
    """All else that a graph is made from or checked against, besides the domain and the data."""
    case = equations.case
    return (
        case.domain and case.domain.well_mixed and _is_uneven(equations),
        any(equations.uses(formula, Y) for _, formula in case.formulas()),
        [len(species.velocity) * any(species.velocity) for species in case.species],
        [(condition.boundary, condition.species, condition.value is None) for condition in case.conditions],
        [set(lines) for lines in equations.permeabilities],
        _closed_lines(equations),
        set(case.patches),
        any(equations.anisotropies),
        bool(equations.stiff_fields) and case.time.method,
        isinstance(case.domain, MapFile) and case.uses_axes,
    )


def lay_out(
    case: Case, comm: Comm, warn: Callable[[str], None], on: Landscape | None = None
) -> tuple[Landscape | None, Equations]:
    """The landscape on rank 0, which is built unless given as `on`, and the equations for its patches.

    It is cut along the lines that have a permeability.
    """

    def build() -> Landscape:
        whole = on or build_landscape(case)
        lines = permeable_lines(case, whole)
        return cut_along(whole, np.vstack(list(lines.values()))) if lines else whole

    landscape = on_root(comm, build)

    def describe() -> tuple[Equations, list[str]]:
        assert landscape is not None
        notes = list(landscape.notes)
        equations = Equations(
            case, list(landscape.patches), read_data(case, landscape, notes), landscape.points.shape[1]
        )
        _require_fit(equations, landscape, comm.size)
        return equations, notes

    equations, notes = from_root(comm, describe)
    for note in notes:
        warn(note)
    return landscape, equations


def landscape_and_data(case: Case, warn: Callable[[str], None]) -> tuple[Landscape | None, Data]:
    """On one rank, for a case that may have no [domain]."""
    if case.domain:
        landscape, equations = lay_out(case, SELF, warn)
        return landscape, equations.data
    data = read_data(case, None, notes := list[str]())
    for note in notes:
        warn(note)
    return None, data


def _require_fit(equations: Equations, landscape: Landscape, ranks: int) -> None:
    case = equations.case
    for key, formula in case.formulas() if landscape.points.shape[1] == 1 else ():
        if equations.uses(formula, Y):
            raise case.document.error(key, "it depends on y, but the landscape is a line. Use x alone.")
    network = case.domain and case.domain.well_mixed and len(landscape.patches) > 1
    for species in case.species:
        if species.anisotropy and (network or landscape.points.shape[1] == 1):
            kind = "a network of well-mixed patches" if network else "a line"
            raise case.document.error(species.key("diffusion"), f"the landscape is {kind}. Give one expression.")
        if species.velocity and len(species.velocity) != landscape.points.shape[1] and any(species.velocity):
            remedy = (
                "is a line. Give one expression."
                if len(species.velocity) > 1
                else "has x and y. Give a pair: [vx, vy]."
            )
            raise case.document.error(species.key("velocity"), f"the landscape {remedy}")
    if equations.stiff_fields and case.time.method in ("chebyshev", "imex"):
        raise case.document.error(
            ["time", "method"], "it would take laplacian() explicitly, in tiny steps. Use 'auto' or 'implicit'."
        )
    if case.domain and not case.domain.well_mixed and (cells := len(landscape.element_patches)) < ranks:
        raise case.document.error(["domain"], f"{cells} cells cannot be shared among {ranks} ranks. Use fewer ranks.")


def _boundary_sites(equations: Equations, dofmap: DofMap | None, comm: Comm) -> list[Shares]:
    case, slowing = equations.case, list(map(frozenset, equations.permeabilities))

    def on_boundaries() -> list[Shares]:
        assert dofmap is not None
        pairs = zip(case.conditions, condition_facets(case, dofmap.landscape), strict=True)
        return [dofmap.boundary(facets, each.value is not None, slowing[each.species]) for each, facets in pairs]

    return on_root(comm, on_boundaries) or [NO_SHARES] * len(case.conditions)
