"""Polygons and rasters, from files that the tests write."""

import json
import sys

import meshio
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from helpers import fempattern, launch, simulate, write_geojson
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer
from pytest import approx
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import fempattern as fp
from fempattern.landscape.building import build_landscape
from fempattern.landscape.geometry import quality
from fempattern.landscape.gis.mapping import mesh_shapes
from fempattern.landscape.landscape import Projection

PLAIN = {"domain.crs": "none", "domain.resolution": 0.2}
EAST, NORTH = 500_000, 5_000_000


def areas(landscape):
    return dict(zip(landscape.patches, np.bincount(landscape.cell_patches, landscape.cell_measures), strict=True))


def write_raster(path, values, pixel=100, corner=(EAST, NORTH), crs="EPSG:32632", nodata=None):
    transform = rasterio.Affine(pixel, 0, corner[0], 0, -pixel, corner[1] + pixel * len(values))
    profile = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", crs=crs, transform=transform, nodata=nodata, **profile) as raster:
        raster.write(values, 1)
    return path


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 12), st.floats(0.15, 0.3), st.sampled_from([1e-3, 1, 1e4]))
def test_random_maps_keep_their_areas_and_make_sound_cells(seed, count, resolution, unit):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    radius = 5 + sum(random.uniform(0, 1.5 / k) * np.cos(k * angles + random.uniform(0, 7)) for k in (2, 3, 7, 31))
    land = shapely.Polygon((radius * [np.cos(angles), np.sin(angles)]).T) - shapely.Point(1, 0).buffer(0.8)
    cells = shapely.voronoi_polygons(shapely.multipoints(random.uniform(-3, 3, (count, 2))), extend_to=land.buffer(1))
    shapes = shapely.transform(shapely.intersection(shapely.get_parts(cells), land), lambda xy: unit * (xy + 100))
    names = [str(k % 3) for k in range(count)]
    landscape = mesh_shapes(shapes, names, resolution * unit, Projection(), [])
    wanted = {name: shapely.area(shapes[np.equal(names, name)]).sum() for name in names}
    assert areas(landscape) == approx(wanted, rel=0.005)
    assert quality(landscape)["shortest_edge"] > 0.2 * resolution * unit and quality(landscape)["smallest_angle"] > 10
    assert landscape.components == 1
    for name, tag in landscape.patches.items():
        points = shapely.points(landscape.points[np.unique(landscape.cells[landscape.tags == tag])])
        assert shapely.distance(points, shapely.union_all(shapes[np.equal(names, name)])).max() < resolution * unit


@pytest.mark.parametrize("west, south", [(8, 45), (179.6, -17), (-60, 80)])
def test_degrees_become_kilometres_and_can_go_back(case, tmp_path, west, south):
    box = shapely.segmentize(shapely.box(west, south, west + 1, south + 0.5), 0.01)
    text = write_geojson(tmp_path / "box.geojson", ("a", box)) + "domain.resolution = 2\nspecies.u = {}\ntime.end = 1"
    result = fp.run(case(text), tmp_path / "out")
    assert areas(result.landscape)["a"] == approx(Geod(ellps="WGS84").geometry_area_perimeter(box)[0] / 1e6, rel=1e-3)
    projection = result.summary.projection
    back = Transformer.from_crs(projection["crs"], "EPSG:4326", always_xy=True)
    longitude, latitude = back.transform(*(result.landscape.points * projection["unit"]).T)
    assert (np.mod(longitude - west + 1, 360).min() - 1, latitude.max() - south) == approx((0, 0.5), abs=0.01)


@pytest.mark.parametrize("name", ["habitats.shp", "habitats.gpkg", "habitats.geojson"])
def test_each_format_with_holes_parts_selection_and_classes(tmp_path, name):
    holed = shapely.box(0, 0, 4000, 3000) - shapely.box(1000, 1000, 2000, 2000)
    parts = shapely.box(4000, 0, 5000, 3000) | shapely.box(7000, 0, 8000, 1000)
    shapes = shapely.transform(
        [holed, parts, shapely.box(0, 3000, 4000, 4000), shapely.box(0, 9000, 900, 9900)],
        lambda xy: np.add(xy, [EAST, NORTH]),
    )
    columns = [np.array([23.0, 24, 5, 5]), np.array(["Forêt", "Forêt", "Forêt", "other"], dtype=object)]
    pyogrio.raw.write(
        tmp_path / name,
        shapely.to_wkb(shapes),
        columns,
        ["code", "park"],
        crs="EPSG:32632",
        geometry_type="MultiPolygon",
        promote_to_multi=True,
    )
    keys = {"attribute": "code", "select": {"park": "Forêt"}, "classes": {"forest": [23, 24]}, "resolution": 0.2}
    survey = fp.mesh(tmp_path / name, {f"domain.{key}": value for key, value in keys.items()})
    assert survey.patches == approx({"forest": 15, "5": 4}, rel=1e-3)
    assert (survey.components, survey.warnings) == (2, [])
    metres = fp.mesh(tmp_path / name, {"domain.attribute": "park", "domain.units": "m", "domain.resolution": 200})
    assert metres.patches == approx({"Forêt": 19e6, "other": 81e4}, rel=1e-3)


