"""Where work is kept between runs."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def cache_folder(kind: str) -> Path:
    """A writable folder: under FEMPATTERN_CACHE or the user's cache, or failing that for this run alone."""
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("FEMPATTERN_CACHE") or Path(home) / "fempattern") / kind
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder.resolve()
    return _scratch(kind)


@cache
def _scratch(kind: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"fempattern-{kind}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
