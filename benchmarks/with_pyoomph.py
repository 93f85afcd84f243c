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
        supply, wave = problem.define_global_parameter(b=task["start"]), cos(task["wavenumber"] * var("coordinate_x"))
        (u, du), (v, dv) = task["guess"]
        equations = Schnakenberg(supply, task["d"], task["degree"]) + InitialCondition(u=u + du * wave, v=v + dv * wave)
        problem += RectangularQuadMesh(size=task["size"], N=[n // task["degree"] for n in task["cells"]])
        problem += equations @ "domain"
        problem.solve()
        rates = problem.solve_eigenproblem(task["modes"], quiet=True)[0].real.tolist()
        start, step, points = process_time(), task["step"], 0
        while supply.value < task["end"]:
            step, points = problem.arclength_continuation(supply, step, max_ds=task["step"]), points + 1
            problem.solve_eigenproblem(task["modes"], quiet=True)
        seconds = (process_time() - start) / points
        print(json.dumps({"seconds": seconds, "points": points, "unknowns": problem.ndof(), "rates": rates}))


if __name__ == "__main__":
    main(json.loads(sys.argv.pop(1)))
