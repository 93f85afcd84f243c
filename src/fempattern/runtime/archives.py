"""Zip archives, which are trusted neither for their members' names nor for their sizes."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_MEMBERS = 10_000
_ALWAYS, _RATIO = 10**8, 200
"""An archive may unpack to so many bytes, and so many times its own size more."""


class ArchiveError(ValueError):
    """What is wrong with one, and the remedy."""


@contextmanager
def open_archive(path: Path, limit: float) -> Iterator[zipfile.ZipFile]:
    """It declares at most `limit` bytes, and `zipfile` reads no member past what that declares."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            size, allowed = sum(m.file_size for m in members), min(limit, _ALWAYS + _RATIO * path.stat().st_size)
            if len(members) > MAX_MEMBERS or size > allowed:
                raise ArchiveError(
                    f"it unpacks to {size / 1e6:,.0f} MB in {len(members):,} files, and the limit for it is "
                    f"{allowed / 1e6:,.0f} MB in {MAX_MEMBERS:,}. If you trust it, unpack it and name the file within."
                )
            if any(member.flag_bits & 1 for member in members):
                raise ArchiveError("it needs a password. Unpack it, and name the file within.")
            # The other methods inflate a block without bound before its size is checked.
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                raise ArchiveError("its compression is not the usual one. Unpack it, and name the file within.")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError) as error:
        raise ArchiveError(f"it is cut short, corrupt or no zip archive ({error}). Copy it again.") from None
