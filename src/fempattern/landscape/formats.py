"""Mesh files, through meshio, to blocks of tagged cells as the file has them."""

import io
import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import meshio
import numpy as np

from fempattern import hdf5  # noqa: F401 (meshio reads XDMF through h5py)
from fempattern.arrays import Floats, Integers
from fempattern.case.domain import MAX_NODES
from fempattern.case.tokens import canonical
from fempattern.errors import suggest
from fempattern.landscape.landscape import LandscapeError
from fempattern.text import decode, wide_encoding

UNTAGGED = np.iinfo(np.int32).min

_TAG_ARRAYS = ("patch", "gmsh:physical", "materialids", "subdomains", "medit:ref", "name_to_read", "cell_tags")
_BOOKKEEPING = re.compile(r"gmsh:|vtk|bulk_", re.IGNORECASE)
_INSPECTED = 10_000_000
_COUNTS = re.compile(
    rb"""(?:NumberOfPoints=["']|\bPOINTS\s+|\$Nodes\s+(?:\d+ (?=\d+ \d+ \d+))?)(?P<nodes>\d{1,30})\b"""
    rb"""|(?:NumberOfCells|NumberOfElements)=["'](?P<cells>\d{1,30})"""
)
_REMEDY = "Save it again from the program that made it, as Gmsh 2.2 or 4.1, XDMF or VTU."


class Block(NamedTuple):
    kind: str
    dimension: int
    nodes: Integers
    tags: Integers


class RawMesh(NamedTuple):
    """A cell that is in several groups appears once for each."""

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str]
    """By dimension and tag."""


def read_raw(path: Path, attribute: str | None) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix not in meshio.extension_to_filetypes:
        raise LandscapeError(
            f"'{suffix}' is not a format that can be read. Give a mesh (.msh, .xdmf, .vtu), "
            "polygons (.geojson, .shp, .gpkg) or a raster (.tif, .asc)."
        )
    groups = None
    try:
        _inspect(path)
        # meshio prints its complaints, then exits.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            if suffix == ".msh":
                mesh, names, groups = _read_gmsh(path)
            else:
                mesh = meshio.read(path, meshio.extension_to_filetypes[suffix][0])
                pairs = {name: np.ravel(pair) for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
                names = {(int(dimension), int(tag)): canonical(name) for name, (tag, dimension) in pairs.items()}
    except LandscapeError:
        raise
    except OSError as error:
        raise LandscapeError(f"it, or a file that it needs, cannot be read ({error}). {_REMEDY}") from None
    except (Exception, SystemExit):
        raise LandscapeError(f"it is cut short, corrupt, or not what its name says. {_REMEDY}") from None
    if not any(len(cells) and cells.dim for cells in mesh.cells):
        raise LandscapeError("it holds no segments, triangles or quadrilaterals. Mesh the geometry before saving it.")
    array = attribute or ("gmsh:physical" if groups else _guess_attribute(mesh))
    if groups and array == "gmsh:physical":
        return RawMesh(mesh.points, list(_blocks_by_entity(mesh, groups)), names)
    named = suffix != ".msh" or array == "gmsh:physical"
    return RawMesh(mesh.points, list(_blocks_by_array(mesh, array)), names if named else {})


def _inspect(path: Path) -> None:
    """Refuse what a reader would spend all the memory on, or fetch from elsewhere."""
    with path.open("rb") as file:
        start = file.read(_INSPECTED).replace(b"\0", b"")
    if b"<!ENTITY" in start:
        raise LandscapeError(f"it defines XML entities, which are not followed. {_REMEDY}")
    for match in _COUNTS.finditer(start):
        nodes, cells = (int(match[kind] or 0) for kind in ("nodes", "cells"))
        if nodes > MAX_NODES or cells > 3 * MAX_NODES:
            raise LandscapeError(
                f"it declares {nodes or cells:,} {'nodes' if nodes else 'cells'}, and the limit is {MAX_NODES:,} "
                "nodes. Use a coarser mesh."
            )


def _guess_attribute(mesh: Any) -> str | None:
    known = {name.lower().replace(" ", "_"): name for name in mesh.cell_data}
    usual = [known[name] for name in _TAG_ARRAYS if name in known]
    if usual and (usual[0] != "gmsh:physical" or any(tags.any() for tags in mesh.cell_data[usual[0]])):
        return usual[0]
    candidates = [name for name in mesh.cell_data if not _BOOKKEEPING.match(name) and _holds_tags(mesh, name)]
    if len(candidates) > 1:
        raise LandscapeError(
            f"any of its cell arrays {', '.join(candidates)} could hold the patches. Name one as 'attribute'."
        )
    return candidates[0] if candidates else None


def _holds_tags(mesh: Any, name: str) -> bool:
    return all(
        values.size == len(values) and bool(np.all((values == np.round(values)) & (np.abs(values) < 2**31)))
        for values in mesh.cell_data[name]
    )


def _blocks_by_array(mesh: Any, array: str | None) -> Iterator[Block]:
    if array is not None and array not in mesh.cell_data:
        raise LandscapeError(f"the mesh has no such cell array. {suggest(array, mesh.cell_data)}", "attribute")
    if array is not None and not _holds_tags(mesh, array):
        raise LandscapeError(f"the cell array '{array}' is not whole numbers. Name one that is.", "attribute")
    for number, cells in enumerate(mesh.cells):
        tags = np.full(len(cells), UNTAGGED) if array is None else mesh.cell_data[array][number].ravel()
        if array == "gmsh:physical" and cells.dim < max(other.dim for other in mesh.cells):
            tags = np.where(tags == 0, UNTAGGED, tags)
        yield Block(cells.type, cells.dim, cells.data, tags.astype(np.int64))


def _blocks_by_entity(mesh: Any, groups: dict[tuple[int, int], list[int]]) -> Iterator[Block]:
    for cells, entities in zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True):
        for tag in groups.get((cells.dim, int(entities[0])), [UNTAGGED]):
            yield Block(cells.type, cells.dim, cells.data, np.full(len(cells), tag))