def test_faults_are_repaired_and_reported(tmp_path):
    write_geojson(
        tmp_path / "rough.geojson",
        ("a", shapely.box(0, 0, 3.1, 3)),
        ("b", shapely.box(3, 0, 5, 3)),
        ("b", shapely.box(0, 3, 5, 5) - shapely.box(1, 3, 2, 3.02)),
        ("bow", shapely.Polygon([(7, 0), (9, 2), (9, 0), (7, 2)])),
        ("speck", shapely.box(20, 20, 20.01, 20.01)),
        ("line", shapely.LineString([(0, 0), (1, 1)])),
    )
    survey = fp.mesh(tmp_path / "rough.geojson", PLAIN)
    assert survey.patches == approx({"a": 9, "b": 16, "bow": 2}, rel=0.005)
    for word in ("invalid", "overlapped", "Gaps", "'speck' is too small", "no area"):
        assert any(word in warning for warning in survey.warnings), word


def test_a_tiny_edge_makes_no_tiny_cell(tmp_path):
    notched = shapely.Polygon([(0, 0), (3, 0), (3, 1e-5), (3.00001, 1e-5), (6, 0), (6, 4), (0, 4)])
    write_geojson(tmp_path / "notch.geojson", ("a", notched))
    assert fp.mesh(tmp_path / "notch.geojson", PLAIN).quality["shortest_edge"] > 0.08


@pytest.mark.parametrize("name", ["cover.tif", "cover.asc"])
def test_a_class_raster(case, tmp_path, name):
    codes = np.full((30, 40), 1, dtype=np.int16)
    codes[:10], codes[10:, :10], codes[20:25, 20:30] = 23, 24, -9
    text = f"domain.file = '{write_raster(tmp_path / name, codes, nodata=-9)}'\n"
    landscape = build_landscape(case(text + "domain.resolution = 0.1\ndomain.classes.wood = [23, 24]"))
    assert areas(landscape) == approx({"1": 5.5, "wood": 6}, rel=2e-3)
    highest = landscape.points[landscape.cells, 1].mean(axis=1).argmax()
    assert landscape.tags[highest] == landscape.patches["wood"]


def test_a_raster_in_another_system_is_a_parameter(case, tmp_path):
    write_raster(tmp_path / "cover.tif", np.ones((30, 40), dtype=np.uint8))
    longitude, latitude = np.meshgrid(8.95 + 0.002 * np.arange(0.5, 100), 45.1 + 0.002 * np.arange(99.5, 0, -1))
    write_raster(tmp_path / "ndvi.tif", longitude + 3 * latitude, 0.002, (8.95, 45.1), "EPSG:4326")
    text = """
        domain = { file = "cover.tif", resolution = 0.2 }
        parameters = { green = { raster = "ndvi.tif" }, K = "2*green" }
        species.u.reaction = "K"
        time.end = 1"""
    loaded = case(text)
    run = simulate(loaded)
    east, north = Transformer.from_crs(32632, 4326, always_xy=True).transform(1000 * run.x, 1000 * run.y)
    assert run.u[0] == approx(2 * (east + 3 * north), abs=2e-4)
    assert fempattern("run", loaded.document.path, "-o", tmp_path / "out", ranks=2).returncode == 0
    again = fp.run(tmp_path / "out" / "case.toml", tmp_path / "again")
    assert np.sort(again.frame()["u"]) == approx(np.sort(run.u[0]))
    write_raster(tmp_path / "ndvi.tif", latitude, 0.002, (20, 45.1), "EPSG:4326")
    with pytest.raises(fp.InputError, match="parameters.green.raster.*no data on the landscape"):
        fp.check(loaded)


