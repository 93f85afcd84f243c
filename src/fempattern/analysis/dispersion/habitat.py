"""One habitat as a homogeneous, endless landscape, whose unit cell is a point."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, S, Symbol, Tuple, postorder_traversal

from fempattern.analysis.dispersion.fourier_symbol import Linearisation
from fempattern.analysis.dispersion.unit_cell import TAIL
from fempattern.analysis.kinetics.conservation import Laws, cancelled
from fempattern.analysis.kinetics.stoichiometry import Stoichiometry, uniform_stoichiometry
from fempattern.analysis.kinetics.uniform_states import Kinetics, Search
from fempattern.case.case import Case
from fempattern.case.equations import Equations
from fempattern.fem.nonlocal_operators import transform
from fempattern.runtime.arrays import Complexes, Flags, Floats, Integers
from fempattern.runtime.parallel import SELF
from fempattern.symbolic.evaluation import NUMPY, Translator
from fempattern.symbolic.functions import (
    MEASURE,
    Convolution,
    Equilibrium,
    Laplacian,
    Noise,
    Nonlocal,
    T,
    Tophat,
    Total,
)

_PER_DECADE = 24
_MARGIN = 20


class Sample(NamedTuple):
    """Some places in a patch."""

    coordinates: Mapping[Symbol, Floats]
    """x, y and the data, at the start."""
    weights: Floats


class Habitat:
    """What differs from place to place within it is taken at its mean."""

    def __init__(
        self, case: Case, equations: Equations, sample: Sample, dimension: int, axes: int, varied: Sequence[Symbol]
    ) -> None:
        """`equations` are for this patch alone. `case` is theirs, with its kernels' widths left as expressions."""
        self.case, self.equations, self.dimension, self._sample = case, equations, dimension, sample
        self.axes, self.linearisation = axes, Linearisation(case, equations, axes)
        self._parameters = case.parameters_in(equations.patches[0])
        self._own = {Symbol(name) for name in case.document.table.get("patches", {}).get(equations.patches[0], ())}
        self._initial = [_quiet(species.initial) for species in case.unknowns]
        # The places are many, so whatever the varied parameters leave alone is worked out once.
        self._fixed: dict[Expr, Any] = {}
        self._means: dict[Expr, float] = {}
        translate, changing = self.translator({}), set(varied)
        for symbol, expression in self._parameters.items():
            changing |= {symbol} if expression.free_symbols & changing else set()
        self._fixed = {symbol: translate.known[symbol] for symbol in self._parameters if symbol not in changing}
        means = dict(zip(self._initial, self.initial(translate, 1), strict=True)) | self.coefficients(translate)
        self._means = {e: self.mean(mean) for e, mean in means.items() if not e.has(*changing, Total)}

    @cached_property
    def kinetics(self) -> Kinetics:
        return Kinetics(self.equations)

    @cached_property
    def seasonal(self) -> Stoichiometry:
        return uniform_stoichiometry(self.equations, seasons=True)

    def translator(self, values: Mapping[Symbol, Any]) -> Translator:
        """At the sample's places. The patch's own overrides outrank `values`."""
        translate = Translator({**self._sample.coordinates, T: np.float64(0)}, NUMPY)
        with np.errstate(all="ignore"):
            for symbol, expression in self._parameters.items():
                if symbol in values and symbol not in self._own:
                    translate.known[symbol] = np.asarray(values[symbol], np.float64)[()]
                elif symbol in self._fixed:
                    translate.known[symbol] = self._fixed[symbol]
                else:
                    translate.define(symbol, expression)
        return translate

    def coefficients(self, translate: Translator) -> dict[Symbol, float]:
        symbols = (*self._sample.coordinates, *self._parameters)
        return {s: self._means[s] if s in self._means else self.mean(translate.known[s]) for s in symbols}

    def initial(self, translate: Translator, measure: float) -> list[Any]:
        """Each species' mean initial value, without noise and with 1 for an equilibrium."""
        values = []
        with np.errstate(all="ignore"):
            for formula in self._initial:
                if formula not in self._means:
                    for term in (part for part in postorder_traversal(formula) if isinstance(part, Nonlocal)):
                        inner = 0.0 if isinstance(term, Laplacian) else translate(term.args[0])
                        spread = inner if isinstance(term, Convolution) else self._average(inner)
                        translate.known[term] = spread * (measure if isinstance(term, Total) else 1)
                    translate.define(formula, formula)
                values.append(self._means[formula] if formula in self._means else self._average(translate(formula)))
        return values

    def mean(self, values: Any) -> float:
        return float(np.squeeze(self._average(values)))

    def _average(self, values: Any) -> Any:
        """Along the last axis, if that runs over the places."""
        weights = self._sample.weights
        return (values @ weights)[..., None] if np.shape(values)[-1:] == weights.shape else values


