"""Makes the island of make_island.py, set in the open Atlantic, with its roads and rain; and invented farmland.

Run it from anywhere: .venv/bin/python meshes/make_maps.py
"""

import json
from pathlib import Path

import numpy as np
import shapely
from make_island import COAST, FOREST, LAKE, SCRUB, outline
from pyproj import Proj

FIELDS = (20, 14)


def on_globe(shape: shapely.Geometry) -> shapely.Geometry:
    flat = Proj(proj="laea", lon_0=-25, lat_0=-45, units="km")
    return shapely.transform(shape, lambda xy: np.column_stack(flat(*xy.T, inverse=True)))


def island() -> list[tuple[str, shapely.Geometry]]:
    coast, lake, forest, scrub = (shapely.Polygon(outline(*shape, 240)) for shape in (COAST, LAKE, FOREST, SCRUB))
    land = coast - lake
    habitats = {"forest": land & forest, "meadow": land - forest - scrub, "scrub": land & scrub}
    return [(name, on_globe(area)) for name, area in habitats.items()]


def roads() -> list[tuple[str, shapely.Geometry]]:
    """A highway from coast to coast, and a lane from the lake that ends inland."""
    y, x = np.linspace(-30, 30, 61), np.linspace(-2, 12, 15)
    highway, lane = np.column_stack([2.5 * np.sin(y / 7) - 2, y]), np.column_stack([x, -0.05 * (x + 2) ** 2])
    return [("highway", on_globe(shapely.LineString(highway))), ("lane", on_globe(shapely.LineString(lane)))]


def rain() -> str:
    """Monthly, with wet winters and a drought in 2022."""
    months = np.arange("2018-01", "2026-02", dtype="M8[M]")
    usual = 60 * (1 - 0.7 * np.cos(np.arange(len(months)) * np.pi / 6))
    usual *= np.where(months.astype("M8[Y]") == np.datetime64("2022"), 0.2, 1)
    fallen = np.random.default_rng(2).gamma(6, usual / 6)
    return "date,mm\n" + "".join(f"{month}-01,{mm:.0f}\n" for month, mm in zip(months, fallen, strict=True))


def mosaic() -> list[tuple[str, shapely.Geometry]]:
    """A chequerboard whose inner corners are shaken."""
    corners = np.stack(np.meshgrid(*(np.arange(count + 1.0) for count in FIELDS), indexing="ij"), axis=-1)
    corners[1:-1, 1:-1] += np.random.default_rng(1).uniform(-0.2, 0.2, corners[1:-1, 1:-1].shape).round(2)
    fields = {
        (i, j): shapely.Polygon(corners[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1]]) for i, j in np.ndindex(FIELDS)
    }
    return [("bad" if sum(place) % 2 else "good", field) for place, field in fields.items()]


def write(name: str, areas: list[tuple[str, shapely.Geometry]], field: str = "habitat") -> None:
    features = []
    for habitat, area in areas:
        geometry = shapely.geometry.mapping(shapely.transform(shapely.orient_polygons(area), lambda xy: xy.round(6)))
        features.append(json.dumps({"type": "Feature", "properties": {field: habitat}, "geometry": geometry}))
    text = '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"
    Path(__file__).with_name(name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write("island.geojson", island())
    write("mosaic.geojson", mosaic())
    write("roads.geojson", roads(), "kind")
    Path(__file__).with_name("rain.csv").write_text(rain(), encoding="utf-8")
