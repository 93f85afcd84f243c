"""Parameters from data, against closed forms: tables, rasters in time, random fields, points and attributes."""

import json

import numpy as np
import pytest
import rasterio
import shapely
import xarray
from helpers import ISLAND, fempattern, grid, line, simulate, square, tiles, write_geojson, write_mesh
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import fempattern as fp
from fempattern.landscape.random_fields import GaussianField, random_series
from fempattern.symbolic.series import Series

WAYS = [{"time.method": method} for method in ("chebyshev", "imex", "implicit")]
WAYS += [{"solver.assembly": "ufl"}, {"time.step": 0.3, "time.order": 4}, {"domain.degree": 2}]
BOX = 'domain = { shape = "rectangle", bounds = [[0, 4], [0, 4]], cells = [4, 4] }\n'


def table(path, times, values):
    path.write_text("day,mm\n" + "".join(f"{t},{value}\n" for t, value in zip(times, values, strict=True)))


def raster(path, bands):
    """Pixels of side 1, from (-2, -2) to (6, 6)."""
    place = {"width": 8, "height": 8, "transform": rasterio.Affine(1, 0, -2, 0, -1, 6)}
    with rasterio.open(path, "w", driver="GTiff", count=len(bands), dtype="float64", **place) as file:
        file.write(np.array(bands) * np.ones((8, 8)))


RAMP = np.arange(-1.5, 6)[None] * np.ones((8, 1))
"""x, at the pixels' centres."""


@given(
    st.lists(st.floats(0.01, 3), min_size=1, max_size=6),
    st.booleans(),
    st.floats(-20, 20),
    st.floats(0, 9),
    st.randoms(),
)
def test_a_series_is_bounded_closely(gaps, repeats, start, length, random):
    times = np.cumsum([-1, *gaps])
    series = Series(times, np.array([random.random() for _ in times]), repeats * (times[-1] - times[0]))
    knots = series.knots(start, start + length)
    inside = np.concatenate([np.linspace(start, start + length, 50), knots, np.maximum(knots - 1e-9, start)])
    low, high = series.extremes(start, start + length)
    assert (low, high) == approx((series(inside).min(), series(inside).max()), abs=1e-6)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_no_step_passes_over_a_spike(tmp_path, case, way):
    table(tmp_path / "rain.csv", [1990, 2004, 2004.0001, 2004.0002, 2030], [0, 0, 1e4, 0, 0])
    text = 'parameters.rain = { table = "rain.csv" }\ntime = { start = 2000, end = 2010 }\n'
    done = simulate(case(f'{text}species.w = {{ reaction = "rain", diffusion = 1 }}\n{BOX}', way))
    assert done.u == approx(1, rel=1e-7)


@pytest.mark.slow
def test_a_table_acts_wherever_a_parameter_may(tmp_path, case):
    table(tmp_path / "tide.csv", [0, 1, 2], [1, 3, 1])
    model = """parameters.D = "a/10"
        species.u.reaction = "F - u*max(a - 2, 0)"
        species.u.diffusion = "D"
        species.u.velocity = "D"
        species.u.preference = "1 + a*x"
        species.u.reset = "u/a"
        pools.F = { rate = "a - F" }
        boundaries = { left.u.value = "a", right.u.loss = "a" }
        time = { end = 1.9, season = 0.7, tolerance = 1e-7 }\n"""
    read, written = (
        simulate(case(f"parameters.a = {a}\n{model}{line()}")) for a in ('{ table = "tide.csv" }', '"3 - 2*abs(t - 1)"')
    )
    assert read.u == approx(written.u, rel=1e-6)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_raster_is_linear_between_its_times(tmp_path, case, way):
    raster(tmp_path / "green.tif", [0 * RAMP, RAMP, 0 * RAMP + 2, 3 * RAMP])
    text = 'parameters.g = { raster = "green.tif", times = [0, 1, 3, 4], repeat = true }\ntime.end = 9\n'
    done = simulate(case(f'{text}species.u.reaction = "g"\nspecies.v = {{ diffusion = 1, initial = "x" }}\n{BOX}', way))
    assert done.u[0] == approx(2 * (3 * done.x + 3) + done.x / 2, rel=1e-8)


