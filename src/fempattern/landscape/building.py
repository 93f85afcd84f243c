"""From a case's [domain] to its landscape."""

from dataclasses import replace

import numpy as np

from fempattern.arrays import Integers
from fempattern.case.case import Case
from fempattern.case.domain import MAX_NODES, Disk, Domain, File, Interval, MapFile, MeshFile, Rectangle, Tiles
from fempattern.errors import suggest
from fempattern.landscape import shapes
from fempattern.landscape.geometry import refine
from fempattern.landscape.landscape import EDGE, WHOLE, Landscape, LandscapeError, Projection, face_keys


def build_landscape(case: Case) -> Landscape:
    """The case's landscape, which must have every patch and boundary that the case names."""
    if case.domain is None:
        example = 'domain = { shape = "interval", bounds = [0, 100], cells = 400 }'
        raise case.document.error(["domain"], f"the case has no landscape. Add one, such as {example}.")
    try:
        landscape = _build(case.domain)
    except LandscapeError as error:
        raise case.document.error(["domain", error.key], str(error)) from None
    for name in case.patches:
        if name not in landscape.patches:
            raise case.document.error(["patches", name], f"the landscape has no such patch. {_remedy(name, landscape)}")
    for name in case.document.table.get("boundaries", {}):
        if name not in landscape.all_boundaries:
            remedy = suggest(name, landscape.all_boundaries)
            if landscape.images is not None:
                remedy = "Periodic sides are not boundaries: remove this table, or 'periodic'."
            raise case.document.error(["boundaries", name], f"the landscape has no such boundary. {remedy}")
    return landscape


def condition_facets(case: Case, landscape: Landscape) -> list[Integers]:
    """Where each of the case's conditions holds. One on the edge gives way to those on named boundaries."""
    result = []
    for condition in case.conditions:
        facets = landscape.all_boundaries[condition.boundary]
        for other in case.conditions:
            if other.species == condition.species and other.boundary not in (condition.boundary, EDGE):
                shared = np.isin(face_keys(facets), face_keys(landscape.boundaries[other.boundary]))
                if shared.any() and condition.boundary != EDGE:
                    problem = f"this boundary overlaps '{other.boundary}'. Give the species a condition on only one."
                    raise case.document.error(case.key_of(condition), problem)
                facets = facets[~shared]
        result.append(facets)
    return result


def _remedy(name: str, landscape: Landscape) -> str:
    if dropped := [note for note in landscape.notes if f"'{name}'" in note]:
        return f"{dropped[0]} Change that, or remove this table."
    if list(landscape.patches) == [WHOLE]:
        return "It has no tagged patches: use a tagged mesh or a map's 'attribute', or remove this table."
    by_number = {str(tag): known for known, tag in landscape.patches.items()}
    return suggest(by_number.get(name, name), landscape.patches)


def _build(domain: Domain) -> Landscape:
    # The readers of files are slow to import.
    match domain:
        case Interval():
            return shapes.interval(domain)
        case Tiles():
            return shapes.tiles(domain)
        case Rectangle():
            return shapes.rectangle(domain)
        case Disk():
            return shapes.disk(domain)
        case MeshFile():
            from fempattern.landscape.mesh_file import read_mesh

            return _resized(read_mesh(domain), domain)
        case MapFile():
            from fempattern.landscape.gis.cached import cached_map

            return _resized(cached_map(domain), domain)


def _resized(landscape: Landscape, domain: File) -> Landscape:
    if len(landscape.points) * 2 ** min(landscape.dimension * domain.refine, 64) > MAX_NODES:
        raise LandscapeError(f"that makes over {MAX_NODES:,} nodes. Refine fewer times.", "refine")
    for _ in range(domain.refine):
        landscape = refine(landscape)
    if domain.scale == 1:
        return landscape
    projection = Projection(landscape.projection.crs, landscape.projection.unit / domain.scale)
    return replace(landscape, points=landscape.points * domain.scale, projection=projection)
