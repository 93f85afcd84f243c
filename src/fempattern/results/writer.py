"""Writes a run's results as they come, so that whatever is on disk at any moment can be opened."""

import csv
from collections.abc import Iterable, Sequence
from time import perf_counter

import numpy as np

from fempattern.analysis.wavenumber import Power
from fempattern.arrays import Complexes, Floats
from fempattern.landscape.landscape import Landscape
from fempattern.results.findings import Modes, to_json
from fempattern.results.folder import (
    DIAGNOSTICS,
    IMAGINARY,
    INDEX,
    LANDSCAPE,
    MODES,
    MODES_INDEX,
    MODES_TABLE,
    SPECTRUM,
    SUMMARY,
    Folder,
    frame_name,
    mode_name,
)
from fempattern.results.index import frame_grid, index
from fempattern.results.storage import write_frame, write_landscape
from fempattern.results.summary import Summary
from fempattern.results.tables import modes_table, spectrum_table

_ALWAYS_INDEXED = 500
_INDEX_TIME_SHARE = 0.05


class Writer:
    def __init__(
        self, folder: Folder, case: str, landscape: Landscape, names: Sequence[str], columns: list[str]
    ) -> None:
        self._folder, self._landscape, self._names = folder, landscape, names
        self._grids: list[str] = []
        self._index_due = 0.0
        folder.begin(case)
        with folder.replacing(LANDSCAPE) as path:
            write_landscape(path, landscape)
        self._append(["t", *columns])

    def frame(self, time: float, values: Floats) -> None:
        name = frame_name(len(self._grids))
        with self._folder.replacing(name) as path:
            write_frame(path, time, self._names, values)
        self._grids.append(frame_grid(self._landscape, self._names, time, name))
        # The index is rewritten whole, which for thousands of quick frames would take most of the run.
        if len(self._grids) <= _ALWAYS_INDEXED or perf_counter() >= self._index_due:
            self._write_index()

    def sample(self, time: float, values: Floats) -> None:
        self._append([time, *values.ravel().tolist()])

    def spectrum(self, spectra: Sequence[Power]) -> None:
        self._folder.write_text(SPECTRUM, spectrum_table(self._names, spectra))

    def finish(self, summary: Summary) -> None:
        self._write_index()
        self._folder.write_text(SUMMARY, summary.to_json())

    def modes(self, found: Modes, shapes: Sequence[Complexes]) -> None:
        """Each is stored as a frame whose time is its number, so that ParaView steps through them."""
        names, grids = [*self._names, *(name + IMAGINARY for name in self._names)], []
        for number, shape in enumerate(shapes, start=1):
            with self._folder.replacing(mode_name(number)) as path:
                write_frame(path, number, names, np.vstack([shape.real, shape.imag]))
            grids.append(frame_grid(self._landscape, names, number, mode_name(number)))
        self._folder.write_text(MODES_INDEX, index(grids))
        self._folder.write_text(MODES_TABLE, modes_table(found))
        self._folder.write_text(MODES, to_json(found))

    def _write_index(self) -> None:
        start = perf_counter()
        self._folder.write_text(INDEX, index(self._grids))
        self._index_due = start + (perf_counter() - start) / _INDEX_TIME_SHARE

    def _append(self, row: Iterable[str | float]) -> None:
        with self._folder.writing(), (self._folder.path / DIAGNOSTICS).open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(row)
