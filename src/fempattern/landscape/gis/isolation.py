"""Keeps GDAL and PROJ to the file that was named. Left alone, they follow what a file says to other files and hosts."""

import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pyproj.network

from fempattern.landscape.landscape import LandscapeError
from fempattern.landscape.sidecars import companions

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OF_GEODATABASES = re.compile(r"gdb|timestamps|a[0-9a-f]{8}\.(gdbtable|gdbtablx|gdbindexes|spx)", re.IGNORECASE)
_POINTER = re.compile(rb"OVERVIEW_FILE|<!ENTITY", re.IGNORECASE)


@contextmanager
def isolated(path: Path) -> Iterator[Path]:
    """The file under a plain name, beside only those that belong with it. GDAL reads ! ? # in a path as its own."""
    with tempfile.TemporaryDirectory() as folder:
        if path.is_dir():
            (database := Path(folder, "map.gdb")).mkdir()
            for file in (file for file in path.iterdir() if _OF_GEODATABASES.fullmatch(file.name)):
                (database / file.name).symlink_to(file.resolve())
        for ending, file in companions(path).items() if path.is_file() else ():
            if ending.endswith((".msk", ".aux.xml")):
                data = file.read_bytes()
                if _POINTER.search(data) or (ending.endswith(".msk") and not data.startswith(_TIFF)):
                    raise LandscapeError(f"{file.name} points to other files, which are not followed. Remove it.")
            Path(folder, f"map{ending}").symlink_to(file.resolve())
        yield Path(folder, f"map{path.suffix.lower()}")


def require_plain_tables(path: Path) -> None:
    """A GeoPackage is a database, whose virtual tables and views can open anything."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
            entries = database.execute("SELECT name, sql, rootpage FROM sqlite_master WHERE type IN ('table', 'view')")
            for name, sql, page in entries:
                index = re.fullmatch(r'CREATE VIRTUAL TABLE "?\w[^"]*"? USING (rtree|fts\d)\([^()]*\)', str(sql), re.I)
                view = re.match(r"CREATE VIEW", str(sql), re.I) and not re.search(r"(ogr|gdal)_|load_", sql, re.I)
                if not (page or index or view):
                    raise LandscapeError(
                        f"its table '{name}' points to other files, which are not followed. Export the layer by itself."
                    )
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise LandscapeError(f"it is cut short or corrupt ({error}). Export it again from your GIS.") from None


@contextmanager
def offline() -> Iterator[None]:
    """PROJ may have been told to fetch the grids that a coordinate system names."""
    allowed = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield
    finally:
        pyproj.network.set_network_enabled(allowed)
