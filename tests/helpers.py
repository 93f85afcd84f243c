import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import meshio
import numpy as np
import shapely

from fempattern.analysis.problem import prepare
from fempattern.fem.petsc_options import petsc_options
from fempattern.runtime import hdf5  # noqa: F401 (meshio writes XDMF through h5py)
from fempattern.solve.integrate import time_loop
from fempattern.solve.schedule import stops
from fempattern.solve.seasons import SeasonReset
from fempattern.solve.stepper import Stepper

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
ISLAND = f"domain.file = '{ROOT / 'meshes' / 'island.msh'}'\n"


def line(low=0, high=1, cells=50):
    return f'domain = {{ shape = "interval", bounds = [{low}, {high}], cells = {cells} }}\n'


def square(resolution=0.1, side=1):
    return f'domain = {{ shape = "rectangle", bounds = [[0, {side}], [0, {side}]], resolution = {resolution} }}\n'


def linear_model(count):
    """Species u0, u1, ... whose Jacobian has the entries J00, J01, ... and whose diffusivities are D0, D1, ..."""
    lines = []
    for i in range(count):
        reaction = " + ".join(f"J{i}{j}*u{j}" for j in range(count))
        lines += [f"parameters.J{i}{j} = {-(i == j)}" for j in range(count)]
        lines += [
            f"parameters.D{i} = 1",
            f'species.u{i} = {{ reaction = "{reaction}", diffusion = "D{i}", signed = true }}',
        ]
    return "\n".join([*lines, ""])


def simulate(case, petsc=""):
    """Runs in memory. `u` is the last state and `frames` all of them, at the nodes `x`, `y`."""
    problem = prepare(case)
    with petsc_options(petsc):
        stepper, frames = Stepper(problem.system, case.time, problem.start), {}
        schedule = stops(case.time.duration, case.output, case.time.season)
        for _ in filter(None, time_loop(stepper, schedule, SeasonReset(problem.system, None), lambda: None)):
            frames[stepper.t] = stepper.u
        state = {"u": stepper.u, "steps": stepper.steps, "method": stepper.method}
    points, mass = problem.system.space.graph.points, problem.system.space.mass
    sites = problem.system.space.sites
    state |= {"sites": sites, "densities": problem.system.space.densities(stepper.t, stepper.u)}
    return SimpleNamespace(**state, start=problem.start, frames=frames, x=points[:, 0], y=points[:, -1], mass=mass)


def fitted_order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


class Process(subprocess.Popen):
    def wait_for(self, condition, timeout=90):
        give_up = time.monotonic() + timeout
        while not condition():
            assert self.poll() is None, self.communicate()
            assert time.monotonic() < give_up
            time.sleep(0.005)


@contextmanager
def running(*words, ranks=1, env=None, cwd=None):
    """Starts a program. If it is still running afterwards, it is killed with all its ranks."""
    launcher = [BIN / "mpiexec", "-n", ranks] if ranks > 1 else []
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    arguments = [str(word) for word in (*launcher, *words)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with Process(arguments, text=True, env=os.environ | open_mpi | (env or {}), cwd=cwd, **pipes) as process:
        try:
            yield process
        finally:
            for victim in reversed(family(process.pid) if process.poll() is None else []):
                with suppress(ProcessLookupError):
                    os.kill(victim, signal.SIGKILL)


def family(pid):
    """A launcher gives each rank a process group of its own."""
    try:
        lists = [file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/children")]
    except OSError:
        lists = []
    return [pid, *(other for children in lists for child in children.split() for other in family(int(child)))]


def launch(*words, timeout=120, **options):
    """Runs a program, and kills all its ranks if it hangs."""
    with running(*words, **options) as process:
        out, err = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def fempattern(*words, **options):
    return launch(BIN / "fempattern", *words, **options)


def grid(nx=4, ny=2, width=2, height=1):
    """Points and triangles of a rectangle, and the tags 1 and 2 of its left and right halves."""
    x, y = np.meshgrid(np.linspace(0, width, nx + 1), np.linspace(0, height, ny + 1))
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    n = np.arange(x.size).reshape(x.shape)
    cells = np.stack([n[:-1, :-1], n[:-1, 1:], n[1:, 1:], n[:-1, :-1], n[1:, 1:], n[1:, :-1]], -1).reshape(-1, 3)
    return points, cells, np.where(points[cells, 0].mean(axis=1) < width / 2, 1, 2)


def write_mesh(path, points, cells, kind="triangle", **cell_data):
    meshio.write(path, meshio.Mesh(points, [(kind, cells)], cell_data={k: [v] for k, v in cell_data.items()}))
    return f"domain.file = '{path}'\n"


def write_geojson(path, *areas, field="habitat"):
    """Each area is a class and a shape."""
    features = [
        {"type": "Feature", "properties": {field: name}, "geometry": shapely.geometry.mapping(shape)}
        for name, shape in areas
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return f"domain.file = '{path}'\n"


def tiles(*widths, **keys):
    """A row of the patches a, b, ..., with any other keys of the domain."""
    tile = ", ".join(f'{{ patch = "{name}", width = {width} }}' for name, width in zip("abcdef", widths, strict=False))
    rest = "".join(f", {key} = {json.dumps(value)}" for key, value in keys.items())
    return f'domain = {{ shape = "tiles", tile = [{tile}]{rest} }}\n'


def jacobian_action(system, t, u, direction):
    jacobian = system.whole.create_jacobian()
    system.whole.fill(jacobian, 0, t, u)
    return -jacobian.apply(direction)


def jacobian_error(case, t=0.3):
    """How far the Jacobian's action is from central differences, at a rough state."""
    problem, random = prepare(case), np.random.default_rng(0)
    whole = problem.system.whole
    u, direction = random.uniform(0.5, 1.5, (2, *problem.start.shape))
    difference = (whole.rate(t, u + 1e-6 * direction) - whole.rate(t, u - 1e-6 * direction)) / 2e-6
    return np.abs(jacobian_action(problem.system, t, u, direction) - difference).max() / np.abs(difference).max()
