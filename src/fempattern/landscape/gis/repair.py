"""Makes polygons valid, and makes them fit together without overlaps or slivers of nothing."""

import numpy as np
import shapely

from fempattern.arrays import Integers
from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.landscape import LandscapeError

_GAP = 0.2
"""Gaps narrower than this share of the resolution are closed."""
_SNAP = 1e-3


def valid_polygons(shapes: Geometries, notes: list[str]) -> tuple[Geometries, Integers]:
    """Single valid polygons, and the shape that each came from."""
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    if invalid.any():
        notes.append(f"{invalid.sum()} invalid polygons were repaired ({shapely.is_valid_reason(shapes[invalid][0])}).")
        shapes = shapes.copy()
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    polygons, sources = _single_polygons(shapes)
    if not len(polygons):
        raise LandscapeError("it has no polygons, only points or lines. Give a layer of areas.")
    if others := len(shapes) - len(np.unique(sources)):
        notes.append(f"{others} features have no area, and were dropped.")
    return polygons, sources


def fit_together(polygons: Geometries, resolution: float, notes: list[str]) -> tuple[Geometries, Integers]:
    """Polygons that share their borders exactly, and the one that each came from. The smaller keeps an overlap."""
    cleaned = shapely.coverage_clean(
        polygons, gap_width=_GAP * resolution, snapping_distance=_SNAP * resolution, merge_strategy="min_area"
    )
    before, after = shapely.area(polygons), shapely.area(cleaned)
    slack = _SNAP * resolution * shapely.length(polygons)
    if (shrunk := before - after > slack).any():
        lost = (before - after)[shrunk].sum()
        notes.append(f"{shrunk.sum()} polygons overlapped smaller ones, which kept the shared area of {lost:.3g}.")
    if (grown := after - before > slack).any():
        gained = (after - before)[grown].sum()
        notes.append(f"Gaps under {_GAP * resolution:.3g} wide were closed, adding an area of {gained:.3g}.")
    return _single_polygons(cleaned)


def _single_polygons(shapes: Geometries) -> tuple[Geometries, Integers]:
    # Twice, since a collection may hold multipolygons.
    parts, outer = shapely.get_parts(shapes, return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)
    kept = shapely.area(parts) > 0
    return parts[kept], outer[inner][kept]
