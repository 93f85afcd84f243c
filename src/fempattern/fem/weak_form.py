"""The weak form in UFL: the definition of the discrete problem, which the tuned path evaluates faster."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fempattern.case import functions as f
from fempattern.case.case import Case
from fempattern.case.equations import Equations, Field
from fempattern.case.evaluation import ARITHMETIC, Operations
from fempattern.fem.measures import cell_measure, rim_measures
from fempattern.fem.mesh import distribute
from fempattern.landscape.landscape import Landscape
from fempattern.parallel import Comm

_UFL: Operations = {
    **ARITHMETIC,
    f.Exp: ufl.exp,
    f.Log: ufl.ln,
    f.Sqrt: ufl.sqrt,
    f.Power: lambda base, exponent: base**exponent,
    f.Sin: ufl.sin,
    f.Cos: ufl.cos,
    f.Tan: ufl.tan,
    f.Tanh: ufl.tanh,
    f.Magnitude: abs,
    f.Maximum: ufl.max_value,
    f.Minimum: ufl.min_value,
    f.Choose: lambda switch, then, otherwise: ufl.conditional(ufl.ge(switch, 0), then, otherwise),
}


@dataclass(frozen=True, eq=False)
class WeakForm:
    """Find u in `space` such that d/dt mass(u, v) = rate(u, t; v) for every v.

    Where a boundary holds a value, constraint(u, t; v) = 0 takes the place of that equation.
    """

    space: dolfinx.fem.FunctionSpace
    """Continuous P1, with one component for each species."""
    u: dolfinx.fem.Function
    """Each density over its preference."""
    t: dolfinx.fem.Constant
    mass: ufl.Form
    rate: ufl.Form
    constraint: ufl.Form | None = None

    @property
    def jacobian(self) -> ufl.Form:
        return ufl.derivative(self.rate, self.u)


def build_weak_form(landscape: Landscape | None, equations: Equations, comm: Comm) -> WeakForm:
    """Only rank 0 needs the landscape."""
    case = equations.case
    _require_mesh(case)
    distributed = distribute(landscape, comm)
    mesh = distributed.mesh
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1, shape=(len(case.species),))
    space = dolfinx.fem.functionspace(mesh, element)
    level, trial, v = dolfinx.fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)

    def constant(value: float) -> dolfinx.fem.Constant:
        return dolfinx.fem.Constant(mesh, np.float64(value))

    t, position = constant(0), ufl.SpatialCoordinate(mesh)
    symbols = {f.T: t, f.X: position[0], f.Y: position[1] if mesh.geometry.dim > 1 else constant(0)}
    symbols |= {raster: _interpolate(field, mesh) for raster, field in equations.rasters.items()}
    dx, rims = cell_measure(distributed), rim_measures(case, landscape, distributed)

    mass, rate, constraint = [], [], []
    for number, patch in enumerate(distributed.patches):
        value = case.translator(patch, symbols, {**_UFL, "number": constant})
        p = [value(species.preference) for species in case.species]
        u = [p[k] * level[k] for k in range(len(p))]
        value.known |= dict(zip(equations.species, u, strict=True))
        for k, species in enumerate(case.species):
            flux = -value(guard_densities(species.diffusion, case)) * p[k] * ufl.grad(level[k])
            mass.append(p[k] * trial[k] * v[k] * dx(number))
            rate.append(
                (value(guard_roots(species.reaction, case)) * v[k] + ufl.inner(flux, ufl.grad(v[k]))) * dx(number)
            )
        for condition, share, ds in rims[number]:
            k = condition.species
            if condition.value is None:
                inflow, loss = (value(guard_roots(formula, case)) for formula in (condition.inflow, condition.loss))
                rate.append(share * (inflow - loss * u[k]) * v[k] * ds)
            else:
                constraint.append(share * (u[k] - value(condition.value)) * v[k] * ds)
    return WeakForm(
        space, level, t, reduce(add, mass), reduce(add, rate), reduce(add, constraint) if constraint else None
    )


def _require_mesh(case: Case) -> None:
    for key in ("well_mixed", "periodic"):
        if np.any(getattr(case.domain, key, False)):
            problem = "a P1 space in DOLFINx cannot express this, so there is no UFL form. Set it to false to get one."
            raise case.document.error(["domain", key], problem)


def _interpolate(field: Field, mesh: dolfinx.mesh.Mesh) -> dolfinx.fem.Function:
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(lambda x: field(x[:2].T))
    return function
