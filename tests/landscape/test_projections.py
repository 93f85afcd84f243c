"""A place on the globe has one size and shape, whatever system its map is in."""

import json

import numpy as np
import pyogrio
import pytest
import shapely
from helpers import write_geojson
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Geod, Transformer
from pytest import approx

import fempattern as fp
from fempattern.case.domain import MapFile
from fempattern.landscape.gis import projection
from fempattern.landscape.gis.cover import Cover

GEOD = Geod(ellps="WGS84")


def circle(longitude, latitude, km, crs="EPSG:4326"):
    east, north, _ = GEOD.fwd(*np.broadcast_arrays(longitude, latitude, np.arange(0, 360, 4), 1000 * km))
    return shapely.Polygon(np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(east, north)))


def flat(shape, crs):
    """The shape in km, its system, and the notes."""
    cover, notes = Cover(np.array([shape]), ["a"], CRS(crs)), []
    shapes, found = projection.project(cover, MapFile.model_construct(), notes)
    return shapes[0], CRS(found.crs), " ".join(notes)


def radii(shape):
    distances = np.hypot(*(shapely.get_coordinates(shape) - shapely.get_coordinates(shape.centroid)).T)
    return distances.min(), distances.max()


WORLD = ["EPSG:4326", "EPSG:3857", "EPSG:6933", "EPSG:4087", "ESRI:54008", "ESRI:54009", "+proj=eqearth +units=us-ft"]


@settings(max_examples=30)
@given(st.floats(-175, 175), st.floats(-75, 75), st.sampled_from(WORLD))
def test_a_circle_is_a_circle_in_any_projection(longitude, latitude, crs):
    shape, _, _ = flat(circle(longitude, latitude, 10, crs), crs)
    assert radii(shape) == approx((10, 10), rel=0.011)


@pytest.mark.parametrize(
    "longitude, latitude, crs, kept",
    [
        (10, 45, "EPSG:32632", True),
        (-74, 40.7, "EPSG:2263", True),  # in feet
        (2, 47, "EPSG:27572", True),  # from Paris, in grads
        (2, 47, "EPSG:4807", False),
        (5, 52, "EPSG:7415", True),  # with heights
        (15, 50, "EPSG:3035", True),
        (-16, 28, "EPSG:3035", False),
        (40, 45, "EPSG:32632", False),
        (180, -17, "EPSG:4326", False),
        (0, -90, "EPSG:3031", False),
        (30, 89.95, "EPSG:4326", False),
    ],
)
def test_a_system_is_kept_only_where_it_keeps_distances(longitude, latitude, crs, kept):
    shape, system, _ = flat(circle(longitude, latitude, 10, crs), crs)
    assert (system == CRS(crs)) == kept and radii(shape) == approx((10, 10), rel=2e-3)
    assert projection.source_of(system) == CRS(crs)


@pytest.mark.parametrize("latitude, km, crs", [(-90, 1000, "EPSG:3031"), (45, 1000, "EPSG:4326")])
def test_a_wide_map_is_centred_well_enough_to_need_no_warning(latitude, km, crs):
    shape, _, said = flat(circle(0, latitude, km, crs), crs)
    assert radii(shape) == approx((km, km), rel=3e-3) and "too wide" not in said


def test_a_continent_cannot_lie_flat():
    """At an angle c from its centre, Lambert's projection stretches circles by 1/cos(c/2)."""
    said = flat(circle(20, 0, 3000), 4326)[2]
    assert float(said.split("out by up to ")[1][:3]) / 100 == approx(1 / np.cos(3000 / 6371 / 2) - 1, abs=1e-3)


def test_a_system_that_suits_a_continent_is_kept():
    _, system, said = flat(shapely.box(-2.2e6, 4e5, 2.2e6, 3e6), 5070)
    assert system == CRS(5070) and "too wide" in said


@pytest.mark.parametrize("west, east", [(179, -179), (359, 1), (179, 181), (-1, 1)])
def test_a_side_goes_the_short_way_round(west, east):
    wanted = GEOD.geometry_area_perimeter(shapely.segmentize(shapely.box(0, 70, 2, 71), 0.01))[0] / 1e6
    assert flat(shapely.box(west, 70, east, 71), 4326)[0].area == approx(wanted, rel=1e-4)


def test_a_map_that_is_cut_at_the_date_line_is_one_piece(tmp_path):
    write_geojson(
        tmp_path / "a.geojson", ("a", shapely.box(179.5, -17, 180, -16) | shapely.box(-180, -17, -179.7, -16))
    )
    survey = fp.mesh(tmp_path / "a.geojson", {"domain.resolution": 10})
    assert survey.components == 1 and survey.measure == approx(0.8 * 106.76 * 110.66, rel=1e-3)


