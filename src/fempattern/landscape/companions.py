"""The files that belong with a map or a mesh."""

from pathlib import Path

from fempattern.cache import digest

_BESIDE = (".dbf", ".shx", ".prj", ".cpg", ".tfw", ".tifw", ".wld", ".h5")
_APPENDED = ("", "-wal", ".aux.xml", ".msk")


def companions(path: Path) -> dict[str, Path]:
    """The file and those that go with it, by their endings in lower case."""
    endings = {*_BESIDE, *(path.suffix.lower() + ending for ending in _APPENDED)}
    stem = path.stem.lower()
    # Of names that differ only in letter case, the nearest to the file's own comes last, and wins.
    files = sorted(path.parent.iterdir(), key=lambda file: (file == path, file.name.startswith(path.stem), file.name))
    named = {file.name.lower().removeprefix(stem): file for file in files if file.name.lower().startswith(stem)}
    return {ending: file for ending, file in sorted(named.items()) if ending in endings and file.is_file()}


def contents(path: Path) -> str:
    """Changes when any of them does."""
    return " ".join(f"{ending}:{digest(file)[:16]}" for ending, file in companions(path).items())
