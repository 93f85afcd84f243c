"""Finds the cell tags (patches) and facet tags (boundaries) among a mesh file's arrays."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fempattern.landscape.landscape import LandscapeError
from fempattern.landscape.raw import Cells, Names, RawMesh
from fempattern.runtime.arrays import Integers
from fempattern.runtime.errors import suggest

UNTAGGED = np.iinfo(np.int32).min
SETS = "cell_sets"
OF_PARTITIONS = re.compile(
    r"(mpi[_ ]?)?rank|owner|part(ition)?s?(_?id)?|proc(ess|essor)?[_ ]?(ids?)?|(global|pedigree)\w*ids?|cell_?ids?",
    re.IGNORECASE,
)

_PHYSICAL = "gmsh:physical"
_USUAL = ["patch", _PHYSICAL, "materialids", "subdomains", "medit:ref", "name_to_read", "cell_tags"]
_USUAL += ["cellentityids", "mesh_tags", "cell_markers", "physical_region"]
_BOOKKEEPING = re.compile(r"gmsh:|vtk|bulk_", re.IGNORECASE)
_OF_FACETS = re.compile("facet|boundar", re.IGNORECASE)
_UNSET = 2**32 - 1, 2**64 - 1
"""What legacy FEniCS leaves in an unsigned array, where nothing was marked."""


def patch_array(raw: RawMesh, attribute: str | None, parameters: Collection[str] = ()) -> str | None:
    """The arrays that are read as `parameters` are not guessed at."""
    blocks = [cells for cells in raw.cells if cells.dimension == raw.dimension]
    arrays = _names(blocks)
    if attribute is None:
        if len(likely := _likely(raw.cells, [name for name in arrays if name not in parameters])) > 1:
            raise LandscapeError(
                f"any of its cell arrays {', '.join(likely)} could hold the patches. Name one as 'attribute'."
            )
        attribute = likely[0] if likely else None
    elif attribute not in arrays:
        raise LandscapeError(f"the mesh has no such cell array. {suggest(attribute, arrays)}", "attribute")
    if attribute is not None and not _holds_tags(blocks, attribute):
        raise LandscapeError(f"the cell array '{attribute}' is not whole numbers. Name one that is.", "attribute")
    return attribute


def tags_of(cells: Cells, array: str | None) -> Integers:
    if array not in cells.arrays:
        return np.full(len(cells.nodes), UNTAGGED, dtype=np.int64)
    values = _numbers(cells.arrays[array])
    return np.where(np.isnan(values), UNTAGGED, values).astype(np.int64).ravel()


def names_of(raw: RawMesh, array: str | None) -> Names:
    return raw.names.get(array, raw.names.get(None, {}))


def tagged_facets(raw: RawMesh, dimension: int, patches: str | None) -> Iterator[tuple[str, Integers]]:
    """Names, each with some of its facets. They are tagged in arrays of their own, or else in that of the patches."""
    higher = [cells for cells in raw.cells if cells.dimension > dimension]
    shared = [a for a in _names(higher) if any((~np.isnan(_numbers(c.arrays.get(a, np.nan)))).any() for c in higher)]
    facets = [cells for cells in raw.cells if cells.dimension == dimension]
    found = []
    for cells in facets:
        own = [name for name in cells.arrays if name not in shared or (_OF_FACETS.search(name) and name != patches)]
        arrays = _likely(facets, own) or ([patches] if patches else _likely(raw.cells, list(cells.arrays)))
        for array in (array for array in arrays if _holds_tags([cells], array)):
            tags = tags_of(cells, array)
            # To Gmsh, 0 is no group.
            for tag in sorted(set(np.unique(tags).tolist()) - {UNTAGGED, 0 if array == _PHYSICAL and higher else None}):
                name = names_of(raw, array).get((dimension, tag), str(tag))
                found.append((array, name, cells.nodes[tags == tag, : dimension + 1]))
    uses = Counter(name for _, name in {(array, name) for array, name, _ in found})
    for array, name, nodes in found:
        yield name if uses[name] == 1 else f"{array}_{name}", nodes


def _likely(blocks: list[Cells], arrays: list[str]) -> list[str]:
    """The array that a known writer would use, or else all that could serve."""
    known = {name.lower().replace(" ", "_"): name for name in arrays}
    usual = [known[name] for name in _USUAL if name in known]
    if usual and (usual[0] != _PHYSICAL or any(np.any(cells.arrays.get(_PHYSICAL, 0)) for cells in blocks)):
        return usual[:1]
    possible = [name for name in arrays if not _BOOKKEEPING.match(name) and _holds_tags(blocks, name)]
    likely = [name for name in possible if not (OF_PARTITIONS.fullmatch(name) or name == SETS)]
    both = len({cells.dimension for cells in blocks}) > 1
    return [name for name in likely if not (both and _OF_FACETS.search(name))] or likely or possible


def _names(blocks: list[Cells]) -> list[str]:
    return list(dict.fromkeys(name for cells in blocks for name in cells.arrays))


def _numbers(values: Any) -> NDArray[np.float64]:
    """NaN where there is no tag."""
    values = np.asarray(values, dtype=np.float64)
    return np.where(np.isin(values, np.array(_UNSET, dtype=np.float64)), np.nan, values)


def _holds_tags(blocks: list[Cells], array: str) -> bool:
    columns = [_numbers(cells.arrays[array]) for cells in blocks if array in cells.arrays]
    if any(values.size != len(values) for values in columns):
        return False
    given = np.concatenate([[], *(values[~np.isnan(values)] for values in columns)])
    return bool(len(given) or array == _PHYSICAL) and bool(np.all((given == np.round(given)) & (np.abs(given) < 2**31)))
