"""A landscape in an HDF5 file. Users' names are data here, never paths."""

import json
from dataclasses import asdict

import numpy as np

from fempattern.landscape.landscape import Landscape, Projection
from fempattern.runtime.arrays import Integers
from fempattern.runtime.hdf5 import get, h5py, put

_OPTIONAL = ("images", "origins")


def store(file: h5py.File, landscape: Landscape) -> None:
    file.attrs["coordinates"] = landscape.points.shape[1]
    file.attrs["cells_per_element"] = landscape.cells_per_element
    put(file, "points", np.pad(landscape.points, [(0, 0), (0, 3 - landscape.points.shape[1])]))
    numbers = {"cells": landscape.cells, "patch": landscape.tags}
    numbers |= {f"boundaries/{number}": facets for number, facets in enumerate(landscape.boundaries.values())}
    numbers |= {name: points for name in _OPTIONAL if (points := getattr(landscape, name)) is not None}
    for name, array in numbers.items():
        put(file, name, array.astype(np.int32))
    for number, values in enumerate(landscape.attributes.values()):
        put(file, f"attributes/{number}", values)
    names = {"patches": dict(landscape.patches), "boundaries": list(landscape.boundaries)}
    names |= {"attributes": list(landscape.attributes)}
    put(file, "names", json.dumps(names | {"notes": landscape.notes, "projection": asdict(landscape.projection)}))


def restore(file: h5py.File) -> Landscape:
    def numbers(name: str) -> Integers:
        return get(file, name).astype(np.int64)

    names = json.loads(get(file, "names"))
    images, origins = (numbers(name) if name in file else None for name in _OPTIONAL)
    return Landscape(
        points=np.ascontiguousarray(get(file, "points")[:, : file.attrs["coordinates"]]),
        cells=numbers("cells"),
        tags=numbers("patch"),
        patches=names["patches"],
        boundaries={name: numbers(f"boundaries/{k}") for k, name in enumerate(names["boundaries"])},
        notes=tuple(names.get("notes", ())),
        projection=Projection(**names.get("projection", {})),
        images=images,
        origins=origins,
        cells_per_element=int(file.attrs.get("cells_per_element", 1)),
        attributes={name: get(file, f"attributes/{k}") for k, name in enumerate(names.get("attributes", ()))},
    )
