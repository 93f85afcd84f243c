"""Land cover: polygons, each with the name of its patch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from fempattern.runtime.arrays import Floats

type Geometries = NDArray[np.object_]


@dataclass(frozen=True, eq=False)
class Cover:
    polygons: Geometries
    names: list[str]
    crs: CRS | None
    attributes: Mapping[str, Floats] = field(default_factory=dict)


def merge_classes(codes: Sequence[str], classes: Mapping[str, Sequence[str]], notes: list[str]) -> list[str]:
    """The patch of each code. One that no class lists is a patch of its own."""
    patch = {code: name for name, listed in classes.items() for code in listed}
    present = set(codes)
    for name, listed in classes.items():
        if absent := [code for code in listed if code not in present]:
            notes.append(f"The class '{name}' lists {', '.join(absent)}, which the map does not have.")
    return [patch.get(code, code) for code in codes]
