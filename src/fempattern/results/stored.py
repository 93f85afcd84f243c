"""A run's folder, read back."""

import csv
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fempattern.arrays import Complexes, Floats
from fempattern.errors import InputError
from fempattern.landscape.landscape import Landscape
from fempattern.results.folder import DIAGNOSTICS, IMAGINARY, INDEX, LANDSCAPE, SPECTRUM, SUMMARY, frame_name, mode_name
from fempattern.results.storage import Frame, read_frame, read_landscape
from fempattern.results.summary import Summary


@dataclass(frozen=True)
class StoredRun:
    folder: Path

    @cached_property
    def summary(self) -> Summary:
        """Written when a run ends, so a run that was killed has frames but no summary."""
        try:
            return Summary.from_json((self.folder / SUMMARY).read_text(encoding="utf-8"))
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise InputError(f"{self.folder / SUMMARY}: it cannot be read ({error}). Let the run finish.") from None

    @cached_property
    def landscape(self) -> Landscape:
        return read_landscape(self.folder / LANDSCAPE)

    @cached_property
    def times(self) -> list[float]:
        """Of the frames."""
        try:
            return [float(time.attrib["Value"]) for time in ElementTree.parse(self.folder / INDEX).iter("Time")]
        except (OSError, ElementTree.ParseError) as error:
            raise InputError(f"{self.folder / INDEX}: it cannot be read ({error}). Give a run's folder.") from None

    def frame(self, index: int = -1) -> Frame:
        return read_frame(self.folder / frame_name(range(len(self.times))[index]))

    def mode(self, number: int) -> dict[str, Complexes]:
        """In a folder that `modes` wrote, each species' part of that eigenfunction, counting from 1."""
        if not (path := self.folder / mode_name(number)).is_file():
            raise InputError(f"{self.folder}: it has no mode {number}. Give a folder from `modes`, and count from 1.")
        frame = read_frame(path)
        return {
            name: frame[name] + 1j * frame[name + IMAGINARY] for name in frame.species if not name.endswith(IMAGINARY)
        }

    @cached_property
    def diagnostics(self) -> dict[str, Floats]:
        """The columns of diagnostics.csv."""
        return self._columns(DIAGNOSTICS)

    @cached_property
    def spectrum(self) -> dict[str, Floats]:
        """The columns of spectrum.csv: the radial spectrum of the last frame."""
        return self._columns(SPECTRUM)

    def _columns(self, name: str) -> dict[str, Floats]:
        if not (path := self.folder / name).is_file():
            raise InputError(f"{self.folder}: it has no {name}. Give the folder of a finished run.")
        # A kill can leave the last line unfinished.
        names, *rows = csv.reader(path.read_text(encoding="utf-8").split("\n")[:-1])
        return dict(zip(names, np.array(rows, dtype=np.float64).reshape(-1, len(names)).T, strict=True))
