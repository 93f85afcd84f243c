"""However finely or roughly a map is drawn, its mesh keeps each habitat or says what it lost."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from shapely import box

from fempattern.landscape.geometry import quality
from fempattern.landscape.gis import mapping, repair
from fempattern.landscape.gis.overlay import overlay
from fempattern.landscape.landscape import LandscapeError, Projection


def meshed(resolution, *areas):
    """Each area is a patch's name and a shape."""
    names, shapes = zip(*areas, strict=True)
    return mapping.mesh_shapes(np.array(shapes), list(names), resolution, Projection(), [])


def areas(landscape):
    return dict(zip(landscape.patches, np.bincount(landscape.cell_patches, landscape.cell_measures), strict=True))


def meander(random, x, count):
    """A Brownian line from y = 0 to 12."""
    return np.column_stack([x + random.normal(0, 0.2 / count**0.5, count).cumsum(), np.linspace(0, 12, count)])


def between(left, right):
    return shapely.Polygon(np.vstack([left, right[::-1]]))


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([300, 3000, 20_000]), st.floats(0.6, 1.5), st.sampled_from([1e-3, 1e3]))
def test_habitats_between_fine_borders_keep_their_areas_in_any_units(seed, count, resolution, unit):
    random = np.random.default_rng(seed)
    lines = [meander(random, x, count) for x in range(0, 20, 4)]
    strips = shapely.transform(list(map(between, lines, lines[1:])), lambda xy: unit * (xy + 500))
    landscape = meshed(resolution * unit, *zip("abcd", strips, strict=True))
    assert areas(landscape) == approx(dict(zip("abcd", shapely.area(strips), strict=True)), rel=2e-3)
    assert landscape.notes == () and quality(landscape)["smallest_angle"] > 10


def test_a_fine_coast_and_a_fine_lake():
    turn = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    ripples = sum(np.cos(3**k * turn + k) / 2.5**k for k in range(1, 9))
    ring = np.column_stack([np.cos(turn), np.sin(turn)])
    island = shapely.Polygon((9 + ripples)[:, None] * ring, [(3 + ripples / 2)[:, None] * ring])
    landscape = meshed(1.5, ("a", island))
    assert (areas(landscape)["a"], landscape.notes) == (approx(island.area, rel=1e-3), ())
    assert np.hypot(*landscape.points.T).min() > 2.4


def test_a_border_that_was_drawn_twice():
    random = np.random.default_rng(1)
    line = meander(random, 5, 8000)
    again = line + random.normal(0, 2e-3, line.shape) * [1, 0]
    west, east = between([[0, 0], [0, 12]], line), between(again, np.array([[12, 0], [12, 12]]))
    landscape = meshed(0.5, ("west", west), ("east", east))
    assert areas(landscape) == approx({"west": west.area, "east": east.area}, rel=1e-3)
    assert landscape.components == 1


def test_a_wrinkled_part_of_a_coast_leaves_nodes_for_the_rest():
    x = np.linspace(0, 4, 4001)
    coast = np.column_stack([x, 0.05 * (np.arange(len(x)) % 2)])
    landscape = meshed(1, ("a", shapely.Polygon([*coast, (30, 0), (30, 6), (0, 6)])))
    along = np.sort(landscape.points[np.abs(landscape.points[:, 1]) < 0.1, 0])
    assert len(along) > 25 and np.diff(along).max() < 1.6


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_each_place_goes_to_the_smallest_polygon(seed):
    random = np.random.default_rng(seed)
    discs = shapely.buffer(shapely.points(random.uniform(0, 6, (7, 2))), random.uniform(0.5, 3, 7))
    wanted = [(disc - shapely.union_all(discs[shapely.area(discs) < disc.area])).area for disc in discs]
    assert shapely.area(overlay(discs, 1e-4, 1e-3)) == approx(wanted, abs=2e-3)
    fitted, sources = repair.fit_together(discs, 0.1, [])
    assert np.bincount(sources, shapely.area(fitted), 7) == approx(wanted, abs=0.01)


def test_the_overlay_closes_narrow_gaps_and_leaves_lakes():
    shapes = np.array([box(0, 0, 4, 4) - box(1, 1, 2, 2) - box(3.9, 1, 4, 3), box(4, 0, 6, 4)])
    assert shapely.area(overlay(shapes, 1e-3, 0.2)).sum() == approx(23)
    assert shapely.area(overlay(shapes, 1e-3, 0.05)) == approx([14.8, 8])


ONE, OTHER = box(0, 0, 6, 6) - box(2, 2, 4, 4), box(6, 0, 11, 6)


@pytest.mark.parametrize(
    "spoilt",
    [[ONE | OTHER, shapely.Polygon()], [ONE, shapely.Polygon()], [box(0, 0, 6, 6), OTHER]],
    ids=["swallowed", "dropped", "filled"],
)
def test_a_wrong_cleaning_is_done_again(monkeypatch, spoilt):
    monkeypatch.setattr(shapely, "coverage_clean", lambda *_, **__: np.array(spoilt))
    assert areas(meshed(0.5, ("a", ONE), ("b", OTHER))) == approx({"a": 32, "b": 30}, rel=1e-3)


def test_a_mesh_that_is_not_its_map_is_refused(monkeypatch):
    monkeypatch.setattr(repair, "_snapped", lambda polygons, _: polygons[::-1])
    with pytest.raises(LandscapeError, match="cells of 'a' lie far from that patch"):
        meshed(0.5, ("a", ONE), ("b", OTHER))


SQUARES = [("ab"[(i + j) % 2], box(i / 2, j / 2, (i + 1) / 2, (j + 1) / 2)) for i, j in np.ndindex(16, 16)]


@pytest.mark.parametrize(
    "drawn, said",
    [
        ([("a", box(0, 0, 9, 9)), ("b", box(0, 0, 5, 9)), ("c", box(5, 0, 9, 9))], "'a' lies wholly under other"),
        ([("a", box(0, 0, 10, 10)), ("b", box(0, 0, 3, 10))], "patch 'a' changed by -30.0% as overlaps"),
        ([("a", box(0, 0, 9, 9)), ("b", shapely.Point(1, 1))], "'b' has no area on the map"),
        ([("a", box(0, 0, 9, 9) - box(4, 4, 4.6, 4.6))], "1 holes in the land were too small"),
        ([("a", box(0, 0, 9, 9)), ("b", box(9, 0, 18, 9)), ("b", box(4, 4, 4.1, 4.1))], "area is 0.01, in 'b'"),
        (SQUARES, "polygons were too small to keep"),
        ([("a", box(0, 0, 20, 20)), ("b", box(0, 9, 20, 9.7))], "'b' is too fine for this resolution"),
    ],
)
def test_what_is_lost_is_said(drawn, said):
    assert said in " ".join(meshed(2, *drawn).notes)


def test_polygons_of_one_patch_may_overlap():
    notes = meshed(1, ("a", box(0, 0, 6, 6)), ("a", box(3, 0, 8, 6))).notes
    assert len(notes) == 1 and "overlapped" in notes[0]


def test_collections_within_collections():
    inner = shapely.GeometryCollection([shapely.MultiPolygon([box(0, 0, 3, 3)]), shapely.Point(9, 9)])
    assert areas(meshed(1, ("a", shapely.GeometryCollection([shapely.GeometryCollection([inner])])))) == approx(
        {"a": 9}
    )
