"""Each command's folder, as format 1 stored it but for its pictures. The archives are never regenerated.

All but the stopped run are of u' = u (1 - m - u) + u'' on [0, 1]. Its state u = 1 - m has the eigenvalue m - 1.
"""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fempattern as fp
from fempattern.analysis.problem import prepare
from fempattern.results import loading
from fempattern.results.storage import read_checkpoint
from fempattern.solve.stepper import Stepper


@pytest.fixture
def stored(tmp_path):
    def unpack(name):
        shutil.unpack_archive(Path(__file__).with_name(f"format1-{name}.tar.xz"), tmp_path / name, filter="data")
        return tmp_path / name

    return unpack


def test_a_diagram_resumes_within_a_curve_of_cycles(stored):
    """Its cycles have p + b r^2 - r^4 = 0, which folds at p = -b^2 / 4."""
    old = stored("continue-stopped")
    found = fp.continuation(old / "case.toml", old, resume=True)
    assert [(point.kind, point.branch) for point in found.points] == [("hopf", 0), ("fold", 1)]
    assert [(curve.kind, curve.ends) for curve in found.curves] == [("hopf", ["range"] * 2), ("fold", ["range"] * 2)]
    assert [4 * p + b * b for p, b in found.curves[1].values] == approx([0] * len(found.curves[1].values), abs=1e-7)


def test_a_run_resumes_from_its_checkpoint_in_mid_season(stored, tmp_path):
    old = stored("stopped")
    assert fp.open_result(old).summary.status == "stopped"
    resumed, whole = fp.run(old / "case.toml", old, resume=True), fp.run(old / "case.toml", tmp_path / "whole")
    assert (resumed.summary.resumed, resumed.times) == ([1.44], [0, 4])
    assert resumed.frame()["u"] == approx(whole.frame()["u"], rel=1e-4)
    for name, column in whole.diagnostics.items():
        assert resumed.diagnostics[name] == approx(column, rel=1e-4)


def test_the_stepper_reads_all_that_a_checkpoint_names(stored):
    old = stored("stopped")
    checkpoint, case = read_checkpoint(old / "checkpoint.h5"), fp.load(old / "case.toml")
    problem, saved = prepare(case), checkpoint.run_state.stepper
    with closing(Stepper(problem.system, case.time, problem.start, checkpoint.frame.time)) as stepper:
        stepper.restore(saved, None)
        assert {name: stepper.saved()[name] for name in saved} == saved
    assert (len(saved), checkpoint.season_start.time) == (14, 1)


def test_a_half_done_sweep_resumes_and_keeps_its_members(stored):
    old = stored("sweep")
    before = loading.read_sweep(old)
    assert (before.status, before.finished, before.members) == ("stopped", 2, 4)
    rows = fp.sweep(old / "case.toml", old, resume=True, jobs=1).rows
    assert rows[:2] == before.rows
    assert [row["u_mean"] for row in rows] == approx([0.8, 0.6, 0.4, 0.2], rel=1e-4)


def test_a_diagram_opens_with_its_states(stored):
    old = stored("continue")
    diagram = loading.read_diagram(old)
    assert [(point.kind, point.value) for point in diagram.points] == [("branch", approx(1))]
    table, states = diagram.branches[0].columns, fp.open_result(old / "branches" / "0")
    assert table["u_mean"] == approx(1 - table["m"], abs=1e-7)
    assert states.array("u")[:, 0] == approx(table["u_mean"][np.isfinite(table["frame"])])
    middle = old / "stable" / "0-0"
    assert fp.modes(middle / "case.toml", start=middle, count=1).eigenvalues == approx([-0.25])


def test_modes_open_with_their_eigenfunctions(stored):
    old = stored("modes")
    # The second is that of the three-point stencil, on four cells.
    assert loading.read_modes(old).eigenvalues == approx([-0.5, -0.5 - 64 * np.sin(np.pi / 8) ** 2])
    result = fp.open_result(old)
    assert result.frame()["u"] == approx(0.5)
    assert result.mode(2)["u"] == approx(np.cos(np.pi * result.landscape.points[:, 0]), abs=1e-9)


def test_a_stability_scan_opens_with_its_tables(stored):
    found = loading.read_stability(stored("stability"))
    assert [threshold.value for threshold in found.thresholds] == approx([1])
    assert found.states[0].exponents == approx(-0.5 - found.states[0].k ** 2)
    m, rates = np.array([(*sample.place, sample.growth_rate) for sample in found.scans[0].samples]).T
    assert rates == approx(-np.abs(m - 1), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, figure",
    [
        ("stopped", "dispersion"),
        ("sweep", "sweep"),
        ("continue", "diagram-u"),
        ("modes", "mode-2"),
        ("stability", "thresholds"),
    ],
)
def test_each_is_plotted(stored, name, figure):
    report = fp.report(stored(name), movie=False)
    assert f"{figure}.png" in [Path(file).name for file in report.files]
    assert not report.warnings
