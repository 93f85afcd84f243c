"""The cache of meshed maps."""

from functools import cache
from pathlib import Path

from fempattern.case.domain import LayerFile, MapFile
from fempattern.landscape.landscape import Landscape, LandscapeError
from fempattern.landscape.sidecars import companions, contents
from fempattern.landscape.storage import restore, store
from fempattern.runtime import hdf5
from fempattern.runtime.cache import cached, digest

_FILE = "landscape.h5"


def cached_map(domain: MapFile, uses_axes: bool, attributes: tuple[str, ...]) -> Landscape:
    @cache
    def meshed() -> Landscape:
        from fempattern.landscape.gis.mapping import mesh_map  # the GIS libraries are slow to import

        return mesh_map(domain, uses_axes, attributes)

    def make(folder: Path) -> None:
        with hdf5.writing(folder / _FILE) as file:
            store(file, meshed())

    key = [*_key(domain), repr((uses_axes, attributes))]
    try:
        with hdf5.reading(cached("landscapes", key, make) / _FILE) as file:
            return restore(file)
    except OSError:
        return meshed()


def _key(domain: MapFile) -> list[str]:
    """All that decides the mesh: the keys, the contents of the map's files, and the code that meshes them."""
    keys = {key: value for key, value in domain if key not in ("file", "scale", "refine", "well_mixed", "degree")}
    others = [layer.file for layer in (*domain.lines.values(), domain.crop) if isinstance(layer, LayerFile)]
    try:
        files = [contents(file, sampled=domain.crop is not None) for file in (domain.file, *others)]
        if domain.crop is not None:  # a sample could miss an edit
            files += [str(file.stat().st_mtime_ns) for path in (domain.file, *others) for file in _parts(path)]
        return [repr(keys), *files, *map(digest, sorted(Path(__file__).parents[1].rglob("*.py")))]
    except OSError as error:
        raise LandscapeError(f"it cannot be read ({error}). Check its permissions.") from None


def _parts(path: Path) -> list[Path]:
    return sorted(path.glob("*.gdbtab*")) if path.is_dir() else list(companions(path).values())