def test_a_crossed_outline_in_degrees_keeps_both_its_loops():
    shape, _, said = flat(shapely.Polygon([(0, 0), (0.2, 0.2), (0.2, 0), (0, 0.2)]), 4326)
    assert shape.area == approx(0.02 * 111.32 * 110.57, rel=1e-3) and "repaired" in said


def test_a_local_system_knows_its_units(tmp_path):
    path, site = tmp_path / "site.gpkg", 'LOCAL_CS["Site",UNIT["foot",0.3048]]'
    pyogrio.raw.write(path, shapely.to_wkb([shapely.box(0, 0, 100, 100)]), [], [], geometry_type="Polygon", crs=site)
    assert fp.mesh(path, {"domain.resolution": 10}).measure == approx(1e4)
    assert fp.mesh(path, {"domain.resolution": 3, "domain.units": "m"}).measure == approx(30.48**2)


def test_geojson_features_keep_their_own_properties(tmp_path):
    """GDAL takes a property called id for the feature's number."""
    features = [
        {"properties": {"id": number, "habitat": name}, "geometry": shapely.box(*bounds).__geo_interface__}
        for number, name, bounds in [(7, "a", (0, 0, 1, 2)), (2, "b", (1, 0, 3, 2)), (2, "c", (3, 0, 6, 2))]
    ]
    (tmp_path / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    survey = fp.mesh(tmp_path / "a.json", {"domain.crs": "none", "domain.resolution": 0.5})
    assert survey.patches == approx({"a": 2, "b": 4, "c": 6})


def test_a_mesh_that_other_code_cached_is_not_used(tmp_path, monkeypatch):
    from fempattern.landscape.gis import cached

    monkeypatch.setenv("FEMPATTERN_CACHE", str(tmp_path / "cache"))
    write_geojson(tmp_path / "a.json", ("a", circle(-120, 45, 10, "ESRI:54008")))
    keys = {"domain.crs": "ESRI:54008", "domain.resolution": 2}
    with monkeypatch.context() as earlier:
        earlier.setattr(projection, "_MAX_DISTORTION", 10)
        earlier.setattr(cached, "digest", lambda path, real=cached.digest: real(path) * (path.name != "projection.py"))
        assert np.ptp(fp.mesh(tmp_path / "a.json", keys).bounds[0]) > 30
    assert np.ptp(fp.mesh(tmp_path / "a.json", keys).bounds[0]) == approx(20, rel=0.02)


def test_a_run_resumes_on_the_mesh_that_it_began_on(case, tmp_path, monkeypatch):
    whole = circle(-120, 45, 10, "ESRI:54008")
    half = shapely.clip_by_rect(whole, *whole.bounds[:3], whole.centroid.y)
    text = (
        write_geojson(tmp_path / "a.json", ("a", half), ("b", whole - half))
        + """domain.crs = "ESRI:54008"
        domain.resolution = 2
        parameters.p = 1
        patches.a.p = 2
        species.u = { diffusion = 1, preference = "p", initial = "1 + noise(0.5)" }
        time = { end = 2, tolerance = 1e-7 }"""
    )
    with monkeypatch.context() as earlier:
        earlier.setenv("FEMPATTERN_CACHE", str(tmp_path / "cache"))
        earlier.setattr(projection, "_MAX_DISTORTION", 10)
        unbroken = fp.run(case(text), tmp_path / "unbroken")
        fp.run(case(text, {"time.end": 1}), tmp_path / "out")
    resumed = fp.run(case(text), tmp_path / "out", resume=True)
    assert resumed.frame()["u"] == approx(unbroken.frame()["u"], rel=1e-4)
    assert any("meshes the map differently" in warning for warning in resumed.summary.warnings)
    write_geojson(tmp_path / "a.json", ("a", whole - half), ("b", half))
    with pytest.raises(fp.InputError, match="cannot be resumed"):
        fp.run(case(text, {"time.end": 3}), tmp_path / "out", resume=True)


def test_a_case_that_names_places_keeps_a_system_that_is_nearly_true(case, tmp_path):
    shape = circle(-16, 28, 10, "EPSG:3035")
    land = write_geojson(tmp_path / "map.geojson", ("a", shape)) + 'domain.crs = "EPSG:3035"\ndomain.resolution = 1\n'
    release = f'species.u.initial = "step({shape.centroid.x / 1000} - x)"\ntime.end = 1'
    summary = fp.run(case(land + release), tmp_path / "out").summary
    assert summary.species["u"].mean == approx(0.5, abs=0.03) and "but is kept" in summary.warnings[0]
    assert "projected again" in fp.check(case(land + "species.u.initial = 1")).warnings[0]