def test_frames_on_borders_and_two_ranks(tmp_path):
    raster(tmp_path / "a.tif", [RAMP])
    raster(tmp_path / "b.tif", [2 * RAMP + 1])
    domain = write_geojson(tmp_path / "map.json", ("a", shapely.box(0, 0, 2, 4)), ("b", shapely.box(2, 0, 4, 4)))
    model = """species.u = { reaction = "g - u*g", diffusion = "0.1 + g/9", initial = "g" }
        species.v = { reaction = "g*u - v", diffusion = 0.2 }
        observables.green = "integral(g*u)"
        patches.b.g = "1 + sin(t)"
        time = { end = 3.5, tolerance = 1e-6 }
        domain.crs = "none"\ndomain.resolution = 0.4\n"""
    (tmp_path / "written.toml").write_text(f'parameters.g = "2*x + 1 - (x + 1)*abs(t - 2)/2"\n{model}{domain}')
    (tmp_path / "read.toml").write_text(
        f'parameters.g = {{ raster = ["a.tif", "b.tif"], times = [0, 2], period = 4 }}\n{model}{domain}'
    )
    found = fempattern("run", tmp_path / "read.toml", "-o", tmp_path / "read", "--json", ranks=2)
    wanted = fp.run(tmp_path / "written.toml", tmp_path / "written")
    assert json.loads(found.stdout)["observables"] == approx(wanted.summary.observables, rel=1e-5)
    assert fp.open_result(tmp_path / "read").frame()["v"] == approx(wanted.frame()["v"], rel=1e-5)


def test_a_cloud_is_filled_in_time(tmp_path, case):
    raster(tmp_path / "green.tif", [0 * RAMP, np.where(RAMP > 2, np.nan, 1), 0 * RAMP + 2])
    text = f'parameters.g = {{ raster = "green.tif", times = [0, 1, 2] }}\nspecies.u.reaction = "g"\n{BOX}'
    assert simulate(case(f"{text}time.end = 1")).u == approx(0.5)


@pytest.mark.parametrize(
    ("calendar", "time", "days"),
    [
        ("standard", 'unit = "day", start = 2020-01-11, end = 2020-01-21', (10, 20)),
        ("standard", "start = 10, end = 20", (10, 20)),
        ("360_day", 'unit = "year", start = 2020.05, end = 2020.1', (18, 36)),
    ],
)
def test_netcdf_has_its_own_times_and_place(tmp_path, case, calendar, time, days):
    lon, lat, t = np.arange(9.0, 12, 0.1), np.arange(44.0, 47, 0.1), np.array([0.0, 15, 40])
    values = t[:, None, None] * (lat[:, None] - 44) + 0 * lon
    clock = ("time", t, {"units": "days since 2020-01-01", "calendar": calendar})
    places = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
    cube = xarray.Dataset(dict.fromkeys(("ndvi", "evi"), (("time", "lat", "lon"), values)), {"time": clock, **places})
    cube.to_netcdf(tmp_path / "cube.nc", engine="scipy")
    domain = write_geojson(tmp_path / "map.json", ("a", shapely.box(10, 45, 10.2, 45.2))) + "domain.resolution = 4\n"
    model = f'species.u = {{ reaction = "g", initial = 0 }}\ntime = {{ {time} }}\n{domain}'
    loaded = case(f'parameters.g = {{ raster = "cube.nc", variable = "ndvi" }}\n{model}')
    done = simulate(loaded)
    assert np.average(done.u[0], weights=done.mass) == approx(1.1 * np.mean(days) * loaded.time.duration, rel=1e-3)
    with pytest.raises(fp.InputError, match="the variables (ndvi, evi|evi, ndvi)"):
        fp.check(case(f'parameters.g = {{ raster = "cube.nc" }}\n{model}'))


