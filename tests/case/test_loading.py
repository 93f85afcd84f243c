import numpy as np
import pytest
from helpers import ISLAND
from sympy import Symbol

import fempattern as fp

DECAY = """# Densité initiale
[parameters]
rate = 0.5
[species.u]
reaction = "-rate*u"
diffusion = 1
initial = 1
[domain]
shape = "interval"
bounds = [0, 1]
cells = 20
[time]
end = 2
"""


@pytest.mark.parametrize(
    "old, new, named",
    [
        ("diffusion =", "difusion =", ["species.u.difusion = 1", "Did you mean 'diffusion'"]),
        ("[time]", "[tme]", ["tme", "Did you mean 'time'"]),
        ("shape =", "shap =", ["domain.shap", "Did you mean 'shape'"]),
        ('"interval"', '"intervall"', ["domain.shape", "Did you mean 'interval'"]),
        ("-rate*u", "-rat*u", ['species.u.reaction = "-rat*u"', "Did you mean 'rate'"]),
        ("rate = 0.5", 'rate = "other"\nother = "2*rate"', ["rate -> other -> rate"]),
        ("[species.u]", '[definitions]\na = "b"\nb = "a"\n[species.u]', ["definitions.", "cycle"]),
        ("[time]", '[patches.domain]\nrate = "2*rate"\n[time]', ["patches.domain.rate", "cycle"]),
        ("[time]", "[patches.domain]\nrat = 1\n[time]", ["patches.domain.rat", "Did you mean 'rate'"]),
        ("[time]", "[patches.forest]\nrate = 1\n[time]", ["patches.forest", "no such patch"]),
        ("rate = 0.5", "rate = nan", ["parameters.rate", "finite"]),
        ("rate = 0.5", 'rate = "1/zero"\nzero = 0', ["parameters.rate", "inf"]),
        ("rate = 0.5", "rate = true", ["parameters.rate = true", "number"]),
        ("rate = 0.5", "rate = [1]", ["parameters.rate = [1]", "number"]),
        ("rate = 0.5", "rate = 2020-01-01", ["parameters.rate", "number"]),
        ("rate = 0.5", 'rate = "u"', ["parameters.rate", "[definitions]"]),
        ("rate = 0.5", "rate = 0,5", ["line 3", "comma"]),
        ("rate = 0.5", "rate = 1/2", ["line 3", "quotes"]),
        ("rate = 0.5", "rate = 0.5\nrate = 1", ["line 4", "once"]),
        ("rate = 0.5", "rate = 0.5\nu = 1", ["species.u", "[parameters]"]),
        ("rate = 0.5", "rate = 0.5\nt = 1", ["parameters.t", "another name"]),
        ("rate = 0.5", "rate = 0.5\na-b = 1", ["parameters.a-b", "another name"]),
        ("rate = 0.5", 'rate = "y"', ["species.u.reaction", "depends on y"]),
        ("diffusion = 1", "diffusion = -1", ["species.u.diffusion = -1", "negative"]),
        ("diffusion = 1", 'diffusion = "rate - x"', ["species.u.diffusion", "negative at x = 1"]),
        ("diffusion = 1", 'diffusion = "1/x"', ["species.u.diffusion", "finite", "x = 0"]),
        ("diffusion = 1", 'signed = "yes"', ["species.u.signed", "true or false"]),
        ("diffusion = 1", "velocity = [1, 2, 3]", ["species.u.velocity", "a pair in 2D"]),
        ("initial = 1", 'initial = "log(x - 0.5)"', ["species.u.initial", "finite"]),
        ("initial = 1", 'initial = "x - 0.5"', ["species.u.initial", "-0.5", "signed = true"]),
        ("initial = 1", 'initial = "u"', ["species.u.initial", "equilibrium"]),
        ("initial = 1", 'initial = "equilibrium(U)"', ["species.u.initial", "Did you mean 'u'"]),
        ("-rate*u", "log(1 - u)", ["species.u.reaction", "finite"]),
        ("cells = 20", "resolution = 1e-13", ["domain.resolution = 1e-13", "limit"]),
        ("cells = 20", "cells = 2.5", ["domain.cells = 2.5", "whole"]),
        ("cells = 20", "cells = 0", ["domain.cells = 0", "at least 1"]),
        ("cells = 20", "", ["domain.resolution", "cells"]),
        ("cells = 20", "cells = 20\nresolution = 1", ["domain.resolution", "Keep one"]),
        ("[0, 1]", "[1, 0]", ["domain.bounds = [1, 0]", "lower end first"]),
        ("[0, 1]", "[0, 1, 2]", ["domain.bounds", "pair"]),
        ("[0, 1]", '[0, "x"]', ['domain.bounds[1] = "x"', "not a constant"]),
        ("end = 2", "end = -2", ["time.end = -2", "positive"]),
        ("end = 2", "end = 2\ntolerance = 0", ["time.tolerance = 0", "1e-13"]),
        ("end = 2", 'end = 2\nmethod = "imx"', ["time.method", "Did you mean 'imex'"]),
        ("end = 2", "end = 2\norder = 7", ["time.order = 7", "2, 3, 4, 5"]),
        ("end = 2", "end = 2\n[output]\nevery = 1e-9", ["output.every", "100,000"]),
        ("[parameters]", 'model = "gray-scot"\n[parameters]', ["Did you mean 'gray-scott'"]),
        ("[parameters]", 'model = "input.toml"\n[parameters]', ["cycle"]),
        ("[parameters]", "seed = -1\n[parameters]", ["seed = -1", "at least 0"]),
        ("[parameters]", "output = 3\n[parameters]", ["output = 3", "table"]),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(case, old, new, named):
    with pytest.raises(fp.InputError) as refusal:
        fp.check(case(DECAY.replace(old, new)))
    assert [word for word in ["input.toml", *named] if word not in str(refusal.value)] == []


@pytest.mark.parametrize(
    "saved",
    [
        *(DECAY.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        DECAY.replace("\n", "\r\n").encode(),
        DECAY.replace("\n", "\r").encode(),
        DECAY.replace(" = ", "\u00a0= ").encode(),
        DECAY.replace('"interval"', '"Interval"')
        .replace("[time]", "[Time]")
        .replace("initial =", "INITIAL =")
        .encode(),
    ],
    ids=range(9),
)
def test_a_case_as_people_save_it(case, tmp_path, saved):
    clean = case(DECAY)
    (tmp_path / "input.toml").write_bytes(saved)
    assert fp.load(tmp_path / "input.toml") == clean


def test_overrides_reach_parameters_and_any_other_key(case):
    loaded = case(DECAY, {"time.end": "4*rate", "domain.resolution": 0.25, "seed": 3}, rate=np.float32(2))
    assert (loaded.time.end, loaded.domain.resolution, loaded.domain.cells, loaded.seed) == (8, 0.25, None, 3)


def test_a_new_shape_replaces_the_old_domain(case):
    assert case(DECAY, {"domain.shape": "disk", "domain.radius": 2, "domain.resolution": 1}).domain.radius == 2


@pytest.mark.parametrize("key, named", [("rat", "'rate'"), ("end", "'time.end'"), ("time.ned", "'end'")])
def test_an_override_is_blamed_for_its_own_mistake(case, key, named):
    with pytest.raises(fp.InputError, match=rf"\(--set\): {key}.*Did you mean {named}"):
        case(DECAY, {key: 1})


def test_models_stack_and_keep_their_own_paths(case, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "land.msh").touch()
    (tmp_path / "models" / "mine.toml").write_text('model = "fisher-kpp"\nparameters.r = 3\ndomain.file = "land.msh"')
    loaded = case("model = 'models\\mine.toml'\nparameters.K = 5")
    assert [loaded.parameters[Symbol(name)] for name in "rKD"] == [3, 5, 1]
    assert loaded.domain.file == tmp_path / "models" / "land.msh"


def test_a_mistake_in_a_model_names_the_model(case, tmp_path):
    (tmp_path / "mine.toml").write_text('species.u.reaction = "oops"')
    with pytest.raises(fp.InputError, match="mine.toml: line 1: species.u.reaction"):
        case('model = "mine.toml"')


def test_definitions_that_double_are_refused_before_they_explode(case):
    levels = "".join(f'd{k + 1} = "sin(d{k})*cos(d{k})"\n' for k in range(60))
    with pytest.raises(fp.InputError, match="fewer levels"):
        case(f'species.u.reaction = "d60"\n[definitions]\nd0 = "u"\n{levels}')


def test_the_resolved_case_stands_alone(case, tmp_path):
    original = case('model = "gray-scott"\ntitle = "\\"a\\" & é"\npatches.forest.F = "0.05 + x/1e3"\n' + ISLAND, k=0.06)
    assert "model" not in original.to_toml()
    assert case(original.to_toml()) == original


@pytest.mark.parametrize("name", [*fp.catalogue().models, *fp.catalogue().cases, "brand-new"])
def test_init_writes_a_valid_case(tmp_path, name):
    end = 7 + (fp.load(name).time.start if name in fp.catalogue().cases else 0)
    path = fp.init(tmp_path / name, {"time.end": end})
    assert path.read_text().startswith("#")
    assert fp.load(path).time.end == end
    nodes = fp.check(path).nodes
    assert nodes == fp.check(name).nodes if name in fp.catalogue().cases else nodes > 100
    with pytest.raises(fp.InputError, match="exists"):
        fp.init(path)
