"""The Schnakenberg stripes of `continuation.py` by pyoomph. It needs no fempattern, and prints its findings as JSON."""

import json
import sys
import tempfile
from time import process_time
from typing import Any

from pyoomph import Equations, InitialCondition, Problem, RectangularQuadMesh
from pyoomph.expressions import cos, grad, partial_t, var, var_and_test, weak


class Schnakenberg(Equations):  # type: ignore[misc]
    def __init__(self, supply: Any, diffusivity: float, degree: int) -> None:
        super().__init__()
        self.supply, self.diffusivity, self.degree = supply, diffusivity, degree

    def define_fields(self) -> None:
        for name in "uv":
            self.define_scalar_field(name, f"C{self.degree}")

    def define_residuals(self) -> None:
        (u, p), (v, q) = var_and_test("u"), var_and_test("v")
        self.add_residual(weak(partial_t(u) + u - u**2 * v, p) + weak(grad(u), grad(p)))
        self.add_residual(weak(partial_t(v) - self.supply + u**2 * v, q) + self.diffusivity * weak(grad(v), grad(q)))


def main(task: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder, Problem() as problem:
        problem.set_output_directory(folder)
        problem.quiet()
        if task["solver"]:
            problem.set_eigensolver(task["solver"])
        supply, wave = problem.define_global_parameter(b=task["start"]), cos(task["wavenumber"] * var("coordinate_x"))
        (u, du), (v, dv) = task["guess"]
        equations = Schnakenberg(supply, task["d"], task["degree"]) + InitialCondition(u=u + du * wave, v=v + dv * wave)
        problem += RectangularQuadMesh(size=task["size"], N=[n // task["degree"] for n in task["cells"]])
        problem += equations @ "domain"
        problem.solve()
        first = problem.solve_eigenproblem(task["modes"], shift=task["shift"], quiet=True)[0]
        start, step = process_time(), task["step"]
        for _ in range(task["points"]):
            step = problem.arclength_continuation(supply, step, max_ds=abs(task["step"]))
            problem.solve_eigenproblem(task["modes"], shift=task["shift"], quiet=True)
        seconds = (process_time() - start) / task["points"]
        found = {"seconds": seconds, "unknowns": problem.ndof(), "end": supply.value, "rates": first.real.tolist()}
        print(json.dumps(found | {"solver": problem.get_eigen_solver().idname}))


if __name__ == "__main__":
    main(json.loads(sys.argv.pop(1)))
