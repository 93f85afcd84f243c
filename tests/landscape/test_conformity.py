"""A mesh that is not one conforming sheet is reported, wherever it lies and however it is numbered. No other is."""

import numpy as np
import pytest
from helpers import grid, write_mesh
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import fempattern as fp

IN_A_FOLDER = settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])


def block(x=0.0, y=0.0, cells=4, side=1):
    points, triangles, _ = grid(cells, cells, side, side)
    return points + np.array([x, y, 0]), triangles


def together(*parts, merge=False):
    starts = np.cumsum([0, *(len(points) for points, _ in parts)])
    points = np.vstack([points for points, _ in parts])
    cells = np.vstack([cells + start for (_, cells), start in zip(parts, starts, strict=False)])
    if merge:
        points, places = np.unique(points, axis=0, return_inverse=True)
        cells = places.ravel()[cells]
    return points, cells


def folded():
    points, cells = block()
    points[12, 0] += 0.4
    return points, cells


def with_cell(corners):
    points, cells = block()
    return points, np.vstack([cells, corners])


def with_lake():
    points, cells = block(cells=5, side=5)
    return points, cells[np.abs(points[cells, :2].mean(axis=1) - 2.5).max(axis=1) > 1.5]


def path(*places):
    return np.pad(np.array(places, dtype=float), [(0, 0), (0, 1)]), np.arange(len(places) - 1)[:, None] + [0, 1]


MESHES = {
    "seam": (together(block(), block(1)), "5 nodes lie on top"),
    "seam with rounding": (together(block(), block(1 + 1e-7)), "5 nodes lie on top"),
    "gap": (together(block(), block(1.01)), "At 10 nodes, separate pieces"),
    "hanging": (together(block(), block(1, cells=8), merge=True), "4 hanging nodes"),
    "unmatched": (together(block(cells=2), block(1, 0.1, cells=2)), "4 hanging nodes"),
    "overlap": (together(block(), block(0.63, 0.31)), "Cells overlap"),
    "inside": (together(block(), block(0.3, 0.3, side=0.37)), "Cells overlap"),
    "fold": (folded(), "folded over"),
    "extra cell": (with_cell([6, 8, 17]), "overlap"),
    "repeat": (with_cell([6, 0, 1]), "1 cells repeat"),
    "pinch": (together(block(), block(1, 1), merge=True), "At 1 nodes, pieces of land are joined by that single"),
    "joined": (together(block(), block(1), merge=True), None),
    "islands": (together(block(), block(1.5)), None),
    "island in a lake": (together(with_lake(), block(2, 2)), None),
    "cut line": (together(path((0, 0), (1, 0)), path((1, 0), (2, 1))), "1 nodes lie on top"),
    "loose tributary": (together(path((0, 0), (2, 0)), path((1, 0), (1, 1))), "1 hanging nodes"),
    "short tributary": (together(path((0, 0), (2, 0)), path((1, 0.05), (1, 1))), "separate pieces"),
    "crossing": (together(path((0, 0), (2, 0)), path((1, -1), (1, 1))), "cross at 1 places"),
    "segment over two": (together(path((0, 0), (1, 0), (2, 0)), path((0, 0), (2, 0)), merge=True), "1 hanging"),
    "fork": (together(path((0, 0), (1, 0), (2, 0)), path((1, 0), (1, 1)), merge=True), None),
}


def warnings_of(folder, points, cells, random):
    """Of the mesh turned, scaled, moved and numbered anew."""
    angle, scale, nodes = random.uniform(0, 7), 10 ** random.uniform(-4, 4), random.permutation(len(points))
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 0]])
    points = scale * (points[nodes] + random.uniform(-1e3, 1e3, 3)) @ turn
    cells = random.permuted(random.permutation(np.argsort(nodes)[cells]), axis=1)
    write_mesh(folder / "a.vtu", points, cells, "triangle" if cells.shape[1] == 3 else "line")
    return fp.mesh(folder / "a.vtu").warnings


@pytest.mark.parametrize("name", MESHES)
def test_each_fault_is_named_and_no_other(tmp_path, name):
    mesh, named = MESHES[name]
    for seed in range(6):
        found = warnings_of(tmp_path, *mesh, np.random.default_rng(seed))
        assert len(found) == bool(named) and all(named in warning for warning in found), found


@IN_A_FOLDER
@given(st.integers(0, 999))
def test_a_delaunay_mesh_is_sound(tmp_path, seed):
    random = np.random.default_rng(seed)
    points = np.vstack([random.random((200, 2)) ** 2, [[-0.1, -0.1], [-0.1, 1.1], [1.1, -0.1], [1.1, 1.1]]])
    assert warnings_of(tmp_path, np.pad(points, [(0, 0), (0, 1)]), Delaunay(points).simplices, random) == []


def test_a_run_says_where_the_seam_is(case, tmp_path):
    domain = write_mesh(tmp_path / "a.vtu", *MESHES["seam"][0])
    result = fp.run(case(domain + "species.u = { diffusion = 1, initial = 1 }\ntime.end = 1"), tmp_path / "out")
    assert "the first at (1, 0), and nothing moves across" in result.summary.warnings[0]
