import numpy as np
import pytest
from helpers import ISLAND, line
from mpi4py import MPI
from pytest import approx
from sympy import Symbol

import fempattern as fp
from fempattern.analysis.problem import prepare
from fempattern.fem.kernel import Kernel
from fempattern.runtime.noise import uniform_noise


def test_a_model_compiles_once_for_all_its_parameter_values(case, tmp_path, monkeypatch):
    monkeypatch.setenv("FEMPATTERN_CACHE", str(tmp_path / "cache"))
    text = line() + 'model = "fisher-kpp"\nspecies.u.initial = 0.5'
    prepare(case(text))
    before = {file: file.stat().st_mtime_ns for file in (tmp_path / "cache" / "kernels").iterdir()}
    problem = prepare(case(text, r=3, K=2, D=5))
    assert {file: file.stat().st_mtime_ns for file in (tmp_path / "cache" / "kernels").iterdir()} == before != {}
    assert problem.system.forces.rate(0, problem.start) == approx(3 * 0.5 * 0.75)


def test_names_never_reach_the_c():
    u, k = Symbol("printf"), Symbol("abort")
    kernel = Kernel([k * u**2], [u], [k], MPI.COMM_SELF)
    assert "printf" not in kernel.source and "abort" not in kernel.source
    assert kernel.at({k: 2}, 2)(0, np.array([[1.0, 3.0]])).tolist() == [[2, 18]]


def test_a_missing_compiler_is_named_with_its_remedy(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(fp.InputError, match="no-such-compiler.*apt-get install"):
        Kernel([Symbol("u")], [Symbol("u")], [], MPI.COMM_SELF)


def test_noise_is_uniform_and_independent():
    a, b = (uniform_noise(np.arange(100_000), stream) for stream in "ab")
    assert np.histogram(a, 10, (-1, 1))[0] == approx(np.full(10, 10_000), rel=0.04)
    assert np.abs(np.corrcoef([a[:-1], a[1:], b[:-1]]) - np.eye(3)).max() < 0.01


def test_noise_follows_the_seed_and_differs_by_species_and_by_use(case):
    text = line(cells=20_000) + 'species.u.initial = "1 + noise(0.5)"\nspecies.v.initial = "2 + noise(1) - noise(1)"'
    (u, v), again, other = (prepare(case(text, {"seed": seed})).start for seed in (1, 1, 2))
    assert (u.min(), u.max(), v.std()) == approx((0.5, 1.5, np.sqrt(2 / 3)), abs=0.03)
    assert np.array_equal(u, again[0])
    assert max(abs(np.corrcoef(u, w)[0, 1]) for w in (v, other[0])) < 0.1


def test_noise_cannot_make_a_density_negative(case):
    problem = prepare(case(line() + 'species.u.initial = "noise(1)"'))
    assert problem.start.min() == 0 < problem.start.max()
    assert "start at 0" in problem.warnings[0]


def test_initial_values_by_patch_keep_their_totals(case):
    loaded = case(ISLAND + 'parameters = { a = 1, b = "2*a" }\npatches.scrub.a = 5\nspecies.u.initial = "b"')
    problem, areas = prepare(loaded), fp.mesh(loaded).patches
    assert problem.start @ problem.system.space.mass == approx(2 * sum(areas.values()) + 8 * areas["scrub"], rel=1e-12)
