"""The values of a case's parameters on one landscape, which may change while its equations stay compiled."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from fempattern.case.case import Case
from fempattern.case.data import Data
from fempattern.case.key_lines import key_parts
from fempattern.case.loading import revise
from fempattern.runtime.arrays import Floats, Integers
from fempattern.runtime.errors import InputError, suggest
from fempattern.symbolic.evaluation import NUMPY, Translator, evaluate
from fempattern.symbolic.functions import Choose, T, X, Y

PATCH = Symbol("patch number")

type _Step = tuple[dict[Symbol, Any], Symbol, Expr]


class ParameterValues:
    """A key is as `--set` takes it: "K", or "patches.forest.K". "K" leaves alone the patches that have their own."""

    def __init__(self, case: Case, patches: Sequence[str], data: Data) -> None:
        self.case = self._original = case
        sources = (source.symbol for source in case.sources)
        self._patches, self._origin = patches, dict.fromkeys([X, Y, T, *sources], np.float64(0))
        self._overrides: dict[str, float] = {}
        self._dependents: dict[tuple[Symbol, ...], set[Symbol]] = {}
        self.forced = {symbol: data.lower(formula) for symbol, formula in self.written_out(T).items()}
        """Those that change in time, which are no coefficients."""
        self.by_patch: dict[Symbol, Any] = {}
        """Those that vary neither in time nor within a patch: a number if all patches agree, else one for each."""
        self.trial: dict[str, float] = {}
        """What `attempt` has laid over the case's values."""
        self.tried: set[Symbol]
        """The parameters that it reaches."""
        self.observers: list[Callable[[set[Symbol]], None]] = []
        """After a change, each is given the parameters that it reached."""
        self._redefine({}, [])

    def assign(self, values: Mapping[str, float]) -> None:
        """The case becomes what `revise` gives, or raises the same error. That takes some milliseconds."""
        for key, value in values.items():
            self.locate(key)
            if not isinstance(value, Real):
                raise InputError(f"{self.case.document.path}: {key} = {value!r}: this must be a number. Give one.")
        overrides = {key: value for key, value in self._overrides.items() if key not in values} | dict(values)
        self.case = revise(self._original, overrides, flag="set_parameters")
        self._overrides, self._dependents = overrides, {}
        self._redefine({}, [*values, *self.trial])

    def attempt(self, trial: Mapping[str, float]) -> None:
        """Lay values over the case's, in place of the last trial's. It is for inner loops, and takes microseconds.

        They are not checked, and `case` does not show them.
        """
        if trial.keys() != self.trial.keys():
            self._redefine(trial, [*trial, *self.trial])
        elif trial != self.trial:
            self.trial = dict(trial)
            self._evaluate(self._steps, self.tried, self.tried)

    def locate(self, key: str) -> tuple[Symbol, str | None]:
        """The parameter and the patch that a key names, if it can be changed."""
        case, (symbol, patch) = self.case, split_key(key)
        if symbol is None or symbol not in case.parameters:
            problem = f"there is no such parameter. {suggest(key.rpartition('.')[2], map(str, case.parameters))}"
        elif patch is not None and patch not in self._patches:
            problem = f"there is no such patch. {suggest(patch, self._patches)}"
        elif self.shapes(symbol):
            problem = "it sets the domain, data or a kernel's width, so it cannot change. Load the case anew with it."
        elif symbol in self.forced:
            problem = "it is a formula in t, so it cannot become a number. Change the parameters that it uses."
        else:
            return symbol, patch
        raise InputError(f"{case.document.path}: {key}: {problem}")

    def patches_of(self, key: str) -> list[int]:
        """The numbers of those in which it sets the parameter."""
        symbol, patch = self.locate(key)
        return [self._patches.index(patch)] if patch else _inheriting(self.case, symbol, self._patches)

    def value(self, key: str) -> float:
        symbol, reached = self.locate(key)[0], self.patches_of(key)
        found = np.broadcast_to(self.by_patch.get(symbol, np.nan), len(self._patches))[reached]
        if not (reached and (found == found[0]).all()):
            problem = "it has no one value on this landscape. Name a patch, or the parameters that it uses."
            raise InputError(f"{self.case.document.path}: {key}: {problem}")
        return float(found[0])

    def shapes(self, symbol: Symbol) -> bool:
        """Whether the discrete problem itself is made from it."""
        return not self.case.shaping.isdisjoint({symbol, *self.depending_on(symbol)})

    def at(self, points: Floats, patch: Integers, data: Mapping[Symbol, Floats]) -> dict[Symbol, Any]:
        """Each coefficient at these points and patches, given the data there: one number, or else an array."""
        y = points[:, 1] if points.shape[1] > 1 else np.zeros(len(points))
        place: dict[Symbol, Any] = {X: points[:, 0], Y: y, **data}
        fields = {s: np.empty(len(points)) for s in self.case.parameters if s in self._varying and s not in self.forced}
        for number, name in enumerate(self._patches if fields else ()):
            inside = patch == number
            here = self._origin | self._trial_values() | {symbol: values[inside] for symbol, values in place.items()}
            known = self._defined.translator(name, here).known
            for symbol, values in fields.items():
                values[inside] = known[symbol]
        levels = {s: value if isinstance(value, float) else value[patch] for s, value in self.by_patch.items()}
        return place | {PATCH: patch.astype(np.float64)} | fields | levels

    def depending_on(self, *sources: Symbol) -> set[Symbol]:
        """The parameters that depend on any of `sources`, in any patch."""
        if sources not in self._dependents:
            found = set(sources)
            for name in {name if name in self.case.patches else None for name in self._patches}:
                reached = set(sources)
                for symbol, expression in self.case.parameters_in(name).items():
                    if expression.free_symbols & reached:
                        reached.add(symbol)
                found |= reached
            self._dependents[sources] = found - set(sources)
        return self._dependents[sources]

    def written_out(self, source: Symbol) -> dict[Symbol, Expr]:
        """Each parameter that depends on `source`, as one formula in it that holds in every patch."""
        combined: dict[Symbol, Expr] = {}
        for number, name in enumerate(self._patches):
            written: dict[Symbol, Expr] = {}
            for symbol, expression in self.case.parameters_in(name).items():
                if symbol in self.depending_on(source):
                    written[symbol] = expression.xreplace(written)
            combined = {s: Choose(PATCH - number, value, combined.get(s, value)) for s, value in written.items()}
        return combined

    def _redefine(self, trial: Mapping[str, float], keys: Sequence[str]) -> None:
        """Each key of the trial is defined as a symbol of its own, so that only numbers need change afterwards."""
        self.trial, case = dict(trial), self.case
        self._stand_ins = {key: Symbol(f"trial {key}") for key in trial}
        for key in sorted(trial, key=lambda key: self.locate(key)[1] is not None):
            case = _with_definition(case, *self.locate(key), self._stand_ins[key])
        names = [name if name in case.patches else None for name in self._patches]
        self._defined, self._tables = case, {name: dict(self._origin) for name in dict.fromkeys(names)}
        numbers = {name: number for number, name in enumerate(self._tables)}
        self._table_numbers, self.tried = np.array([numbers[name] for name in names]), self._reached(trial)
        self._varying = self.depending_on(*self._origin)
        steps = [(table, *item) for name, table in self._tables.items() for item in case.parameters_in(name).items()]
        self._steps = [step for step in steps if step[1] in self.tried]
        self._evaluate(steps, set(case.parameters), self._reached(keys))

    def _reached(self, keys: Iterable[str]) -> set[Symbol]:
        symbols = [self.locate(key)[0] for key in keys]
        return {*symbols, *self.depending_on(*symbols)}

    def _evaluate(self, steps: Sequence[_Step], symbols: set[Symbol], changed: set[Symbol]) -> None:
        """Patches with the same definitions share a table of the values at x = y = t = 0."""
        trial = self._trial_values()
        for table in self._tables.values():
            table.update(trial)
        for table, symbol, expression in steps:
            table[symbol] = table[expression] if expression.is_Symbol else _number(expression, table)
        for symbol in symbols - self._varying:
            values = [float(table[symbol]) for table in self._tables.values()]
            self.by_patch[symbol] = values[0] if len(set(values)) == 1 else np.array(values)[self._table_numbers]
        for observer in self.observers:
            observer(changed)

    def _trial_values(self) -> dict[Symbol, Any]:
        return {self._stand_ins[key]: np.float64(value) for key, value in self.trial.items()}


