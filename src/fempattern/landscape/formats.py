"""Reads a mesh file of any format into its points and its blocks of cells, with its pieces joined."""

import io
import re
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fempattern.case.domain import MAX_NODES
from fempattern.landscape.landscape import LandscapeError, groups, number_patches
from fempattern.landscape.raw import REMEDY, Cells, Names, RawMesh, cells_of
from fempattern.landscape.sidecars import LISTS_OF_PIECES, linked
from fempattern.landscape.tagging import SETS
from fempattern.symbolic.tokens import canonical

_INSPECTED = 10_000_000
_COUNTS = re.compile(
    rb"""(?:NumberOfPoints=["']|\bPOINTS\s+|\$Nodes\s+(?:\d+ (?=\d+ \d+ \d+))?)(?P<nodes>\d{1,30})\b"""
    rb"""|NumberOf(?:Cells|Elements|Polys|Lines|Strips|Verts)=["'](?P<cells>\d{1,30})"""
)
_UNSTRUCTURED = re.compile(rb"DATASET\s+(POLYDATA|UNSTRUCTURED_GRID)")
_IN_HDF5 = ("med", "h5m", "cgns", "hmf")
_ENTITY_SET = re.compile(r"(Line|Surface|Volume)\d+|gmsh:.*")


def read_raw(path: Path) -> RawMesh:
    """It has one piece, or none if it holds nothing but tags."""
    try:
        raw = _read(path)
        raw = raw._replace(cells=[cells for cells in raw.cells if len(cells.nodes)])
        if any(len(values) != len(cells.nodes) for cells in raw.cells for values in cells.arrays.values()):
            raise ValueError("an array is not as long as its cells")
        return _number_words(_join(raw))
    except LandscapeError:
        raise
    except OSError as error:
        raise LandscapeError(f"it, or a file that it needs, cannot be read ({error}). {REMEDY}") from None
    except ImportError as error:
        raise LandscapeError(f"its format needs a library that did not load ({error}). {REMEDY}") from None
    except (Exception, SystemExit):
        raise LandscapeError(f"it is cut short, corrupt, or not what its name says. {REMEDY}") from None


def _read(path: Path) -> RawMesh:
    """The readers' libraries are slow to import."""
    suffix, start = path.suffix.lower(), _inspect(path)
    for file in filter(Path.is_file, linked(path)):
        _inspect(file)
    if suffix == ".msh":
        from fempattern.landscape.msh_file import read_msh

        return read_msh(path)
    if suffix in (".xdmf", ".xmf"):
        from fempattern.landscape.xdmf_file import read_xdmf

        return read_xdmf(path)
    if suffix == ".xml":
        from fempattern.landscape.dolfin_file import read_dolfin

        return read_dolfin(path)
    if suffix in (".vtu", ".vtp", *LISTS_OF_PIECES) or (suffix == ".vtk" and _UNSTRUCTURED.search(start, 0, 1000)):
        try:
            from fempattern.landscape.vtk_file import read_vtk

            return read_vtk(path)
        except (ImportError, ValueError) as error:
            # meshio writes some types of array that only it reads, but it would keep just one piece.
            if isinstance(error, LandscapeError) or suffix not in (".vtu", ".vtk") or _pieces(path) > 1:
                raise
    return _through_meshio(path)


def _pieces(path: Path) -> int:
    return path.read_bytes().replace(b"\0", b"").count(b"<Piece")


def _inspect(path: Path) -> bytes:
    """Its start. What a reader would spend all the memory on, or fetch from elsewhere, is refused."""
    with path.open("rb") as file:
        start = file.read(_INSPECTED).replace(b"\0", b"")
    if b"<!ENTITY" in start:
        raise LandscapeError(f"it defines XML entities, which are not followed. {REMEDY}")
    for match in _COUNTS.finditer(start):
        nodes, cells = (int(match[kind] or 0) for kind in ("nodes", "cells"))
        if nodes > MAX_NODES or cells > 3 * MAX_NODES:
            raise LandscapeError(
                f"it declares {nodes or cells:,} {'nodes' if nodes else 'cells'}, and the limit is {MAX_NODES:,} "
                "nodes. Use a coarser mesh."
            )
    return start


