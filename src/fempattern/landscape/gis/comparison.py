"""Checks a mesh against the map that it was made from, in units of the resolution."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from fempattern.landscape.gis.cover import Geometries
from fempattern.landscape.gis.overlay import NOBODY, owners
from fempattern.landscape.landscape import Landscape, LandscapeError, measures
from fempattern.runtime.arrays import Flags, Integers

_AREA_TOLERANCE = 0.02
_LENGTH_TOLERANCE = 0.1
_MISPLACED_TOLERANCE = 0.25
_FURTHEST_CELL = 2.0
"""From the polygons of its own patch. Smoothing moves a border by less."""
_NEAREST_SHORE = 0.25
_MOST_NAMES = 5


@dataclass(frozen=True, eq=False)
class DrawnMap:
    polygons: Geometries
    """As they were drawn, before they were fitted together."""
    tags: Integers
    patches: Mapping[str, int]
    regions: Mapping[str, shapely.Geometry]
    """Each patch, after the fitting."""
    land: shapely.Geometry
    resolution: float
    lines: Mapping[str, shapely.Geometry]


def differences(mesh: Landscape, source: DrawnMap) -> list[str]:
    """A note of each thing that the mesh has lost or changed. What no smoothing explains is an error."""
    centres = mesh.points[mesh.cells].mean(axis=1)
    owner = owners(source.polygons, centres)
    misplaced = (owner == NOBODY) | (source.tags[owner] != mesh.tags)
    places = shapely.points(centres)
    _require_near(mesh, source, places, misplaced)
    notes = [
        *_patches(mesh, source, misplaced),
        *_polygons(mesh, source, places),
        *_lakes(mesh, source),
        *_lines(mesh, source),
    ]
    if (pieces := shapely.get_num_geometries(source.land)) != mesh.components:
        notes.append(f"Separate pieces of land: {pieces} on the map, but {mesh.components} at this resolution.")
    return notes


def _require_near(mesh: Landscape, source: DrawnMap, centres: Geometries, misplaced: Flags) -> None:
    for name, tag in mesh.patches.items():
        suspects = centres[misplaced & (mesh.tags == tag)]
        near = shapely.STRtree(suspects).query(source.polygons[source.tags == tag], "dwithin", _FURTHEST_CELL)[1]
        if strays := len(suspects) - len(np.unique(near)):
            raise LandscapeError(
                f"its mesh came out wrong: {strays} cells of '{name}' lie far from that patch on the map. Try a "
                "slightly different resolution, and please report this.",
                "resolution",
            )


def _patches(mesh: Landscape, source: DrawnMap, misplaced: Flags) -> Iterator[str]:
    for name, tag in source.patches.items():
        polygons, cells = source.polygons[source.tags == tag], mesh.tags == tag
        if not len(polygons):
            yield f"The patch '{name}' has no area on the map, and was dropped."
            continue
        drawn, fitted, meshed = shapely.area(polygons).sum(), source.regions[name].area, mesh.cell_measures[cells].sum()
        if fitted < (1 - _AREA_TOLERANCE) * drawn:
            drawn = shapely.union_all(polygons).area  # its own polygons may overlap
        if not meshed:
            covered = not fitted and _is_covered(source, tag)
            cause = "lies wholly under other polygons" if covered else "is too small for this resolution"
            yield f"The patch '{name}' {cause}, and was dropped."
            continue
        if abs(change := fitted / drawn - 1) > _AREA_TOLERANCE:
            yield f"The area of the patch '{name}' changed by {change:+.1%} as overlaps and gaps were mended."
            drawn = fitted
        if abs(change := meshed / drawn - 1) > _AREA_TOLERANCE:
            yield f"The patch '{name}' is too fine for this resolution: its area changed by {change:+.1%}."
        elif (share := mesh.cell_measures[cells & misplaced].sum() / meshed) > _MISPLACED_TOLERANCE:
            yield f"The patch '{name}' is too fine for this resolution: it keeps its area, but {share:.0%} has moved."


def _is_covered(source: DrawnMap, tag: int) -> bool:
    owner = owners(
        source.polygons, shapely.get_coordinates(shapely.point_on_surface(source.polygons[source.tags == tag]))
    )
    return bool((source.tags[owner] != tag).all())


def _polygons(mesh: Landscape, source: DrawnMap, centres: Geometries) -> Iterator[str]:
    lost = {}
    for name, tag in mesh.patches.items():
        parts = shapely.get_parts(source.regions[name])
        found = shapely.STRtree(centres[mesh.tags == tag]).query(parts, predicate="intersects")[0]
        if len(areas := np.delete(shapely.area(parts), found)):
            lost[name] = areas * source.resolution**2
    if lost:
        names = [f"'{name}'" for name in sorted(lost, key=lambda name: -lost[name].sum())]
        areas = np.concatenate(list(lost.values()))
        yield (
            f"{len(areas)} polygons were too small to keep. Together their area is {areas.sum():.3g}, in "
            f"{', '.join(names[:_MOST_NAMES])}{' and others' * (len(names) > _MOST_NAMES)}."
        )


def _lines(mesh: Landscape, source: DrawnMap) -> Iterator[str]:
    for name, line in source.lines.items():
        drawn = shapely.union_all([shapely.intersection(line, source.land)]).length
        if not (meshed := measures(mesh.points, mesh.boundaries[name]).sum()):
            problem = "is too short for this resolution. Give a finer one" if drawn else "does not cross the landscape"
            remedy = "." if drawn else ". Check its coordinate system, and any 'select'."
            raise LandscapeError(f"it {problem}{remedy}", "lines", name)
        if drawn and abs(change := meshed / drawn - 1) > _LENGTH_TOLERANCE:
            yield (
                f"The line '{name}' is too fine for this resolution: its length changed by {change:+.0%}. Parts of it "
                "that run within a cell of each other are one."
            )


def _lakes(mesh: Landscape, source: DrawnMap) -> Iterator[str]:
    """A hole in the land has gone if no side of the mesh's outline comes near it."""
    rings, part = shapely.get_rings(shapely.get_parts(source.land), return_index=True)
    if not len(holes := shapely.polygons(rings[1:][part[1:] == part[:-1]])):
        return
    shore = shapely.STRtree(shapely.linestrings(mesh.points[mesh.outline]))
    if len(areas := np.delete(shapely.area(holes), shore.query(holes, "dwithin", _NEAREST_SHORE)[0])):
        total = areas.sum() * source.resolution**2
        yield f"{len(areas)} holes in the land were too small to keep. Together their area is {total:.3g}."
