"""The cost of a finely drawn map, from its file to its mesh."""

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


def island(vertices: int) -> shapely.Polygon:
    """In degrees, about 20 km across, with bays of every size."""
    waves, angles = np.arange(vertices // 2 + 1), np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(waves)))
    bays = np.fft.irfft((waves > 2) * phases * waves.clip(1) ** -1.3)
    return shapely.Polygon(((0.09 + 0.008 * bays / bays.std()) * [np.cos(angles), np.sin(angles)]).T + 10)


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
        for name in ("coast.shp", "coast.geojson"):
            for resolution in (2, 0.2):
                few, many = (seconds(shape, Path(folder, name), resolution) for shape in shapes)
                rows.append([name, resolution, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"])
    table(["file", "resolution, km", "100,000 vertices, CPU s", "1,000,000", "ratio"], rows)


if __name__ == "__main__":
    main()