class WellMixedCell:
    """A habitat's `UnitCell`."""

    bounded = False

    def __init__(
        self, habitat: Habitat, values: Mapping[Symbol, float], measure: float, season: Symbol | None, lasting: bool
    ) -> None:
        self._habitat, self._linear, case = habitat, habitat.linearisation, habitat.case
        self._values, self._measure, translate = values, measure, habitat.translator(values)
        self.coefficients = habitat.coefficients(translate) | {MEASURE: measure}
        self._kernels = [(kind, float(translate(width))) for kind, width in self._linear.kernels]
        self._moving, self.has_totals = len(case.species), self._linear.has_totals
        self.species: Integers = np.arange(len(case.unknowns))
        self.signed = np.array([species.signed for species in case.unknowns])
        self.guess = np.array([math.nan if species.guess is None else species.guess for species in case.unknowns])
        self._rate = self._linear.rate.at(self.coefficients, 1)
        # The means would hide forcing that averages out over the places.
        known = {symbol: translate.known.get(symbol, mean) for symbol, mean in self.coefficients.items()}
        self.season = self._linear.periodicity.period(
            self.coefficients[season] if season else None, known, SELF, lasting
        )

    @cached_property
    def initial(self) -> Floats:
        """The mean initial values, which may not be finite."""
        habitat = self._habitat
        values = habitat.initial(habitat.translator(self._values), self._measure)
        initial = np.array([habitat.mean(value) for value in values])
        return np.where(self.signed, initial, np.maximum(initial, 0))

    @cached_property
    def start(self) -> Floats:
        start = np.where(np.isnan(self.guess), np.nan_to_num(self.initial, posinf=1, neginf=1), self.guess)
        return np.where(self.signed, start, np.maximum(start, 0))

    @cached_property
    def laws(self) -> Laws:
        return self._laws(self.stoichiometry(bool(self.season)).weights(self.coefficients))

    def stoichiometry(self, seasons: bool) -> Stoichiometry:
        return self._habitat.seasonal if seasons else self._habitat.kinetics.stoichiometry

    def representative(self, weights: Floats) -> Floats:
        """A member of the conserved class that the case means."""
        case, finite = self._habitat.case, np.isfinite(self.initial)
        for row in np.flatnonzero(weights.any(axis=0) & ~finite):
            problem = "its mean sets a conserved total, but is not a finite number. Look for 0/0 or the log of 0."
            raise case.document.error(case.unknowns[row].key("initial"), problem)
        return self._habitat.kinetics.representative(self.coefficients, weights, np.where(finite, self.initial, 1))

    @cached_property
    def still(self) -> Flags:
        """The species that do not move."""
        idle = {symbol: S.Zero for symbol, value in self.coefficients.items() if value == 0}
        ways = (
            [s.diffusion, *s.velocity, *(t.strength for t in s.taxis), *s.reaction.atoms(Laplacian)]
            for s in self._habitat.case.unknowns
        )
        return np.array([all(self._habitat.equations.lower(way).xreplace(idle) == 0 for way in w) for w in ways])

    def require_diffusion(self) -> None:
        """Refuse a diffusivity that is negative in some direction, whatever the densities."""
        case, translate = self._habitat.case, self._habitat.translator(self._values)
        for species in case.species:
            parts = Tuple(species.diffusion, *(species.anisotropy or (0, 0)))
            if parts.free_symbols <= translate.known.keys() and not parts.has(Nonlocal):
                with np.errstate(all="ignore"):
                    mean, a, b = map(translate, parts)
                    least = np.min(cancelled(mean - np.hypot(a, b), np.abs(mean)))
                if least < 0:
                    where = " in one direction" * bool(species.anisotropy)
                    problem = f"it is {least:.3g}{where}, and cannot be negative. Keep it at 0 or more."
                    raise case.document.error(species.key("diffusion"), problem)

    def rate(self, t: float, u: Floats) -> Floats:
        return self._rate(t, u[:, None])[:, 0]

    def reset(self, u: Floats) -> Floats:
        return self._linear.reset.at(self.coefficients, 1)(self.season or 0, u[:, None])[:, 0]

    def jacobians(self, times: Floats, path: Floats) -> Floats:
        return self._linear.waves(self.coefficients, self._inputs(times, path, np.zeros(1), whole=1))[0]

    def reset_jacobian(self, u: Floats) -> Floats:
        return self._reset_slopes(u, np.zeros(1), whole=1)[0]

    def reset_symbols(self, u: Floats, k: Floats) -> Floats:
        return self._reset_slopes(u, k, whole=0)[:, : self._moving, : self._moving]

    def symbols(self, times: Floats, path: Floats, k: Floats, angles: Floats | float) -> Floats | Complexes:
        growth, diffusion, *directed = self._parts(times, path, k)
        k = k[:, None, None]
        if not np.any(directed):
            return growth - k**2 * diffusion
        (vx, vy, a, b), angles = directed, np.reshape(angles, (-1, 1, 1))
        diffusion = cancelled(diffusion + a * np.cos(2 * angles) + b * np.sin(2 * angles), np.abs(diffusion))
        drift = cancelled(vx * np.cos(angles) + vy * np.sin(angles), np.hypot(vx, vy))
        return growth - k**2 * diffusion - (1j * k * drift if drift.any() else 0)

    def directions(self, times: Floats, path: Floats) -> Floats:
        """Along each difference in velocity, across each tensor's long axis, and then every 15 degrees."""
        directed = self._parts(times, path, np.zeros(1))[2:, :, 0]
        if self._habitat.axes == 1 or not directed.any():
            return np.empty(0)
        vx, vy, a, b = directed.diagonal(axis1=2, axis2=3).mean(axis=1)
        velocities = np.unique(vx + 1j * vy)[:4]
        drifts = [v - w for v, w in combinations([*velocities, 0], 2) if v != w]
        special = [*np.angle(drifts), *np.angle(-(a + 1j * b)[np.hypot(a, b) > 0][:4]) / 2] or [0.0]
        return np.array([*special, *(special[0] + np.arange(1, 12) * np.pi / 12)]) % np.pi

    @cached_property
    def switches(self) -> Floats:
        assert self.season is not None
        return self._linear.periodicity.switches(self.season, self.coefficients)

    def wavenumbers(self, times: Floats, path: Floats) -> Floats:
        """They span the lengths that each way of moving sets with the fastest and slowest rates, whatever the units."""
        parts = self._parts(times, path, np.zeros(1))[:, :, 0]
        growth, diffusion, *directed = np.abs(parts).mean(axis=1)
        rates = np.abs(np.linalg.eigvals(self.jacobians(times, path) if self.has_totals else parts[0])).mean(axis=0)
        rates = np.concatenate([rates, np.sqrt(growth * growth.T).ravel(), [1 / self.season] if self.season else []])
        fast = rates.max() or 1 / (self._habitat.case.time.duration or 1)
        ends = np.array([[fast], [max(rates[rates > 1e-12 * fast].min(initial=fast), 1e-8 * fast)]])
        spreads = np.concatenate([np.sqrt(diffusion * diffusion.T), diffusion * growth.T / fast], axis=None)
        if directed:
            spreads = np.append(spreads, cancelled(diffusion - np.hypot(*directed[2:]), diffusion).diagonal())
        speeds = np.concatenate([[], *(np.sqrt(part * part.T) for part in directed[:2])], axis=None)
        widths = np.array([width for _, width in self._kernels if width > 0])
        scales = np.concatenate(
            [np.sqrt(ends / spreads[spreads > 0]), ends / speeds[speeds > 0], 1 / widths], axis=None
        )
        if powers := self._linear.powers:
            sizes = np.abs(powers(self.coefficients, self._inputs(times, path, np.zeros(1), whole=0))).mean(axis=1)
            scales = np.append(scales, _balances(sizes, ends.ravel()))
        low, high = (scales.min() / _MARGIN, scales.max() * _MARGIN) if scales.size else (1.0, 2.0)
        body = np.geomspace(low, high, min(math.ceil(_PER_DECADE * math.log10(high / low)), 400))
        ripples = [np.arange(2, 60, 0.3) / width for kind, width in self._kernels if kind is Tophat and width > 0]
        body = np.unique(np.concatenate([[low / 500, low / 50, low / 5], body, *ripples]))
        return np.concatenate([body, body[-1] * np.array(TAIL)])

    def seeds(self) -> list[Floats]:
        return [state.values for state in self._search()]

    def first_seed(self) -> Floats | None:
        return next((state.values for state in self._search()), None)

    @property
    def whole(self) -> bool:
        return self._search().whole

    def _search(self) -> Search:
        kinetics = self._habitat.kinetics
        laws = self._laws(kinetics.stoichiometry.weights(self.coefficients)) if self.season else self.laws
        return Search(kinetics, self.coefficients, laws, self.start)

    def _laws(self, weights: Floats) -> Laws:
        return Laws.through(weights, self.representative(weights)) if len(weights) else Laws(weights, np.empty(0))

    def _parts(self, times: Floats, path: Floats, k: Floats) -> Floats:
        parts = self._linear.waves(self.coefficients, self._inputs(times, path, k, whole=0))
        return parts.reshape(len(parts), len(times), len(k), *parts.shape[2:])[..., : self._moving, : self._moving]

    def _reset_slopes(self, u: Floats, k: Floats, whole: int) -> Floats:
        inputs = self._inputs(np.array([self.season]), u[None], k, whole)
        return self._linear.reset_slopes(self.coefficients, inputs)[0]

    def _inputs(self, times: Floats, path: Floats, k: Floats, whole: int) -> Floats:
        count = len(self.species)
        inputs = np.empty((len(self._linear.inputs), len(times), len(k)))
        inputs[:count], inputs[count], inputs[count + 1] = path.T[..., None], times[:, None], whole
        inputs[count + 2] = -(k**2)
        for row, (kind, width) in zip(inputs[count + 3 :], self._kernels, strict=True):
            row[:] = transform(kind, width * k, self._habitat.dimension)
        return inputs.reshape(len(inputs), -1)


def _quiet(formula: Expr) -> Expr:
    return formula.xreplace(
        dict.fromkeys(formula.atoms(Noise), S.Zero) | dict.fromkeys(formula.atoms(Equilibrium), S.One)
    )


def _balances(sizes: Floats, rates: Floats) -> Floats:
    """The k at which two terms of a polynomial in k^2 match in size. `rates` count among those of degree 0.

    The coefficients are matrices. Products of entries with their transposes' are free of the units of density.
    """
    terms = [(0, rate**2) for rate in rates]
    for (m, first), (n, second) in combinations_with_replacement(enumerate(sizes), 2):
        if (products := (first * second.T)[first * second.T > 0]).size:
            terms += [(m + n, products.min()), (m + n, products.max())]
    return np.array([(a / b) ** (0.5 / (q - p)) for (p, a), (q, b) in combinations(terms, 2) if p != q])
