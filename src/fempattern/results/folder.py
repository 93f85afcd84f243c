"""The files in a result's folder."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from fempattern.errors import InputError

FORMAT = 1
"""The version of everything stored here. See docs/results.md before changing it."""

SIGNATURE = "# The case as fempattern ran it."
LANDSCAPE = "frames/landscape.h5"
INDEX, DIAGNOSTICS, SUMMARY, CASE, PICTURE = (
    "solution.xdmf",
    "diagnostics.csv",
    "summary.json",
    "case.toml",
    "final.png",
)
SPECTRUM = "spectrum.csv"
STABILITY, STABILITY_PICTURE = "stability.json", "stability.png"
STABILITY_TABLES = ("states.csv", "dispersion.csv", "scan.csv", "thresholds.csv", "curves.csv")
MODES, MODES_INDEX, MODES_PICTURE, MODES_TABLE = "modes.json", "modes.xdmf", "modes.png", "eigenvalues.csv"
DIAGRAM, DIAGRAM_PICTURE, DIAGRAM_TABLE, DIAGRAM_POINTS = "diagram.json", "diagram.png", "diagram.csv", "points.csv"
SWEEP, SWEEP_PICTURE, SWEEP_TABLE, ATTRACTORS = "sweep.json", "sweep.png", "sweep.csv", "attractors.csv"
IMAGINARY = " (imaginary)"
"""Ends the name of an array that holds a mode's imaginary part."""

_NAMES = (
    *(INDEX, SUMMARY, DIAGNOSTICS, SPECTRUM, PICTURE),
    *(STABILITY, STABILITY_PICTURE, *STABILITY_TABLES),
    *(MODES, MODES_INDEX, MODES_PICTURE, MODES_TABLE),
    *(DIAGRAM, DIAGRAM_PICTURE, DIAGRAM_TABLE, DIAGRAM_POINTS),
    *(SWEEP, SWEEP_PICTURE, SWEEP_TABLE, ATTRACTORS),
    *(CASE, LANDSCAPE),
)
_INNER = ("branches", "stable", "attractors")
"""These hold numbered folders of results."""


def frame_name(number: int) -> str:
    return f"frames/{number:06d}.h5"


def member_name(number: int) -> str:
    return f"members/{number:08d}.h5"


def mode_name(number: int) -> str:
    return f"frames/mode-{number:03d}.h5"


@dataclass(frozen=True)
class Folder:
    path: Path

    def check_free(self, overwrite: bool) -> None:
        """Refuse to replace results unasked, or ever to replace a file that fempattern did not write."""
        with self.writing():
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path}: this is a file. Give a folder for the results.")
            if not (existing := self._ours()):
                return
            if not self._signed():
                raise InputError(f"{existing[0]}: the results would replace this file. Choose another folder with -o.")
        if not overwrite:
            raise InputError(
                f"{self.path}: it holds results. Add --overwrite to replace them, or choose another with -o."
            )

    def begin(self, case: str) -> None:
        """Remove earlier results, index first, and nothing else. Their case stays until this one replaces it."""
        with self.writing():
            inner = self._inner()
            for file in self._ours():
                if file != self.path / CASE:
                    file.unlink()
            for folder in inner:
                for emptied in (folder.path / "frames", folder.path, folder.path.parent):
                    with suppress(OSError):
                        emptied.rmdir()
            self.path.mkdir(parents=True, exist_ok=True)
        self.write_text(CASE, f"{SIGNATURE}\n{case}")

    def holds(self, case: str) -> bool:
        """Whether its results are this very case's."""
        return self._signed() and (self.path / CASE).read_bytes() == f"{SIGNATURE}\n{case}".encode()

    def inner(self, kind: str, *numbers: int) -> "Folder":
        assert kind in _INNER
        return Folder(self.path / kind / "-".join(map(str, numbers)))

    @contextmanager
    def replacing(self, name: str) -> Iterator[Path]:
        """A path to write to, which then takes the name in one move. A kill leaves the old file or the new one."""
        target = self.path / name
        partial = target.with_name(f".{target.name}.partial")
        with self.writing():
            try:
                target.parent.mkdir(exist_ok=True)
                yield partial
                partial.replace(target)
            finally:
                with suppress(OSError):
                    partial.unlink()

    def write_text(self, name: str, text: str) -> None:
        with self.replacing(name) as path:
            path.write_text(text, encoding="utf-8")

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self.path}: results cannot be written ({error.strerror or error}). Free some space, or choose "
                "another folder with -o."
            ) from None

    def _ours(self) -> list[Path]:
        named = [self.path / name for name in _NAMES]
        frames = [file for file in self.path.glob("frames/*.h5") if re.fullmatch(r"\d{6}|mode-\d{3}", file.stem)]
        members = [file for file in self.path.glob("members/*.h5") if re.fullmatch(r"\d{8}", file.stem)]
        inner = [file for folder in self._inner() for file in folder._ours()]
        return [file for file in named if file.exists()] + frames + members + inner

    def _inner(self) -> list["Folder"]:
        numbered = (Folder(path) for kind in _INNER for path in self.path.glob(f"{kind}/[0-9]*"))
        return [folder for folder in numbered if re.fullmatch(r"[\d-]+", folder.path.name) and folder._signed()]

    def _signed(self) -> bool:
        case = self.path / CASE
        return case.is_file() and case.read_bytes().startswith(SIGNATURE.encode())


@contextmanager
def fresh_folder(stem: Path) -> Iterator[Path]:
    """A new folder of that name, numbered if need be, which no other process gets. It goes again if left empty."""
    with Folder(stem).writing():
        stem.parent.mkdir(parents=True, exist_ok=True)
        for number in count(1):
            with suppress(FileExistsError):
                (path := stem.with_name(f"{stem.name}-{number}") if number > 1 else stem).mkdir()
                break
    try:
        yield path
    finally:
        with suppress(OSError):
            path.rmdir()
            stem.parent.rmdir()
