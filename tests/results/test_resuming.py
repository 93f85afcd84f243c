"""A run that is stopped, killed or damaged carries on to the unbroken run's answer, or says why it cannot."""

import errno
import json
import os
import random
import shutil
import signal
import time
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import BIN, ISLAND, fempattern, grid, line, running, tiles, write_mesh
from pytest import approx

import fempattern as fp
from fempattern.results.writer import Writer
from fempattern.runtime.stopping import seconds_in

# The pool `count` says how many resets have fired.
SEASONS = """
parameters.p = 1
patches.a.p = 3
pools.count = { reset = "count + 1" }
pools.R = { rate = "1 - R*mean(u)", initial = 1 }
species.u = { reaction = "R*u*(1 - u) - v*u", diffusion = 0.2, preference = "p", initial = "1 + x/9", reset = "u/2" }
species.v = { reaction = "u*v - v/4", diffusion = 1, initial = "0.3 + noise(0.1)" }
time = { end = 2, season = 0.5, tolerance = 1e-6 }
output = { every = 0.75, sample = 0.4 }
""" + tiles(2, 3, resolution=0.25)
ENDLESS = {"time.end": 1e5, "output.every": 1e4, "output.sample": 1e3}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("fempattern.api.run.write_preview", lambda path, *_: path.touch())


@pytest.fixture(autouse=True)
def no_death_by_signal():
    before = signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGUSR1, before)


def assert_same(folder, whole, rel=1e-9):
    found = fp.open_result(folder)
    assert (found.summary.status, found.times) == ("completed", whole.times)
    assert found.diagnostics["t"].tolist() == whole.diagnostics["t"].tolist()
    for name, column in whole.diagnostics.items():
        assert found.diagnostics[name] == approx(column, rel=rel)
    for number in range(len(whole.times)):
        assert found.frame(number)["u"] == approx(whole.frame(number)["u"], rel=rel)
    assert {file.name for file in folder.rglob("*")} == {file.name for file in whole.folder.rglob("*")}


def assert_opens(folder):
    """In a reader other than ours."""
    if (folder / "solution.xdmf").exists():
        with meshio.xdmf.TimeSeriesReader(folder / "solution.xdmf") as series:
            series.read_points_cells()
            assert all(np.isfinite(series.read_data(k)[1]["u"]).all() for k in range(series.num_steps))


def stop_at(step, number=signal.SIGUSR1):
    return lambda t, steps: steps == step and signal.raise_signal(number)


@pytest.mark.parametrize(
    "changes",
    [{}, {"time.step": 0.1}, {"time.method": "implicit", "time.tolerance": 1e-3}, {"domain.well_mixed": True}],
    ids=["auto", "fixed", "implicit", "network"],
)
def test_stopping_after_every_step_changes_nothing(case, tmp_path, changes):
    loaded, seasons = case(SEASONS, {"time.end": 1, "time.tolerance": 1e-4} | changes), []
    whole = fp.run(loaded, tmp_path / "whole")
    for leg in range(1, 200):
        try:
            fp.run(
                loaded, tmp_path / "out", resume=True, max_wall=0, between_seasons=lambda s: seasons.append(s.number)
            )
            break
        except fp.Stopped as stop:
            assert (stop.status, stop.kept.summary.status, stop.kept.summary.steps) == (75, "stopped", leg)
    assert_same(tmp_path / "out", whole, rel=1e-3 if "time.method" in changes else 1e-9)
    summary = fp.open_result(tmp_path / "out").summary
    assert (seasons, summary.pools["count"], len(summary.resumed)) == ([1, 2], approx(2), summary.steps - 1)


