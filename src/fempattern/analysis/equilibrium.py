"""The value of `equilibrium(u)` at each place in a landscape: the local uniform steady state or orbit."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

import numpy as np
from sympy import Symbol

from fempattern.analysis.dispersion.bloch import BlochCell, Profile
from fempattern.analysis.dispersion.state_search import all_states
from fempattern.analysis.dispersion.unit_cells import UnitCells
from fempattern.analysis.kinetics.conservation import Laws
from fempattern.analysis.kinetics.uniform_states import Kinetics, KineticState, Search
from fempattern.case.domain import Tiles
from fempattern.case.equations import Equations
from fempattern.fem.initial import initial_state
from fempattern.fem.system import System
from fempattern.landscape.landscape import Landscape
from fempattern.runtime.arrays import Floats, Integers
from fempattern.runtime.errors import InputError
from fempattern.runtime.parallel import from_root, together, total
from fempattern.symbolic.functions import MEASURE, Equilibrium

_PARTIAL = (
    "equilibrium() leaves out some species. With so many, not every set of them is tried, so a state that holds more "
    "may exist. To have one that you know of, give the species a 'guess'."
)


def equilibrium(system: System, landscape: Landscape | None, warn: Callable[[str], None] = lambda _: None) -> Floats:
    """The first state that `stability` lists, at the graph's sites. Only rank 0 needs the landscape."""
    graph, sites = system.space.graph, system.space.sites
    profiles, whole = from_root(system.comm, lambda: _profiles(system.equations, landscape))
    result = np.empty((len(system.space.names), len(sites)))
    if len(profiles) < len(graph.patches):
        local = _Local(system)
        result, whole = local.states(), whole and local.whole
    for name, (x, rows, period) in profiles.items():
        inside = sites.patches == graph.patches.index(name)
        result[:, inside] = [np.interp(sites.points[inside, 0], x, row, period=period) for row in rows]
    if not whole and all(species.guess is None for species in system.equations.case.unknowns):
        warn(_PARTIAL)
    return result


def _profiles(equations: Equations, landscape: Landscape | None) -> tuple[dict[str, Profile], bool]:
    """For the patches in which the state is an orbit, or is shaped by the tiles beside it; and whether it is sure."""
    case, profiles, sure = equations.case, dict[str, Profile](), True
    matters = case.time.season or isinstance(case.domain, Tiles)
    unit_cells = UnitCells(case, landscape, equations.data, lasting=False) if matters else None
    for family in unit_cells.chosen if unit_cells else ():
        # A model that never repeats has only the state that it would have if time stood still.
        try:
            cell = family.at(np.empty(0))
        except InputError:
            continue
        if (cell.season or cell.bounded) and (found := all_states(cell)).states:
            first = found.states[0]
            flat = dict.fromkeys(family.patches, Profile(np.zeros(1), first.u[:, None], 1))
            profiles |= cell.profiles(first.u) if isinstance(cell, BlochCell) else flat
            sure &= found.whole or bool(first.present.all())
    return profiles, sure