@pytest.mark.parametrize("source", ['table = "r.csv"', 'raster = "r.tif", times = [0, 1, 4]'])
def test_data_that_repeat_are_forcing(tmp_path, case, source):
    table(tmp_path / "r.csv", [0, 1, 4], [-1, 0.5, -1])
    raster(tmp_path / "r.tif", [0 * RAMP + level for level in (-1, 0.5, -1)])
    model = f'species.u = {{ reaction = "r*u - u^2", diffusion = 1 }}\n{BOX}'
    loaded = case(f"parameters.r = {{ {source}, repeat = true }}\ntime = {{ start = 2001.5, season = 4 }}\n{model}")
    assert fp.modes(loaded, count=1).eigenvalues[0].real == approx(-0.25, rel=1e-3)
    assert fp.stability(loaded).states[0].growth_rate == approx(-0.25, rel=1e-5)
    for keys, season in ((", repeat = true", 3), ("", 4)):
        with pytest.raises(fp.InputError, match="does not repeat"):
            fp.modes(case(f"parameters.r = {{ {source}{keys} }}\ntime.season = {season}\n{model}"))


@pytest.mark.slow
def test_a_table_forces_endless_tiles(tmp_path, case):
    table(tmp_path / "r.csv", [0, 1, 2], [-1, 0, -1])
    model = 'species.u = { reaction = "(r + e)*u - u^2", diffusion = 1 }\npatches.b.e = 0.2\ntime.season = 2\n'
    read, mean = (
        fp.stability(case(f"parameters = {{ e = 0, r = {r} }}\n{model}{tiles(1, 1, resolution=0.1, periodic=True)}"))
        for r in ('{ table = "r.csv", repeat = true }', -0.5)
    )
    assert read.states[0].growth_rate == approx(mean.states[0].growth_rate, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('a = { table = "r.csv" }\ntime.end = 11', "a.table = .*from 0 to 10, and the case's from 0 to 11"),
        ('a = { table = "r.csv" }\ntime.start = -1', "from 0 to 10, and the case's from -1"),
        ('a = { table = "r.csv", period = 3 }', "span 10, which is more than its 'period'"),
        ('a = { table = "dated.csv" }', '2020-01-01 is a date.*unit = "day" and the date at t = 0'),
        ('a = { table = "twice.csv" }', "the time 1 comes twice"),
        ('a = { tabel = "r.csv" }', "no such kind of parameter. Did you mean 'table'"),
        ('a = { table = "r.csv", point = [1] }', "one kind of data"),
        ('a = { table = "r.csv", decimal = ";" }', 'a.decimal = .*Give "." or ","'),
        ('a = { point = "sites.shp" }', 'a.point = "sites.shp": this must be one place'),
        ("a = { point = [9] }", "off the landscape"),
        ("a = { point = [0.5, 0.5] }", "is a line. Give x alone"),
        ('a = { distance = "lefd" }', "no such boundary, line or patch. Did you mean 'left'"),
        ('a = { attribute = "K" }', "a.attribute = .*a shape has no attributes"),
        ("a = { random = { sd = -1 } }", "cannot be negative"),
        ("a = { random = { time = 1e-9 } }\ntime.end = 1", "Give a longer one"),
        ("a = 1\ntime = { start = 5, end = 5 }", "must be after time.start"),
        ("a = 1\ntime = { start = 2020-01-01 }", "does not say what t is then"),
    ],
)
def test_bad_sources_are_refused(tmp_path, case, text, words):
    table(tmp_path / "r.csv", [0, 10], [1, 2])
    table(tmp_path / "dated.csv", ["2020-01-01", "2020-01-02"], [1, 2])
    table(tmp_path / "twice.csv", [0, 1, 1], [1, 2, 3])
    with pytest.raises(fp.InputError, match=words):
        fp.check(case(f'parameters.{text}\nspecies.u.reaction = "a"\n{line()}'))


