"""When a model that depends on t changes, so that a long step cannot pass over a switch or a pulse."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np
from sympy import Expr, Symbol

from fempattern.arrays import Floats
from fempattern.case.equations import Equations
from fempattern.case.evaluation import evaluate
from fempattern.case.functions import Choose, T
from fempattern.fem.system import System

type Probe = dict[Symbol, float]
"""The coefficients at one place."""

_SAMPLES = 2**16
_PROBES_PER_PATCH = 4
_SAME_TIME = 1e-13


class Forcing:
    """Samples the parts of the equations that depend on t but not on the species, at a few sites in each patch."""

    def __init__(self, system: System, end: float) -> None:
        equations = system.equations
        drivers = set(_drivers(step_formulas(equations), equations.inputs))
        self._times = np.linspace(0, end, _SAMPLES + 1 if drivers else 2)
        probes = scattered_probes(system) if drivers else []
        conditions = {choice.args[0] for driver in drivers for choice in driver.atoms(Choose)}
        timed = [c for c in conditions if c.has(T) and not equations.varies_in_space(c)]
        found = [sign_changes(c, probe, self._times) for c in timed for probe in _distinct(c, probes)]
        self._switches = np.concatenate([[-math.inf], np.unique(np.concatenate([[], *found])), [math.inf]])
        self._margin = _SAME_TIME * end
        pace = np.zeros(len(self._times) - 1)
        for driver in drivers:
            for probe in _distinct(driver, probes):
                values = np.nan_to_num(_values(driver, probe, self._times), posinf=0, neginf=0)
                pace = np.maximum(pace, np.abs(np.diff(values)) / (np.ptp(values) or 1))
        self.last_change = float(self._times[np.flatnonzero(pace)[-1] + 1]) if pace.any() else 0.0
        # Steps land on switches, so a jump there need not slow them.
        pace[np.searchsorted(self._times, self._switches[1:-1]).clip(1, len(pace)) - 1] = 0
        self._variation = np.concatenate([[0], np.cumsum(pace)])

    def stretch(self, t: float, stop: float) -> tuple[float, tuple[float, float]]:
        """Where a step from t must end at the latest, and the times at which it may read the forcing."""
        place = bisect_right(self._switches, t + self._margin)
        before, after = self._switches[place - 1 : place + 1].tolist()
        return after if after < stop - self._margin else stop, (before + self._margin / 2, after - self._margin / 2)

    def longest_step(self, t: float) -> float:
        """The time in which some driver crosses half its range."""
        if not self._variation[-1]:
            return math.inf
        limit = np.interp(t, self._times, self._variation) + 0.5
        return float(np.interp(limit, self._variation, self._times, right=math.inf)) - t


def sign_changes(condition: Expr, probe: Probe, times: Floats) -> Floats:
    """To round-off, wherever two of the times lie on either side of one."""
    on = _values(condition, probe, times) >= 0
    cells = np.flatnonzero(on[1:] != on[:-1])
    low, high = times[cells], times[cells + 1]
    for _ in range(50 if cells.size else 0):
        middle = (low + high) / 2
        same = (_values(condition, probe, middle) >= 0) == on[cells]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def step_formulas(equations: Equations) -> list[Expr]:
    """Everything that a step evaluates."""
    rates = [equations.rate(formula) for _, formula in equations.case.dynamics()]
    return rates + [field.argument for field in equations.derived]


def _drivers(expressions: Iterable[Expr], inputs: tuple[Symbol, ...]) -> Iterator[Expr]:
    for expression in expressions:
        if expression.has(T):
            yield from _drivers(expression.args, inputs) if expression.has(*inputs) else [expression]


def _values(expression: Expr, probe: Probe, times: Floats) -> Floats:
    return evaluate([expression], probe | {T: times}, times.shape)[0]


def scattered_probes(system: System) -> list[Probe]:
    """The coefficients at a few scattered sites of each patch, the same on any number of ranks."""
    sites = system.graph.sites
    scatter = sites.keys * 0.6180339887498949 % 1

    def first_few(table: Floats) -> Floats:
        table = table[np.lexsort((table[:, 1], table[:, 0]))]
        return table[np.arange(len(table)) - np.searchsorted(table[:, 0], table[:, 0]) < _PROBES_PER_PATCH]

    mine = first_few(np.column_stack([sites.patches, scatter, sites.points]))
    chosen = first_few(np.concatenate(system.comm.allgather(mine)))
    values = system.equations.coefficients(chosen[:, 2:], chosen[:, 0].astype(np.int64))
    return [{s: np.broadcast_to(v, len(chosen))[k] for s, v in values.items()} for k in range(len(chosen))]


def _distinct(expression: Expr, probes: list[Probe]) -> Iterable[Probe]:
    used = list(expression.free_symbols - {T})
    return {tuple(probe[symbol] for symbol in used): probe for probe in probes}.values()
