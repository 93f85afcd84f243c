"""The weak form in UFL: the definition of the discrete problem, which the tuned path evaluates faster."""

from dataclasses import dataclass

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fempattern.case import functions as f
from fempattern.case.case import Case
from fempattern.case.equations import guard_densities, guard_roots
from fempattern.case.evaluation import ARITHMETIC, Operations
from fempattern.fem.mesh import VERTEX_QUADRATURE, DistributedMesh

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
    """Find u in `space` such that mass(du/dt, v) = rate(u, t; v) for every v."""

    space: dolfinx.fem.FunctionSpace
    """Continuous P1, with one component for each species."""
    u: dolfinx.fem.Function
    t: dolfinx.fem.Constant
    mass: ufl.Form
    rate: ufl.Form

    @property
    def jacobian(self) -> ufl.Form:
        return ufl.derivative(self.rate, self.u)


def build_weak_form(case: Case, distributed: DistributedMesh) -> WeakForm:
    mesh = distributed.mesh
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1, shape=(len(case.species),))
    space = dolfinx.fem.functionspace(mesh, element)
    u, v = dolfinx.fem.Function(space), ufl.TestFunction(space)

    def constant(value: float) -> dolfinx.fem.Constant:
        return dolfinx.fem.Constant(mesh, np.float64(value))

    t, position = constant(0), ufl.SpatialCoordinate(mesh)
    symbols = {f.T: t, f.X: position[0], f.Y: position[1] if mesh.geometry.dim > 1 else constant(0)}
    symbols |= {species.symbol: u[k] for k, species in enumerate(case.species)}
    cells = np.arange(len(distributed.cell_patches), dtype=np.int32)
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim, cells, distributed.cell_patches.astype(np.int32))
    dx = ufl.Measure("dx", domain=mesh, subdomain_data=tags, metadata=VERTEX_QUADRATURE)

    terms = []
    for number, patch in enumerate(distributed.patches):
        value = case.translator(patch, symbols, {**_UFL, "number": constant})
        for k, species in enumerate(case.species):
            reaction = value(guard_roots(species.reaction, case))
            diffusivity = value(guard_densities(species.diffusion, case))
            terms.append((reaction * v[k] - diffusivity * ufl.inner(ufl.grad(u[k]), ufl.grad(v[k]))) * dx(number))
    return WeakForm(space, u, t, ufl.inner(ufl.TrialFunction(space), v) * dx, sum(terms[1:], terms[0]))