def test_a_map_is_meshed_once_until_it_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("FEMPATTERN_CACHE", str(tmp_path / "cache"))
    path = tmp_path / "field.geojson"
    write_geojson(path, ("a", shapely.box(0, 0, 2, 2)))
    first = fp.mesh(path, PLAIN)
    (cached,) = (tmp_path / "cache" / "landscapes").glob("*/*.h5")
    written = cached.stat().st_mtime_ns
    assert fp.mesh(path, PLAIN) == first and cached.stat().st_mtime_ns == written
    cached.write_bytes(cached.read_bytes()[:500])
    assert fp.mesh(path, PLAIN) == first
    write_geojson(path, ("a", shapely.box(0, 0, 3, 2)))
    assert fp.mesh(path, PLAIN).measure == approx(6, rel=1e-3)


READ_IN_DOLFINX = """
import sys
from mpi4py import MPI
import dolfinx, numpy
with dolfinx.io.XDMFFile(MPI.COMM_WORLD, sys.argv[1], "r") as file:
    mesh = file.read_mesh()
    print([mesh.geometry.dim, *numpy.bincount(file.read_meshtags(mesh, "mesh").values).tolist()])
"""


def test_an_export_is_read_by_dolfinx_vtk_and_ourselves(tmp_path):
    path = tmp_path / "island & lake.xdmf"
    done = fempattern("mesh", "island-map", "--resolution", 1, "-o", path, "--json", ranks=2)
    made, again = json.loads(done.stdout), fp.mesh(path)
    assert (again.patches, again.projection) == (made["patches"], made["projection"])
    counts, reader = np.bincount(meshio.read(path).cell_data["patch"][0]).tolist(), vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert np.bincount(reader.GetOutputDataObject(0).GetCellData().GetArray("patch")).tolist() == counts
    assert json.loads(launch(sys.executable, "-c", READ_IN_DOLFINX, path).stdout) == [2, *counts]
    assert sum(counts) == made["cells"] and path.with_suffix(".png").exists()
    with pytest.raises(fp.InputError, match="--overwrite"):
        fp.mesh("island-map", output=path)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"attribute": "habitta"}, "domain.attribute.*Did you mean 'habitat'"),
        ({"select": {"habitat": "forrest"}}, "domain.select.*Did you mean 'forest'"),
        ({"crs": "EPSG:4326"}, "labelled as longitude and latitude.*crs"),
        ({"crs": "moon"}, "domain.crs.*no known coordinate system"),
        ({"crs": "none", "units": "m"}, "domain.units.*unknown"),
        ({"crs": "none", "resolution": 1e5}, "domain.resolution.*finer"),
        ({"crs": "none", "resolution": 1e-3}, "domain.resolution.*coarser"),
        ({"classes": {"a": [1], "b": [1]}}, "domain.classes.*in both"),
    ],
)
def test_refusals(tmp_path, keys, message):
    write_geojson(tmp_path / "map.geojson", ("forest", shapely.box(0, 0, 900, 900)))
    with pytest.raises(fp.InputError, match=message):
        fp.mesh(tmp_path / "map.geojson", {f"domain.{key}": value for key, value in keys.items()})


def test_measurements_are_no_classes(tmp_path):
    with pytest.raises(fp.InputError, match="measurements, not classes"):
        fp.mesh(write_raster(tmp_path / "ndvi.tif", np.full((5, 5), 0.3)))


GRID = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 2\nNODATA_value -9\n1 1 2\n1 -9 2\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_ascii_grid_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "grid.ASC").write_text(GRID, encoding=encoding, newline="\r\n")
    assert fp.mesh(tmp_path / "grid.ASC", PLAIN).patches == approx({"1": 12, "2": 8})


@pytest.mark.parametrize("ending, message", [("1 -9\n", "5 values for 2 rows of 3"), ("1 x 2\n", "line 8 has 'x'")])
def test_a_damaged_ascii_grid_is_not_read_as_zeros(tmp_path, ending, message):
    (tmp_path / "grid.asc").write_text(GRID.replace("1 -9 2\n", ending))
    with pytest.raises(fp.InputError, match=message):
        fp.mesh(tmp_path / "grid.asc", PLAIN)


def test_no_geojson_feature_is_silently_lost(tmp_path):
    path = tmp_path / "map.geojson"
    write_geojson(path, ("a", shapely.box(0, 0, 2, 2)), ("b", shapely.box(2, 0, 5, 2)))
    path.write_text(path.read_text().replace('"Feature"', '"feature"', 1))
    assert fp.mesh(path, PLAIN).patches == approx({"a": 4, "b": 6})
    path.write_text(path.read_text().replace("5.0", "null", 1))
    with pytest.raises(fp.InputError, match="feature 2"):
        fp.mesh(path, PLAIN)
