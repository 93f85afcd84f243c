"""The layout of a result's folder, and atomic writes to it."""

import csv
import errno
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from fempattern.case.paths import expand
from fempattern.results import lock
from fempattern.runtime.errors import InputError
from fempattern.runtime.versions import versions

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
SPECTRUM, CHECKPOINT = "spectrum.csv", "checkpoint.h5"
STABILITY, STABILITY_PICTURE = "stability.json", "stability.png"
STABILITY_TABLES = ("states.csv", "dispersion.csv", "scan.csv", "thresholds.csv", "curves.csv")
MODES, MODES_INDEX, MODES_PICTURE, MODES_TABLE = "modes.json", "modes.xdmf", "modes.png", "eigenvalues.csv"
DIAGRAM, DIAGRAM_PICTURE, DIAGRAM_TABLE, DIAGRAM_POINTS = "diagram.json", "diagram.png", "diagram.csv", "points.csv"
DIAGRAM_CURVES = "curves.csv"
SWEEP, SWEEP_PICTURE, SWEEP_TABLE, ATTRACTORS = "sweep.json", "sweep.png", "sweep.csv", "attractors.csv"
REPRODUCTION, REPRODUCTION_TABLE, REPRODUCTION_PAGE = "reproduction.json", "reproduction.csv", "reproduction.md"
CONVERGENCE, CONVERGENCE_PICTURE, CONVERGENCE_TABLE = "convergence.json", "convergence.png", "convergence.csv"
REPORT, PLOTS, PLOTS_LIST = "report.html", "plots", "plots/plots.json"
REPORT_MARK = "<!doctype html>\n<!-- Written by fempattern, which replaces it. -->"
IMAGINARY = " (imaginary)"
"""Ends the name of an array that holds a mode's imaginary part."""

_STORED = (INDEX, LANDSCAPE, DIAGNOSTICS)
"""In the order of their removal: without the first two, the frames are no longer a result."""
_NAMED = {
    "run": (*_STORED, SUMMARY, CHECKPOINT, SPECTRUM, PICTURE),
    "state": _STORED,
    "modes": (*_STORED, MODES, MODES_INDEX, MODES_PICTURE, MODES_TABLE),
    "stability": (STABILITY, STABILITY_PICTURE, *STABILITY_TABLES),
    "continue": (DIAGRAM, DIAGRAM_PICTURE, DIAGRAM_TABLE, DIAGRAM_POINTS, DIAGRAM_CURVES),
    "sweep": (SWEEP, SWEEP_PICTURE, SWEEP_TABLE, ATTRACTORS),
    "converge": (CONVERGENCE, CONVERGENCE_PICTURE, CONVERGENCE_TABLE),
    "reproduce": (REPRODUCTION, REPRODUCTION_TABLE, REPRODUCTION_PAGE),
}
_NUMBERED = {
    "run": ("frames", r"\d{6}"),
    "state": ("frames", r"\d{6}"),
    "modes": ("frames", r"\d{6}|mode-\d{3}"),
    "sweep": ("members", r"\d{8}"),
    "continue": ("checkpoint", r"\d{6}|start|progress"),
}
_INNER = {"continue": ("branches", "stable", "marks"), "sweep": ("attractors",)}
"""These hold numbered folders of states."""
_RESUMABLE = ("run", "continue", "sweep", "reproduce")
_MARKS = {SWEEP: "sweep", DIAGRAM: "continue", "branches": "continue", STABILITY: "stability", MODES: "modes"}
"""They tell which command wrote a folder whose case.toml does not say."""


class Damaged(InputError):
    """A stored file cannot be read."""


