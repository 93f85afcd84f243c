"""Maps as they are downloaded."""

import shutil
import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from PIL import Image
from pytest import approx

import fempattern as fp

WOOD, FIELD = shapely.box(9, 45, 9.1, 45.1), shapely.box(9.1, 45, 9.3, 45.1) - shapely.box(9.15, 45.02, 9.25, 45.08)


def save(path, **options):
    table = [np.array(["wood", "field"], dtype=object)], ["habitat"]
    pyogrio.raw.write(path, shapely.to_wkb([WOOD, FIELD]), *table, geometry_type="Polygon", crs="EPSG:4326", **options)
    return path


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def areas(path, **keys):
    return fp.mesh(path, {"domain.resolution": 2} | {f"domain.{k}": v for k, v in keys.items()}).patches


def downloaded(folder, kind):
    if kind == "zip":
        parts = save(folder / "land.shp").parent.glob("land.*")
        files = {f"data/{part.name}": part.read_bytes() for part in parts}
        return zipped(folder / "get.zip", files | {"__MACOSX/data/._land.shp": b"junk", "metadata.json": b"{}"})
    if kind == "kmz":
        return zipped(folder / "get.kmz", {"doc.kml": save(folder / "land.kml", driver="LIBKML").read_bytes()})
    path = save(folder / f"land.{kind[:3]}", driver={"gdb": "OpenFileGDB", "kml": "KML"}.get(kind[:3]))
    return shutil.make_archive(folder / "get", "zip", folder, path.name) if kind == "gdb.zip" else path


@pytest.mark.parametrize("kind", ["zip", "kml", "kmz", "fgb", "gdb", "gdb.zip"])
def test_every_format_gives_the_same_landscape(tmp_path, kind):
    assert areas(downloaded(tmp_path, kind)) == approx(areas(save(tmp_path / "plain.gpkg")), rel=1e-6)


def test_kml_may_use_a_prefix_that_it_does_not_declare(tmp_path):
    text = save(tmp_path / "land.kml", driver="KML").read_text()
    (tmp_path / "loose.kml").write_text(text.replace("<Folder>", '<Folder xsi:type="a"><gx:note/>'))
    assert "<Folder>" in text
    assert areas(tmp_path / "loose.kml") == areas(tmp_path / "land.kml")


def test_no_member_of_an_archive_lands_outside(tmp_path):
    content, names = save(tmp_path / "land.geojson").read_bytes(), ["../" * 20 + str(tmp_path)[1:], str(tmp_path)]
    for number, folder in enumerate(names):
        assert set(areas(zipped(tmp_path / f"{number}.zip", {f"{folder}/out.geojson": content}))) == {"wood", "field"}
    assert not (tmp_path / "out.geojson").exists()


LINK = "<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>"


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"land.geojson": 200_000_000}, "unpacks to 200 MB"),
        ({"inner.zip": b"PK"}, "holds no map"),
        ({"doc.kml": LINK}, "links to other files are not followed"),
        ({"doc.kml": '<!DOCTYPE a [<!ENTITY b "c">]><kml/>'}, "entities"),
        ({"doc.kml": "<kml><Placemark>"}, "cut short"),
        ({"land.fgb": '<OGRVRTDataSource><OGRVRTLayer name="a"/></OGRVRTDataSource>'}, "does not start as a .fgb"),
        ({"a.gdb/gdb": b"", "a.gdb/a00000001.gdbtable": b"junk"}, "corrupt"),
    ],
)
def test_a_bad_download_is_refused(tmp_path, files, words):
    with pytest.raises(fp.InputError, match=words):
        areas(zipped(tmp_path / "get.zip", {k: bytes(v) if isinstance(v, int) else v for k, v in files.items()}))


LAND = np.zeros((20, 30), dtype=bool)
LAND[2:12, 5:25] = True


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "P", "RGBA"])
def test_a_picture_is_a_mask_and_stands_upright(tmp_path, case, mode):
    picture = Image.fromarray(255 * LAND.astype(np.uint8)).convert(mode)
    if mode == "RGBA":
        picture = Image.fromarray(np.dstack([np.zeros((20, 30, 3)), 255 * LAND]).astype(np.uint8))
    picture.save(tmp_path / "land.png")
    loaded = case('species.u.initial = "y"\ntime.end = 1\ndomain = { file = "land.png", resolution = 2 }')
    found = fp.run(loaded, tmp_path / "out").summary.species["u"]
    assert (found.total / found.mean, found.mean) == approx((200, 13))


def test_the_valid_pixels_of_any_raster_are_a_mask(tmp_path):
    place = {"transform": rasterio.Affine(1, 0, 0, 0, -1, 20), "dtype": "float32", "nodata": np.nan}
    with rasterio.open(tmp_path / "green.tif", "w", "GTiff", 30, 20, 1, **place) as file:
        file.write(np.where(LAND, np.random.default_rng(0).random(LAND.shape), np.nan), 1)
    assert areas(tmp_path / "green.tif", mask=True) == approx({"domain": 200})
    with pytest.raises(fp.InputError, match="give mask = true"):
        areas(tmp_path / "green.tif")