def _number(expression: Expr, known: Mapping[Symbol, Any]) -> Any:
    if expression.is_Number:
        return np.float64(expression)
    with np.errstate(all="ignore"):
        value = Translator(known, NUMPY)(expression)
    return value if math.isfinite(value) else evaluate([expression], known)[0]


def split_key(key: str) -> tuple[Symbol | None, str | None]:
    """The parameter that a key would set, if it has that form, and the patch if it names one."""
    match key_parts(key):
        case [name] | ["parameters", name]:
            return Symbol(name), None
        case ["patches", patch, name]:
            return Symbol(name), patch
    return None, None


def _inheriting(case: Case, symbol: Symbol, patches: Collection[str]) -> list[int]:
    """Those of the patches that have no value of their own."""
    return [k for k, name in enumerate(patches) if case.document.value_at(["patches", name, symbol.name]) is None]


def _with_definition(case: Case, symbol: Symbol, patch: str | None, value: Expr) -> Case:
    names, new = list(case.patches), {symbol: value}
    reached = [patch] if patch else [names[k] for k in _inheriting(case, symbol, names)]
    patches = {**case.patches, **{name: {**case.parameters_in(name), **new} for name in reached}}
    return replace(case, parameters=case.parameters if patch else {**case.parameters, **new}, patches=patches)
