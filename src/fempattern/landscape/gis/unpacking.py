"""Maps in zip archives, unpacked into a temporary folder."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from fempattern.case.domain import ARCHIVE_FORMATS, POLYGON_FORMATS, RASTER_FORMATS
from fempattern.landscape.landscape import LandscapeError
from fempattern.landscape.sidecars import MAX_BYTES, require_size
from fempattern.runtime.archives import ArchiveError, open_archive

_MAPS = {*POLYGON_FORMATS, *RASTER_FORMATS} - {*ARCHIVE_FORMATS}


@contextmanager
def unpacked(path: Path) -> Iterator[list[Path]]:
    """The maps in an archive, or any other file itself. Each of its folders gets a number, so no name leads out."""
    if path.suffix.lower() not in ARCHIVE_FORMATS:
        yield [path]
        return
    with tempfile.TemporaryDirectory() as root:
        folders: dict[PurePosixPath, Path] = {}
        try:
            with open_archive(path, min(MAX_BYTES, shutil.disk_usage(root).free / 2)) as archive:
                for member in archive.infolist():
                    name = PurePosixPath(member.filename.replace("\\", "/"))
                    if member.is_dir() or not name.name or name.name.startswith(".") or "__MACOSX" in name.parts:
                        continue
                    database = name.parent.name * (name.parent.suffix.lower() == ".gdb")
                    folder = folders.setdefault(name.parent, Path(root, str(len(folders)), database))
                    folder.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as source, (folder / name.name).open("wb") as target:
                        shutil.copyfileobj(source, target)
        except ArchiveError as error:
            raise LandscapeError(str(error)) from None
        except OSError as error:
            raise LandscapeError(f"it cannot be unpacked ({error.strerror}). Name the file within instead.") from None
        maps = [file for file in sorted(Path(root).glob("*/*")) if file.suffix.lower() in _MAPS]
        # Beside a map, a .json file is its metadata, and a .png its picture.
        maps = [file for file in maps if file.suffix.lower() not in (".json", ".png")] or maps
        if not maps:
            raise LandscapeError("it holds no map. An archive within it is not opened: unpack that, and name it.")
        for file in maps:
            require_size(file)
        yield maps


@contextmanager
def unpacked_raster(path: Path) -> Iterator[Path]:
    """The only one in an archive, or any other file itself."""
    with unpacked(path) as files:
        rasters = [file for file in files if file == path or file.suffix.lower() in RASTER_FORMATS]
        if len(rasters) != 1:
            held = f"the rasters {', '.join(file.name for file in rasters)}" if rasters else "no raster"
            raise LandscapeError(f"it holds {held}. Unpack it, and name the file that is meant.")
        yield rasters[0]
