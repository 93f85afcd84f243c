import csv
import math
import re

import jmespath
import pytest
from helpers import ROOT

import fempattern as fp
from fempattern.analysis.published.quantities import take
from fempattern.analysis.published.studies import StudyCheck, systems
from fempattern.api import reproduce
from fempattern.plot import gallery
from fempattern.results.reproduction import compare


@pytest.mark.parametrize(
    "check, ours, verdict",
    [
        ({"published": ["1.89"], "reference": [1.895119]}, 1.895119, "reproduced"),
        ({"published": ["1.88"], "reference": [1.895119]}, 1.895119, "paper differs"),
        ({"published": ["1.89"], "reference": [1.895119]}, 1.8952, "FAILED"),
        ({"published": ["about 2"], "reference": [1.9]}, 1.9, "reproduced"),
        ({"published": ["8"]}, 9, "FAILED"),
        ({"published": ["about 0.03"], "reference": [0.02]}, 0.02, "paper differs"),
        ({"published": ["8"], "shortfall": "why", "known": [9]}, 9, "we differ"),
        ({"published": ["8"], "shortfall": "why", "known": [9]}, 8, "reproduced"),
        ({"published": ["8"], "shortfall": "why", "known": [9]}, 10, "FAILED"),
        ({"published": ["8"], "shortfall": "why"}, 9, "FAILED"),
        ({"reference": [10], "plus_or_minus": 2}, 12, "confirmed"),
        ({"reference": [10], "plus_or_minus": 2}, 13, "FAILED"),
        ({"published": ["spots"], "means": ["holes"]}, "holes", "reproduced"),
        ({"reference": [2]}, 2, "confirmed"),
        ({"reference": [2]}, [2, 2], "FAILED"),
        ({"reference": [2]}, float("nan"), "FAILED"),
        ({"reference": [2], "shortfall": "why"}, [], "FAILED"),
        ({"reference": [2], "shortfall": "why"}, None, "FAILED"),
    ],
)
def test_verdicts(check, ours, verdict):
    assert compare("", StudyCheck(quantity="", take="a", **check), {"a": ours}).verdict == verdict


def test_a_curve_is_read_wherever_it_passes_a_place():
    """It is a circle, so it passes 0.6 twice and 2 never."""
    circle = [[math.cos(0.1 * k), math.sin(0.1 * k)] for k in range(63)]
    assert take("along(@, `[0.6, 2]`)", circle) == pytest.approx([0.8, -0.8], abs=1e-4)
    assert take("along(@, `[0.6]`)", []) == []


def documented():
    """Each check, with its row of the manual's table and our values there."""
    checks = [check for system in systems([]) for study in system.study for check in study.check]
    lines = (ROOT / "docs" / "validation.md").read_text().partition("<!-- Written by")[2].splitlines()
    rows = [[cell.strip() for cell in text.split("|")[1:-1]] for text in lines]
    rows = [row for row in rows if len(row) == 5 and row[0] not in ("quantity", "---")]
    for check, row in zip(checks, rows, strict=True):
        ours = [float(word) if re.match(r"-?\d", word) else word for word in row[2].split(", ")]
        yield check.model_copy(update={"take": "@"}), row, ours


def test_the_manual_has_each_row_and_its_verdict():
    for check, row, ours in documented():
        assert compare("", check, ours).cells() == row
        assert row[4] != "FAILED" and bool(check.shortfall) == bool(check.known) == (row[4] == "we differ")


def test_a_wrong_value_fails_every_row():
    for check, row, ours in documented():
        for k, value in enumerate(ours):
            wrong = [-1e9, 1e9, math.nan, math.inf, None]
            if isinstance(value, str):
                wrong += {"uniform", "front", "spots", "holes", "stripes", "stable", "locked", "steady"} - {value}
            else:
                sizes = sorted([value, *check.reference[k : k + 1]], key=abs)
                wrong += [sizes[0] / 2, 2 * sizes[-1], -value] if value else [1]
            for changed in ([*ours[:k], other, *ours[k + 1 :]] for other in wrong):
                assert compare("", check, changed).verdict == "FAILED", (row, changed)
        for changed in (ours[1:], ours * 2, "the solve failed"):
            assert compare("", check, changed).verdict == "FAILED", (row, changed)


def test_every_study_is_a_valid_case():
    assert len(systems([])) == 6
    for study in (study for system in systems([]) for study in system.study):
        assert all(fp.load(study.case, study.set | more).species for more in study.each or [{}])
        assert all(jmespath.compile(check.take) and (check.published or check.reference) for check in study.check)


def test_values_are_worked_out_and_not_copied(tmp_path, monkeypatch):
    """The second study has another parameter than its check is for."""
    (system,) = systems(["beddington-deangelis"])
    sound = system.study[0].model_copy(update={"figure": "Thresholds."})
    altered = system.study[0].model_copy(update={"name": "altered", "set": {"d1": 0.011}})
    for module in (reproduce, gallery):
        monkeypatch.setattr(module, "systems", lambda _: [system.model_copy(update={"study": [sound, altered]})])
    found = fp.reproduce([], tmp_path, jobs=1)
    assert [row.verdict for row in found.comparisons if row.quantity == "Turing K"] == ["reproduced", "FAILED"]
    with (tmp_path / "reproduction.csv").open() as table:
        assert next(csv.DictReader(table))["ours"] == "2.131712174"
    assert not found.ok and (tmp_path / "plots" / "beddington-deangelis.jpg").exists()
    assert "2.131712170" in (tmp_path / "report.html").read_text()
    monkeypatch.setattr(reproduce, "_COMMANDS", {})
    assert fp.reproduce([], tmp_path, jobs=1, resume=True).comparisons == found.comparisons
