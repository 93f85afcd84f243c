"""A mesh as a file has it, to a flat landscape of segments or triangles."""

import numpy as np
from scipy.spatial import KDTree

from fempattern.arrays import Floats, Integers
from fempattern.case.domain import MeshFile
from fempattern.landscape.export import read_export
from fempattern.landscape.formats import UNTAGGED, Block, RawMesh, read_raw
from fempattern.landscape.geometry import flatten, refuse_degenerate, split_quadrilaterals
from fempattern.landscape.landscape import WHOLE, Landscape, LandscapeError, face_keys, faces

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}


def read_mesh(domain: MeshFile) -> Landscape:
    if domain.attribute in (None, "patch") and not domain.boundary_file and (ours := read_export(domain.file)):
        return ours
    raw = read_raw(domain.file, domain.attribute)
    dimension = max(block.dimension for block in raw.blocks if len(block.nodes))
    if dimension == 3:
        raise LandscapeError("it is a 3D mesh, and landscapes are 1D or 2D. Save a flat surface mesh instead.")
    if any(len(b.nodes) and not 0 <= b.nodes.min() <= b.nodes.max() < len(raw.points) for b in raw.blocks):
        raise LandscapeError("its cells use nodes that it does not list. Save it again from the program that made it.")
    notes: list[str] = []
    blocks = _corners_only(raw, dimension, notes)
    used = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    renumber = np.full(len(raw.points), -1)
    renumber[used] = np.arange(len(used))
    points = flatten(raw.points[used].astype(np.float64), dimension, notes)
    names = {tag: name for (d, tag), name in raw.names.items() if d == dimension}
    cells, tags = _simplices(points, [block._replace(nodes=renumber[block.nodes]) for block in blocks], names, notes)
    refuse_degenerate(points, cells)
    if doubled := len(points) - len(np.unique(points, axis=0)):
        notes.append(f"{doubled} nodes lie on top of others, and nothing moves across such a seam.")
    tags, patches = _name_patches(tags, names, notes)
    boundaries = _boundaries(raw, renumber, cells, notes)
    if domain.boundary_file:
        boundaries |= _boundaries(*_companion(domain, raw.points[used]), cells, notes)
    return Landscape(points, cells, tags, patches, boundaries, tuple(notes))


def _corners_only(raw: RawMesh, dimension: int, notes: list[str]) -> list[Block]:
    blocks = []
    for block in raw.blocks:
        if block.dimension == dimension and len(block.nodes):
            corners = _CORNERS.get(block.kind.rstrip("0123456789"))
            if corners is None:
                raise LandscapeError(f"it has cells of type '{block.kind}'. Use triangles or quadrilaterals.")
            curved = "Higher-order cells were straightened between their corners."
            if block.nodes.shape[1] > corners and curved not in notes:
                notes.append(curved)
            blocks.append(block._replace(nodes=block.nodes[:, :corners].astype(np.int64)))
    return blocks


def _simplices(points: Floats, blocks: list[Block], names: dict[int, str], notes: list[str]) -> tuple[Integers, ...]:
    """Each distinct cell once, with its tag. A cell in several groups goes to the smallest."""
    blocks = [
        block._replace(nodes=split_quadrilaterals(points, block.nodes), tags=np.repeat(block.tags, 2))
        if block.nodes.shape[1] == 4
        else block
        for block in blocks
    ]
    cells, tags = np.concatenate([b.nodes for b in blocks]), np.concatenate([b.tags for b in blocks])
    _, group, sizes = np.unique(tags, return_inverse=True, return_counts=True)
    corners = np.sort(cells, axis=1)
    order = np.lexsort((tags, sizes[group], tags == UNTAGGED, *corners.T))
    first = np.concatenate([[True], np.diff(corners[order], axis=0).any(axis=1)])
    kept = order[first]
    contests = np.column_stack([tags[kept][np.cumsum(first) - 1], tags[order]])[~first]
    for (winner, loser), count in zip(*np.unique(contests, axis=0, return_counts=True), strict=True):
        if loser not in (winner, UNTAGGED):
            won, lost = (names.get(tag, str(tag)) for tag in (winner, loser))
            notes.append(f"{count} cells are in both '{won}' and '{lost}'. They went to the smaller group, '{won}'.")
    kept.sort()
    return cells[kept], tags[kept]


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


def _companion(domain: MeshFile, points: Floats) -> tuple[RawMesh, Integers]:
    """The boundary file, and for each of its nodes the landscape's node in the same place, or -1."""
    assert domain.boundary_file is not None
    try:
        raw = read_raw(domain.boundary_file, None)
    except LandscapeError as error:
        raise LandscapeError(str(error), "boundary_file") from None
    ours, theirs = (np.pad(p, [(0, 0), (0, 3 - p.shape[1])]) for p in (points, raw.points))
    distances, nearest = KDTree(ours).query(theirs)
    matched = distances <= 1e-7 * np.ptp(ours)
    if not all(matched[block.nodes[:, :2]].all() for block in raw.blocks):
        raise LandscapeError("its nodes are not the mesh's. Give the file that was saved with it.", "boundary_file")
    return raw, np.where(matched, nearest, -1)


def _boundaries(raw: RawMesh, renumber: Integers, cells: Integers, notes: list[str]) -> dict[str, Integers]:
    size = cells.shape[1] - 1
    parts: dict[str, list[Integers]] = {}
    for block in _corners_only(raw, size - 1, []):
        for tag in np.unique(block.tags[block.tags != UNTAGGED]).tolist():
            name = raw.names.get((size - 1, tag), str(tag))
            parts.setdefault(name, []).append(renumber[block.nodes[block.tags == tag]])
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
