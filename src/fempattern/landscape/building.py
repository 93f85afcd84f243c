"""From a case to its landscape: the mesh of its [domain], and its boundaries' facets."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fempattern.case.case import Case, Condition
from fempattern.case.domain import (
    MAX_NODES,
    Disk,
    Domain,
    File,
    IntervalDomain,
    MapFile,
    MeshFile,
    Rectangle,
    Tiles,
    nodes_per_cell,
    provisional,
)
from fempattern.case.sources import AttributeSource
from fempattern.landscape import shapes
from fempattern.landscape.geometry import refine, with_degree
from fempattern.landscape.landscape import (
    EDGE,
    WHOLE,
    Landscape,
    LandscapeError,
    MissingAttribute,
    Projection,
    face_keys,
)
from fempattern.landscape.sidecars import require_size
from fempattern.runtime.arrays import Integers
from fempattern.runtime.errors import suggest


def build_landscape(case: Case) -> Landscape:
    """The case's landscape, which must have every patch and boundary that the case names.

    A resolution that is still "auto" gives a provisional mesh.
    """
    if case.domain is None:
        example = 'domain = { shape = "interval", bounds = [0, 100], cells = 400 }'
        raise case.document.error(["domain"], f"the case has no landscape. Add one, such as {example}.")
    wanted = {table.attribute: s.key for s in case.sources if isinstance(table := s.table, AttributeSource)}
    try:
        landscape = _build(provisional(case.domain), case.uses_axes, tuple(sorted(wanted)))
    except MissingAttribute as error:
        raise case.document.error(wanted[error.name], str(error)) from None
    except LandscapeError as error:
        key = ["domain", *error.key]
        # A file may be given by its name alone, or in a table.
        is_bare = len(key) > 2 and not isinstance(case.document.value_at(key[:-1]), dict)
        raise case.document.error(key[:-1] if is_bare else key, str(error)) from None
    for name in case.patches:
        if name not in landscape.patches:
            raise case.document.error(["patches", name], f"the landscape has no such patch. {_remedy(name, landscape)}")
    for name in case.document.table.get("boundaries", {}):
        if spelt_boundary(name, landscape) not in landscape.all_boundaries:
            remedy = suggest(name, landscape.all_boundaries)
            if landscape.images is not None:
                remedy = "Periodic sides are not boundaries: remove this table, or 'periodic'."
            raise case.document.error(["boundaries", name], f"the landscape has no such boundary. {remedy}")
    return landscape


def condition_facets(case: Case, landscape: Landscape) -> list[Integers]:
    """Where each of the case's conditions holds. One on the edge gives way to those on named boundaries."""
    result = []
    for condition in case.conditions:
        name = spelt_boundary(condition.boundary, landscape)
        facets = landscape.all_boundaries[name]
        for other in case.conditions if _acts(condition) else ():
            theirs = spelt_boundary(other.boundary, landscape)
            if other.species == condition.species and other is not condition and (theirs != EDGE or name == EDGE):
                shared = np.isin(face_keys(facets), face_keys(landscape.all_boundaries[theirs])) & _acts(other)
                if name in landscape.lines:  # a road may run beside a river, and both then act
                    shared &= ~np.isin(face_keys(facets), face_keys(landscape.lines[name]))
                if shared.any() and (name != EDGE or theirs == EDGE):
                    problem = f"this boundary overlaps '{other.boundary}'. Give the species a condition on only one."
                    raise case.document.error(case.key_of(condition), problem)
                facets = facets[~shared]
        result.append(facets)
    return result


def permeable_lines(case: Case, landscape: Landscape) -> dict[str, Integers]:
    """The facets within the land of each boundary that has a permeability."""
    lines = {}
    for condition in (condition for condition in case.conditions if condition.permeability is not None):
        key = [*case.key_of(condition), "permeability"]
        if case.domain and case.domain.well_mixed:
            raise case.document.error(key, "a well-mixed patch has no two sides. Remove this, or well_mixed.")
        if condition.boundary not in landscape.lines:
            raise case.document.error(key, "this boundary has land on only one side. For a leak there, give a 'loss'.")
        lines[condition.boundary] = landscape.lines[condition.boundary]
    return lines


def spelt_boundary(name: str, landscape: Landscape) -> str:
    """The boundaries that fempattern names are keywords, in any letter case."""
    keyword = name not in landscape.all_boundaries and name.lower() in ("left", "right", "bottom", "top", EDGE)
    return name.lower() if keyword else name


def _acts(condition: Condition) -> bool:
    """On a shore, where a permeability does nothing."""
    return condition.permeability is None or condition.inflow != 0 or condition.loss != 0


def _remedy(name: str, landscape: Landscape) -> str:
    if dropped := [note for note in landscape.notes if f"'{name}'" in note]:
        return f"{dropped[0]} Change that, or remove this table."
    if list(landscape.patches) == [WHOLE]:
        return "It has no tagged patches: use a tagged mesh or a map's 'attribute', or remove this table."
    by_number = {str(tag): known for known, tag in landscape.patches.items()}
    return suggest(by_number.get(name, name), landscape.patches)


def _build(domain: Domain, uses_axes: bool, attributes: tuple[str, ...]) -> Landscape:
    if attributes and not isinstance(domain, File):
        raise MissingAttribute(attributes[0], "a shape has no attributes. Give the case a map or a mesh file.")
    for key, path in domain:
        if isinstance(path, Path):
            require_size(path, key, is_cropped=isinstance(domain, MapFile) and domain.crop is not None)
    # The readers of files are slow to import.
    match domain:
        case IntervalDomain():
            return shapes.interval(domain)
        case Tiles():
            return shapes.tiles(domain)
        case Rectangle():
            return shapes.rectangle(domain)
        case Disk():
            return shapes.disk(domain)
        case MeshFile():
            from fempattern.landscape.mesh_file import read_mesh

            return _resized(read_mesh(domain, attributes), domain)
        case MapFile():
            from fempattern.landscape.gis.cached import cached_map

            return _resized(cached_map(domain, uses_axes, attributes), domain)


def _resized(landscape: Landscape, domain: File) -> Landscape:
    nodes = len(landscape.points) * 2 ** min(landscape.dimension * domain.refine, 64)
    if domain.refine and nodes > MAX_NODES:
        raise LandscapeError(f"that makes over {MAX_NODES:,} nodes. Refine fewer times.", "refine")
    if domain.degree == 2 and nodes * nodes_per_cell(2, landscape.dimension) > MAX_NODES:
        raise LandscapeError(f"that makes over {MAX_NODES:,} nodes. Use a coarser mesh, or degree 1.", "degree")
    for _ in range(domain.refine):
        landscape = refine(landscape)
    landscape = with_degree(landscape, domain.degree)
    if domain.scale == 1:
        return landscape
    projection = Projection(landscape.projection.crs, landscape.projection.unit / domain.scale)
    return replace(landscape, points=landscape.points * domain.scale, projection=projection)
