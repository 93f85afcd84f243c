"""The cost of a finely drawn coast, and of farmland with roads, from the file to the mesh."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from measuring import table

from fempattern.case.loading import load_landscape_file
from fempattern.landscape.gis.mapping import mesh_map
from fempattern.landscape.landscape import measures


def island(vertices: int) -> shapely.Polygon:
    """In degrees, about 20 km across, with bays of every size."""
    waves, angles = np.arange(vertices // 2 + 1), np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(waves)))
    bays = np.fft.irfft((waves > 2) * phases * waves.clip(1) ** -1.3)
    return shapely.Polygon(((0.09 + 0.008 * bays / bays.std()) * [np.cos(angles), np.sin(angles)]).T + 10)


def save(path: Path, shapes: list[shapely.Geometry], **fields: np.ndarray) -> None:
    options = {"geometry_type": shapes[0].geom_type, "crs": "EPSG:32632"}
    placed = shapely.transform(shapes, lambda km: 1000 * km + [475_000, 5_000_000])
    pyogrio.raw.write(path, shapely.to_wkb(placed), list(fields.values()), list(fields), **options)


def farmland(folder: Path) -> None:
    """5,000 fields with wavy sides in a square of 50 km, and twenty winding roads across it."""
    random, square = np.random.default_rng(0), shapely.box(0, 0, 50, 50)
    fields = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, 50, (5000, 2)))))
    fields = shapely.segmentize(shapely.intersection(fields, square), 0.1)
    fields = shapely.transform(fields, lambda xy: xy + 0.03 * np.sin(9 * xy[:, ::-1]))
    save(folder / "fields.gpkg", list(fields), habitat=random.integers(8, size=len(fields)))
    along = np.linspace(0, 50, 1000)
    paths = [np.column_stack([along, 2.5 + 5 * (k // 2) + np.sin(along / 3 + random.uniform(0, 6))]) for k in range(20)]
    save(folder / "roads.gpkg", [shapely.LineString(path[:, :: (-1) ** k]) for k, path in enumerate(paths)])


def farmland_rows(folder: Path) -> list[list[object]]:
    farmland(folder)
    rows: list[list[object]] = []
    for keys in ({"resolution": 0.118}, {"resolution": 0.25}, {"resolution": 0.25, "finest": 0.08}):
        given = {f"domain.{key}": value for key, value in (keys | {"lines.road": str(folder / "roads.gpkg")}).items()}
        domain, start = load_landscape_file(folder / "fields.gpkg", given).domain, time.process_time()
        mesh = mesh_map(domain)
        taken, road = time.process_time() - start, measures(mesh.points, mesh.boundaries["road"]).sum()
        rows.append(
            [keys["resolution"], keys.get("finest", ""), f"{len(mesh.points):,}", f"{road:.0f}", f"{taken:.1f}"]
        )
    return rows


def seconds(shape: shapely.Polygon, path: Path, resolution: float) -> float:
    if path.suffix == ".shp":
        pyogrio.raw.write(path, shapely.to_wkb([shape]), [], [], geometry_type="Polygon", crs="EPSG:4326")
    else:
        path.write_text(json.dumps(shape.__geo_interface__))
    domain = load_landscape_file(path, {"domain.resolution": resolution}).domain
    start = time.process_time()
    mesh_map(domain)
    return time.process_time() - start


def main() -> None:
    rows, shapes = [], [island(100_000), island(1_000_000)]
    with tempfile.TemporaryDirectory() as folder:
        seconds(island(100), Path(folder, "imports.shp"), 2)
        table(["resolution, km", "finest", "nodes", "roads, km", "CPU s"], farmland_rows(Path(folder)))
        for name in ("coast.shp", "coast.geojson"):
            for resolution in (2, 0.2):
                few, many = (seconds(shape, Path(folder, name), resolution) for shape in shapes)
                rows.append([name, resolution, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"])
    table(["file", "resolution, km", "100,000 vertices, CPU s", "1,000,000", "ratio"], rows)


if __name__ == "__main__":
    main()