def test_the_start_only_names_the_times(tmp_path, case):
    seen = []
    model = 'species.u = {{ reaction = "step(t - {0} - 0.35) - u", reset = "u/2", initial = "t - {0}" }}\n'
    model += "time = {{ start = {0}, end = '{0} + 2.1', season = 0.7 }}\noutput.every = 0.7"
    early, late = (
        fp.run(
            case(model.format(start)), tmp_path / str(start), between_seasons=lambda s: seen.append((s.number, s.time))
        )
        for start in (0, 2014.2)
    )
    assert late.array("u") == approx(early.array("u"), rel=1e-9)
    assert late.times == [2014.2, 2014.9, 2015.6, 2016.3] == late.diagnostics["t"].tolist()
    assert (late.summary.time, seen[3]) == (2016.3, (1, 2014.9))


def test_a_stopped_run_resumes_with_its_data(tmp_path, case):
    table(tmp_path / "rain.csv", ["2019-12-01", "2020-01-03", "2020-03-01"], [1, 3, 0])
    text = f"""parameters.rain.table = "rain.csv"
        parameters.soil.random = {{ length = 1, time = 2, sd = 0.2 }}
        species.u = {{ reaction = "rain - u*(1 + soil)", diffusion = 0.1 }}
        time = {{ unit = "days", start = 2020-01-01, end = 2020-01-06 }}\n{BOX}"""
    whole = fp.run(case(text), tmp_path / "whole")
    with pytest.raises(fp.Stopped):
        fp.run(case(text), tmp_path / "parts", max_wall=1e-3)
    assert fp.run(case(text), tmp_path / "parts", resume=True).array("u") == approx(whole.array("u"), rel=1e-12)
    assert fp.run(tmp_path / "whole" / "case.toml", tmp_path / "again").array("u") == approx(
        whole.array("u"), rel=1e-12
    )
    table(tmp_path / "rain.csv", ["2019-12-01", "2020-03-01"], [1, 0])
    with pytest.raises(fp.InputError, match="rain.table.*contents have changed"):
        fp.run(case(text), tmp_path / "parts", resume=True)


def correlation(first, second):
    return np.mean(first * second)


def test_a_random_field_has_its_correlations():
    points = np.random.default_rng(0).uniform(0, 3000, (40_000, 2))
    field = GaussianField("seed", 2, np.zeros(2))
    here = field(points, None)
    for shift in ([0, 0], [2, 0], [0, 3], [2, 2]):
        assert correlation(here, field(points + shift, None)) == approx(np.exp(-np.dot(shift, shift) / 8), abs=0.02)
    assert (here.mean(), np.mean(here**4)) == approx((0, 3), abs=0.15)
    frames = field.in_time(5, -3, 400).at(np.linspace(0, 2e5, 40_000)[:, None].repeat(2, axis=1) * [1, 0])
    for first in (0, 5, 1020):
        assert [correlation(frames(first), frames(first + lag)) for lag in (0, 8, 16)] == approx(
            np.exp([0, -0.5, -1]), abs=0.025
        )


def test_noise_in_time_is_ornstein_uhlenbeck_wherever_the_run_starts():
    series, later = random_series("seed", 2, 0, 1e5), random_series("seed", 2, 777.7, 10)
    t = np.random.default_rng(0).uniform(0, 9e4, 100_000)
    assert [correlation(series(t), series(t + lag)) for lag in (0, 1, 4)] == approx(
        [0.98, np.exp(-0.5), np.exp(-2)], abs=0.02
    )
    assert later(np.linspace(0, 10, 9)) == approx(series(777.7 + np.linspace(0, 10, 9)))