def _read_gmsh(path: Path) -> tuple[Any, dict[tuple[int, int], str], dict[tuple[int, int], list[int]]]:
    """The mesh, its groups' names, and in version 4.1 the groups of each entity.

    meshio keeps only an entity's first group and fails if some entity has none, so those two sections are read here.
    """
    data = path.read_bytes()
    if wide_encoding(data) or re.search(rb"\$MeshFormat\s+\S+\s+0", data[:10_000]):
        data = decode(data, path).encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])", data[:10_000])
    if header is None:
        raise LandscapeError(f"it does not start as a Gmsh mesh does. {_REMEDY}")
    if b"$EndElements" not in data:
        raise LandscapeError("it is cut short: its list of elements never ends. Copy or save it again.")
    data, binary = data[header.start() :], header[2] == b"1"
    data, listing = _take_section(data, b"PhysicalNames")
    listed = re.findall(r'(\d+)\s+(\d+)\s+"(.+)"', decode(listing, path))
    names = {(int(dimension), int(tag)): canonical(name) for dimension, tag, name in listed}
    groups = {}
    if header[1] in (b"4", b"4.1"):
        data, entities = _take_section(data, b"Entities")
        groups = _entity_groups(entities, binary) if entities else {}
    with tempfile.NamedTemporaryFile(suffix=".msh") as file:
        file.write(data)
        file.flush()
        return meshio.gmsh.read(file.name), names, groups


def _take_section(data: bytes, name: bytes) -> tuple[bytes, bytes]:
    match = re.search(rb"\$%b[ \t\r]*\n(.*?)\$End%b\s*" % (name, name), data, re.DOTALL)
    return (data[: match.start()] + data[match.end() :], match[1]) if match else (data, b"")


def _entity_groups(section: bytes, binary: bool) -> dict[tuple[int, int], list[int]]:
    stream, words = io.BytesIO(section), iter(section.split())

    def take(code: str, count: int = 1) -> list[int]:
        if binary:
            return list(struct.unpack(f"={count}{code}", stream.read(count * struct.calcsize(code))))
        return [int(float(next(words))) for _ in range(count)]

    groups = {}
    for dimension, count in enumerate(take("Q", 4)):
        for _ in range(count):
            (entity,) = take("i")
            take("d", 6 if dimension else 3)  # its bounding box
            if tags := take("i", *take("Q")):
                groups[dimension, entity] = [abs(tag) for tag in tags]
            if dimension:
                take("i", *take("Q"))  # the entities that bound it
    return groups
