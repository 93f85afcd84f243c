"""The state at the start."""

from collections.abc import Callable
from functools import partial

import numpy as np
from sympy import Symbol

from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.noise import uniform_noise
from fempattern.runtime.parallel import largest, total
from fempattern.symbolic.functions import Equilibrium, Mean, Noise


def initial_state(
    system: System,
    equilibrium: Callable[[], Floats],
    warn: Callable[[str], None],
    seed: int | None,
    noise: Callable[[str], Floats] | None = None,
) -> Floats:
    """`equilibrium` gives a row for each species at the graph's sites. It is called only if the case asks for it.

    With no `seed` there is no noise. `noise`, if given, has a species' draws at the sites, by the stream's name.
    """
    equations, graph = system.equations, system.space.graph
    case, sites = equations.case, graph.sites
    known: dict[Symbol, Floats] = {}
    if any(species.initial.has(Equilibrium) for species in case.unknowns):
        known |= dict(zip(map(Equilibrium, system.space.names), equilibrium(), strict=True))
    rows = []
    for species in case.unknowns:
        formula, key = species.initial, species.key("initial")
        labels = np.zeros_like(sites.nodes) if species.is_pool else graph.layout.labels[sites.nodes]
        source = partial(uniform_noise, labels) if species.is_pool or not (noise and seed is not None) else noise
        draws = {
            d: (seed is not None) * source(f"{seed} {species.name} {d.name}")
            for d in sorted(formula.atoms(Noise), key=str)
        }
        values, quiet = (
            system.space.evaluator([formula], 0, known | drawn) for drawn in (draws, dict.fromkeys(draws, 0.0))
        )
        worst, _, place = system.space.worst(np.abs(values), sites.points)
        if worst == np.inf:
            raise case.document.error(key, f"it is not a finite number at {place}. Give one that is, everywhere.")
        if not species.signed:
            depth, _, place = system.space.worst(-np.fmax(values, quiet), sites.points)
            if depth > 1e-10 * worst:
                raise case.document.error(
                    key,
                    f"it is {-depth:.3g} at {place}. Keep densities at 0 or more, or give the species signed = true.",
                )
            if draws and largest(system.comm, -values.min(initial=0)) > 1e-12 * worst:
                count = total(system.comm, (values < 0).sum())
                warn(f"noise took {species.name} below 0 in {count:.0f} places, which start at 0 instead.")
            values = np.maximum(values, 0)
        rows.append(values[0])
    start = graph.average(np.array(rows))
    # A pool's equilibrium may differ from patch to patch.
    for pool in start[len(case.species) :]:
        pool[:] = system.space.operators.get(Mean)(pool)
    return system.space.constrain(0, start)
