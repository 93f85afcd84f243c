"""FiPy's finite volumes on a given mesh: Crank-Nicolson for diffusion, and Adams-Bashforth for the reactions."""

import os
import sys
from time import perf_counter

os.environ["FIPY_SOLVERS"] = "scipy"

import fipy
import numpy as np
import problem as p
from fipy.meshes.mesh2D import Mesh2D

with np.load(sys.argv.pop(1)) as saved:
    points, cells, capacity = saved["points"], saved["cells"], saved["K"]
faces, cell_faces = np.unique(np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2), axis=0, return_inverse=True)
mesh = Mesh2D(points.T, faces.T, cell_faces.reshape(-1, 3).T)


def reactions(prey: np.ndarray, predators: np.ndarray) -> np.ndarray:
    eaten = p.BETA * prey * predators / (p.B + prey + p.W * predators)
    return np.array([p.R * prey * (1 - prey / capacity) - eaten, p.EPS * eaten - p.ETA * predators])


def solve(dt: float) -> tuple[float, list[np.ndarray]]:
    species = [fipy.CellVariable(mesh, value=v) for v in (p.starting_prey(*mesh.cellCenters.value), p.PREDATORS)]
    sources = [fipy.CellVariable(mesh) for _ in species]
    # Half an implicit step, carried on as far again, is Crank-Nicolson's with one matrix to assemble.
    equations = [
        fipy.TransientTerm() == fipy.DiffusionTerm(diffusivity) + source
        for diffusivity, source in zip((p.D1, p.D2), sources, strict=True)
    ]
    solver = fipy.LinearPCGSolver(tolerance=1e-7, precon=None)
    frames, before, start = [], None, perf_counter()
    for begin, end in zip((0.0, *p.TIMES), p.TIMES, strict=False):
        for _ in range(round((end - begin) / dt)):
            old = np.array([variable.value for variable in species])
            now = reactions(*old)
            midway = reactions(*(old + dt / 2 * now)) if before is None else 1.5 * now - 0.5 * before
            for variable, equation, source, rate, last in zip(species, equations, sources, midway, old, strict=True):
                source.value = rate
                equation.solve(variable, dt=dt / 2, solver=solver)
                variable.value = 2 * variable.value - last
            before = now
        frames.append(species[0].value.copy())
    return perf_counter() - start, frames


if __name__ == "__main__":
    p.main(solve)
