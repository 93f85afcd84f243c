"""A map or a mesh on disk, with the files that belong to it."""

from pathlib import Path

from fempattern.cache import digest
from fempattern.case.paths import neighbours
from fempattern.landscape.landscape import LandscapeError

MAX_BYTES, MAX_TEXT_BYTES = 10**10, 2 * 10**9
_READ_WHOLE = (".geojson", ".json", ".asc")
_BESIDE = (".dbf", ".shx", ".prj", ".cpg", ".tfw", ".tifw", ".wld", ".h5")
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


def require_size(path: Path, key: str = "file") -> None:
    limit = MAX_TEXT_BYTES if path.suffix.lower() in _READ_WHOLE else MAX_BYTES
    if (size := path.stat().st_size) > limit:
        raise LandscapeError(
            f"it has {size / 1e9:.3g} GB, and the limit is {limit / 1e9:g} GB. Crop or coarsen it.", key
        )


def contents(path: Path) -> str:
    """Changes when any of them does. One over the limit, such as a raster that is read in part, goes by its size."""

    def mark(file: Path) -> object:
        return digest(file)[:16] if (size := file.stat().st_size) <= MAX_BYTES else size

    return " ".join(f"{ending}:{mark(file)}" for ending, file in companions(path).items())