@pytest.mark.slow
def test_a_kill_at_every_write(case, tmp_path, monkeypatch):
    """The folder is copied before each change to it, and with each file half written."""
    loaded, out, copies = case(SEASONS, {"time.tolerance": 1e-2, "time.end": 1}), tmp_path / "out", []
    whole = fp.run(loaded, tmp_path / "whole")

    def copying(action):
        def change(subject, *arguments, **options):
            if out in getattr(subject, "parents", [out]) and (not isinstance(subject, Path) or subject.exists()):
                copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
                for partial in copies[-1].rglob("*.partial"):
                    os.truncate(partial, partial.stat().st_size // 2)
                if isinstance(subject, Writer) and (table := copies[-1] / "diagnostics.csv").exists():
                    table.write_text(table.read_text() + "0.")
            return action(subject, *arguments, **options)

        return change

    with monkeypatch.context() as patch:
        for owner, name in ((Path, "replace"), (Path, "unlink"), (Writer, "_append")):
            patch.setattr(owner, name, copying(getattr(owner, name)))
        with pytest.raises(fp.Stopped):
            fp.run(loaded, out, max_wall=0)
        fp.run(loaded, out, resume=True, checkpoint_every=0)
        fp.run(loaded, out, overwrite=True)
    assert len(copies) > 40
    for copy in copies:
        assert_opens(copy)
        fp.run(loaded, copy, resume=True)
        assert_same(copy, whole)


@pytest.mark.parametrize(
    "kills, ranks", [(3, [1]), pytest.param(60, [1, 1, 2, 3], marks=[pytest.mark.slow, pytest.mark.timeout(900)])]
)
def test_kills_at_random_moments(case, tmp_path, kills, ranks):
    """Most of this run's time goes on writing."""
    sets = {"time.end": 2 * kills, "output.every": 0.02, "output.sample": 0.015}
    loaded, out, chance = case(SEASONS, sets), tmp_path / "out", random.Random(1)
    words = ["run", loaded.document.path, "-o", out, "--resume", "--checkpoint-every=0"]
    words += [f"--set={key}={value}" for key, value in sets.items()]
    for _ in range(kills):
        before = len(list(out.glob("frames/*")))
        with running(BIN / "fempattern", *words, ranks=chance.choice(ranks)) as process:
            process.wait_for(lambda: len(list(out.glob("frames/*"))) > before + 1)  # noqa: B023
            time.sleep(chance.uniform(0, 0.15))
        assert_opens(out)
    assert not (out / "summary.json").exists()
    fp.run(loaded, out, resume=True)
    assert_same(out, fp.run(loaded, tmp_path / "whole"), rel=1e-6)


@pytest.mark.parametrize("name, ranks", [("SIGTERM", 1), ("SIGINT", 1), ("SIGUSR1", 2)])
def test_a_signal_leaves_a_checkpoint(case, tmp_path, name, ranks):
    path, out = case(SEASONS).document.path, tmp_path / "out"
    words = [
        "run",
        path,
        "-o",
        out,
        "--json",
        "--checkpoint-every=0.1",
        *(f"--set={k}={v}" for k, v in ENDLESS.items()),
    ]
    with running(BIN / "fempattern", *words, ranks=ranks) as process:
        process.wait_for((out / "checkpoint.h5").exists)
        with pytest.raises(fp.InputError, match="another run is writing here"):
            fp.run(fp.load(path), out, overwrite=True)
        process.send_signal(getattr(signal, name))
        told, said = process.communicate(timeout=60)
    assert (process.returncode, said.count("--resume")) == (75, 1), said
    summary = json.loads(told)
    assert (summary["status"], fp.open_result(out).times) == ("stopped", [0])
    with pytest.raises(fp.Stopped) as stop:
        fp.run(fp.load(path, ENDLESS), out, resume=True, max_wall=0)
    assert (stop.value.kept.summary.resumed, stop.value.kept.summary.steps) == ([summary["time"]], summary["steps"] + 1)


def test_in_a_script_a_signal_takes_its_course_after_the_checkpoint(case, tmp_path):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fp.run(case(SEASONS), tmp_path / "out", progress=stop_at(5, signal.SIGINT))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert fp.open_result(tmp_path / "out").summary.steps == 5


@pytest.mark.parametrize(
    "text, want", [("90", 90), ("1.5h", 5400), ("1h30m", 5400), ("2:30", 150), ("1-01:00:01", 90001)]
)
def test_lengths_of_time(text, want):
    assert seconds_in(text, "--max-wall") == want
    with pytest.raises(fp.InputError, match="--max-wall -"):
        seconds_in(f"-{text}", "--max-wall")


def test_the_end_can_be_extended(case, tmp_path):
    """The first end is a season's, whose reset must not fire again."""
    out = fp.run(case(SEASONS, {"time.end": 1.5, "output.sample": 0.25}), tmp_path / "out").folder
    stamps = {file: file.stat().st_mtime_ns for file in out.rglob("*")}
    fp.run(out / "case.toml", out, resume=True)
    assert stamps == {file: file.stat().st_mtime_ns for file in out.rglob("*")}
    longer = case(SEASONS, {"time.end": 3, "output.sample": 0.25})
    assert fp.run(longer, out, resume=True).summary.pools["count"] == approx(6)
    assert_same(out, fp.run(longer, tmp_path / "whole"), rel=1e-6)


@pytest.mark.parametrize("season", [{}, {"time.season": 1, "species.u.reset": "0.9*u"}], ids=["plain", "seasons"])
def test_a_steady_run_stops_where_it_would_have(case, tmp_path, season):
    text = line(cells=4) + 'species.u = { reaction = "2*u*(1 - u)", initial = 0.5 }\ntime = { end = 99, steady = 1e-3 }'
    whole = fp.run(loaded := case(text, season), tmp_path / "whole")
    with pytest.raises(fp.Stopped):
        fp.run(loaded, tmp_path / "out", progress=stop_at(whole.summary.steps - 1))
    fp.run(loaded, tmp_path / "out", resume=True)
    assert_same(tmp_path / "out", whole)
    assert fp.run(case(text, season | {"time.end": 200}), tmp_path / "out", resume=True).times == whole.times


@pytest.mark.parametrize(
    "changes, named",
    [
        ({"p": 2}, "parameters.p = 2: the results were made with 1,"),
        ({"time.end": 0.5}, "time.end = 0.5.*goes to 1"),
        ({"time.tolerance": 1e-3}, "time.tolerance"),
        ({"seed": 4}, "seed"),
        ({"species.v.reset": 0}, "species.v.reset = 0.*without this key"),
        ({"domain.resolution": 0.5}, "domain.resolution"),
    ],
)
def test_any_other_change_is_refused_by_name(case, tmp_path, changes, named):
    out = fp.run(case(SEASONS, {"time.end": 1}), tmp_path / "out").folder
    with pytest.raises(fp.InputError, match=named):
        fp.run(case(SEASONS, {"time.end": 1} | changes), out, resume=True)
    assert fp.open_result(out).summary.status == "completed"


def test_files_may_move_but_not_change(case, tmp_path):
    points, cells, tags = grid()
    raster = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 {}\n"

    def attempt(name, end, points=points, tags=tags, value=2):
        (tmp_path / f"{name}.asc").write_text(raster.format(value))
        text = f'parameters.r.raster = "{name}.asc"\nspecies.u.reaction = "r"\ntime.end = {end}\noutput.every = 1\n'
        return fp.run(
            case(write_mesh(tmp_path / f"{name}.vtu", points, cells, patch=tags) + text), tmp_path / "out", resume=True
        )

    attempt("first", 1)
    assert attempt("moved", 2).frame()["u"].max() == approx(4)
    for change, named in (
        ({"points": points * 0.999}, "domain.file.*its mesh"),
        ({"tags": tags[::-1]}, "other patches"),
        ({"value": 3}, "parameters.r.raster.*contents"),
    ):
        with pytest.raises(fp.InputError, match=named):
            attempt("moved", 3, **change)


def test_only_a_run_is_resumed(case, tmp_path):
    loaded = case(line() + 'species.u = { reaction = "1 - u", initial = 1 }\ntime.end = 1')
    fp.modes(loaded, tmp_path / "modes", count=1)
    with pytest.raises(fp.InputError, match="holds no run"):
        fp.run(loaded, tmp_path / "modes", resume=True)
    with pytest.raises(fp.InputError, match="one of them"):
        fp.run(loaded, tmp_path / "out", resume=True, overwrite=True)


def damage(path, how):
    data = bytearray(path.read_bytes())
    if how == "flipped":
        data[data.index(fp.open_result(path.parents[1]).frame(int(path.stem))["u"].tobytes()) + 9] ^= 1
    path.write_bytes(data if how == "flipped" else data[: len(data) // 2])


@pytest.mark.parametrize(
    "name, how", [("frames/000003.h5", "flipped"), ("frames/000001.h5", "cut"), ("diagnostics.csv", "cut")]
)
def test_damage_is_named_or_after_a_power_cut_made_good(case, tmp_path, name, how):
    whole = fp.run(loaded := case(SEASONS), tmp_path / "whole")
    damage((out := shutil.copytree(whole.folder, tmp_path / "out")) / name, how)
    named = f"{Path(name).name}: it is missing, cut short or corrupt"
    with pytest.raises(fp.InputError, match=named):
        stored = fp.open_result(out)
        _ = stored.diagnostics, *map(stored.frame, range(4))
    with pytest.raises(fp.InputError, match=named):
        fp.run(case(SEASONS, {"time.end": 3}), out, resume=True)
    (out / "summary.json").unlink()
    assert named in fp.run(loaded, out, resume=True).summary.warnings[0]
    assert_same(out, whole)


@pytest.mark.parametrize("name", ["summary.json", "solution.xdmf", "frames/landscape.h5"])
def test_other_damaged_files_are_named(tmp_path, name):
    damage((out := shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "old")) / name, "cut")
    with pytest.raises(fp.InputError, match=f"{Path(name).name}: it is missing, cut short or corrupt"):
        stored = fp.open_result(out)
        _ = stored.summary, stored.times, stored.landscape


def test_a_full_disk_leaves_earlier_frames_whole(case, tmp_path, monkeypatch):
    write = os.pwrite

    def until_full(file, data, offset):
        if offset > 3000 and any(tmp_path.glob("out/frames/.000002*")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(file, data[:100], offset)

    with monkeypatch.context() as patch, pytest.raises(fp.InputError, match="No space left.*--resume"):
        patch.setattr(os, "pwrite", until_full)
        fp.run(case(SEASONS), tmp_path / "out")
    assert fp.open_result(tmp_path / "out").times == [0, 0.75]
    fp.run(case(SEASONS), tmp_path / "out", resume=True)
    assert_same(tmp_path / "out", fp.run(case(SEASONS), tmp_path / "whole"))


def test_overwriting_spares_files_with_another_commands_names(case, tmp_path):
    out = fp.run(case(SEASONS), tmp_path / "out").folder
    (out / "states.csv").write_text("mine")
    fp.run(case(SEASONS), out, overwrite=True)
    with pytest.raises(fp.InputError, match="states.csv: the results would replace this file"):
        fp.stability("stripes", out, overwrite=True)
    assert (out / "states.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["format1", "format1-killed"])
def test_format_1_resumes(tmp_path, name):
    """The fixtures are never regenerated. The second's frames lack their pools, and one has no row to give them."""
    old = shutil.copytree(Path(__file__).with_name(name), tmp_path / "old")
    longer = fp.load(old / "case.toml", {"time.end": 3})
    fp.run(longer, old, resume=True)
    assert fp.open_result(old).summary.resumed == [1]
    assert_same(old, fp.run(longer, tmp_path / "whole"), rel=1e-6)


def test_a_later_format_is_refused(tmp_path):
    old = shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "old")
    (old / "summary.json").write_text('{"format": 99}')
    with pytest.raises(fp.InputError, match="a later fempattern"):
        fp.run(old / "case.toml", old, resume=True)


RESTING = "species.u.initial = {!r}\npools.R.initial = {}\ntime.end = 1\noutput.every = 1\n"


@pytest.mark.parametrize(
    "first, second",
    [
        (line(0, 3, 7), line(0, 3, 20)),
        ('domain = { shape = "rectangle", bounds = [[0, 3], [0, 2]], cells = [5, 3] }\n',
         'domain = { shape = "rectangle", bounds = [[0.5, 3], [0, 1]], resolution = 0.3 }\n'),
    ],
    ids=["line", "part of a plane"],
)  # fmt: skip
def test_a_start_on_another_mesh_is_exact_for_a_linear_field(case, tmp_path, first, second):
    slope = "1 + x + 2*y" if "rectangle" in first else "1 + x"
    source = fp.run(case(first + RESTING.format(slope, 7)), tmp_path / "first").folder
    result = fp.run(case(second + RESTING.format("0", 0)), tmp_path / "second", start=source, frame=0)
    x, *y = result.landscape.points.T
    assert result.frame()["u"] == approx(1 + x + 2 * sum(y))
    assert (result.summary.pools, result.summary.origin) == ({"R": approx(7)}, f"frame 0 of {source}")


def test_a_jump_survives_a_change_of_mesh_and_of_units(case, tmp_path):
    land = f"domain.file = '{ISLAND.split("'")[1].replace('.msh', '.geojson')}'\n"
    text = land + 'parameters.p = 1\npatches.forest.p = 5\nspecies.u.preference = "p"\n' + RESTING.format("p", 0)
    source = fp.run(case(text + "domain.resolution = 1.5"), tmp_path / "first").folder
    finer = case(text + 'domain.resolution = 1000\ndomain.units = "m"', {"species.u.initial": 0})
    patches = fp.run(finer, tmp_path / "second", start=source).summary.species["u"].patches
    assert patches == approx({"forest": 5, "meadow": 1, "scrub": 1}, rel=2e-3)


def test_a_start_from_elsewhere_is_refused(case, tmp_path):
    source = fp.run(case(line() + RESTING.format("1", 0)), tmp_path / "first").folder
    for domain, named in ((line(0, 2), "does not reach 49%"), (ISLAND, "other dimensions")):
        with pytest.raises(fp.InputError, match=named):
            fp.run(case(domain + RESTING.format("1", 0)), tmp_path / "second", start=source)
    assert not (tmp_path / "second").exists()


def test_a_closed_pipe_does_not_end_a_run(case, tmp_path):
    with running(BIN / "fempattern", "run", case(SEASONS).document.path, "-o", tmp_path / "out") as process:
        process.stdout.close()
        process.stderr.close()
        assert process.wait(60) == 0
    assert fp.open_result(tmp_path / "out").summary.status == "completed"


@pytest.mark.parametrize("ranks, jobs", [(1, 1), (2, 1), pytest.param(1, 2, marks=pytest.mark.slow)])
def test_a_sweep_stops_within_a_member(case, tmp_path, ranks, jobs):
    """The second member would never end. With two ranks, only one of them is still at work."""
    text = (
        'species.u = { reaction = "-v", initial = 1, signed = true }\nspecies.v = { reaction = "u", signed = true }\n'
    )
    path = case(text + "parameters.T = 1\ntime = { end = 'T', method = 'imex' }\n" + line(cells=200)).document.path
    words = ["sweep", path, "--vary", "T=1,1e7", "-o", tmp_path / "out", "--json", "--jobs", jobs]
    with running(BIN / "fempattern", *words, ranks=ranks) as process:
        process.wait_for((tmp_path / "out" / "members" / "00000000.h5").exists)
        process.send_signal(signal.SIGUSR1)
        told, said = process.communicate(timeout=60)
    assert (process.returncode, json.loads(told)["finished"], said.count("--resume")) == (75, 1, 1)
    with pytest.raises(fp.InputError, match="time.method.*cannot be resumed"):
        fp.sweep(fp.load(path, {"time.method": "auto"}), tmp_path / "out", vary="T=1,1e7", resume=True)


@pytest.mark.slow
def test_the_wall_clock_stops_every_rank(case, tmp_path):
    sets = [f"--set={key}={value}" for key, value in ENDLESS.items()]
    done = fempattern("run", case(SEASONS).document.path, "-o", tmp_path / "out", "--max-wall=3s", *sets, ranks=3)
    assert (done.returncode, done.stderr.count("stopped by --max-wall")) == (75, 1)
