"""The real ParaView opens each kind of result, with both of its XDMF readers."""

import json
import shutil

import numpy as np
import pytest
from helpers import ISLAND, launch, line, tiles
from pytest import approx

import fempattern as fp

MODEL = """parameters.p = 1
species."β" = { reaction = "-β", initial = "p*(100 + x)", preference = "p" }
time.end = 1
output.every = 0.5
"""
LANDS = {
    "line": line(),
    "plane": ISLAND,
    "jump": ISLAND + "patches.forest.p = 3\n",
    "network": ISLAND + "domain.well_mixed = true\n",
    "row": tiles(1, 2, tiles=3, well_mixed=True, periodic=True),
}
SCRIPT = """
import json, sys
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy

found = []
for path in json.load(open(sys.argv[1])):
    for reader in (simple.XDMFReader(FileNames=[path]), simple.Xdmf3ReaderT(FileName=[path])):
        reader.UpdatePipeline(0.5)
        grid = servermanager.Fetch(reader)
        values, patches = grid.GetPointData().GetArray("\\u03b2"), grid.GetCellData().GetArray("patch")
        arrays = grid.GetPoints().GetData(), values, patches
        found.append([list(reader.TimestepValues), *(vtk_to_numpy(array).tolist() for array in arrays)])
json.dump(found, open(sys.argv[1], "w"))
"""


@pytest.mark.skipif(not shutil.which("pvpython"), reason="needs ParaView's pvpython")
def test_pvpython_reads_what_was_written(case, tmp_path):
    results = [fp.run(case(land + MODEL), tmp_path / f"{name} & é") for name, land in LANDS.items()]
    (exchange := tmp_path / "exchange.json").write_text(json.dumps([str(r.folder / "solution.xdmf") for r in results]))
    (tmp_path / "script.py").write_text(SCRIPT)
    # Debian's pvpython takes the first python3 on the path for its own.
    done = launch(shutil.which("pvpython"), tmp_path / "script.py", exchange, env={"PATH": "/usr/bin:/bin"})
    assert done.returncode == 0, done.stderr
    for number, (times, points, values, patches) in enumerate(json.loads(exchange.read_text())):
        result = results[number // 2]
        assert (times, patches) == ([0, 0.5, 1], result.landscape.tags.tolist())
        assert np.array(points)[:, 0] == approx(result.landscape.points[:, 0])
        assert values == approx(result.frame(1)["β"])
    assert number == 2 * len(LANDS) - 1
