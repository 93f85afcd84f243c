"""Any number of ranks gives one rank's answer, and fails as one. `launch` gives each run a timeout."""

import sys

import numpy as np
import pytest
from helpers import ISLAND, fempattern, launch, line
from pytest import approx

import fempattern as fp

PATTERN = ISLAND + 'model = "beddington-deangelis"\npatches.forest.K = 3\ntime.end = 30\noutput.every = 15\n'
CROWDING = line(0, 30, 90) + 'model = "schnakenberg"\nspecies.u.diffusion = "1 + u*v*step(t - 1)"\ntime.end = 3\n'


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize(
    "text, petsc",
    [(PATTERN, ""), (PATTERN, "-diffusion_pc_type gamg"), (PATTERN + 'time.method = "implicit"', ""), (CROWDING, "")],
    ids=["imex", "multigrid", "implicit", "nonlinear"],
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


@pytest.mark.parametrize("method", ["imex", "implicit"])
def test_a_rank_may_own_no_nodes(case, tmp_path, method):
    text = 'domain = { shape = "rectangle", bounds = [[0, 1], [0, 1]], cells = [2, 1] }\nmodel = "schnakenberg"\n'
    loaded = case(text + f'time = {{ end = 0.1, method = "{method}" }}')
    done = fempattern("run", loaded.document.path, "-o", tmp_path / "many", ranks=4)
    assert done.returncode == 0, done.stderr
    assert fp.open_result(tmp_path / "many").frame()["u"] == approx(fp.run(loaded, tmp_path / "one").frame()["u"])
