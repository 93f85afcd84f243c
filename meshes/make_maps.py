"""Makes island.geojson, the island of make_island.py set in the open Atlantic, and mosaic.geojson, invented farmland.

Run it from anywhere: .venv/bin/python meshes/make_maps.py
"""

import json
from pathlib import Path

import numpy as np
import shapely
from make_island import COAST, FOREST, LAKE, SCRUB, outline
from pyproj import Proj

FIELDS = (20, 14)


def island() -> list[tuple[str, shapely.Geometry]]:
    coast, lake, forest, scrub = (shapely.Polygon(outline(*shape, 240)) for shape in (COAST, LAKE, FOREST, SCRUB))
    land, flat = coast - lake, Proj(proj="laea", lon_0=-25, lat_0=-45, units="km")
    habitats = {"forest": land & forest, "meadow": land - forest - scrub, "scrub": land & scrub}
    return [
        (name, shapely.transform(area, lambda xy: np.column_stack(flat(*xy.T, inverse=True))))
        for name, area in habitats.items()
    ]


def mosaic() -> list[tuple[str, shapely.Geometry]]:
    """A chequerboard whose inner corners are shaken."""
    corners = np.stack(np.meshgrid(*(np.arange(count + 1.0) for count in FIELDS), indexing="ij"), axis=-1)
    corners[1:-1, 1:-1] += np.random.default_rng(1).uniform(-0.2, 0.2, corners[1:-1, 1:-1].shape).round(2)
    fields = {
        (i, j): shapely.Polygon(corners[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1]]) for i, j in np.ndindex(FIELDS)
    }
    return [("bad" if sum(place) % 2 else "good", field) for place, field in fields.items()]


def write(name: str, areas: list[tuple[str, shapely.Geometry]]) -> None:
    features = []
    for habitat, area in areas:
        geometry = shapely.geometry.mapping(shapely.transform(shapely.orient_polygons(area), lambda xy: xy.round(6)))
        features.append(json.dumps({"type": "Feature", "properties": {"habitat": habitat}, "geometry": geometry}))
    text = '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"
    Path(__file__).with_name(name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write("island.geojson", island())
    write("mosaic.geojson", mosaic())
