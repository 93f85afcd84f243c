"""Figures, movies, exports and the page, from stored results."""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import tostring

import numpy as np
import pytest
import rasterio
import rasterio.warp
import shapely
from helpers import ISLAND, fempattern, line, tiles, write_geojson
from PIL import Image
from pytest import approx

import fempattern as fp
from fempattern.landscape.building import build_landscape
from fempattern.landscape.pixels import Pixels
from fempattern.plot import sweep as sweep_figure
from fempattern.plot.history import sampled_line
from fempattern.plot.movie import Movie, spread
from fempattern.plot.style import Picture
from fempattern.plot.typesetting import formula
from fempattern.results import loading

TITLE = '</title><img src=x onerror="document.title=1"> $\\x$'
RISING = f"""title = '{TITLE}'
parameters = {{ gamma_1 = 1, p = 1 }}
species.u = {{ reaction = "gamma_1*(2 - u)/(1 + 0*x)", initial = "x/100 + 1", preference = "p" }}
time.end = 1
output.every = 0.5
"""


def names(found):
    return {Path(file).name for file in found.files}


def both(*stems):
    return {f"{stem}.{ending}" for stem in stems for ending in ("png", "pdf")}


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    """A map with a jump, run and then plotted by the command, after the map has gone."""
    folder = tmp_path_factory.mktemp("valley")
    boxes = ("<b>west", shapely.box(10, 50, 10.02, 50.01)), ("east", shapely.box(10.02, 50, 10.03, 50.02))
    text = write_geojson(folder / "a.geojson", *boxes) + "domain.resolution = 0.2\npatches.east.p = 2\n"
    (folder / "valley.toml").write_text(RISING.replace('"x/100 + 1"', '"p"') + text)
    result = fp.run(folder / "valley.toml", folder / "results" / "valley")
    (folder / "a.geojson").unlink()
    done = fempattern("plot", cwd=folder, env={"DISPLAY": ""})
    assert done.returncode == 0 and "report.html" in done.stdout, done.stderr
    return result, done.stderr


def test_a_map_gets_its_figures(valley):
    result, _ = valley
    files = {file.name: file.read_bytes() for file in (result.folder / "plots").iterdir()}
    assert both("map-u", "patches", "series", "dispersion") | {"movie.gif", "frame.tif"} <= files.keys()
    assert files["map-u.pdf"].startswith(b"%PDF") and b"/Type3" not in files["map-u.pdf"]
    assert Image.open(result.folder / "plots" / "movie.gif").n_frames == 3


def test_a_geotiff_is_in_the_right_place(valley, tmp_path):
    with rasterio.open(valley[0].to_geotiff(tmp_path / "a.tif", frame=0, resolution=0.01)) as raster:
        places = [(10.0002, 50.0002), (10.0197, 50.005), (10.0203, 50.005), (10.0298, 50.0198), (10.0197, 50.0102)]
        x, y = rasterio.warp.transform("EPSG:4326", raster.crs, *zip(*places, strict=True))
        assert np.ravel(list(raster.sample(zip(x, y, strict=True)))) == approx([1, 1, 2, 2, np.nan], nan_ok=True)
        assert (raster.descriptions, raster.res) == (("u",), approx((10, 10)))


