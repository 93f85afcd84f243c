"""A file that is damaged, vast or points elsewhere is refused or read by itself. All that it points to is local."""

import csv
import json
import os
import shutil
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import meshio
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from helpers import grid, write_geojson, write_mesh
from pytest import approx
from rasterio.transform import Affine

import fempattern as fp

HALVES = shapely.box(0, 0, 1000, 1000), shapely.box(1000, 0, 2000, 1000)
DRAWN = shapely.box(0, 0, 0.009, 0.009), shapely.box(0.009, 0, 0.018, 0.009)
"""The same, in degrees."""
VRT = """<VRTDataset rasterXSize="{0}" rasterYSize="{0}"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>
<VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>{1}</SourceFilename></SimpleSource>
</VRTRasterBand></VRTDataset>"""


def write_raster(path, values, size):
    height, width = values.shape
    place = {"transform": Affine(size, 0, 0, 0, -size, height * size), "height": height, "width": width}
    with rasterio.open(path, "w", driver="GTiff", count=1, dtype="uint8", **place) as raster:
        raster.write(values.astype("uint8"), 1)


def write(folder, ending):
    """Two patches of equal area."""
    path, (points, cells, tags) = folder / f"map{ending}", grid()
    if ending in (".shp", ".gpkg"):
        pyogrio.raw.write(
            path, shapely.to_wkb(HALVES), [np.array([1, 2])], ["habitat"], geometry_type="Polygon", crs="EPSG:3035"
        )
    elif ending == ".geojson":
        write_geojson(path, *zip([1, 2], DRAWN, strict=True))
    elif ending == ".tif":
        write_raster(path, np.repeat([[1, 2]] * 40, 40, axis=1), 25)
    elif ending == ".msh":
        mesh = meshio.Mesh(
            points, [("triangle", cells)], cell_data={"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
        )
        meshio.write(path, mesh, "gmsh22")
    else:
        write_mesh(path, points, cells, patch=tags)
    return path


def shares(path):
    resolution = {".shp": 0.25, ".gpkg": 0.25, ".geojson": 0.25, ".tif": 250}.get(path.suffix.lower())
    found = fp.mesh(path, {"domain.resolution": resolution} if resolution else {})
    return {name: area / found.measure for name, area in found.patches.items()}


ENDINGS = [".shp", ".gpkg", ".geojson", ".tif", ".msh", ".vtu", ".vtk", ".xdmf"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_any_path_and_upper_case_endings(tmp_path, ending):
    write(tmp_path, ending)
    (odd := tmp_path / "zip: é & b!c?d#e%20f").mkdir()
    for file in tmp_path.glob("map.*"):
        file.rename(odd / (file.name if file.suffix == ".h5" else f"a!b {file.name.upper()}"))
    before = sorted(odd.iterdir())
    assert shares(odd / f"a!b MAP{ending.upper()}") == approx({"1": 0.5, "2": 0.5})
    assert sorted(odd.iterdir()) == before


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_that_is_cut_anywhere_is_refused_or_loses_nothing(tmp_path, ending):
    path, refusals = write(tmp_path, ending), 0
    for file in list(tmp_path.iterdir()):
        whole = file.read_bytes()
        for length in np.linspace(0, len(whole) - 2, 12).astype(int):
            file.write_bytes(whole[:length])
            try:
                found = shares(path)
            except fp.InputError as error:
                refusals += "map" in str(error)
            else:
                assert found == approx({"1": 0.5, "2": 0.5}), (file, length)
        file.write_bytes(whole)
    assert refusals >= 10


def test_a_shapefile_that_lacks_a_part(case, tmp_path):
    shapes, path = shapely.to_wkb([shapely.box(10, 50, 11, 51)]), tmp_path / "map.shp"
    pyogrio.raw.write(path, shapes, [], [], geometry_type="Polygon", crs="EPSG:4326")
    for ending, named in ((".prj", "no .prj file.*like degrees.*EPSG:4326"), (".shx", ".shx file is missing")):
        path.with_suffix(ending).unlink()
        with pytest.raises(fp.InputError, match=f"line 2: domain.file.*{named}"):
            fp.mesh(case("[domain]\nfile = 'map.shp'"))


def test_a_changed_byte_in_an_export_is_noticed(tmp_path):
    fp.mesh(write(tmp_path, ".vtu"), output=tmp_path / "out.xdmf")
    data = (tmp_path / "out.h5").read_bytes()
    (tmp_path / "out.h5").write_bytes(data.replace(np.float64(1.5).tobytes(), np.float64(1.4).tobytes(), 1))
    with pytest.raises(fp.InputError, match="out.xdmf.*corrupt"):
        fp.mesh(tmp_path / "out.xdmf")


@pytest.mark.timeout(30)
@pytest.mark.parametrize(
    "name, start, size, named",
    [
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 90000000 1 90000000\n", 0, "90,000,000 nodes"),
        ("a.vtu", '<VTKFile><Piece NumberOfPoints="4" NumberOfCells="9000000000">', 0, "9,000,000,000 cells"),
        ("a.msh", "", 11e9, "11 GB"),
        ("a.geojson", "", 3e9, "3 GB"),
    ],
)
def test_a_vast_file_is_refused_unread(tmp_path, name, start, size, named):
    (tmp_path / name).write_text(start)
    os.truncate(tmp_path / name, int(size) or len(start))
    with pytest.raises(fp.InputError, match=named):
        fp.mesh(tmp_path / name)


@pytest.mark.parametrize("ending", [".xdmf", ".vtu"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_not_followed(tmp_path, ending, encoding):
    (tmp_path / "other.txt").write_text("private")
    entity = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "other.txt").as_uri()}">]><Xdmf>&e;</Xdmf>'
    (tmp_path / f"a{ending}").write_text(entity, encoding=encoding)
    with pytest.raises(fp.InputError, match="XML entities"):
        fp.mesh(tmp_path / f"a{ending}")


@pytest.mark.parametrize("ending", [".tif", ".asc", ".shp", ".gpkg", ".geojson"])
def test_a_virtual_file_is_not_opened_under_another_ending(tmp_path, ending):
    vector = f'<OGRVRTLayer name="map"><SrcDataSource>{write(tmp_path, ".shp")}</SrcDataSource></OGRVRTLayer>'
    vector = f"<OGRVRTDataSource>{vector}</OGRVRTDataSource>"
    (tmp_path / f"a{ending}").write_text(
        VRT.format(40, write(tmp_path, ".tif")) if ending in (".tif", ".asc") else vector
    )
    with pytest.raises(fp.InputError, match=f"a{ending}"):
        fp.mesh(tmp_path / f"a{ending}")


def test_gdals_own_paths_are_no_files(case, tmp_path):
    archive = shutil.make_archive(tmp_path / "maps", "zip", tmp_path, write(tmp_path, ".tif").name)
    with pytest.raises(fp.InputError, match="there is no file"):
        case(f"domain.file = '/vsizip/{archive}/map.tif'")


def test_a_rasters_side_files_lead_nowhere(case, tmp_path):
    write_raster(tmp_path / "own.tif", np.full((64, 64), 3), 1 / 32)
    write_raster(tmp_path / "other.tif", np.full((8, 8), 200), 1 / 4)
    (tmp_path / "own.tif.ovr").write_text(VRT.format(8, tmp_path / "other.tif"))
    with rasterio.open(tmp_path / "own.tif", "r+") as raster:
        raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(tmp_path / "other.tif"))
    with rasterio.open(tmp_path / "own.tif") as raster:
        assert raster.read(1, out_shape=(8, 8)).max() == 200, "GDAL by itself would follow them"
    text = (
        write_mesh(tmp_path / "a.vtu", *grid()[:2])
        + 'parameters.r.raster = "own.tif"\nspecies.u.initial = "r"\ntime.end = 1'
    )
    assert fp.run(case(text), tmp_path / "out").frame()["u"] == approx(3)
    (tmp_path / "own.tif.msk").write_text(VRT.format(64, tmp_path / "other.tif"))
    with pytest.raises(fp.InputError, match="own.tif.msk points to other files"):
        fp.check(case(text))


def test_a_geopackages_virtual_table_is_not_followed(tmp_path):
    path, statement = (
        write(tmp_path, ".gpkg"),
        f"CREATE VIRTUAL TABLE far USING VirtualOGR('{write(tmp_path, '.shp')}')",
    )
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'far', 'far', 0, ?)", [statement])
    with pytest.raises(fp.InputError, match="'far' points to other files"):
        fp.mesh(path)


