"""A diagram that is stopped again and again comes out as one that is not."""

import json
import signal
import subprocess
import time
from itertools import count

import pytest
from helpers import BIN, fempattern
from pytest import approx

import fempattern as fp
from fempattern.runtime import stopping
from fempattern.runtime.errors import Stopped

BAUTIN = """
parameters = { p = -0.1, b = 0.5 }
definitions.g = "p + b*(u^2 + v^2) - (u^2 + v^2)^2"
species.u = { reaction = "g*u - v", signed = true }
species.v = { reaction = "g*v + u", signed = true }
continue = { vary = ["p=-0.1:0.05", "b=0.48:0.5"], cycles = true, at = -0.03 }
"""


def in_parts(loaded, folder, monkeypatch, every):
    """It is told to stop after so many steps, each time."""
    steps, stops = count(1), 0
    while True:
        monkeypatch.setattr(stopping, "request", lambda: 0)

        def progress(_):
            if not next(steps) % every:
                monkeypatch.setattr(stopping, "request", lambda: int(signal.SIGUSR1))

        try:
            return fp.continuation(loaded, folder, resume=True, progress=progress), stops
        except Stopped as error:
            stops += 1
            assert error.status == 75 and error.kept.status == "stopped" and stops < 50


def outline(diagram):
    branches = [(b.kind, b.parent, b.depth, b.ends, len(b.stable)) for b in diagram.branches]
    return branches, [(p.kind, p.branch) for p in diagram.points], [(c.kind, c.ends) for c in diagram.curves]


@pytest.mark.parametrize("name, every", [("lattice", 61), pytest.param("bautin", 19, marks=pytest.mark.slow)])
def test_it_resumes_in_mid_branch(case, tmp_path, monkeypatch, name, every):
    loaded = case(BAUTIN) if name == "bautin" else fp.load("lattice-diagram", {"domain.tiles": 3, "continue.at": 4})
    whole, (parts, stops) = fp.continuation(loaded), in_parts(loaded, tmp_path / "out", monkeypatch, every)
    assert stops > 2 and outline(parts) == outline(whole) and not (tmp_path / "out" / "checkpoint").exists()
    assert [p.value for p in parts.points] == approx([p.value for p in whole.points], abs=1e-7)
    assert fp.continuation(loaded, tmp_path / "out", resume=True) == parts
    with pytest.raises(fp.InputError, match=r"continue\.depth.*cannot be resumed"):
        fp.continuation(loaded, tmp_path / "out", depth=1, resume=True)
    with pytest.raises(fp.InputError, match="--resume to carry on"):
        fp.continuation(loaded, tmp_path / "out")


@pytest.mark.slow
def test_a_kill_loses_no_finished_branch_and_two_ranks_carry_on(tmp_path):
    words = ["continue", "lattice-diagram", "--set", "domain.tiles=6", "--seeds", "20", "-o", tmp_path, "--json"]
    with subprocess.Popen([BIN / "fempattern", *words], stderr=subprocess.DEVNULL) as process:
        while not (tmp_path / "checkpoint" / "000005.h5").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    written = (frame := tmp_path / "branches" / "4" / "solution.xdmf").stat().st_mtime_ns
    done = fempattern(*words, "--resume", ranks=2, timeout=200)
    assert done.returncode == 0, done.stderr
    whole = fp.continuation(fp.load("lattice-diagram", {"domain.tiles": 6}), seeds=20)
    assert sorted(p["value"] for p in json.loads(done.stdout)["points"]) == approx(
        sorted(p.value for p in whole.points)
    )
    assert frame.stat().st_mtime_ns == written
