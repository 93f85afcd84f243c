import csv

import jmespath
import pytest

import fempattern as fp
from fempattern.reproduction import papers
from fempattern.reproduction.studies import Check, systems
from fempattern.reproduction.verdicts import compare


@pytest.mark.parametrize(
    "check, ours, verdict",
    [
        ({"published": ["1.89"], "reference": [1.895119]}, 1.895119, "reproduced"),
        ({"published": ["1.88"], "reference": [1.895119]}, 1.895119, "paper differs"),
        ({"published": ["1.89"], "reference": [1.895119]}, 1.8952, "FAILED"),
        ({"published": ["about 2"], "reference": [1.9]}, 1.9, "reproduced"),
        ({"published": ["8"]}, 9, "FAILED"),
        ({"published": ["8"], "shortfall": "why"}, 9, "we differ"),
        ({"published": ["spots"], "means": ["holes"]}, "holes", "reproduced"),
        ({"reference": [2]}, 2, "confirmed"),
        ({"reference": [2]}, [2, 2], "FAILED"),
        ({"reference": [2]}, float("nan"), "FAILED"),
        ({"reference": [2], "shortfall": "why"}, [], "FAILED"),
        ({"reference": [2], "shortfall": "why"}, None, "FAILED"),
    ],
)
def test_verdicts(check, ours, verdict):
    assert compare("", Check(quantity="", take="a", **check), {"a": ours}).verdict == verdict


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
    monkeypatch.setattr(papers, "systems", lambda _: [system.model_copy(update={"study": [sound, altered]})])
    found = fp.reproduce([], tmp_path, jobs=1)
    assert [row.verdict for row in found.comparisons if row.quantity == "Turing K"] == ["reproduced", "FAILED"]
    with (tmp_path / "reproduction.csv").open() as table:
        assert next(csv.DictReader(table))["ours"] == "2.131712174"
    assert not found.ok and (tmp_path / "plots" / "beddington-deangelis.jpg").exists()
    assert "2.131712170" in (tmp_path / "report.html").read_text()
    monkeypatch.setattr(fp, "stability", None)
    assert fp.reproduce([], tmp_path, jobs=1, resume=True).comparisons == found.comparisons
