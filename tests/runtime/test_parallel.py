"""Any number of ranks gives one rank's answer, and fails as one. `launch` gives each run a timeout."""

import sys

import numpy as np
import pytest
from helpers import ISLAND, fempattern, grid, launch, line, tiles, write_mesh
from pytest import approx

import fempattern as fp

PATTERN = ISLAND + 'model = "beddington-deangelis"\npatches.forest.K = 3\ntime.end = 30\noutput.every = 15\n'
CROWDING = line(0, 30, 90) + 'model = "schnakenberg"\nspecies.u.diffusion = "1 + u*v*step(t - 1)"\ntime.end = 3\n'


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "text, petsc",
    [
        (PATTERN, ""),
        (PATTERN + 'time.method = "imex"', ""),
        (PATTERN + 'time.method = "imex"', "-diffusion_pc_type gamg"),
        (PATTERN + 'time.method = "implicit"', ""),
        (CROWDING, ""),
    ],
    ids=["auto", "imex", "multigrid", "implicit", "nonlinear"],
)
def test_the_answer_of_one_rank(case, tmp_path, ranks, text, petsc):
    loaded = case(text)
    one = fp.run(loaded, tmp_path / "one")
    done = fempattern("run", loaded.document.path, "-o", tmp_path / "many", "--petsc", petsc, ranks=ranks, timeout=280)
    assert done.returncode == 0, done.stderr
    many = fp.open_result(tmp_path / "many")
    assert (many.summary.ranks, many.summary.steps, many.times) == (ranks, one.summary.steps, one.times)
    assert done.stdout.count("Reached") == 1
    for name, state in one.summary.species.items():
        assert one.frame(0)[name].std() > 1e-3
        np.testing.assert_allclose(many.frame(0)[name], one.frame(0)[name], rtol=1e-12)
        np.testing.assert_allclose(many.frame()[name], one.frame()[name], rtol=1e-6)
        assert many.summary.species[name].patches == approx(state.patches)
        assert many.summary.species[name].wavenumber == approx(state.wavenumber, rel=1e-3)


EDGES = """
domain = { shape = "rectangle", bounds = [[0, 4], [0, 1]], cells = [16, 8] }
time = { end = 0.6, tolerance = 1e-2 }
[species.u]
reaction = "50*step(t - x/4)*step(x/4 + 0.002 - t)*step(1 - x) - u*v/(u + v)"
taxis = [{ towards = "x", strength = "1 - 2*u" }, { towards = "v", strength = "1e-9*v/u" }]
initial = "0.3*step(1 - x)"
[species.v]
initial = "step(1 - x) + step(0.001 - (x - 3.12)^2 - (y - 0.56)^2)"
velocity = ["10*(2 - x)", "10*(0.5 - y)"]
"""


def test_pulses_bounds_limits_and_warnings_together(case, tmp_path):
    loaded = case(EDGES)
    one = fp.run(loaded, tmp_path / "one")
    done = fempattern("run", loaded.document.path, "-o", tmp_path / "many", ranks=2, timeout=280)
    assert done.returncode == 0, done.stderr
    many = fp.open_result(tmp_path / "many")
    assert many.frame()["u"] == approx(one.frame()["u"], abs=1e-4)
    assert many.summary.warnings == one.summary.warnings
    assert ["has detail" in one.summary.warnings[0], "v has collapsed" in " ".join(one.summary.warnings)] == [True] * 2


EVERY_PROCESS = """
parameters.p = 1
pools.R = { rate = "1 - R*mean(u)", initial = 1, reset = "R/2" }
observables.stock = "integral(u*v)"
time = { end = 0.3, season = 0.2, tolerance = 1e-3 }
[species.u]
reaction = "R*u*(1 - convolve(v, tophat(2)))"
preference = "p"
taxis = [{ towards = "convolve(v, gaussian(1))", strength = 2 }]
initial = "step(x - 3)"
reset = "convolve(u, laplace(0.5))"
[species.v]
diffusion = 1
taxis = [{ towards = "p", strength = 0.2 }]
initial = "1 + sin(x/2)/2"
"""


