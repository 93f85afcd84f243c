#!/bin/sh
# Builds .venv with fempattern and the given extra ("test", "bench" or "fuzz"). `make setup` calls this.
# PYTHON chooses the interpreter; otherwise the first suitable one is taken.
# DOLFINX=system takes the DOLFINx that is installed, even where the wheel would fit.
set -eu
cd "$(dirname "$0")"
extra=${1:-test}

stop() {
    printf 'setup: %s\n  %s\n' "$1" "$2" >&2
    exit 1
}

recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1; }

# DOLFINx's wheel is for Linux on x86_64 with glibc 2.34 or later.
wheel_fits() {
    [ "${DOLFINX:-}" != system ] || return 1
    "$1" -c 'import platform as p, sys
libc, version = p.libc_ver()
sys.exit(not (p.machine() == "x86_64" and libc == "glibc" and tuple(map(int, version.split(".")[:2])) >= (2, 34)))'
}

has_dolfinx() {
    "$1" -c 'from mpi4py import MPI
import dolfinx, petsc4py, sys
sys.exit(tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 9))' >/dev/null 2>&1
}

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3.13 python3.12 python3.14 python3 /usr/bin/python3
    for version in 13 12 14; do
        printf '%s\n' "${PYENV_ROOT:-$HOME/.pyenv}/versions/3.$version."*/bin/python3
    done
    if command -v uv >/dev/null 2>&1; then uv python find --system '>=3.12,<3.15' 2>/dev/null || true; fi
}

first_suitable() {
    candidates | while IFS= read -r python; do
        if recent "$python" && "$1" "$python"; then
            echo "$python"
            break
        fi
    done
}

create() {
    sharing=
    python=$(first_suitable wheel_fits)
    if [ -z "$python" ]; then
        python=$(first_suitable has_dolfinx)
        sharing=--system-site-packages
    fi
    if [ -z "$python" ] && [ -z "$(first_suitable recent)" ]; then
        stop "Python 3.12 or later is needed${PYTHON:+, which $PYTHON is not}. Get one with:" \
            "pipx install uv && uv python install 3.13   (or: sudo apt-get install python3.13-venv python3.13-dev)"
    elif [ -z "$python" ]; then
        stop "DOLFINx has no wheel for this system, so it must come from the system. On Debian 13:" \
            "sudo apt-get install python3-dolfinx python3-slepc4py python3-gmsh python3-venv   (or see docs/install.md)"
    fi
    version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    "$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
        stop "Python's headers are needed to compile forms. Get them with:" "sudo apt-get install python$version-dev"
    echo "setup: building .venv with Python $version; the first time takes a minute or two"
    "$python" -m venv --clear $sharing .venv ||
        stop "Python's venv module is missing. Get it with:" "sudo apt-get install python$version-venv"
}

install() {
    if grep -q 'include-system-site-packages = true' .venv/pyvenv.cfg; then
        # The system's DOLFINx stands in for the wheel, and its MPI for the wheel's.
        sh docker/install.sh .venv/bin/python "$extra" --editable
        launcher=$(command -v mpiexec) || stop "mpiexec is missing. Get it with:" "sudo apt-get install mpi-default-bin"
        ln -sf "$launcher" .venv/bin/mpiexec
    else
        .venv/bin/python -m pip install --quiet --editable ".[$extra]"
    fi
}

compiler=${CC:-cc}
command -v "${compiler%% *}" >/dev/null 2>&1 ||
    stop "a C compiler is needed to compile models. Get one with:" "sudo apt-get install build-essential"

# A .venv does not survive being moved, so the stamp holds its place too.
stamp=.venv/.installed-$extra
state="$PWD $(cksum <pyproject.toml)"
if [ "$(cat "$stamp" 2>/dev/null)" != "$state" ] || ! recent .venv/bin/python; then
    { .venv/bin/pip --version 2>/dev/null | grep -qF "$(pwd -P)/.venv/"; } || create
    install
    echo "$state" >"$stamp"
fi

.venv/bin/python -c 'import gmsh' >/dev/null 2>&1 || printf 'setup: %s\n  %s\n' \
    "Gmsh does not load. The demo runs without it, but unstructured meshes and the tests need:" \
    "sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1" >&2
