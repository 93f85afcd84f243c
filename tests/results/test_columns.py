"""No table has two columns of one name, even if the user's names are all taken from the tables themselves."""

import csv

import pytest
from pytest import approx

import fempattern as fp

COMMANDS = {
    "scan": lambda case, out, p, q: fp.stability(case, out, vary={p: (1, 2)}),
    "map": lambda case, out, p, q: fp.stability(case, out, vary={p: (1, 2), q: (1, 2)}),
    "continue": lambda case, out, p, q: fp.continuation(case, out, vary={p: (1.6, 2)}, depth=0),
    "sweep": lambda case, out, p, q: fp.sweep(case, out, vary={p: [1.75, 2], q: [1]}, replicates=2, jobs=1),
    "screen": lambda case, out, p, q: fp.sweep(case, out, vary={p: [2], q: [1]}, evaluate="stability", jobs=1),
}


def tables(case, folder, command, p, q, u, pool):
    text = f"""
        parameters = {{ {p} = 2, {q} = 1 }}
        species.{u} = {{ reaction = "{u}*({p} - 1.5*{q} - {u})", diffusion = 1, initial = 1 }}
        pools.{pool} = {{ rate = "3 - {pool}", initial = 3 }}
        time.end = 200"""
    COMMANDS[command](case(text), folder, p, q)
    return {file.name: list(csv.reader(file.read_text().splitlines())) for file in folder.glob("*.csv")}


@pytest.mark.parametrize(
    "command, names, renamed",
    [
        ("scan", ("frequency", "q", "kind", "state"), {"parameters.frequency", "species.kind"}),
        pytest.param("map", ("present", "curve", "u", "w"), {"parameters.curve"}, marks=pytest.mark.slow),
        ("continue", ("stable", "q", "branch", "frame"), {"parameters.stable", "pools.frame"}),
        ("sweep", ("basin_share", "status", "u", "basin_count"), {"parameters.basin_share", "pools.basin_count"}),
        ("screen", ("kind", "member", "reason", "frequency"), {"parameters.kind", "species.reason"}),
    ],
)
def test_a_name_that_is_taken_changes_only_its_own_heading(case, tmp_path, command, names, renamed):
    plain = tables(case, tmp_path / "plain", command, "p", "q", "u", "w")
    clashing = tables(case, tmp_path / "clashing", command, *names)
    assert renamed <= {name for heading, *_ in clashing.values() for name in heading}
    assert not any("." in name for heading, *_ in plain.values() for name in heading)
    for file, (heading, *rows) in clashing.items():
        assert len(set(heading)) == len(heading), file
        assert list(map(numbers, rows)) == [approx(numbers(row), abs=1e-6) for row in plain[file][1:]], file


def numbers(row):
    return [float(cell) for cell in row if cell.lstrip("-")[:1].isdigit() and " " not in cell]
