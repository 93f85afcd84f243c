"""What `equilibrium(u)` means at each place in a landscape."""

from contextlib import suppress

import numpy as np

from fempattern.analysis.linear.lattice import Profile, Tile
from fempattern.analysis.linear.media import Media
from fempattern.analysis.linear.search import all_states
from fempattern.analysis.uniform import Kinetics
from fempattern.arrays import Floats
from fempattern.case.domain import Tiles
from fempattern.case.equations import Equations
from fempattern.case.functions import Equilibrium
from fempattern.errors import InputError
from fempattern.fem.system import System
from fempattern.landscape.landscape import Landscape
from fempattern.parallel import from_root, together, total


def equilibrium(system: System, landscape: Landscape | None) -> Floats:
    """The first state that `stability` lists, at the graph's sites. Only rank 0 needs the landscape."""
    graph, sites = system.graph, system.graph.sites
    profiles = from_root(system.comm, lambda: _profiles(system.equations, landscape))
    result = (
        _local_equilibrium(system) if len(profiles) < len(graph.patches) else np.empty((len(system.names), len(sites)))
    )
    for name, (x, rows, period) in profiles.items():
        inside = sites.patches == graph.patches.index(name)
        result[:, inside] = [np.interp(sites.points[inside, 0], x, row, period=period) for row in rows]
    return result


def _profiles(equations: Equations, landscape: Landscape | None) -> dict[str, Profile]:
    """For the patches in which the state is an orbit, or is shaped by the tiles beside it."""
    case, profiles = equations.case, dict[str, Profile]()
    media = Media(case, landscape, equations.rasters) if case.time.season or isinstance(case.domain, Tiles) else None
    for medium in media.chosen if media else ():
        # A model that never repeats has only the state that it would have if time stood still.
        with suppress(InputError):
            cell = medium.at(np.empty(0))
            if (cell.season or cell.bounded) and (states := all_states(cell)):
                flat = dict.fromkeys(medium.patches, Profile(np.zeros(1), states[0].u[:, None], 1))
                profiles |= cell.profiles(states[0].u) if isinstance(cell, Tile) else flat
    return profiles


def _local_equilibrium(system: System) -> Floats:
    """Each site's first uniform state, as if its own parameters held everywhere.

    States are sought once for each patch, at its mean parameters, and then followed to its sites. Where the
    first one ceases to exist, as predators may along a gradient, the next takes over.
    """
    equations, graph = system.equations, system.graph
    sites, patches = graph.sites, len(graph.patches)
    kinetics = Kinetics(equations, system.operators.measure)
    used = set().union(*(reaction.free_symbols for reaction in kinetics.reactions))
    everything = equations.coefficients(sites.points, sites.patches)
    fields = {symbol: everything[symbol] for symbol in sorted(used & everything.keys(), key=str)}
    fields = {symbol: values for symbol, values in fields.items() if symbol not in equations.constants}
    weighted = [sites.measures, *(sites.measures * values for values in fields.values())]
    measures, *sums = total(system.comm, [np.bincount(sites.patches, row, patches) for row in weighted])
    # Rounded, so that a patch's own value comes back exactly, and patches that are alike are searched once.
    means = [tuple(float(f"{row[patch] / measures[patch]:.13g}") for row in sums) for patch in range(patches)]

    result = np.full((len(system.names), len(sites)), np.nan)
    with together(system.comm):
        for mean in dict.fromkeys(means):
            alike = [patch for patch in range(patches) if means[patch] == mean]
            where = f" in the patch '{graph.patches[alike[0]]}'" if len(alike) < patches else ""
            waiting = np.flatnonzero(np.isin(sites.patches, alike))
            states = kinetics.states(equations.constants | dict(zip(fields, mean, strict=True)))
            while waiting.size:
                if (state := next(states, None)) is None:
                    raise _refusal(system, f"no non-negative uniform state was found{where}. Give a species a 'guess'")
                if not state.isolated and all(species.guess is None for species in equations.case.unknowns):
                    raise _refusal(system, f"the uniform states{where} are not isolated. Pick one with 'guess'")
                table = np.array([values[waiting] for values in fields.values()]).reshape(len(fields), len(waiting))
                distinct, which = np.unique(table, axis=1, return_inverse=True)
                starts = np.repeat(state.values[:, None], distinct.shape[1], axis=1)
                roots = kinetics.newton(starts, equations.constants | dict(zip(fields, distinct, strict=True)))
                result[:, waiting] = roots[:, which.ravel()]
                waiting = waiting[np.isnan(result[0, waiting])]
    return result


def _refusal(system: System, problem: str) -> InputError:
    case = system.equations.case
    key = next((species.key("initial") for species in case.unknowns if species.initial.has(Equilibrium)), ["species"])
    return case.document.error(key, f"{problem}, or write the starting values out.")
