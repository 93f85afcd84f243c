"""A landscape in an HDF5 file. Users' names are data here, never paths."""

import json
from dataclasses import asdict

import numpy as np

from fempattern.hdf5 import h5py
from fempattern.landscape.landscape import Landscape, Projection

_OPTIONAL = ("images", "origins")


def store(file: h5py.File, landscape: Landscape) -> None:
    file.attrs["coordinates"] = landscape.points.shape[1]
    file["points"] = np.pad(landscape.points, [(0, 0), (0, 3 - landscape.points.shape[1])])
    file["cells"] = landscape.cells.astype(np.int32)
    file["patch"] = landscape.tags.astype(np.int32)
    for number, facets in enumerate(landscape.boundaries.values()):
        file[f"boundaries/{number}"] = facets.astype(np.int32)
    for name in _OPTIONAL:
        if (points := getattr(landscape, name)) is not None:
            file[name] = points.astype(np.int32)
    names = {"patches": dict(landscape.patches), "boundaries": list(landscape.boundaries)}
    file["names"] = json.dumps(names | {"notes": landscape.notes, "projection": asdict(landscape.projection)})


def restore(file: h5py.File) -> Landscape:
    names = json.loads(file["names"][()])
    images, origins = (file[name][:].astype(np.int64) if name in file else None for name in _OPTIONAL)
    return Landscape(
        points=file["points"][:, : file.attrs["coordinates"]],
        cells=file["cells"][:].astype(np.int64),
        tags=file["patch"][:].astype(np.int64),
        patches=names["patches"],
        boundaries={name: file[f"boundaries/{k}"][:].astype(np.int64) for k, name in enumerate(names["boundaries"])},
        notes=tuple(names.get("notes", ())),
        projection=Projection(**names.get("projection", {})),
        images=images,
        origins=origins,
    )
