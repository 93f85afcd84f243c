"""Whether a model repeats with its season, which its stability depends on, and when in a season it switches."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from sympy import Expr, Symbol

from fempattern.arrays import Floats
from fempattern.case.case import Case
from fempattern.case.equations import Equations, well_mixed
from fempattern.case.evaluation import evaluate
from fempattern.case.functions import Choose, Magnitude, Maximum, Minimum, T
from fempattern.fem.system import System
from fempattern.solve.forcing import Probe, scattered_probes, sign_changes, step_formulas

_PROBED = 997
_SEARCHED = 2**12


class Calendar:
    """The parts of a model that use t. `inputs` are their other symbols that are not coefficients."""

    def __init__(self, equations: Equations, formulas: Iterable[Expr], inputs: Sequence[Symbol]) -> None:
        self._case: Case = equations.case
        resets = [equations.whole(well_mixed(s.reset, 1)) for s in self._case.unknowns if s.reset is not None]
        self._has_resets, self._resets = bool(resets), [reset for reset in resets if reset.has(T)]
        self._rates = [formula for formula in formulas if formula.has(T)]
        self._generic = {symbol: 0.6 + 0.1 * math.sin(k) for k, symbol in enumerate(inputs)}

    def season(self, length: float | None, probes: Sequence[Probe]) -> float | None:
        """The length, or None if time does not matter. A model that changes and does not repeat is refused."""
        if not (self._rates or self._resets):
            return length if self._has_resets else None
        horizon = length or self._case.time.end or 100
        within, ends = horizon * (np.arange(_PROBED) + 0.618) / _PROBED, horizon * np.arange(1.0, 8.0)
        forced = False
        for probe in probes:
            for formulas, times in ((self._rates, within), (self._resets, ends)):
                now, later = (self._values(formulas, probe, np.add(times, shift)) for shift in (0, horizon))
                spread = np.ptp(np.hstack([now, later]), axis=1)
                varies = spread > 1e-12 * np.abs(now).max(axis=1)
                if varies.any() and not (length and (np.abs(later - now).max(axis=1) <= 1e-5 * spread)[varies].all()):
                    problem = "does not repeat after that long" if length else "depends on t"
                    raise self._case.document.error(
                        ["time", "season"],
                        f"the model {problem}, so it has no steady state or orbit. Give the period of its forcing.",
                    )
                forced |= bool(varies.any())
        return length if forced or self._has_resets else None

    def switches(self, season: float, probe: Probe) -> Floats:
        """The times inside a season at which the forcing has a jump or a corner."""
        parts = {part for rate in self._rates for part in rate.atoms(Choose, Magnitude, Maximum, Minimum)}
        conditions = {p.args[0] - p.args[1] if isinstance(p, Maximum | Minimum) else p.args[0] for p in parts}
        times = np.linspace(0, season, _SEARCHED + 1)
        found = [sign_changes(c, probe, times) for c in conditions if c.has(T) and not c.has(*self._generic)]
        ordered = np.sort(np.concatenate([[0.0], *found]))
        return ordered[1:][(np.diff(ordered) > 1e-9 * season) & (ordered[1:] < (1 - 1e-9) * season)]

    def _values(self, formulas: Sequence[Expr], probe: Probe, times: Floats) -> Floats:
        return np.nan_to_num(evaluate(formulas, {**probe, **self._generic, T: times}, times.shape), posinf=0, neginf=0)


def season_of(system: System) -> float | None:
    """The same on a landscape."""
    equations = system.equations
    calendar = Calendar(equations, step_formulas(equations), equations.inputs)
    return calendar.season(equations.case.time.season, scattered_probes(system))
