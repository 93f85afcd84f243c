"""The HDF5 files: one for the landscape, and one for each frame. Users' names are data here, never paths."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fempattern.arrays import Floats
from fempattern.errors import InputError
from fempattern.hdf5 import h5py
from fempattern.landscape.landscape import Landscape
from fempattern.landscape.storage import restore, store
from fempattern.results.folder import FORMAT


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    species: dict[str, Floats]
    """Values at the landscape's nodes, in its order."""

    def __getitem__(self, name: str) -> Floats:
        return self.species[name]


def write_landscape(path: Path, landscape: Landscape) -> None:
    with h5py.File(path, "w", locking=False) as file:
        file.attrs["format"] = FORMAT
        store(file, landscape)


def read_landscape(path: Path) -> Landscape:
    with reading(path) as file:
        return restore(file)


def write_frame(path: Path, time: float, names: Sequence[str], values: Floats) -> None:
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(format=FORMAT, time=time, species=json.dumps(list(names)))
        for number, row in enumerate(values):
            file[f"species/{number}"] = row


def read_frame(path: Path) -> Frame:
    with reading(path) as file:
        names = json.loads(file.attrs["species"])
        return Frame(float(file.attrs["time"]), {name: file[f"species/{k}"][:] for k, name in enumerate(names)})


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format"] > FORMAT:
                raise InputError(f"{path}: a later fempattern wrote this. Upgrade to read it.")
            yield file
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path}: it is missing, cut short or corrupt ({error}). Copy the results again.") from None
