"""Crops, lines and graded meshes."""

import numpy as np
import pytest
import rasterio
import shapely
from helpers import write_geojson
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod
from pytest import approx

import fempattern as fp
from fempattern.landscape.gis.mapping import MapDetail, mesh_shapes
from fempattern.landscape.interfaces import cut_along
from fempattern.landscape.landscape import Projection, measures

SPECIES = "species.u.initial = 1\n"


def square_kilometres(*bounds):
    return abs(Geod(ellps="WGS84").geometry_area_perimeter(shapely.segmentize(shapely.box(*bounds), 0.01))[0]) / 1e6


def meshed(shapes, resolution=1, names=None, **detail):
    names = names or ["land"] * len(shapes)
    return mesh_shapes(np.array(shapes), names, resolution, Projection(), [], MapDetail(**detail))


def test_polygons_are_cropped_by_bounds_or_by_a_file(tmp_path, case):
    text = write_geojson(tmp_path / "map.json", ("a", shapely.box(-20, 0, 10, 60)), ("b", shapely.box(10, 0, 40, 60)))
    write_geojson(tmp_path / "county.json", ("ours", shapely.box(9, 45, 10.5, 46)), ("next", shapely.box(0, 0, 1, 1)))
    wanted = {"a": square_kilometres(9, 45, 10, 46), "b": square_kilometres(10, 45, 10.5, 46)}
    for crop in ("[9, 45, 10.5, 46]", '{ file = "county.json", select = { habitat = "ours" } }'):
        found = fp.mesh(case(f"{SPECIES}{text}domain.resolution = 10\ndomain.crop = {crop}"))
        assert found.patches == approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("crop", "words"),
    [
        ([100, 0, 101, 1], r"holds no land of the map, which spans about \[0, 40, 5, 45\] in degrees"),
        ([4e5, 5e6, 5e5, 6e6], "this is in degrees"),
        ([1, 44, 2, 41], "south"),
        ("absent.json", "domain.crop"),
    ],
)
def test_a_crop_that_misses_is_refused(tmp_path, case, crop, words):
    with pytest.raises(fp.InputError, match=words):
        fp.mesh(
            case(
                SPECIES + write_geojson(tmp_path / "map.json", ("a", shapely.box(0, 40, 5, 45))), {"domain.crop": crop}
            )
        )


def test_only_the_window_of_a_vast_raster_is_read(tmp_path, case):
    """It has ten billion pixels, of which one tile is stored. Reading them all would pass the limit on pixels."""
    place = {"transform": rasterio.Affine(1e-4, 0, 5, 0, -1e-4, 55), "crs": "EPSG:4326", "nodata": 0, "dtype": "uint8"}
    layout = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True, "bigtiff": "yes"}
    with rasterio.open(tmp_path / "land.tif", "w", "GTiff", 100_000, 100_000, 1, **place, **layout) as file:
        file.write(np.repeat([3, 7], 200)[None].repeat(400, axis=0), 1, window=((50_200, 50_600), (50_200, 50_600)))
    text = f'{SPECIES}domain = {{ file = "land.tif", resolution = 0.1 }}'
    found = fp.mesh(case(text, {"domain.crop": [10.03, 49.95, 10.055, 49.97]}))
    wanted = {"3": square_kilometres(10.03, 49.95, 10.04, 49.97), "7": square_kilometres(10.04, 49.95, 10.055, 49.97)}
    assert found.patches == approx(wanted, rel=1e-3)
    with pytest.raises(fp.InputError, match="Give a smaller 'crop'"):
        fp.mesh(case(text))


@pytest.mark.parametrize(
    "drawn",
    [
        shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)]),
        shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]),
        shapely.box(179, -17, 181, -16),
    ],
    ids=["crossing", "split", "past 180"],
)
def test_land_may_cross_the_date_line(tmp_path, case, drawn):
    text = f"{SPECIES}{write_geojson(tmp_path / 'map.json', ('a', drawn))}domain.resolution = 15\n"
    for keys, east in (({}, 181), ({"domain.crop": [178, -20, -179.5, 0]}, 180.5)):
        found = fp.mesh(case(text, keys))
        assert (found.measure, found.components) == (approx(square_kilometres(179, -17, east, -16), rel=1e-3), 1)


