"""Frames and checkpoints, and how their HDF5 files are read. Users' names are data here, never paths."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fempattern.landscape.landscape import Landscape
from fempattern.landscape.storage import restore, store
from fempattern.results.folder import FORMAT, damaged, require_format
from fempattern.results.records import from_plain
from fempattern.runtime import hdf5
from fempattern.runtime.arrays import Floats
from fempattern.runtime.hdf5 import get, h5py
from fempattern.runtime.versions import versions


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    species: dict[str, Floats]
    """Values at the landscape's nodes, in its order."""
    pools: dict[str, float] = field(default_factory=dict)
    """Stored frames may lack them."""

    def __getitem__(self, name: str) -> Floats:
        return self.species[name]


@dataclass(frozen=True, kw_only=True)
class RunState:
    """What a run needs besides its state in order to carry on. Stored frames may lack it, or any part of it."""

    done: float | None = None
    """The last time at which a frame, a row or a reset was due and was dealt with, unless that is the frame's own."""
    elapsed: float | None = None
    """The frame's time. Both count from `time.start`."""
    frames: int | None = None
    rows: int | None = None
    """How many had been written."""
    stepper: dict[str, Any] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    origin: str | None = None
    resumed: list[float] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Checkpoint:
    frame: Frame
    run_state: RunState | None = None
    season_start: Frame | None = None
    """If `time.steady` will compare with it."""


def write_landscape(path: Path, landscape: Landscape) -> None:
    with writing(path) as file:
        store(file, landscape)


def read_landscape(path: Path) -> Landscape:
    with reading(path) as file:
        return restore(file)


def read_checkpoint(path: Path) -> Checkpoint:
    with reading(path) as file:
        return Checkpoint(
            _restore_frame(file),
            from_plain(RunState, json.loads(get(file, "bookmark"))) if "bookmark" in file else None,
            _restore_frame(file["season_start"]) if "season_start" in file else None,
        )


def read_frame(path: Path) -> Frame:
    with reading(path) as file:
        return _restore_frame(file)


def read_time(path: Path) -> float:
    with reading(path) as file:
        return float(file.attrs["time"])


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    with hdf5.writing(path) as file:
        file.attrs.update(format=FORMAT, versions=json.dumps(versions()))
        yield file


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    try:
        with hdf5.reading(path) as file:
            require_format(path, file.attrs["format"])
            yield file
    except hdf5.CORRUPT as error:
        raise damaged(path, "there is no such file" if isinstance(error, FileNotFoundError) else error) from None


def _restore_frame(group: h5py.Group) -> Frame:
    species = {name: get(group, f"species/{k}") for k, name in enumerate(json.loads(group.attrs["species"]))}
    return Frame(float(group.attrs["time"]), species, json.loads(get(group, "pools")) if "pools" in group else {})
