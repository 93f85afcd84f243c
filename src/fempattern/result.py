"""A run's results, for scripts and notebooks."""

from pathlib import Path
from typing import TYPE_CHECKING

from fempattern.case.paths import expand, is_file
from fempattern.errors import InputError, suggest
from fempattern.results.folder import INDEX, SUMMARY
from fempattern.results.stored import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(StoredRun):
    """Reads from the run's folder as it is asked."""

    def plot(self, *species: str, frame: int = -1, path: str | Path | None = None) -> "Figure":
        """Draw the given species, or all of them, and save the figure if there is a path."""
        from fempattern.plot.frame import draw_frame  # Matplotlib is slow to import

        shown = self.frame(frame)
        for name in species:
            if name not in shown.species:
                raise InputError(f"{self.folder}: there is no species '{name}'. {suggest(name, shown.species)}")
        title = self.summary.title if (self.folder / SUMMARY).exists() else ""
        figure = draw_frame(self.landscape, shown, species or list(shown.species), title)
        if path is not None:
            figure.savefig(path)
        return figure


def open_result(folder: str | Path) -> Result:
    """The results in a folder, also those of a run that failed, was killed or is still going."""
    if not is_file(expand(folder) / INDEX):
        raise InputError(f"{folder}: there is no {INDEX} here. Give the folder of a run.")
    return Result(expand(folder))