@pytest.mark.parametrize("period", [0.5, 3, 40])
def test_a_random_field_on_a_ring_has_no_seam(period):
    ends = np.array(
        [
            GaussianField(str(seed), 1, np.array([period]))(np.array([[0.1], [0.1 + period]]), None)
            for seed in range(3000)
        ]
    )
    assert ends[:, 0] == approx(ends[:, 1])
    assert ends.var() == approx(1, abs=0.07)


def test_replicates_have_their_own_weather(case, tmp_path):
    loaded = case(
        'parameters.e = { random = { time = 1 } }\nspecies.u = { reaction = "e - u", signed = true }\ntime.end = 3'
    )
    rows = fp.sweep(loaded, tmp_path / "out", replicates=2, jobs=1).rows
    alone = [simulate(fp.load(loaded.document.path, seed=seed)).u.item() for seed in (0, 1)]
    assert [row["u_mean"] for row in rows] == approx(alone, rel=1e-3)
    assert abs(alone[0] - alone[1]) > 0.01


@pytest.mark.parametrize(
    "keys", [{}, {"domain.degree": 2}, {"domain.well_mixed": True}, {"solver.assembly": "ufl"}], ids=str
)
def test_a_point_has_its_total_and_its_place(case, keys):
    text = 'parameters.p = { point = [0.3, 0.45] }\nspecies.u = { reaction = "2*p", initial = "5*p" }\ntime.end = 1\n'
    done = simulate(case(text + square(0.2), keys))
    assert done.u[0] @ done.mass == approx(7)
    if "domain.well_mixed" not in keys:
        assert np.array([done.x, done.y]) @ (done.u[0] * done.mass) / 7 == approx([0.3, 0.45])


def test_distances(tmp_path, case):
    domain = write_geojson(tmp_path / "map.json", ("a", shapely.box(0, 0, 1, 2)), ("b", shapely.box(1, 0, 4, 2)))
    write_geojson(tmp_path / "towns.json", (1, shapely.Point(9, 1)), (2, shapely.box(-3, -1, 0.5, 3)))
    names = {"a": '"a"', "b": '"towns.json"', "c": '"Edge"', "d": "[1, 1]"}
    text = "".join(f'parameters.{k} = {{ distance = {v} }}\nspecies.{k}_.initial = "{k}"\n' for k, v in names.items())
    done = simulate(case(f'{text}{domain}domain.crs = "none"\ndomain.resolution = 0.3\ntime.end = 1'))
    x, y = done.x, done.y
    wanted = [
        np.maximum(x - 1, 0),
        np.maximum(x - 0.5, 0),
        np.min([x, y, 4 - x, 2 - y], axis=0),
        np.hypot(x - 1, y - 1),
    ]
    assert done.u == approx(np.array(wanted), abs=1e-9)
    inland = simulate(case(f'parameters.d = {{ distance = "coast" }}\nspecies.u.initial = "d"\ntime.end = 1\n{ISLAND}'))
    assert inland.u.min() == 0 < inland.u.max()


@pytest.mark.parametrize("keys", [{}, {"domain.degree": 2}, {"solver.assembly": "ufl"}, {"domain.refine": 1}], ids=str)
def test_an_attribute_acts_as_patches_would(tmp_path, case, keys):
    points, cells, tags = grid(8, 2)
    model = """species.u = { reaction = "u*(1 - u/K)", diffusion = "1/K", preference = "K", initial = "x" }
        time = { end = 1, tolerance = 1e-8 }\n"""
    arrayed = write_mesh(tmp_path / "a.vtu", points, cells, K=4 * tags - 2)
    tagged = write_mesh(tmp_path / "b.vtu", points, cells, patch=tags)
    read = fp.run(case(f'parameters.K = {{ attribute = "K" }}\n{model}{arrayed}', keys), tmp_path / "read")
    written = fp.run(case(f"parameters.K = 2\npatches.2.K = 6\n{model}{tagged}", keys), tmp_path / "written")
    assert list(read.landscape.patches) == ["domain"]
    assert read.frame()["u"] == approx(written.frame()["u"], rel=1e-7)
