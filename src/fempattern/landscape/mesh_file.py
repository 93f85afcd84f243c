"""Turns the raw contents of a mesh file into a flat landscape of segments or triangles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fempattern.case.domain import MeshFile
from fempattern.landscape.conformity import faults
from fempattern.landscape.formats import read_raw
from fempattern.landscape.geometry import flatten, refuse_degenerate, split_quadrilaterals
from fempattern.landscape.landscape import WHOLE, Landscape, LandscapeError, MissingAttribute, face_keys, faces
from fempattern.landscape.raw import CORNERS, Cells, RawMesh, runs
from fempattern.landscape.tagging import UNTAGGED, names_of, patch_array, tagged_facets, tags_of
from fempattern.landscape.xdmf import read_export
from fempattern.runtime.arrays import Floats, Integers
from fempattern.runtime.errors import suggest


def read_mesh(domain: MeshFile, attributes: Sequence[str] = ()) -> Landscape:
    """With those of its cell arrays as attributes."""
    if domain.attribute in (None, "patch") and not domain.boundary_file and (ours := read_export(domain.file)):
        for name in (name for name in attributes if name not in ours.attributes):
            raise MissingAttribute(name, f"the mesh has no such cell array. {suggest(name, ours.attributes)}")
        return replace(ours, attributes={name: ours.attributes[name] for name in attributes})
    raw = read_raw(domain.file)
    if not (dimension := raw.dimension):
        raise LandscapeError("it holds no segments, triangles or quadrilaterals. Mesh the geometry before saving it.")
    if not raw.points:
        raise LandscapeError("it holds tags, but no mesh. Give the mesh as 'file', and this as 'boundary_file'.")
    companion = _companion(domain, raw) if domain.boundary_file else None
    if companion and not companion.points:
        raw = raw._replace(cells=raw.cells + [cells for cells in companion.cells if cells.dimension == dimension])
    notes, array = list(raw.notes), patch_array(raw, domain.attribute, attributes)
    blocks = [cells for cells in raw.cells if cells.dimension == dimension]
    if any(cells.nodes.shape[1] > CORNERS[cells.kind] for cells in blocks):
        notes.append("Higher-order cells were straightened between their corners.")
    names = {tag: name for (d, tag), name in names_of(raw, array).items() if d == dimension}
    corners, tags, rows = _distinct(blocks, array, names, notes)
    used = np.unique(corners[corners >= 0])
    renumber = np.full(len(raw.points[0]) + 1, -1)  # the last is for -1
    renumber[used] = np.arange(len(used))
    stored = raw.points[0][used]
    points = flatten(stored.astype(np.float64), dimension, notes)
    cells, parents = _simplices(points, renumber[corners])
    tags, rows = tags[parents], rows[parents]
    refuse_degenerate(points, cells)
    tags, patches = _name_patches(tags, names, notes)
    boundaries = _boundaries(raw, array, renumber, cells, notes)
    if companion:
        boundaries |= _boundaries(companion, None, renumber, cells, notes)
    numbers = {name: _attribute(blocks, name)[rows] for name in attributes}
    landscape = Landscape(points, cells, tags, patches, boundaries, attributes=numbers)
    rounding = np.finfo(stored.dtype if stored.dtype.kind == "f" else float).eps * np.abs(stored).max()
    return replace(landscape, notes=(*notes, *faults(landscape, float(rounding))))


def _distinct(blocks: list[Cells], array: str | None, names: dict[int, str], notes: list[str]) -> tuple[Integers, ...]:
    """Each cell's corners once, with its tag and its row among the blocks. One in several groups goes to the smallest.

    Among quadrilaterals, a triangle's last corner is -1.
    """
    width, sizes = max(CORNERS[cells.kind] for cells in blocks), [len(cells.nodes) for cells in blocks]
    corners = np.full((sum(sizes), width), -1)
    for cells, rows in zip(blocks, np.split(corners, np.cumsum(sizes)[:-1]), strict=True):
        rows[:, : CORNERS[cells.kind]] = cells.nodes[:, : CORNERS[cells.kind]]
    tags = np.concatenate([tags_of(cells, array) for cells in blocks])
    overlay, pieces = (np.repeat([getattr(cells, field) for cells in blocks], sizes) for field in ("overlay", "piece"))
    group = np.unique(tags, return_inverse=True)[1]
    simplices = np.bincount(group, 1 + (corners[:, 3:] >= 0).sum(axis=1))
    keys = np.sort(corners, axis=1)
    order = np.lexsort((overlay, tags, simplices[group], tags == UNTAGGED, *keys.T))
    first = np.concatenate([[True], np.diff(keys[order], axis=0).any(axis=1)])
    winners = order[first]
    contests = np.column_stack([tags[winners][np.cumsum(first) - 1], tags[order]])[~first]
    for (winner, loser), count in zip(*np.unique(contests, axis=0, return_counts=True), strict=True):
        if loser not in (winner, UNTAGGED):
            won, lost = (names.get(tag, str(tag)) for tag in (winner, loser))
            notes.append(f"{count} cells are in both '{won}' and '{lost}'. They went to the smaller group, '{won}'.")
    later, earlier = order[~first], order[np.flatnonzero(~first) - 1]
    if repeats := np.sum(~overlay[later] & (tags[later] == tags[earlier]) & (pieces[later] == pieces[earlier])):
        notes.append(f"{repeats} cells repeat others, and were left out.")
    # A cell keeps its place in the file, where ranks look for their parts, whichever list gave it its tag.
    places = np.minimum.reduceat(order + len(order) * overlay[order], np.flatnonzero(first)) % len(order)
    places = np.where(overlay[winners], places, winners)
    rising = np.argsort(places)
    return corners[places[rising]], tags[winners[rising]], places[rising]


def _simplices(points: Floats, corners: Integers) -> tuple[Integers, Integers]:
    """And the row that each came from."""
    if corners.shape[1] < 4:
        return corners, np.arange(len(corners))
    halves = 1 + (corners[:, 3] >= 0)
    parts = [
        split_quadrilaterals(points, corners[run]) if halves[run.start] == 2 else corners[run, :3]
        for run in runs(halves)
    ]
    return np.concatenate(parts), np.arange(len(corners)).repeat(halves)


def _attribute(blocks: list[Cells], name: str) -> Floats:
    """NaN where a block lacks it."""
    arrays = [other for cells in blocks for other in cells.arrays]
    if name not in arrays:
        raise MissingAttribute(name, f"the mesh has no such cell array. {suggest(name, dict.fromkeys(arrays))}")
    values = np.concatenate([np.ravel(c.arrays.get(name, np.full(len(c.nodes), np.nan))) for c in blocks])
    if len(values) != sum(len(cells.nodes) for cells in blocks):
        raise MissingAttribute(name, "that array has several numbers in each cell. Name one that has one.")
    return values.astype(np.float64)


def _name_patches(tags: Integers, names: dict[int, str], notes: list[str]) -> tuple[Integers, dict[str, int]]:
    untagged = tags == UNTAGGED
    if untagged.all():
        return np.zeros_like(tags), {WHOLE: 0}
    tags = np.where(untagged, 0, tags)
    if untagged.any():
        notes.append(f"{untagged.sum()} cells are in no group. They form the patch '{names.get(0, 0)}'.")
    patches: dict[str, int] = {}
    for tag in np.unique(tags).tolist():
        # Groups that share a name are one patch.
        if (first := patches.setdefault(names.get(tag, str(tag)), tag)) != tag:
            tags[tags == tag] = first
    return tags, patches


def _companion(domain: MeshFile, mesh: RawMesh) -> RawMesh:
    """The boundary file, with its nodes numbered as those of the mesh in the same places."""
    assert domain.boundary_file is not None
    try:
        raw = read_raw(domain.boundary_file)
    except LandscapeError as error:
        raise LandscapeError(str(error), "boundary_file") from None
    places = np.arange(len(mesh.points[0]))
    if raw.points and not np.array_equal(raw.points[0], mesh.points[0]):
        used = np.unique(np.concatenate([c.nodes.ravel() for c in mesh.cells if c.dimension == mesh.dimension]))
        ours, theirs = (np.pad(p, [(0, 0), (0, 3 - p.shape[1])]) for p in (mesh.points[0][used], raw.points[0]))
        distances, nearest = KDTree(np.nan_to_num(ours)).query(np.nan_to_num(theirs))
        places = np.where(distances <= 1e-7 * np.ptp(ours), used[nearest], -1)
    ends = [cells.nodes[:, : CORNERS[cells.kind]] for cells in raw.cells]
    if any(nodes.min() < 0 or nodes.max() >= len(places) or places[nodes].min() < 0 for nodes in ends):
        raise LandscapeError("its nodes are not the mesh's. Give the file that was saved with it.", "boundary_file")
    return raw._replace(cells=[c._replace(nodes=places[n], overlay=True) for c, n in zip(raw.cells, ends, strict=True)])


def _boundaries(
    raw: RawMesh, array: str | None, renumber: Integers, cells: Integers, notes: list[str]
) -> dict[str, Integers]:
    size = cells.shape[1] - 1
    parts: dict[str, list[Integers]] = {}
    for name, nodes in tagged_facets(raw, size - 1, array):
        parts.setdefault(name, []).append(renumber[nodes])
    if not parts:
        return {}
    facets, _ = faces(cells, size)
    keys, boundaries = face_keys(facets), {}
    for name, listed in parts.items():
        wanted = np.unique(face_keys(np.concatenate(listed)))
        found = facets[np.isin(keys, wanted)]
        if len(found) < len(wanted):
            notes.append(f"Parts of the boundary '{name}' are not on the mesh, and were dropped.")
        if len(found):
            boundaries[name] = found
    return boundaries
