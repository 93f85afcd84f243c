"""ESRI ASCII grids, checked first: GDAL reads a missing or mistyped value as 0."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fempattern.landscape.companions import companions, require_size
from fempattern.landscape.landscape import LandscapeError
from fempattern.text import decode

_HEADING = re.compile(r"\s*(ncols|nrows|[xy]llc\w+|cellsize|d[xy]|nodata_value)[ \t]+(\S+)", re.IGNORECASE)


@contextmanager
def checked_copy(path: Path) -> Iterator[Path]:
    """As plain ASCII, beside its coordinate system."""
    require_size(path)
    try:
        text = decode(path.read_bytes(), path).replace("\u2212", "-").strip() + "\n"
    except UnicodeDecodeError:
        raise LandscapeError("it is not a text file. Export it again from your GIS.") from None
    _check(text)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "grid.asc")
        copy.write_text(text, encoding="ascii", errors="replace")
        if system := companions(path).get(".prj"):
            shutil.copyfile(system, copy.with_suffix(".prj"))
        yield copy


def _check(text: str) -> None:
    header, start = {}, 0
    while match := _HEADING.match(text, start):
        header[match[1].lower()], start = match[2], match.end()
    if not all(header.get(key, "").isdecimal() for key in ("nrows", "ncols")):
        raise LandscapeError("it does not start with ncols and nrows, as an ASCII grid does. Export it again.")
    count, nodata = 0, header.get("nodata_value")
    for number, line in enumerate(text[start:].split("\n"), start=text.count("\n", 0, start) + 1):
        count += len(words := line.split())
        for word in set(words) - {nodata}:
            try:
                float(word.replace(",", "."))  # some locales export a decimal comma, which GDAL reads
            except ValueError:
                raise LandscapeError(
                    f"line {number} has '{word[:20]}'. Write a number there, or the nodata value."
                ) from None
    if count != int(header["nrows"]) * int(header["ncols"]):
        shape = f"{header['nrows']} rows of {header['ncols']}"
        raise LandscapeError(f"it has {count} values for {shape}, so it is cut short or corrupt. Export it again.")
