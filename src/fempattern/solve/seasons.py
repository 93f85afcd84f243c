"""What happens between one season and the next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fempattern.case.case import Case
from fempattern.case.document import spell
from fempattern.fem.gathering import Collection
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError
from fempattern.runtime.parallel import largest, on_root

_SEASONS_COMPARED = 12


@dataclass(frozen=True, eq=False)
class Season:
    """The whole landscape at the end of a season, after the case's resets. A hook changes `species` and `pools`.

    Arrays have an entry for each site: a node in one patch. A node on a border takes the mean of its sites, by measure.
    """

    number: int
    """Of the season that has ended, from 1. In the period map of `modes` it is always 1."""
    time: float
    species: dict[str, Floats]
    pools: dict[str, float]
    points: Floats
    patches: NDArray[np.str_]
    measures: Floats
    """The length or area that each site stands for."""


type Hook = Callable[[Season], object]


def require_season(case: Case, hook: Hook | None) -> None:
    if hook and case.time.season is None:
        raise case.document.error(["time", "season"], "the hook would never be called. Add the season's length.")


class SeasonReset:
    """Applies all the resets at once, each to the state before any of them, and then the user's hook."""

    def __init__(self, system: System, hook: Hook | None) -> None:
        self._system, self._hook, self._unknowns = system, hook, system.equations.case.unknowns
        if hook:
            sites, self._collection = system.space.sites, Collection(system.space.graph)
            self._places = self._collection.gather(np.vstack([sites.measures, sites.patches, sites.points.T]))
            self._places.flags.writeable = False

    def __call__(self, t: float, u: Floats, checked: bool = True) -> Floats:
        """Unless it is `checked`, densities may go below 0, as they do in a difference quotient at 0."""
        space = self._system.space
        u = space.reset(t, u, partial(self._checked, t, source="reset") if checked else None)
        if self._hook:
            values = self._hooked(t, space.densities(t, u))
            u = space.graph.average(self._checked(t, values, list(range(len(u))), "hook") if checked else values)
        return space.constrain(t, u)

    def require_periodic(self, u: Floats) -> None:
        """Refuse a hook that treats this state otherwise in a later season. It has no formula to judge by."""
        case = self._system.equations.case
        if self._hook and (season := case.time.season):
            densities = self._system.space.densities(season, u)
            first, *later = (self._hooked(number * season, densities) for number in range(1, _SEASONS_COMPARED + 1))
            size = largest(self._system.comm, np.abs(first).max(axis=1, initial=0))[:, None]
            differs = largest(self._system.comm, [(np.abs(values - first) > 1e-9 * size).any() for values in later])
            if differs.any():
                raise case.document.error(
                    ["time", "season"],
                    f"the hook acts otherwise in season {differs.argmax() + 2} than in the first, so no orbit repeats "
                    "each season. Make it the same in all, or use `run`.",
                )

    def _hooked(self, t: float, densities: Floats) -> Floats:
        whole = self._collection.gather(densities)
        on_root(self._system.comm, lambda: self._call_hook(t, whole))
        return self._collection.scatter(whole)

    def _call_hook(self, t: float, whole: Floats) -> None:
        assert self._hook is not None
        names, count = self._system.space.names, len(self._system.equations.case.species)
        species = dict(zip(names[:count], whole[:count].copy(), strict=True))
        pools = dict(zip(names[count:], whole[count:, 0].tolist(), strict=True))
        patches = np.array(self._system.space.graph.patches)[self._places[1].astype(int)]
        time = self._system.equations.case.time
        number = round(t / (time.season or t))
        answer = self._hook(Season(number, time.clock(t), species, pools, self._places[2:].T, patches, self._places[0]))
        if answer is not None or (*species, *pools) != names:
            raise SolveError(f"the hook must return nothing, and change only the values of {', '.join(names)}.")
        for row, (name, values) in zip(whole, (species | pools).items(), strict=True):
            try:
                row[:] = float(values) if name in pools else values
            except (TypeError, ValueError):
                wanted = "a number" if name in pools else f"a number or an array of {len(row)}"
                raise SolveError(f"at {time.words(t)} the hook gave {name} something else than {wanted}.") from None

    def _checked(self, t: float, values: Floats, rows: list[int], source: str) -> Floats:
        system, points = self._system, self._system.space.sites.points
        unsigned = ~system.space.signed[rows, None]
        if not largest(system.comm, not 0 <= values.min(initial=0) <= values.max(initial=0) < np.inf):
            return values
        scale = largest(system.comm, np.nan_to_num(np.abs(values), posinf=0).max(axis=1, initial=0))[:, None]
        badness = np.where(np.isfinite(values), np.where(unsigned, -values - 1e-9 * scale, 0), np.inf)
        depth, row, place = system.space.worst(badness, points)
        if depth > 0:
            species = self._unknowns[rows[row]]
            culprit = f"the hook's {species.name}" if source == "hook" else spell(species.key("reset"))
            problem = "is not a finite number" if depth == np.inf else "is negative"
            remedy = "Keep it finite." if depth == np.inf else "Keep it at 0 or more, or set signed = true."
            raise SolveError(f"at {system.equations.case.time.words(t)}, {culprit} {problem} at {place}. {remedy}")
        return np.where(unsigned, np.maximum(values, 0), values)