@pytest.mark.skipif(
    not (shutil.which("chromedriver") and shutil.which("chromium")), reason="needs Chromium and its driver"
)
def test_the_page_in_a_browser(valley, tmp_path):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    for flag in ["--headless", "--disable-gpu", "--no-first-run", *quiet, *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:

        def find(selector):
            return browser.find_elements("css selector", selector)

        def shown():
            return [image.get_attribute("alt") for image in find("#movie img") if image.is_displayed()]

        browser.get(Path(shutil.copy(valley[0].folder / "report.html", tmp_path)).as_uri())
        assert (browser.title, shown()) == (TITLE, ["t = 1"])
        find("input")[0].send_keys(webdriver.Keys.LEFT)
        assert (shown(), find("output")[0].text) == (["t = 0.5"], "t = 0.5")
        above, below = find("mfrac")[0].find_elements("xpath", "*")
        assert above.rect["y"] + above.rect["height"] <= below.rect["y"]
        assert min(image.get_property("naturalWidth") for image in find("img")) > 300
        assert all(word in find("main")[0].text for word in ("is stable", "dolfinx", "in east"))
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        assert browser.get_log("browser") == []


def test_a_movie_keeps_one_colour_scale(case, tmp_path):
    square = 'domain = { shape = "rectangle", bounds = [[0, 1], [0, 1]], cells = [2, 2] }\n'
    result = fp.run(case(square + "species.u.reaction = 1\ntime.end = 2\noutput.every = 1"), tmp_path / "out")
    (tmp_path / "a.gif").write_bytes(Movie(result, ["u"], "").gif())
    with Image.open(tmp_path / "a.gif") as movie:
        for number, viridis in enumerate([(68, 1, 84), (33, 145, 140), (253, 231, 37)]):
            movie.seek(number)
            assert movie.convert("RGB").getpixel((movie.width // 2, movie.height // 2)) == approx(viridis, abs=8)
    assert (spread(5, 9), spread(1000, 4), spread(1, 9)) == ([0, 1, 2, 3, 4], [0, 333, 666, 999], [0])


def test_pixels_cover_the_land_and_are_exact_for_a_plane(case):
    island = build_landscape(case(ISLAND))
    pixels = Pixels(island, 0.05)
    rows, columns = np.nonzero(~np.isnan(image := pixels(island.points @ [2, 3])))
    x, y = pixels.left + (columns + 0.5) * 0.05, pixels.top - (rows + 0.5) * 0.05
    assert np.abs(image[rows, columns] - 2 * x - 3 * y).max() < 1e-9
    assert len(rows) * 0.05**2 == approx(island.cell_measures.sum(), rel=1e-3)


def test_a_row_of_patches_and_what_is_replaced(case, tmp_path):
    text = RISING + tiles(1, 2, tiles=2, well_mixed=True, periodic=True) + "pools.R.rate = 1\n"
    result = fp.run(case(text), tmp_path / "out")
    assert np.unique(sampled_line(result.landscape, result.frame(0), "u").round(9)) == approx(
        [1.005, 1.02, 1.035, 1.05]
    )
    assert both("profile-u", "space-time-u", "network", "phase") <= names(fp.report(result.folder, movie=False))
    (result.folder / "plots" / "mine.png").write_text("mine")
    fp.run(case(text), result.folder, overwrite=True)
    assert [file.name for file in (result.folder / "plots").iterdir()] == ["mine.png"]
    (result.folder / "report.html").write_text("mine")
    with pytest.raises(fp.InputError, match="report.html: the report would replace this file"):
        fp.report(result.folder)


@pytest.mark.parametrize(
    "options, named",
    [({"species": ["v"]}, "--species v"), ({"frame": 9}, "--frame 9"), ({"results": "nowhere"}, "no results")],
)
def test_a_mistake_is_named(tmp_path, options, named):
    with pytest.raises(fp.InputError, match=named):
        fp.report(**{"results": Path(__file__).parents[1] / "results" / "format1"} | options, folder=tmp_path)


LOGISTIC = 'parameters = { r = 1, K = 2 }\nspecies.u = { reaction = "r*u*(1 - u/K)", diffusion = 1, initial = 1 }\n'


@pytest.mark.parametrize(
    "command, options, read, stem",
    [
        (fp.stability, {"vary": {"r": (-1, 1)}}, loading.read_stability, "thresholds"),
        (fp.modes, {"count": 1}, loading.read_modes, "mode-1"),
        (fp.continuation, {"vary": {"K": (1, 3)}}, loading.read_diagram, "diagram-u"),
        (fp.sweep, {"vary": {"K": [1, 3]}, "replicates": 2}, loading.read_sweep, "sweep"),
    ],
    ids=["stability", "modes", "continue", "sweep"],
)
def test_every_command_reads_back_and_is_drawn(case, tmp_path, command, options, read, stem):
    found = command(case(LOGISTIC + line(cells=6) + "time.end = 40"), tmp_path / "out", **options)
    stored = read(tmp_path / "out")
    assert replace(stored, **{"varied": found.varied} if command is fp.stability else {}) == found
    assert getattr(stored, "rows", None) == getattr(found, "rows", None) and "dolfinx" in stored.versions
    assert both(stem, "dispersion") <= names(fp.report(tmp_path / "out"))
    assert re.search("<table>.*data:image/png", found._repr_html_(), re.DOTALL)


def test_results_in_python(case, tmp_path):
    result = fp.run(case(RISING + line()), tmp_path / "out")
    x, t = result.landscape.points[:, 0], np.array(result.times)[:, None]
    assert result.array("u") == approx(2 + (x / 100 - 1) * np.exp(-t), rel=1e-4)
    mesh = result.to_pyvista(0).integrate_data()
    assert (mesh["u"][0], mesh["Length"][0]) == approx((1.005, 1))
    assert result.plot()._repr_png_().startswith(b"\x89PNG") and "Reached t = 1" in result._repr_html_()
    with pytest.raises(fp.InputError, match="no coordinate system"):
        result.to_geotiff(tmp_path / "a.tif")


@pytest.mark.parametrize(
    "text, shown",
    [
        ("a*u/(b + u)", "frac(au,b+u)"),
        ("a/b*c - d/e/f", "frac(a,b)c−frac(frac(d,e),f)"),
        ("-u^2^(n + 1)*-beta_v", "−sup(u,sup(2,n+1))(−sub(β,v))"),
        ("sqrt(1 - x)*2 + integral(u + v)", "sqrt(1−x)⋅2+∫(u+v)dx"),
        ("laplacian(laplacian(u))*u - laplacian(u*v)^2", "sup(∇,2)sup(∇,2)u⋅u−sup((sup(∇,2)(uv)),2)"),
        ("(a*b)^2*1e-3", "sup((ab),2)(1×sup(10,−3))"),
    ],
)
def test_typesetting_keeps_the_meaning(text, shown):
    def spelt(element):
        parts = [spelt(child) for child in element]
        return (
            f"{element.tag[1:]}({','.join(parts)})"
            if element.tag in ("mfrac", "msup", "msub", "msqrt")
            else (element.text or "") + "".join(parts)
        )

    assert spelt(formula(text)).replace("\u2009", "") == shown, tostring(formula(text))


def test_a_sweeps_map_is_blank_where_members_are_still_to_come():
    axes = Picture(3, 3).add_subplot()
    sweep_figure._map(axes, [[0, 0, 1], [0, 1, 0]], np.ones((3, 4)), gridded=True)
    assert axes.collections[0].get_array().mask.tolist() == [[False, False], [False, True]]