def damaged(path: Path, reason: object) -> Damaged:
    return Damaged(f"{path}: it is missing, cut short or corrupt ({reason}). Copy the results again.")


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Whatever the block finds missing or malformed is damage to that file."""
    try:
        yield
    except (OSError, ValueError, TypeError, LookupError, AttributeError, csv.Error, ParseError) as error:
        raise damaged(path, error) from None


def require_format(path: Path, stored: int) -> None:
    if stored > FORMAT:
        raise InputError(f"{path}: a later fempattern wrote this, in format {stored}. Upgrade to read it.")


def frame_name(number: int) -> str:
    return f"frames/{number:06d}.h5"


def member_name(number: int) -> str:
    return f"members/{number:08d}.h5"


def mode_name(number: int) -> str:
    return f"frames/mode-{number:03d}.h5"


@dataclass(frozen=True)
class Folder:
    path: Path
    command: str = "run"
    """The one that is to write here. A "state" is stored as a run is, inside another command's folder."""

    @classmethod
    def at(cls, path: str | Path, command: str) -> "Folder":
        return cls(expand(path), command)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self.writing():
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path}: this is a file. Give a folder for the results.")
            made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
            file = lock.acquire(self.path)
        with lock.holding(file, made):
            yield

    @contextmanager
    def claimed(self, overwrite: bool, resume: bool = False) -> Iterator[None]:
        with self.locked():
            self.check_free(overwrite or (resume and self.heading.get("command") == self.command))
            yield

    def check_free(self, overwrite: bool) -> None:
        """Refuse to replace results unasked, or ever to replace a file that fempattern did not write."""
        with self.writing():
            held = self.heading.get("command")
            if foreign := sorted({*self._files(self.command)} - {*self._files(held)}):
                raise InputError(f"{foreign[0]}: the results would replace this file. Choose another folder with -o.")
        if held and not overwrite:
            resume = "--resume to carry on, " * (held == self.command in _RESUMABLE)
            raise InputError(
                f"{self.path}: it holds results. Add {resume}--overwrite to replace them, or choose another with -o."
            )

    def begin(self, case: str, inputs: Mapping[str, str] | None = None) -> None:
        """Remove earlier results, and nothing else. Their case stays until this one replaces it."""
        with self.writing():
            held = self.heading.get("command")
            inner = self._inner(held)
            self.remove(file for file in self._files(held) if file != self.path / CASE)
            self.remove(self.plots())
            self.remove_partial_files()
            for folder in inner:
                folder.remove_partial_files()
                for emptied in (folder.path / "frames", folder.path, folder.path.parent):
                    with suppress(OSError):
                        emptied.rmdir()
            self.path.mkdir(parents=True, exist_ok=True)
        self.sign(case, inputs)

    def sign(self, case: str, inputs: Mapping[str, str] | None = None) -> None:
        """`inputs` has a digest of each file that the case reads."""
        heading = {"command": self.command, "format": FORMAT, "versions": versions(), "inputs": inputs or {}}
        self.write_text(CASE, f"{SIGNATURE}\n# {json.dumps(heading)}\n{case}")

    @property
    def heading(self) -> dict[str, Any]:
        """What its case.toml says of the results here. It is empty if fempattern did not write one."""
        with suppress(OSError), (self.path / CASE).open(encoding="utf-8-sig", errors="replace") as file:
            if file.readline(200).strip() == SIGNATURE:
                with suppress(ValueError, TypeError, KeyError):
                    heading = json.loads(file.readline().removeprefix("#"))
                    return heading | {"command": str(heading["command"])}
                nested = self.path.parent.name in sum(_INNER.values(), ()) and Folder(self.path.parent.parent).heading
                marked = (command for name, command in _MARKS.items() if (self.path / name).exists())
                return {"command": next(marked, "state" if nested else "run")}
        return {}

    def inner(self, kind: str, *numbers: int) -> "Folder":
        assert kind in _INNER[self.command]
        return Folder(self.path / kind / "-".join(map(str, numbers)), "state")

    @contextmanager
    def replacing(self, name: str, durable: bool = False) -> Iterator[Path]:
        """A path to write to, which then takes the name in one move. A kill leaves the old file or the new one.

        So does a power cut, if it is `durable`.
        """
        target = self.path / name
        partial = target.with_name(f".{target.name}.partial")
        with self.writing():
            try:
                target.parent.mkdir(exist_ok=True)
                yield partial
                self.sync([partial] * durable)
                partial.replace(target)
                self.sync([target.parent] * durable)
            finally:
                with suppress(OSError):
                    partial.unlink()

    def write_text(self, name: str, text: str) -> None:
        with self.replacing(name) as path:
            path.write_text(text, encoding="utf-8", errors="replace")

    def remove(self, files: Iterable[Path]) -> None:
        with self.writing():
            for file in files:
                file.unlink(missing_ok=True)

    def remove_partial_files(self) -> None:
        """Remove what a kill left half written."""
        names = "|".join(re.escape(name) for named in _NAMED.values() for name in (*named, CASE, "landscape.h5"))
        for folder in (self.path, self.path / "frames", self.path / "members", self.path / "checkpoint"):
            partials = folder.glob(".*.partial")
            self.remove(
                f for f in partials if re.fullmatch(rf"\.({names}|((mode-)?\d+|start|progress)\.h5)\.partial", f.name)
            )

    def sync(self, paths: Iterable[Path]) -> None:
        """Wait until these files and folders are on the disk."""
        with self.writing():
            for path in paths:
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                except OSError as error:
                    if error.errno != errno.EINVAL:  # some file systems cannot
                        raise
                finally:
                    os.close(descriptor)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            resume = " and add --resume" * (self.command in _RESUMABLE)
            remedy = f"Free some space{resume}" if full else "Make it writable"
            raise InputError(
                f"{self.path}: results cannot be written ({error.strerror or error}). {remedy}, or choose another "
                "folder with -o."
            ) from None

    def plots(self) -> list[Path]:
        """The files here that `plot` wrote."""
        files = []
        with suppress(OSError), (self.path / REPORT).open(encoding="utf-8", errors="replace") as file:
            files += [self.path / REPORT] * (file.read(len(REPORT_MARK)) == REPORT_MARK)
        with suppress(OSError, ValueError, LookupError, TypeError):
            listed = json.loads((self.path / PLOTS_LIST).read_bytes())["files"]
            files += [file for file in (self.path / PLOTS).iterdir() if file.name in listed] + [self.path / PLOTS_LIST]
        return files

    def numbered(self, command: str | None) -> list[Path]:
        """That command's frames or members that are here, in order."""
        folder, stem = _NUMBERED.get(command or "", ("frames", ""))
        return sorted(file for file in self.path.glob(f"{folder}/*.h5") if re.fullmatch(stem, file.stem))

    def _files(self, command: str | None) -> list[Path]:
        """Those here that have the names of that command's results."""
        named = [self.path / name for name in (*_NAMED.get(command, ()), CASE)] if command else []
        inner = [file for folder in self._inner(command) for file in folder._files(folder.heading["command"])]
        return [file for file in named if os.path.lexists(file)] + self.numbered(command) + inner

    def _inner(self, command: str | None) -> list["Folder"]:
        numbered = (Folder(path) for kind in _INNER.get(command or "", ()) for path in self.path.glob(f"{kind}/[0-9]*"))
        return [folder for folder in numbered if re.fullmatch(r"[\d-]+", folder.path.name) and folder.heading]


@contextmanager
def fresh_folder(stem: Path) -> Iterator[Path]:
    """A new folder of that name, numbered if need be, which no other process gets. It goes again if left empty."""
    with Folder(stem, "").writing():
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
