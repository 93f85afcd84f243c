"""Resolves file paths as they are written on any system."""

import os
import unicodedata
from contextlib import suppress
from pathlib import Path


def expand(path: str | Path) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (it never raises)


def is_file(path: Path) -> bool:
    """False too for a name that the system refuses, and for a folder that cannot be entered."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def is_input(path: Path) -> bool:
    """A file, or a file geodatabase, which is a folder."""
    return is_file(path / "gdb" if path.suffix.lower() == ".gdb" else path)


def neighbours(path: Path, ending: str = "") -> list[Path]:
    with suppress(OSError, ValueError):
        return sorted(other for other in path.parent.iterdir() if other.suffix and other.name.lower().endswith(ending))
    return []


def resolve(written: str, *folders: Path) -> Path:
    """The last folder that holds the file wins, and the first stands in when none does."""
    spellings = (expand(text) for text in (written.replace("\\", "/"), written) if "\0" not in text)
    candidates = [folder / path for path in spellings for folder in folders] or [folders[0] / repr(written)]
    found = (path for respell in (Path, _as_on_disk) for path in map(respell, reversed(candidates)) if is_input(path))
    return next(found, candidates[0])


def _as_on_disk(path: Path) -> Path:
    """Windows and macOS overlook letter case, and macOS stores an accent apart from its letter."""
    found = Path(path.anchor)
    with suppress(OSError):
        for part in path.parts[bool(path.anchor) :]:
            alike = [] if (found / part).exists() else [f for f in found.iterdir() if _folded(f.name) == _folded(part)]
            found = alike[0] if len(alike) == 1 else found / part
        return found
    return path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
