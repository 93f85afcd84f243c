"""A stored run that can be drawn and exported, for scripts and notebooks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fempattern.case.paths import expand
from fempattern.results.display import Shown
from fempattern.results.exports import geopackage, geotiff, pyvista_mesh
from fempattern.results.folder import SUMMARY, Folder
from fempattern.results.grids import dataset, write_netcdf
from fempattern.results.storage import Frame
from fempattern.results.stored import StoredRun
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    import pyvista
    import xarray

    from fempattern.plot.style import Picture


class Result(StoredRun, Shown):
    """The frames and tables of a run, which are read from its `folder` as they are asked for.

    Whatever is missing or damaged there raises `InputError`. A frame's index counts as a list's does.
    """

    def array(self, species: str) -> Floats:
        """Read one species from every frame.

        Parameters
        ----------
        species
            Its name.

        Returns
        -------
        ndarray
            A row for each of `times`, and a column for each of `landscape.points`.

        Raises
        ------
        InputError
            If there is no such species.
        """
        self._require(self.frame(0), species)
        return np.array([self.frame(number)[species] for number in range(len(self.times))])

    def sample(
        self, species: str, x: ArrayLike, y: ArrayLike | None = None, t: ArrayLike | None = None, crs: Any = None
    ) -> Floats:
        """Read a species at any places and times.

        Parameters
        ----------
        species
            Its name.
        x, y, t
            They are broadcast together. A line has no y. By default t is the last time; between frames it is linear.
            If the case has dates, t may be dates.
        crs
            The system of x and y, such as "EPSG:4326" for longitude and latitude. By default the landscape's own.

        Returns
        -------
        ndarray
            NaN off the land.

        Raises
        ------
        InputError
            If there is no such species or system, or a time lies outside the run.
        """
        from fempattern.results.sampling import sample  # the GIS libraries are slow to import

        self._require(self.frame(0), species)
        with self._naming():
            return sample(self, species, x, y, t, crs)

    def plot(self, *species: str, frame: int = -1, path: str | Path | None = None) -> "Picture":
        """Draw a frame.

        Parameters
        ----------
        *species
            Those to draw. By default all.
        frame, path
            The frame's index, and a file to save the figure to.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If there is no such species.
        """
        from fempattern.plot.frame import FramePicture  # Matplotlib is slow to import

        self._require(shown := self.frame(frame), *species)
        title = self.summary.title if (self.folder / SUMMARY).exists() else ""
        figure = FramePicture(self.landscape, shown, species or list(shown.species), title)
        if path is not None:
            figure.savefig(path)
        return figure

    def to_pyvista(self, frame: int = -1) -> "pyvista.UnstructuredGrid":
        """Give a frame to PyVista.

        Parameters
        ----------
        frame
            Its index.

        Returns
        -------
        pyvista.UnstructuredGrid
            With a point array for each species, and the cell array `patch`.
        """
        return pyvista_mesh(self.landscape, self.frame(frame))

    def to_geotiff(self, path: str | Path, frame: int = -1, resolution: float | None = None) -> Path:
        """Write a frame as a GeoTIFF, with a band for each species.

        Parameters
        ----------
        path, frame
            The file, and the frame's index.
        resolution
            A pixel's side. By default half a cell's.

        Returns
        -------
        Path

        Raises
        ------
        InputError
            If the landscape has no coordinate system, or the resolution does not suit it.
        """
        landscape, shown = self.landscape, self.frame(frame)
        return self._export(path, lambda file: file.write_bytes(geotiff(landscape, shown, resolution)))

    def to_geopackage(self, path: str | Path, frame: int = -1) -> Path:
        """Write the patches as polygons, with each species' mean, total, least and greatest density in a frame.

        Parameters
        ----------
        path, frame
            The file, and the frame's index.

        Returns
        -------
        Path

        Raises
        ------
        InputError
            If the landscape is a line.
        """
        landscape, shown = self.landscape, self.frame(frame)
        return self._export(path, lambda file: file.write_bytes(geopackage(landscape, shown)))

    def to_xarray(self, resolution: float | None = None) -> "xarray.Dataset":
        """Put every frame on a grid, in the map's own coordinate system.

        Parameters
        ----------
        resolution
            A pixel's side, in the landscape's units. By default half a cell's.

        Returns
        -------
        xarray.Dataset
            Each species by `time`, `y` and `x`, with NaN off the land. If the case has dates, so has `time`.

        Raises
        ------
        InputError
            If the landscape is a network of rivers, or the grid would be too large.
        """
        with self._naming():
            return dataset(self, resolution)

    def to_netcdf(self, path: str | Path, resolution: float | None = None) -> Path:
        """Write what `to_xarray` gives as CF NetCDF, however large it is.

        Parameters
        ----------
        path, resolution
            The file, and a pixel's side.

        Returns
        -------
        Path

        Raises
        ------
        InputError
            As `to_xarray`.
        """
        return self._export(path, lambda file: write_netcdf(file, self, resolution))

    def _export(self, path: str | Path, write: Callable[[Path], object]) -> Path:
        with Folder((path := expand(path)).parent, "plot").replacing(path.name) as partial, self._naming():
            write(partial)
        return path

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error if str(self.folder) in str(error) else InputError(f"{self.folder}: {error}") from None

    def _require(self, frame: Frame, *species: str) -> None:
        for name in species:
            if name not in frame.species:
                raise InputError(f"{self.folder}: there is no species '{name}'. {suggest(name, frame.species)}")
