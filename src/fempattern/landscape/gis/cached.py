"""Keeps meshed maps between runs."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from fempattern.cache import cache_folder
from fempattern.case.domain import MapFile
from fempattern.hdf5 import h5py
from fempattern.landscape.landscape import Landscape, LandscapeError
from fempattern.landscape.storage import restore, store

_COMPANIONS = (".dbf", ".shx", ".prj", ".cpg", ".tfw", ".aux.xml", ".msk")


def cached_map(domain: MapFile) -> Landscape:
    path = cache_folder("landscapes") / f"{_fingerprint(domain)}.h5"
    with suppress(OSError, KeyError, ValueError), h5py.File(path, "r", locking=False) as file:
        return restore(file)
    from fempattern.landscape.gis.mapping import mesh_map  # the GIS libraries are slow to import

    landscape = mesh_map(domain)
    partial = path.with_suffix(f".{os.urandom(6).hex()}.partial")
    with suppress(OSError):
        try:
            with h5py.File(partial, "w", locking=False) as file:
                store(file, landscape)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    return landscape


def _fingerprint(domain: MapFile) -> str:
    """Of all that decides the mesh: the keys, the contents of the map's files, and the code that meshes them."""
    keys = {key: value for key, value in domain if key not in ("file", "scale", "refine", "well_mixed")}
    digest = hashlib.sha256(repr(keys).encode())
    source = domain.file
    endings = {source.suffix.lower() + ending for ending in ("", "-wal", *_COMPANIONS)} | set(_COMPANIONS)
    try:
        files = [f for f in source.parent.iterdir() if f.name.startswith(source.stem)]
        files = sorted(f for f in files if f.name.removeprefix(source.stem).lower() in endings)
        for file in [*files, *sorted(Path(__file__).parents[1].rglob("*.py"))]:
            with file.open("rb") as contents:
                digest.update(file.suffix.encode() + hashlib.file_digest(contents, "sha256").digest())
    except OSError as error:
        raise LandscapeError(f"it cannot be read ({error}). Check its permissions.") from None
    return digest.hexdigest()[:32]
