"""The sidecar files that belong to a map or a mesh on disk, and a digest of them all."""

import hashlib
import math
import os
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from fempattern.case.paths import neighbours, resolve
from fempattern.landscape.landscape import LandscapeError
from fempattern.runtime.cache import digest

MAX_BYTES, MAX_TEXT_BYTES = 10**10, 2 * 10**9
_READ_WHOLE = (".geojson", ".json", ".asc", ".kml")
_SAMPLES, _SAMPLE_BYTES = 256, 2**16
_BESIDE = (".dbf", ".shx", ".prj", ".cpg", ".tfw", ".tifw", ".pgw", ".pngw", ".wld", ".h5")
LISTS_OF_PIECES = (".pvtu", ".pvtp", ".pvd")
_APPENDED = ("", "-wal", ".aux.xml", ".msk")


def companions(path: Path) -> dict[str, Path]:
    """The file and those that go with it, by their endings in lower case."""
    endings = {*_BESIDE, *(path.suffix.lower() + ending for ending in _APPENDED)}
    stem = path.stem.lower()
    # Of names that differ only in letter case, the nearest to the file's own comes last, and wins.
    files = sorted(
        {path, *neighbours(path)}, key=lambda file: (file == path, file.name.startswith(path.stem), file.name)
    )
    named = {file.name.lower().removeprefix(stem): file for file in files if file.name.lower().startswith(stem)}
    return {ending: file for ending, file in sorted(named.items()) if ending in endings and file.is_file()}


def linked(path: Path) -> list[Path]:
    """The pieces that a VTK file lists, at its first time; or the markers beside a mesh in legacy FEniCS's XML."""
    if path.suffix.lower() == ".xml":
        alike = [file for file in neighbours(path, ".xml") if file.name.startswith(f"{path.stem}_")]
        # mesh_fine_region.xml belongs to mesh_fine.xml.
        return [file for file in alike if not any(file.name.startswith(f"{other.stem}_") for other in alike)]
    if path.suffix.lower() in LISTS_OF_PIECES:
        with suppress(ElementTree.ParseError, FileNotFoundError):
            root = ElementTree.parse(path)
            if path.suffix.lower() != ".pvd":
                return [resolve(piece.get("Source", ""), path.parent) for piece in root.iterfind(".//Piece[@Source]")]
            sets = list(root.iter("DataSet"))
            first = [part.get("file", "") for part in sets if part.get("timestep") == sets[0].get("timestep")]
            files = [resolve(name, path.parent) for name in first if not name.lower().endswith(".pvd")]
            return [piece for file in files for piece in linked(file) or [file]]
    return []


def require_size(path: Path, key: str = "file", is_cropped: bool = False) -> None:
    limit = MAX_TEXT_BYTES if path.suffix.lower() in _READ_WHOLE else math.inf if is_cropped else MAX_BYTES
    if (size := path.stat().st_size) > limit:
        raise LandscapeError(
            f"it has {size / 1e9:.3g} GB, and the limit is {limit / 1e9:g} GB. Crop or coarsen it.", key
        )


def contents(path: Path, sampled: bool = False) -> str:
    """Changes when any of them does. One over the limit, such as a raster that is read in part, goes by its size.

    A large one that is `sampled`, as the map of a whole country is for a county, goes by that and some of its bytes.
    """

    def mark(file: Path) -> object:
        if (size := file.stat().st_size) < 4 * _SAMPLES * _SAMPLE_BYTES or not sampled:
            return digest(file)[:16] if size <= MAX_BYTES else size
        with file.open("rb") as opened:
            places = (k * (size - _SAMPLE_BYTES) // _SAMPLES for k in range(_SAMPLES + 1))
            some = b"".join(os.pread(opened.fileno(), _SAMPLE_BYTES, place) for place in places)
        return f"{size} {hashlib.sha256(some).hexdigest()[:16]}"

    if path.is_dir():
        return " ".join(f"{file.name}:{mark(file)}" for file in sorted(path.glob("*.gdbtab*")))
    pieces = enumerate(linked(path) if path.suffix.lower() in LISTS_OF_PIECES else [])
    return " ".join(f"{ending}:{mark(file)}" for ending, file in [*companions(path).items(), *pieces])
