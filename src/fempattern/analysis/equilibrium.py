"""What `equilibrium(u)` means at each place in a landscape."""

import numpy as np

from fempattern.analysis.uniform import Kinetics
from fempattern.arrays import Floats
from fempattern.case.functions import Equilibrium
from fempattern.errors import InputError
from fempattern.fem.system import System
from fempattern.parallel import together, total


def local_equilibrium(system: System) -> Floats:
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
    key = next(species.key("initial") for species in case.unknowns if species.initial.has(Equilibrium))
    return case.document.error(key, f"{problem}, or write the starting values out.")