@pytest.mark.parametrize(
    "land, method",
    [
        (ISLAND + "patches.forest.p = 2\n", "imex"),
        (tiles(2, 3, tiles=2, resolution=0.25, periodic=True) + "patches.a.p = 2\n", "implicit"),
        (tiles(2, 3, tiles=2, well_mixed=True) + "patches.a.p = 2\n", "imex"),
    ],
    ids=["island", "ring", "network"],
)
def test_seasons_taxis_kernels_and_pools_together(case, tmp_path, land, method):
    loaded = case(land + EVERY_PROCESS)
    one = fp.run(fp.load(loaded.document.path, {"time.method": method}), tmp_path / "one")
    done = fempattern(
        "run", loaded.document.path, "-o", tmp_path / "many", f"--set=time.method={method}", ranks=2, timeout=280
    )
    assert done.returncode == 0, done.stderr
    many = fp.open_result(tmp_path / "many")
    assert many.frame()["u"] == approx(one.frame()["u"], abs=1e-6)
    assert many.summary.pools | many.summary.observables == approx(one.summary.pools | one.summary.observables)


@pytest.mark.parametrize(
    "setting, status, named",
    [
        ("species.u.difusion=1", 2, "difusion"),
        ("species.u.initial=1/(1 - x)", 2, "x = 1"),
        ("domain.cells=2", 2, "fewer ranks"),
        ("species.u.reaction=u^2*step(x - 0.99)", 3, "x = 1"),
    ],
)
def test_a_fault_on_one_rank_ends_all_with_one_message(case, tmp_path, setting, status, named):
    path = case(line() + "species.u.initial = 1\ntime = { end = 2, tolerance = 0.01 }").document.path
    done = fempattern("run", path, "-o", tmp_path / "out", "--set", setting, ranks=3)
    assert (done.returncode, done.stderr.count("error: ")) == (status, 1)
    assert named in done.stderr and "Traceback" not in done.stderr


def test_a_crash_on_one_rank_ends_all(case, tmp_path):
    path = case(line() + "species.u.reaction = 1\ntime.end = 1").document.path
    script = f"""
from mpi4py import MPI
import fempattern as fp
fp.run({str(path)!r}, {str(tmp_path / "out")!r}, progress=lambda t, steps: 1 / (MPI.COMM_WORLD.rank + steps - 5))
"""
    done = launch(sys.executable, "-c", script, ranks=2, timeout=60)
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


@pytest.mark.parametrize("method", ["chebyshev", "imex", pytest.param("implicit", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_rank_may_own_no_nodes(case, tmp_path, method):
    text = 'domain = { shape = "rectangle", bounds = [[0, 1], [0, 1]], cells = [2, 1] }\nmodel = "schnakenberg"\n'
    loaded = case(text + f'time = {{ end = 0.1, method = "{method}" }}')
    done = fempattern("run", loaded.document.path, "-o", tmp_path / "many", ranks=4)
    assert done.returncode == 0, done.stderr
    assert fp.open_result(tmp_path / "many").frame()["u"] == approx(fp.run(loaded, tmp_path / "one").frame()["u"])


@pytest.mark.slow
def test_a_large_mesh_is_read_and_its_frames_written_by_every_rank(case, tmp_path):
    points, cells, tags = grid(400, 260)
    text = write_mesh(tmp_path / "large.xdmf", points, cells, patch=tags) + "parameters.p = 1\npatches.2.p = 3\n"
    text += 'species.u = { diffusion = 1e-4, preference = "p", initial = "2 + noise(1)" }\noutput.every = 1\n'
    one = fp.run(loaded := case(text + 'time = { end = 2, step = 0.5, method = "chebyshev" }'), tmp_path / "one")
    script = f"""
import os, h5py, fempattern as fp
from mpi4py import MPI
seen, take, write = {{"read": 0, "written": 0}}, h5py.Dataset.__getitem__, os.pwrite
def counted(kind, size): seen[kind] += size
h5py.Dataset.__getitem__ = lambda *a, **k: (rows := take(*a, **k), counted("read", getattr(rows, "size", 0)))[0]
os.pwrite = lambda *a: (size := write(*a), counted("written", size))[0]
try:
    fp.run({str(loaded.document.path)!r}, {str(tmp_path / "two")!r}, max_wall=0)
except fp.Stopped:
    print(*seen.values()) if MPI.COMM_WORLD.rank else None
"""
    done = launch(sys.executable, "-c", script, ranks=2)
    assert done.returncode == 0, done.stderr
    halves = (cells.size + points.size) / 2, 2 * 8 * len(one.landscape.points) / 2
    assert tuple(map(int, done.stdout.split())) == approx(halves, rel=1e-3)
    assert fp.run(loaded, tmp_path / "two", resume=True).array("u") == approx(one.array("u"), rel=1e-12)