@settings(max_examples=25)
@given(st.lists(st.floats(1.5, 8.5), min_size=2, max_size=9), st.integers(0, 1000))
def test_a_fence_has_no_gap_whatever_crosses_it(heights, seed):
    fence = shapely.LineString(np.column_stack([np.linspace(-1, 13, len(heights)), heights]))
    roads = shapely.multilinestrings(np.random.default_rng(seed).uniform(-1, 12, (3, 3, 2)))
    mesh = meshed([shapely.box(0, 0, 12, 10)], lines={"fence": fence, "road": roads})
    cut = cut_along(mesh, mesh.boundaries["fence"])
    south, north = (cut.islands[np.abs(cut.points - [6, y]).sum(axis=1).argmin()] for y in (0, 10))
    assert south != north
    assert mesh.cell_measures.sum() == approx(120, rel=1e-4)
    assert shapely.distance(fence, shapely.points(mesh.points[mesh.boundaries["fence"]])).max() < 1


def test_lines_keep_their_lengths():
    lines = {
        "ring": shapely.Point(6, 5).buffer(3).exterior,
        "spur": shapely.LineString([(6, 5), (8.2, 9)]),
        "through": shapely.LineString([(-5, 1.1), (30, 1.1)]),
        "shore": shapely.LineString([(0, 0), (12, 0)]),
    }
    mesh = meshed([shapely.box(0, 0, 12, 10)], 0.3, lines=lines)
    lengths = [measures(mesh.points, mesh.boundaries[name]).sum() for name in lines]
    assert lengths == approx([6 * np.pi, lines["spur"].length, 12, 12], rel=5e-3)


def test_lines_in_another_system_are_placed_on_the_map(tmp_path, case):
    text = SPECIES + write_geojson(tmp_path / "map.json", ("a", shapely.box(9, 45, 9.2, 45.2)))
    roads = [("main", shapely.LineString([(9.1, 40), (9.1, 50)])), ("track", shapely.LineString([(9, 45), (10, 46)]))]
    write_geojson(tmp_path / "roads.json", *roads, field="kind")
    text += 'domain.resolution = 2\ndomain.lines.road = { file = "roads.json", select = { kind = "main" } }'
    assert fp.mesh(case(text)).boundaries["road"] == approx(Geod(ellps="WGS84").inv(9, 45, 9, 45.2)[2] / 1000, rel=1e-3)


def test_a_graded_mesh_keeps_a_neck_a_channel_and_a_pond():
    neck, channel = shapely.box(20, 9.9, 24, 10.1), shapely.box(33.9, -1, 34.1, 21)
    land = shapely.union_all([shapely.box(0, 0, 20, 20), neck, shapely.box(24, 0, 44, 20)]) - channel
    pond = shapely.Point(7, 7).buffer(0.15)
    graded, even = (meshed([land - pond, pond], names=["land", "pond"], finest=finest) for finest in (0.05, None))
    within = shapely.contains_xy(neck, *graded.points[graded.cells].mean(axis=1).T)
    assert graded.cell_measures[within].sum() == approx(neck.area, rel=0.05)
    assert graded.cell_measures[graded.tags == graded.patches["pond"]].sum() == approx(pond.area, rel=0.01)
    assert graded.components == 2
    assert len(graded.points) < 6 * len(even.points)
    sides = np.linalg.norm(np.diff(graded.points[graded.cells[:, [0, 1, 2, 0]]], axis=1), axis=2)
    assert (2 * graded.cell_measures / sides.max(axis=1) ** 2).min() > 0.1


def test_a_hairline_neck_between_long_straight_shores():
    neck = shapely.box(20, 9.999, 20.1, 10.001)
    land = shapely.union_all([shapely.box(0, 0, 20, 20), neck, shapely.box(20.1, 0, 40, 20)])
    graded = meshed([land], lines={"road": shapely.LineString([(3, -1), (9, 21)])}, finest=1e-3)
    within = shapely.contains_xy(neck, *graded.points[graded.cells].mean(axis=1).T)
    assert graded.cell_measures[within].sum() == approx(neck.area, rel=0.05)
    assert graded.components == 1


def test_a_crop_that_goes_the_long_way_round_is_pointed_out(tmp_path):
    write_geojson(tmp_path / "map.json", ("a", shapely.box(0, 0, 4, 1)))
    found = fp.mesh(tmp_path / "map.json", {"domain.crop": [3, 0, 1, 1], "domain.resolution": 40})
    assert found.measure == approx(square_kilometres(0, 0, 2, 1), rel=1e-3)
    assert any("the long way round" in warning for warning in found.warnings)