def test_names_stay_text(case, tmp_path, monkeypatch):
    monkeypatch.setenv("FEMPATTERN_CACHE", str(tmp_path / "cache"))
    names = ['=HYPERLINK("a"),b', "../../<OGRVRTDataSource>&*/ $\\frac$ \x1b[2J"]
    text = (
        write_geojson(tmp_path / "a.geojson", *zip(names, DRAWN, strict=True))
        + f"""domain.resolution = 0.5
title = "</Xdmf>\\n# $\\\\x$"
parameters.secret_rate = 1
patches.{json.dumps(names[1])}.secret_rate = 2
species.secret_name = {{ reaction = "secret_rate - secret_name" }}
time.end = 1
"""
    )
    folder = tmp_path / "deep" / "out"
    assert set(fp.run(case(text), folder).summary.species["secret_name"].patches) == set(names)
    assert {e.get("Name") for e in ElementTree.parse(folder / "solution.xdmf").iter("Attribute")} == {
        "patch",
        "secret_name",
    }
    assert fp.load(folder / "case.toml").title == "</Xdmf>\n# $\\x$"
    fp.stability(case(text), folder, overwrite=True)
    fp.mesh(case(text), output=folder / "mesh.xdmf")
    with (folder / "states.csv").open(newline="") as table:
        assert f"'{names[0]}" in [cell for row in csv.reader(table) for cell in row]
    assert not any(b"secret" in file.read_bytes() for file in (tmp_path / "cache").rglob("*.*") if file.is_file())
    assert {file.name for file in tmp_path.iterdir()} == {"a.geojson", "input.toml", "cache", "deep"}