class _Local:
    """Each site's first uniform state, as if its own parameters held everywhere.

    States are sought for each patch at its mean parameters, and then followed to its sites. Where the first one ceases
    to exist, as predators may along a gradient, the next takes over. Where species are missing, they are sought again
    at the sites that suit them best.
    """

    def __init__(self, system: System) -> None:
        self._system, equations, sites = system, system.equations, system.space.sites
        self._kinetics, self._guessed = Kinetics(equations), any(s.guess is not None for s in equations.case.unknowns)
        self._constants = equations.constants | {MEASURE: system.space.measure}
        used = set().union(*(reaction.free_symbols for reaction in self._kinetics.reactions.expressions))
        everything = system.space.coefficients.at(sites)
        self._fields = [s for s in sorted(used & everything.keys(), key=str) if s not in equations.constants]
        self._table = np.array([everything[symbol] for symbol in self._fields]).reshape(len(self._fields), len(sites))
        self._result = np.full((len(system.space.names), len(sites)), np.nan)
        self.whole = True

    def states(self) -> Floats:
        graph = self._system.space.graph
        # Rounded, so that a patch's own value comes back exactly, and patches that are alike are searched once.
        means = [
            tuple(float(f"{value:.13g}") for value in row)
            for row in self._means(self._table, np.eye(len(graph.patches)))
        ]
        for mean in dict.fromkeys(means):
            alike = np.array([other == mean for other in means])
            where = "" if alike.all() else f" in the patch '{graph.patches[alike.argmax()]}'"
            inside, weights = (
                np.flatnonzero(alike[graph.sites.patches]),
                self._kinetics.stoichiometry.weights(self._at(mean)),
            )
            start = self._start(alike, weights)
            laws = Laws.through(weights, self._kinetics.representative(self._at(mean), weights, start))
            with together(self._system.comm):
                search, waiting = Search(self._kinetics, self._at(mean), laws, start), inside
                states = iter(search)
                while waiting.size:
                    if (state := next(states, None)) is None:
                        raise _refusal(
                            self._system.equations,
                            f"no non-negative uniform state was found{where}. Give a species a 'guess'",
                        )
                    if not (state.isolated or self._guessed):
                        raise _refusal(
                            self._system.equations, f"the uniform states{where} are not isolated. Pick one with 'guess'"
                        )
                    self._result[:, waiting] = self._follow(state, waiting)
                    waiting = waiting[np.isnan(self._result[0, waiting])]
            if not self._guessed and total(self._system.comm, self._lacking(inside).size):
                self.whole &= search.whole
                self._enrich(inside, mean, laws, start)
        return self._result

    def _enrich(self, inside: Integers, mean: tuple[float, ...], laws: Laws, start: Floats) -> None:
        tried = {mean}
        for place in self._promising(inside):
            if place not in tried:
                tried.add(place)
                state = next(iter(Search(self._kinetics, self._at(place), laws, start)), None)
                if state and state.isolated:
                    counts = np.count_nonzero(self._result[:, inside], axis=0)
                    poorer = inside[counts < np.count_nonzero(state.values)]
                    roots = self._follow(state, poorer)
                    self._result[:, poorer] = np.where(np.isnan(roots), self._result[:, poorer], roots)

    def _promising(self, inside: Integers) -> Iterator[tuple[float, ...]]:
        """The parameters of the sites at which each absent species would invade fastest, and of their own extremes."""
        lacking = self._lacking(inside)
        distinct, first = np.unique(self._table[:, lacking], axis=1, return_index=True)
        u = self._result[:, lacking[first]]
        growth = self._kinetics.reactions(u, self._at(distinct))[1].diagonal(axis1=1, axis2=2).T
        for score in (*np.where((u == 0) & (growth > 0), growth, -np.inf), *distinct, *-distinct):
            own = [(score.max(), tuple(distinct[:, score.argmax()].tolist()))] if score.size else []
            best, place = max(one for some in self._system.comm.allgather(own) for one in some)
            if best > -np.inf:
                yield place

    def _lacking(self, inside: Integers) -> Integers:
        return inside[~(self._result[:, inside] != 0)[~self._system.space.signed].all(axis=0)]

    def _follow(self, state: KineticState, sites: Integers) -> Floats:
        distinct, which = np.unique(self._table[:, sites], axis=1, return_inverse=True)
        starts = np.repeat(state.values[:, None], distinct.shape[1], axis=1)
        return self._kinetics.reactions.roots(starts, self._at(distinct), state.laws)[:, which.ravel()]

    def _at(self, values: tuple[float, ...] | Floats) -> Mapping[Symbol, object]:
        return self._constants | dict(zip(self._fields, values, strict=True))

    def _start(self, patches: Floats, weights: Floats) -> Floats:
        """The mean initial values, with 1 for an equilibrium. They matter only to a conserved total."""
        system, ones = self._system, np.ones_like(self._result)
        if len(weights):
            _require_class(system.equations, weights)
            with suppress(InputError):
                u = initial_state(system, lambda: ones, lambda _: None, None)
                return self._means(system.space.densities(0, u), patches[None])[0]
        return np.ones(len(ones))

    def _means(self, rows: Floats, groups: Floats) -> Floats:
        """Of values at the sites, a row for each group of patches."""
        sites, count = self._system.space.sites, len(self._system.space.graph.patches)
        weighted = [sites.measures, *(sites.measures * rows)]
        sums = groups @ total(self._system.comm, [np.bincount(sites.patches, row, count) for row in weighted]).T
        return sums[:, 1:] / sums[:, :1]


def _require_class(equations: Equations, weights: Floats) -> None:
    unknowns = equations.case.unknowns
    for law in weights if all(species.guess is None for species in unknowns) else ():
        members = [species for species, weight in zip(unknowns, law, strict=True) if weight]
        if any(species.initial.has(Equilibrium) for species in members):
            names = ", ".join(species.name for species in members)
            raise _refusal(
                equations,
                f"the uniform states are not isolated, since a total of {names} is conserved. Pick one with 'guess'",
            )


def _refusal(equations: Equations, problem: str) -> InputError:
    case = equations.case
    key = next((species.key("initial") for species in case.unknowns if species.initial.has(Equilibrium)), ["species"])
    return case.document.error(key, f"{problem}, or write the starting values out.")
