"""Data as users save them: each gives its value, or says what was assumed."""

import shutil

import numpy as np
import pytest
import rasterio
import shapely
import xarray
from helpers import line, simulate, write_geojson
from pytest import approx

import fempattern as fp

BOX = 'domain = { shape = "rectangle", bounds = [[0, 4], [0, 4]], cells = [4, 4] }\n'
RAIN = 'parameters.rain = { table = "r.csv", column = "mm", repeat = true }\nspecies.u.reaction = "rain"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,date,mm\n1,2020-01-01,1\n2,2020-01-05,2\n", "taken from 'id'. For its dates, give time = \"date\""),
        ("date,mm\n43831,1\n43832,2\n", "If they are a spreadsheet's days"),
        ("day,mm\n0,1\n1,9999\n2,1\n", "values of 9999"),
    ],
)
def test_a_doubtful_table_is_pointed_out(tmp_path, case, text, words):
    (tmp_path / "r.csv").write_text(text)
    assert any(words in warning for warning in fp.check(case(RAIN + line())).warnings)


def test_a_first_column_of_words_is_not_the_times(tmp_path, case):
    (tmp_path / "r.csv").write_text("station,day,mm\nHut,0,1\nHut,1,2\n")
    with pytest.raises(fp.InputError, match="'station', has 'Hut'.* as 'time': one of station, day, mm"):
        fp.check(case(RAIN + line()))


def test_a_gap_at_the_end_does_not_shorten_the_period(tmp_path, case):
    (tmp_path / "r.csv").write_text("day,mm\n0,0\n1,6\n2,0\n5,NA\n")
    assert simulate(case(f"{RAIN}time.end = 10\n{line(cells=2)}")).u == approx(12)


def test_a_run_with_no_domain_resumes(tmp_path, case):
    (tmp_path / "r.csv").write_text("day;mm\n0;0\n4;1.000\n")
    keys = {"parameters.rain.decimal": ","}
    fp.run(case(RAIN, keys | {"time.end": 1}), tmp_path / "out")
    assert fp.run(case(RAIN, keys | {"time.end": 2}), tmp_path / "out", resume=True).frame()["u"] == approx(500)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_whose_axes_are_only_called_y_and_x(tmp_path, case, engine):
    x, y = np.arange(-1.5, 6), np.arange(-2.5, 7)
    cube = xarray.Dataset({"g": (("y", "x"), x + 10 * y[:, None] + 50)}, {"x": x, "y": y})
    cube.to_netcdf(tmp_path / "g.nc", engine=engine)
    text = f'parameters.g.raster = "g.nc"\nspecies.u.initial = "g"\ntime.end = 1\n{BOX}'
    done = simulate(case(text))
    assert done.u[0] == approx(done.x + 10 * done.y + 50)
    cube.transpose("x", "y").to_netcdf(tmp_path / "g.nc", engine=engine)
    with pytest.raises(fp.InputError, match="y and x as its last dimensions"):
        fp.check(case(text))


def test_rasters_may_come_zipped(tmp_path, case):
    place = {"width": 8, "height": 8, "transform": rasterio.Affine(1, 0, -2, 0, -1, 6)}
    for name, value in (("may", 1), ("june", 3)):
        with rasterio.open(tmp_path / f"{name}.tif", "w", driver="GTiff", count=1, dtype="uint8", **place) as file:
            file.write(np.full((1, 8, 8), value, dtype=np.uint8))
        shutil.make_archive(tmp_path / name, "zip", tmp_path, f"{name}.tif")
    source = '{ raster = ["may.zip", "june.zip"], times = [0, 1] }'
    loaded = case(f'parameters.g = {source}\nspecies.u.reaction = "g"\ntime.end = 1\n{BOX}')
    assert simulate(loaded).u == approx(2)
    (tmp_path / "june.zip").write_bytes(b"PK")
    with pytest.raises(fp.InputError, match="june.zip: it is cut short"):
        fp.check(loaded)


@pytest.mark.parametrize(("place", "is_doubted"), [([45.1, 10.1], True), ([10.1, 45.1], False), ([20, 50], False)])
def test_a_distance_from_a_place_with_its_latitude_first(tmp_path, case, place, is_doubted):
    domain = write_geojson(tmp_path / "map.json", ("a", shapely.box(10, 45, 10.2, 45.2))) + "domain.resolution = 4\n"
    found = fp.check(case(f'parameters.d.distance = {place}\nspecies.u.initial = "d"\n{domain}'))
    assert any("longitude first" in warning for warning in found.warnings) == is_doubted
