#!/bin/sh
# Installs this checkout for a Python that has a DOLFINx of its own, in place of the wheel.
# Usage: install.sh PYTHON [EXTRA [PIP OPTION]...]
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
python=$1
extra=${2:-}
shift $(($# < 2 ? $# : 2))

"$python" -c 'import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
wanted = project["dependencies"] + project["optional-dependencies"].get(sys.argv[2], [])
print(*(line for line in wanted if not line.startswith("dolfinx")), sep="\n")' "$source/pyproject.toml" "$extra" |
    "$python" -m pip install --quiet --requirement /dev/stdin
"$python" -m pip install --quiet --no-deps "$@" "$source"
