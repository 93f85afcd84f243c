"""Results at points, on grids and in a GIS, against a field that is known everywhere."""

from datetime import date

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import xarray
from helpers import line, write_geojson
from pyproj import Geod, Transformer
from pytest import approx

import fempattern as fp

WEST, EAST = shapely.box(9, 45, 9.1, 45.1), shapely.box(9.1, 45, 9.3, 45.1)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """u is the distance from a far point, plus t."""
    folder = tmp_path_factory.mktemp("exports")
    write_geojson(folder / "road.json", (1, shapely.LineString([(9.2, 44), (9.2, 46)])))
    (folder / "case.toml").write_text(f"""parameters.d.distance = [8.5, 44.5]
        species.u = {{ initial = "d", reaction = 1 }}
        boundaries.road.u.permeability = 0
        time = {{ unit = "day", start = 2020-02-27, end = 2020-03-02 }}
        output.every = 2
        domain.lines.road = "road.json"
        domain.resolution = 0.5
        {write_geojson(folder / "map.json", ("west", WEST), ("east", EAST))}""")
    return fp.run(folder / "case.toml", folder / "out")


def distance(longitude, latitude):
    return Geod(ellps="WGS84").inv(8.5 + 0 * longitude, 44.5 + 0 * latitude, longitude, latitude)[2] / 1000


def test_samples_anywhere_and_at_any_time(result):
    longitude, latitude, t = np.array([9.05, 9.27, 9.5]), np.array([45.01, 45.09, 45.05]), np.array([[0], [1.5], [4]])
    wanted = distance(longitude, latitude) + t + [0, 0, np.nan]
    assert result.sample("u", longitude, latitude, t, crs="EPSG:4326") == approx(wanted, rel=1e-4, nan_ok=True)
    assert result.sample("u", *result.landscape.points.T) == approx(result.frame()["u"])
    with pytest.raises(fp.InputError, match="frames run from 0 to 4"):
        result.sample("u", 0, 0, 5)


@pytest.mark.parametrize("when", ["2020-02-29", date(2020, 2, 29), np.datetime64("2020-02-29T00:00", "ns")])
def test_a_sample_on_a_date(result, when):
    assert result.sample("u", 0, 0, [when]) == approx(result.sample("u", 0, 0, [2]))
    with pytest.raises(fp.InputError, match="t must be numbers, or dates"):
        result.sample("u", 0, 0, [when, "soon"])


def test_netcdf_has_its_place_and_its_dates_for_gdal_and_xarray(result, tmp_path):
    result.to_netcdf(tmp_path / "frames.nc")
    with xarray.open_dataset(tmp_path / "frames.nc") as stored:
        xarray.testing.assert_equal(stored.u, result.to_xarray().u)
        assert stored.time.dt.strftime("%m-%d").values.tolist() == ["02-27", "02-29", "03-02"]
    with rasterio.open(f"NETCDF:{tmp_path / 'frames.nc'}:u") as raster:
        last = raster.read(3)
        rows, columns = np.nonzero(np.isfinite(last))
        places = Transformer.from_crs(raster.crs.to_wkt(), 4326, always_xy=True).transform(*raster.xy(rows, columns))
        assert np.prod(raster.res) * len(rows) / 1e6 == approx(result.landscape.cell_measures.sum(), rel=0.03)
    assert last[rows, columns] == approx(distance(*np.array(places)) + 4, rel=1e-4)


def test_a_result_can_drive_another_case(result, tmp_path, case):
    result.to_netcdf(tmp_path / "frames.nc")
    text = 'parameters.g.raster = "frames.nc"\nspecies.v = { reaction = "g", initial = 0 }\n'
    text += 'time = { unit = "hour", start = 2020-02-29, end = 1 }\ndomain.resolution = 1\n'
    driven = fp.run(case(text + write_geojson(tmp_path / "map.json", ("a", WEST))), tmp_path / "driven")
    assert driven.sample("v", 9.05, 45.05, crs=4326) == approx(distance(9.05, 45.05) + 2 + 1 / 48, rel=1e-4)


def test_a_geopackage_has_each_patch_and_its_densities(result, tmp_path):
    result.to_geopackage(tmp_path / "out.gpkg")
    meta, _, shapes, columns = pyogrio.raw.read(tmp_path / "out.gpkg", layer="patches")
    table, to_degrees = (
        dict(zip(meta["fields"], columns, strict=True)),
        Transformer.from_crs(meta["crs"], 4326, always_xy=True),
    )
    for name, shape, mean in zip(table["patch"], shapely.from_wkb(shapes), table["u_mean"], strict=True):
        middle = np.array(to_degrees.transform(*shape.centroid.coords[0]))
        assert middle == approx({"west": WEST, "east": EAST}[name].centroid.coords[0], abs=1e-3)
        assert mean == approx(distance(*middle) + 4, rel=2e-3)
    assert table["u_total"].sum() == approx(result.summary.species["u"].total)
    assert pyogrio.list_layers(tmp_path / "out.gpkg")[:, 0].tolist() == ["patches", "pieces", "lines"]


@pytest.mark.parametrize(("degree", "error"), [(1, 3e-3), (2, 1e-12)])
def test_a_line_is_sampled_with_its_elements(tmp_path, case, degree, error):
    loaded = case(f'species.time.initial = "x^2"\ntime.end = 1\n{line(cells=10)}', {"domain.degree": degree})
    found = fp.run(loaded, tmp_path / "out")
    assert found.sample("time", [0.123, 0.777]) == approx([0.123**2, 0.777**2], abs=error)
    grid = found.to_xarray(resolution=0.013)
    assert grid["time"].values[-1] == approx(grid.x.values**2, abs=error)
