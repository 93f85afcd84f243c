"""Whether a model's forcing is periodic with its season, as Floquet theory needs, and when in a season it jumps."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from sympy import Add, Expr, Float, S, Symbol

from fempattern.case.equations import Equations, well_mixed
from fempattern.fem.system import System
from fempattern.runtime.arrays import Floats
from fempattern.runtime.parallel import SELF, Comm, largest
from fempattern.solve.forcing import Forcing, step_formulas
from fempattern.solve.sampling import ForcingParts, TooFine, timed_parts
from fempattern.symbolic.evaluation import evaluate
from fempattern.symbolic.functions import Blend, Choose, Cos, Lookup, Sin, T, Tan
from fempattern.symbolic.intervals import Interval
from fempattern.symbolic.partial_evaluation import PartialEvaluation

_MOST_SEASONS = 12
_MISMATCH = 1e-5
_USUAL_STEPS = 32


class Periodicity:
    """The parts of a model that use t. It matters unless the coefficients take it out, whatever the state."""

    def __init__(self, equations: Equations, formulas: Iterable[Expr]) -> None:
        self._case, self._ranges = equations.case, equations.ranges
        resets = [equations.whole(well_mixed(s.reset, 1)) for s in self._case.unknowns if s.reset is not None]
        self._has_resets, self._resets = bool(resets), [reset for reset in resets if reset.has(T)]
        self._rates = [formula for formula in formulas if formula.has(T)]
        self.uses_time = bool(self._rates or self._resets)

    def period(
        self, length: float | None, known: Mapping[Symbol, Any], comm: Comm = SELF, lasting: bool = True
    ) -> float | None:
        """The season's length, or None if time does not matter. A model that changes and does not repeat is refused.

        `known` has each coefficient at all of this rank's places. Unless the answer must be `lasting`, only the first
        seasons count.
        """
        if not self.uses_time:
            return length if self._has_resets else None
        horizon = math.inf if lasting else length or self._case.time.duration or 100
        within, between = (
            PartialEvaluation(known, self._ranges | {T: span}, comm)
            for span in (Interval(0.0, 2 * horizon), Interval(length or 0.0, 8 * horizon))
        )
        rates = [rate for rate in map(within, self._rates) if rate.has(T)]
        resets = [reset for reset in map(between, self._resets) if reset.has(T)]
        if (rates or resets) and not (
            length
            and all(_repeats(rate, within, length, lasting) for rate in rates)
            and all(_is_same_each_season(reset, between, length, lasting) for reset in resets)
        ):
            problem = "does not repeat after that long" if length else "depends on t"
            data = ", and give its data repeat = true" * any(f.has(Lookup) for f in (*rates, *resets))
            raise self._case.document.error(
                ["time", "season"],
                f"the model {problem}, so it has no steady state or orbit. Give the period of its forcing{data}.",
            )
        return length if rates or self._has_resets else None

    def switches(self, season: float, known: Mapping[Symbol, Any]) -> Floats:
        """The times inside a season at which the forcing has a jump or a corner, and some inside each narrow pulse."""
        forcing = Forcing(
            self._rates, PartialEvaluation(known, self._ranges | {T: Interval(0.0, season)}, SELF), season
        )
        times, stops, t = [0.0], [], 0.0
        while t < season:
            switch, _ = forcing.stretch(t, season)
            times.append(t := min(switch, t + forcing.longest_step(t)))
            stops += [t] * (t == switch)
        stops += [t for span in pairwise(times) if span[1] - span[0] < season / _USUAL_STEPS for t in span]
        ordered = np.unique([0.0, *stops])
        return ordered[1:][(np.diff(ordered) > 1e-11 * season) & (ordered[1:] < (1 - 1e-11) * season)]


def season_of(system: System, varied: Collection[Symbol] = (), lasting: bool = True) -> float | None:
    """The same on a landscape, for any values of the `varied` parameters."""
    equations = system.equations
    periodicity = Periodicity(equations, step_formulas(equations))
    known = system.space.coefficients.at(system.space.sites) if periodicity.uses_time else {}
    known = {symbol: values for symbol, values in known.items() if not equations.uses(symbol, *varied)}
    return periodicity.period(equations.case.time.season, known, system.comm, lasting)


def _repeats(rate: Expr, evaluator: PartialEvaluation, length: float, lasting: bool) -> bool:
    """Its waves may take several seasons to repeat, and yet it only one, as sin(pi t)^2 does."""
    seasons = _seasons(rate, evaluator, length)
    has_data = rate.has(Blend) or not all(lookup.args[0].period for lookup in rate.atoms(Lookup))
    if seasons == 1 or (seasons is None and lasting) or has_data:
        return seasons == 1
    for whole in _forcing_terms(rate, evaluator):
        forcing = Add(
            *(term for term in Add.make_args(whole) if term.has(T) and _seasons(term, evaluator, length) != 1)
        )
        if forcing == 0:
            continue
        group = ForcingParts((forcing,), [field for field in evaluator.fields if forcing.has(field)], evaluator)
        group.parts = timed_parts((forcing,))
        try:
            pieces = group.divide(0, (1 + (seasons or 1)) * length)
        except TooFine:
            return False
        t, weights = (pieces.starts + pieces.stops) / 2, pieces.stops - pieces.starts
        now, other = (
            np.nan_to_num(group.bounds(pieces.boxes, times, times)(forcing), posinf=0, neginf=0)
            for times in (t, np.where(t < length, t + length, t - length))
        )
        swing = np.abs(now - np.average(now, axis=1, weights=weights)[:, None])
        if (np.abs(other - now) @ weights > (10 * _MISMATCH * swing + 1e-12 * np.abs(now)) @ weights).any():
            return False
    return True


def _is_same_each_season(reset: Expr, evaluator: PartialEvaluation, length: float, lasting: bool) -> bool:
    """A reset is read only at the seasons' ends."""
    if ((seasons := _seasons(reset, evaluator, length)) is None and lasting) or (seasons != 1 and reset.has(Blend)):
        return False
    for forcing in _forcing_terms(reset, evaluator) if seasons != 1 else ():
        times = length * np.arange(1.0, (seasons or 7) + 2)[:, None]
        shape = np.broadcast_shapes(times.shape, *map(np.shape, evaluator.fields.values()))
        values = evaluate([forcing], {**evaluator.fields, T: times}, shape)[0]
        spread, size = largest(evaluator.comm, [np.ptp(values, axis=0).max(initial=0), np.abs(values).max(initial=0)])
        # A wave that is read at its nodes has a size of round-off, so its amplitude counts too.
        amplitude = np.abs(evaluator.bounds(forcing)).max()
        if spread > 1e-12 * max(size, amplitude if math.isfinite(amplitude) else 0):
            return False
    return True


