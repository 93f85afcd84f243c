"""C source to a loaded library, through a cache that outlives the run."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from fempattern.cache import cache_folder
from fempattern.errors import InputError
from fempattern.parallel import Comm, on_root, together

# Without fused multiply-adds, equal terms cancel exactly and a node's value cannot depend on the partition.
_FLAGS = ("-O3", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off")
_NOTHING = ctypes.c_char * 0


def load_library(source: str, comm: Comm) -> ctypes.CDLL:
    """Rank 0 goes first, so that ranks which share its cache and processor need not compile."""
    on_root(comm, lambda: _load(source))
    with together(comm):
        return _load(source)


def address(array: NDArray[Any]) -> int:
    """Of a contiguous array's data. On a small mesh, `array.ctypes.data` would take longer than the kernel."""
    try:
        return ctypes.addressof(_NOTHING.from_buffer(array))
    except TypeError:
        assert array.flags.c_contiguous, "only a read-only array may need the slow way"
        return array.ctypes.data


def _load(source: str) -> ctypes.CDLL:
    native = ["-march=native"] if platform.machine() == "x86_64" else []
    command = [*shlex.split(os.environ.get("CC") or "cc"), *_FLAGS, *native]
    digest = hashlib.sha256("\0".join([source, *command, _processor()]).encode()).hexdigest()
    library = cache_folder("kernels") / f"{digest[:32]}.so"
    try:
        return ctypes.CDLL(str(library))
    except OSError:
        _compile(source, command, library)
    return ctypes.CDLL(str(library))


def _compile(source: str, command: list[str], library: Path) -> None:
    """The library appears whole or not at all, however many runs start at once."""
    try:
        with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
            built = Path(scratch) / library.name
            arguments = [*command, "-x", "c", "-", "-o", str(built), "-lm"]
            subprocess.run(arguments, input=source, text=True, capture_output=True, check=True)
            built.replace(library)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = str(getattr(error, "stderr", None) or error).strip()[-500:]
        raise InputError(
            f"the model could not be compiled with '{command[0]}' ({reason}). Set CC to a working C compiler, or "
            "install one: sudo apt-get install build-essential"
        ) from None


@cache
def _processor() -> str:
    """What native code depends on, since a cluster's nodes share a cache but not always a processor."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), platform.machine())
    except OSError:
        return platform.machine() + platform.processor()
