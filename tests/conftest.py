import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("FEMPATTERN_CACHE", str(Path(__file__).resolve().parents[1] / ".pytest_cache" / "fempattern"))
os.environ.pop("PETSC_OPTIONS", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture
def case(tmp_path):
    """Writes TOML to a file and loads it."""
    import fempattern as fp

    def load(text, overrides=None, **parameters):
        path = tmp_path / "input.toml"
        path.write_text(text, encoding="utf-8")
        return fp.load(path, overrides, **parameters)

    return load