def _through_meshio(path: Path) -> RawMesh:
    import meshio

    from fempattern.runtime import hdf5  # noqa: F401 (meshio reads some formats through h5py)

    if (suffix := path.suffix.lower()) not in meshio.extension_to_filetypes:
        raise LandscapeError(
            f"'{suffix}' is not a format that can be read. Give a mesh (.msh, .xdmf, .vtu), "
            "polygons (.geojson, .shp, .gpkg, .kml, .zip) or a raster (.tif, .asc)."
        )
    form = meshio.extension_to_filetypes[suffix][0]
    # HDF5 locks no file that is open already. meshio prints its complaints, then exits.
    with (
        path.open("rb") if form in _IN_HDF5 else nullcontext(path) as source,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()) as complaints,
    ):
        mesh = meshio.read(source, form)
    if "cannot handle" in complaints.getvalue():
        raise LandscapeError("it has cells of a type that is not read. Use triangles or quadrilaterals.")
    blocks = []
    for number, block in enumerate(mesh.cells):
        arrays = {name: np.asarray(values[number]) for name, values in mesh.cell_data.items()}
        nodes = block.data if len(block) and block.dim < 3 else np.empty((len(block), 4), dtype=np.int64)
        blocks.append(cells_of(block.type.removeprefix("VTK_"), nodes, arrays))
    pairs = {name: np.ravel(pair) for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
    names = {(int(dimension), int(tag)): canonical(name) for name, (tag, dimension) in pairs.items()}
    return RawMesh([mesh.points], [*blocks, *_sets(mesh.cell_sets, blocks)], {None: names})


def _sets(sets: dict[str, list[Any]], blocks: list[Cells]) -> Iterator[Cells]:
    """Abaqus's element sets, but not the set of all, nor those that Gmsh adds for its entities."""
    top = max((cells.dimension for cells in blocks), default=0)
    everything = sum(len(cells.nodes) for cells in blocks if cells.dimension == top)
    for name, members in sets.items():
        parts = [
            Cells(cells.kind, cells.nodes[rows], {SETS: np.full(len(rows), name)}, overlay=True)
            for cells, rows in zip(blocks, members, strict=False)
            if isinstance(rows, np.ndarray) and len(rows) and not _ENTITY_SET.fullmatch(name)
        ]
        if sum(len(cells.nodes) for cells in parts if cells.dimension == top) < everything:
            yield from parts


def _join(raw: RawMesh) -> RawMesh:
    """Each piece has its own copy of the nodes that it shares with others."""
    for cells in raw.cells if raw.points else ():
        if not 0 <= cells.nodes.min() <= cells.nodes.max() < len(raw.points[cells.piece]):
            raise LandscapeError(
                "its cells use nodes that it does not list. Save it again from the program that made it."
            )
    if len(raw.points) < 2:
        return raw
    sizes = [len(points) for points in raw.points]
    points = np.vstack([np.pad(points, [(0, 0), (0, 3 - points.shape[1])]) for points in raw.points])
    pieces, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
    nodes = [cells.nodes.astype(np.int64) + starts[cells.piece] for cells in raw.cells]
    sides = np.concatenate([np.linalg.norm(points[n[:, 0]] - points[n[:, 1]], axis=1) for n in nodes if n.shape[1] > 1])
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    a, b = finite[KDTree(points[finite]).query_pairs(1e-3 * sides[sides > 0].min(), output_type="ndarray").T]
    same = groups(len(points), *(end[pieces[a] != pieces[b]] for end in (a, b)))
    first = np.unique(same, return_index=True)[1][same]
    return raw._replace(
        points=[points], cells=[c._replace(nodes=first[n]) for c, n in zip(raw.cells, nodes, strict=True)]
    )


def _number_words(raw: RawMesh) -> RawMesh:
    """An array of words becomes one of tags, with the words as their names. An empty one is no tag."""
    names: dict[str | None, Names] = dict(raw.names)
    for array in {name for cells in raw.cells for name, values in cells.arrays.items() if values.dtype.kind == "U"}:
        holders = [cells.arrays for cells in raw.cells if array in cells.arrays]
        listed, places = np.unique(np.concatenate([arrays[array] for arrays in holders]), return_inverse=True)
        words = [canonical(word).strip() for word in listed.tolist()]
        tags = number_patches(filter(None, words))
        values = np.array([tags.get(word, np.nan) for word in words])[places]
        for arrays in holders:
            arrays[array], values = np.split(values, [len(arrays[array])])
        names[array] = {(dimension, tag): word for word, tag in tags.items() for dimension in range(3)}
    return raw._replace(names=names)