def _seasons(formula: Expr, evaluator: PartialEvaluation, length: float) -> int | None:
    """After how many all its waves repeat. None if t also stands outside any wave, or they never do."""
    slopes: dict[Expr, Expr] = {T: S.One}
    frequencies = []
    # Each part is its slope times t, plus something periodic.
    for part in timed_parts((formula,)):
        timed = [argument for argument in part.args if argument in slopes]
        slope = Add(*(slopes[argument] for argument in timed))
        if isinstance(part, Sin | Cos | Tan):
            frequencies.append(slope)
            slopes[part] = S.Zero
        elif isinstance(part, Lookup):
            if not part.args[0].period:
                return None
            frequencies.append(Float(math.tau / part.args[0].period))
            slopes[part] = S.Zero
        elif part.is_Add or not any(slopes[argument] != 0 for argument in timed):
            slopes.setdefault(part, slope)
        elif part.is_Mul and len(timed) == 1:
            slopes[part] = slope * part / timed[0]
        elif isinstance(part, Choose) and not part.args[0].has(T):
            slopes[part] = Choose(part.args[0], *(slopes.get(branch, S.Zero) for branch in part.args[1:]))
        else:
            return None
    if slopes[formula] != 0 or any(frequency.free_symbols - evaluator.fields.keys() for frequency in frequencies):
        return None
    shape = np.broadcast_shapes(*map(np.shape, evaluator.fields.values()))
    turns = np.unique(evaluate(frequencies, evaluator.fields, shape)) * length / math.tau
    for seasons in range(1, _MOST_SEASONS + 1):
        whole = np.rint(seasons * turns)
        if not largest(evaluator.comm, (~(np.abs(seasons * turns - whole) <= _MISMATCH * np.abs(whole))).any()):
            return seasons
    return None


def _forcing_terms(part: Expr, evaluator: PartialEvaluation) -> Iterator[Expr]:
    """The largest parts that use t and no density."""
    if not part.has(T):
        return
    allowed = {T, *evaluator.fields}
    if part.free_symbols <= allowed:
        yield part
        return
    free = (
        [argument for argument in part.args if argument.free_symbols <= allowed] if part.is_Add or part.is_Mul else []
    )
    for argument in [*([part.func(*free)] if free else []), *(other for other in part.args if other not in free)]:
        yield from _forcing_terms(argument, evaluator)
