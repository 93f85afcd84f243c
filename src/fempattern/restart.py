"""A stored frame as a state to start from."""

from pathlib import Path

import numpy as np

from fempattern.arrays import Floats
from fempattern.errors import InputError
from fempattern.fem.collection import Collection
from fempattern.parallel import from_root, on_root
from fempattern.problem import Problem
from fempattern.result import open_result


def stored_state(problem: Problem, start: str | Path | None, number: int | None) -> Floats:
    """A frame of the results in `start`, which must have the case's species on its mesh; or else the initial values."""
    if start is None:
        if number is not None:
            raise InputError(f"--frame {number}: there are no results to take it from. Name them with --from DIR.")
        return problem.start
    folder, number = Path(start).expanduser(), -1 if number is None else number
    system, case = problem.system, problem.system.equations.case
    collection = Collection(system.graph)

    def densities() -> Floats:
        assert problem.atlas is not None
        stored, ours = open_result(folder), problem.atlas.landscape
        if not -len(stored.times) <= number < len(stored.times):
            raise InputError(
                f"--frame {number}: {folder} has no such frame. Give one from 0 to {len(stored.times) - 1}."
            )
        frame, theirs = stored.frame(number), stored.landscape
        for species in case.species:
            if species.name not in frame.species:
                raise InputError(f"--from {folder}: it has no species '{species.name}'. Give a run of the same model.")
        here, there = (land.points[land.cells] for land in (ours, theirs))
        if here.shape != there.shape or not np.allclose(here, there, rtol=0, atol=1e-9 * np.ptp(ours.points)):
            raise InputError(
                f"--from {folder}: its mesh, of {len(there):,} cells, is not the case's, of {len(here):,}. "
                "Give a run on the same [domain]."
            )
        columns = collection.columns(problem.atlas.corner_sites)
        whole = np.empty((len(case.species), columns.max() + 1))
        whole[:, columns] = [frame[species.name][theirs.cells] for species in case.species]
        return whole

    def pools() -> list[float]:
        stored = open_result(folder)
        if missing := [pool.name for pool in case.pools if pool.name not in stored.diagnostics]:
            raise InputError(f"--from {folder}: it has no pool '{missing[0]}'. Give a run of the same model.")
        return [
            np.interp(stored.times[number], stored.diagnostics["t"], stored.diagnostics[p.name]) for p in case.pools
        ]

    whole = on_root(system.comm, densities)
    species = system.graph.average(collection.scatter(np.empty((len(case.species), 0)) if whole is None else whole))
    return system.hold(0, np.vstack([species, np.outer(from_root(system.comm, pools), np.ones(species.shape[1]))]))
